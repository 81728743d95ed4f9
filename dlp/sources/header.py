"""All of an LP but its columns, for when those come later."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from dlp.model.block import Flags, Floats
from dlp.model.source import Outline
from dlp.sources.arrays import checks


@dataclass(frozen=True)
class Header:
    """Row bounds, objective sense and names. For an LP stored by rows, these rows are its
    variables."""

    row_lower: Floats
    row_upper: Floats
    maximize: bool = False
    offset: float = 0.0
    name: str | None = None
    row_names: Sequence[str] | None = None
    c: Floats | None = None  # if the blocks are of rows
    integer: Flags | None = None  # likewise

    def with_rows(self, rows: int) -> "Header":
        """With bounds for that many rows, where it had one pair for all."""
        low, high = np.resize(self.row_lower, rows), np.resize(self.row_upper, rows)
        return replace(self, row_lower=low, row_upper=high)

    def outline(self) -> Outline:
        """The outline of an LP with these rows and no columns."""
        return Outline(self.row_lower, self.row_upper, (), self.maximize, self.offset, self.name)


def check_header(
    row_lower: ArrayLike | None,
    row_upper: ArrayLike | None,
    maximize: bool,
    offset: float,
    row_names: Iterable[str] | None,
    name: str | None,
) -> tuple[Header, int | None]:
    """The checked header, and the number of rows if the arguments tell it.

    If they do not, the header has one pair of bounds, which is for all rows.
    """
    if isinstance(row_names, Iterable) and not isinstance(row_names, str | bytes):
        row_names = tuple(row_names)
    rows = _count_rows(row_lower, row_upper, row_names)
    size = 1 if rows is None else rows
    low, high = checks.check_bounds(row_lower, row_upper, checks.ROW_BOUNDS, size)
    header = Header(
        low.copy(),
        high.copy(),
        checks.check_flag(maximize, "maximize"),
        checks.check_number(offset, "offset"),
        checks.check_title(name),
        checks.check_names(row_names, "row_names", size, "row"),
    )
    return header, rows


def _count_rows(row_lower: object, row_upper: object, row_names: object) -> int | None:
    for name, bound in (("row_lower", row_lower), ("row_upper", row_upper)):
        if bound is not None and (array := checks.as_floats(bound, name)).ndim:
            return array.size
    return len(row_names) if isinstance(row_names, tuple) else None
