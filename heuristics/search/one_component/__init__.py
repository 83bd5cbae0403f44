"""Each component on its own, which gives searches their starts and their scales.

`own_queues.py` is for the paper's model. For any other, start reading at `optima.py`.
"""
