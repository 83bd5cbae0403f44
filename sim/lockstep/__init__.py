"""Many heuristics on one run of the uniformized chain, for searches. Start reading at `runs.py`."""
