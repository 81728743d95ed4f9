"""Units: the parts of an LP that can be solved alone once its coupling rows have prices.

`interface` says what every kind of unit offers. `columns` and `groups` are the two kinds.
"""

from dlp.kernels.pricing import BlockVectors
from dlp.units.columns import ColumnUnits
from dlp.units.groups import GroupUnits
from dlp.units.interface import SLACK, Choice, Units

__all__ = ["SLACK", "Choice", "Units", "units_of"]


def units_of(block: BlockVectors) -> Units:
    """The units of a block, scaled or not. This copies nothing."""
    return ColumnUnits(block) if block.groups is None else GroupUnits(block, block.groups)
