"""Markov chains and decision processes on numbered states: policy iteration, value iteration and linear solves."""
