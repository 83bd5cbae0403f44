"""Compiled loops over plain arrays. The modules of `optimal` hold their typed, checked callers."""
