"""Crossover from any point to an optimal basic solution, on a working set."""

from dlp.methods.vertex.crossover import Crossing, cross_over

__all__ = ["Crossing", "cross_over"]
