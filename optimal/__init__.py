"""Exact work: optimal policies, exact costs of any policy, and lower bounds."""

from optimal.lookup import LookupPolicy

__all__ = ["LookupPolicy"]
