"""The local search behind `tune`. `descent.py` has its outline, and `stages.py` puts one together.

A name with *general* in it is for systems beyond the paper's: products, order sizes, bought parts and waiting classes.
"""
