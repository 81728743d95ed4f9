"""Which columns and rows make a solution a vertex."""

from dataclasses import dataclass

import numpy as np

from dlp.model.block import Integers


@dataclass(frozen=True, eq=False, repr=False)
class Basis:
    """The indices of the basic columns and of the basic rows, rising, one for each row in all.

    Those columns of A, with a unit column for each of those rows, make a nonsingular matrix. Their
    reduced costs and duals are 0. Every other column and row is on a bound, and x tells which;
    a free column that is not basic is 0.
    """

    columns: Integers
    rows: Integers

    def __post_init__(self) -> None:
        for name in ("columns", "rows"):
            indices = np.sort(np.asarray(getattr(self, name), np.int64))
            indices.flags.writeable = False
            object.__setattr__(self, name, indices)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Basis):
            return NotImplemented
        return np.array_equal(self.columns, other.columns) and np.array_equal(self.rows, other.rows)

    def __hash__(self) -> int:
        return hash((self.columns.tobytes(), self.rows.tobytes()))

    def __repr__(self) -> str:
        return f"<Basis of {self}>"

    def __str__(self) -> str:
        return f"{self.columns.size:,} columns and {self.rows.size:,} rows"
