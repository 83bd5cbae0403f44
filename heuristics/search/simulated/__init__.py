"""The search by simulation: `search.py` proposes, `judge.py` runs the races, and `sampling.py` their heats."""
