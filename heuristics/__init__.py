"""Simple policies, IBR, CBR and KBR, and their tuning."""

from heuristics.policies import CBR, IBR, KBR

__all__ = ["CBR", "IBR", "KBR"]
