"""Simulation: the SimPy model, the compiled engine and output analysis."""
