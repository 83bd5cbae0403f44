"""The local search behind `tune`. Start reading at `descent.py`."""
