"""The search with exact costs. Start reading at `search.py`."""
