"""Crossover: from any optimal point to an optimal basic one.

gathering   the passes that bring a bounded set of columns to the driver
tableau     those columns, scaled, with a basis; `factor` solves with it
pushes      from a complementary pair to a basis, as Megiddo showed
simplex     removes what infeasibility is left; `ratios` has the ratio tests
crossover   the rounds: clean up, price all columns, and let the judge decide
"""

from dlp.methods.vertex.crossover import Crossing, find_vertex

__all__ = ["Crossing", "find_vertex"]
