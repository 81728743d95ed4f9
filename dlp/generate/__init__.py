"""Random LPs of any size, in bounded memory: written to a store, or drawn as a solve needs them.

A family is one function, which plants an optimal pair in a `FamilyFrame`, says how to draw a
stripe of columns around it, and calls `write_family`.
"""

from dlp.generate.allocation_families import assignment, coupons, matching
from dlp.generate.boxed_family import boxed
from dlp.generate.family import Planted
from dlp.generate.golikov_family import golikov
from dlp.generate.grid_family import grid
from dlp.generate.inequality_family import free, tall
from dlp.generate.thesis_family import thesis

__all__ = [
    "Planted",
    "assignment",
    "boxed",
    "coupons",
    "free",
    "golikov",
    "grid",
    "matching",
    "tall",
    "thesis",
]
