"""Exact work on counts by level, for systems whose components come in a few kinds."""
