"""Answers that need the solver, the simulator and the heuristics together: `compare`, `frontier` and others."""
