"""Many heuristics on one run, for searches. Start at `runs.py` for the paper's model, and at `general` for others."""
