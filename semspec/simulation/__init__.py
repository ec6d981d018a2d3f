"""Data from a model, written from the graph alone so that it can check the samplers."""

from semspec.simulation.simulator import Simulated, Simulator, draw

__all__ = ["Simulated", "Simulator", "draw"]
