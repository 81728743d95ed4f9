"""The five methods of the thesis on exterior penalty approaches to linear programming, chapter 3.

Each penalises the rows, keeps the bounds, and minimises by the loop in `descent`. They differ in
what they do between two minimisations. None forms an m x m matrix.
"""

from dlp.methods.exterior_penalty.alag import Alag1, Alag2, Alag3
from dlp.methods.exterior_penalty.quadratic import Asl2, Iel2

__all__ = ["Alag1", "Alag2", "Alag3", "Asl2", "Iel2"]
