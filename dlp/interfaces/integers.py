"""What a modelling tool's integer variables need: whole bounds, and its names for the gap."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from dlp.errors import DlpWarning
from dlp.model.block import Flags, Floats
from dlp.model.options import is_positive, require

Leeway = Floats | float


def rounded_inwards(
    integer: Flags, lower: Floats, upper: Floats, below: Leeway, above: Leeway
) -> tuple[Floats, Floats]:
    """Whole bounds for the `integer` columns, which cross where no whole number lies between.

    A bound may miss a whole number by its leeway: 0.3 / 0.1 is under 3 in doubles, but allows 3.
    """
    return (
        np.where(integer, _ceiling(lower, below), lower),
        np.where(integer, 0.0 - _ceiling(-upper, above), upper),
    )


def within_0_and_1(binary: Flags, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    return (
        np.where(binary, np.maximum(lower, 0.0), lower),
        np.where(binary, np.minimum(upper, 1.0), upper),
    )


def gap_option(name: str, share: Any) -> Mapping[str, Any]:
    """The keyword of `dlp.solve` for a tool's relative gap, if that is given."""
    if share is None:
        return {}
    require(share == 0 or (is_positive(share) and share < 1), name, share, "a number from 0 to 1")
    return {"gap": share}


def warn_of_absolute_gap(name: str, amount: object, relative: str) -> None:
    """To ignore it is safe, since it could only end a search sooner."""
    if amount:
        message = f"dlp ignores {name}; give {relative}, which is a share of the objective"
        warnings.warn(message, DlpWarning, stacklevel=3)


def _ceiling(bounds: Floats, leeway: Leeway) -> Floats:
    nearest = np.round(bounds)
    return np.where(nearest >= bounds - leeway, nearest, np.ceil(bounds)) + 0.0
