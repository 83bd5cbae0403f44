"""The ways from a candidate to its neighbours. Start reading at `neighbourhood.py`."""
