"""Counting rows and columns by the bounds that they have."""

from collections.abc import Mapping

import numpy as np

from dlp.model.block import Floats, is_constant

_FOR_COLUMNS = ("fixed", "bounded_above", "bounded_below", "boxed", "free")


def row_kinds(lower: Floats, upper: Floats) -> dict[str, int]:
    each = 1
    if is_constant(lower) and is_constant(upper):  # which may stand for billions of entries
        each, lower, upper = lower.size, lower[:1], upper[:1]
    below, above, equal = np.isfinite(lower), np.isfinite(upper), lower == upper
    kinds = {
        "equal": equal,
        "at_most": above & ~below,
        "at_least": below & ~above,
        "ranged": below & above & ~equal,
        "free": ~below & ~above,
    }
    return {kind: each * int(members.sum()) for kind, members in kinds.items()}


def column_kinds(lower: Floats, upper: Floats) -> dict[str, int]:
    return dict(zip(_FOR_COLUMNS, row_kinds(lower, upper).values(), strict=True))


def tally(kinds: Mapping[str, int]) -> str:
    return ", ".join(f"{n:,} {kind.replace('_', ' ')}" for kind, n in kinds.items() if n) or "none"
