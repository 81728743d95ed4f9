"""An LP with few linking columns, through its dual, which has a row for each of those.

    minimise  c'x + d'p   subject to   G x + B p within the rows' bounds, x and p within their own

The columns of G are *linking*. Those of B are *private*: each meets one row or a few, so that for a
given x the LP falls apart into tiny components. A tall LP is the case without private columns.

    census        finds the linking columns, and brings B together in one process
    reductions    see through bounds that are stated as rows, defined variables and pairs of rows
    components    sorts what is left of B into singletons and shared columns
    pieces        gives a row and its singletons a boxed column of the dual for each linear piece
    columns       transposes G, and makes the dual's blocks, in which a shared column is a group
    points        gives the private columns their values, and their places in a basis
    formulation   maps points, rays and bases, and has them judged on the user's LP
"""

from dlp.transforms.dual.census import may_have_private_columns
from dlp.transforms.dual.columns import ComponentColumns, DualColumns, TallColumns
from dlp.transforms.dual.formulation import Dual, DualOfComponents, DualOfRows
from dlp.transforms.dual.pieces import RowCosts, multiplier_box

__all__ = [
    "ComponentColumns",
    "Dual",
    "DualColumns",
    "DualOfComponents",
    "DualOfRows",
    "RowCosts",
    "TallColumns",
    "may_have_private_columns",
    "multiplier_box",
]
