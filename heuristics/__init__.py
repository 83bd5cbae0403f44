"""Simple policies, IBR, CBR and KBR, and their tuning."""

from heuristics.files import load_heuristic
from heuristics.policies import CBR, IBR, KBR

__all__ = ["CBR", "IBR", "KBR", "load_heuristic"]
