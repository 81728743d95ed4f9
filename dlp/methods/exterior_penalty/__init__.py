"""The five methods of the thesis on exterior penalty approaches to linear programming, chapter 3.

Each penalises the rows, keeps the bounds, and minimises by the loop in `descent`. They differ in
what they do between two minimisations. None forms an m x m matrix.
"""

from dlp.methods.exterior_penalty.alag1 import Alag1
from dlp.methods.exterior_penalty.alag2 import Alag2
from dlp.methods.exterior_penalty.alag3 import Alag3
from dlp.methods.exterior_penalty.asl2 import Asl2
from dlp.methods.exterior_penalty.iel2 import Iel2

__all__ = ["Alag1", "Alag2", "Alag3", "Asl2", "Iel2"]
