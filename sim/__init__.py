"""Simulation: the SimPy model, the compiled engine and output analysis."""

from sim.replaying import replay
from sim.results import Difference, Estimate
from sim.simulation import difference, simulate, simulate_many

__all__ = ["Difference", "Estimate", "difference", "replay", "simulate", "simulate_many"]
