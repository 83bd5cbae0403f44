"""Lookup policies, their files, and the levels that describe them."""
