"""Tuning to fill-rate targets; `search.py` has the outline."""
