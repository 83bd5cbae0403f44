"""Lockstep for products, order sizes, bought parts and waiting classes. Start reading at `runs.py`."""
