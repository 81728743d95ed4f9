"""Random LPs with known optima, written to a store in bounded memory.

A family is one module: a `Family` that draws a stripe of columns, and a function that checks its
parameters and calls `write_family`.
"""

from dlp.generate.family import Planted
from dlp.generate.golikov_family import golikov

__all__ = ["Planted", "golikov"]
