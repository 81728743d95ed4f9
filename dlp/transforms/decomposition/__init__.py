"""Finding subproblems among plain rows, and sorting an LP by them.

The *border* is a few coupling rows and linking columns. Without it, the matrix falls apart:

    [ A_0  A_1  A_2  A_3 ]      coupling rows, and those of the first stage
    [ T_1  W_1           ]
    [ T_2       W_2      ]
    [ T_3            W_3 ]

    forest    the components that are left by each of a nested family of borders, from one pass
    orders    those families: rows and columns ranked by their length, or by how rare that is
    search    the glance, the choice of a border, and whether it pays
    owners    gives back what ties nothing, and tells the first stage from the subproblems
    layout    makes the blocks of the sorted copy
    twins     makes matrices equal again that a shuffle has made differ
"""

from dlp.transforms.decomposition.layout import by_subproblem, subproblem_blocks
from dlp.transforms.decomposition.owners import FoundSubproblems
from dlp.transforms.decomposition.search import find_subproblems, may_have_subproblems, pays

__all__ = [
    "FoundSubproblems",
    "by_subproblem",
    "find_subproblems",
    "may_have_subproblems",
    "pays",
    "subproblem_blocks",
]
