"""An LP as plain arrays, which every solver gets, and the residuals that every answer must meet.

Nothing here calls dlp, so that its judge cannot vouch for itself.
"""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import csc_array

_VECTORS = ("c", "row_lower", "row_upper", "lower", "upper")


@dataclass(frozen=True)
class Model:
    """Minimise c'x + offset subject to row_lower <= A x <= row_upper and lower <= x <= upper."""

    A: csc_array
    c: Any
    row_lower: Any
    row_upper: Any
    lower: Any
    upper: Any
    offset: float

    def save(self, path: Path) -> None:
        matrix = {name: getattr(self.A, name) for name in ("data", "indices", "indptr")}
        vectors = {name: getattr(self, name) for name in _VECTORS}
        np.savez(path, offset=self.offset, **matrix, **vectors)

    @classmethod
    def load(cls, path: Path) -> "Model":
        with np.load(path) as saved:
            vectors = {name: saved[name] for name in _VECTORS}
            shape = vectors["row_lower"].size, vectors["c"].size
            A = csc_array((saved["data"], saved["indices"], saved["indptr"]), shape)
            return cls(A, offset=float(saved["offset"]), **vectors)

    def worst_residual(self, x: Any, y: Any) -> float:
        """The largest of the primal, dual and gap residuals.

        x is first moved within its bounds, and y loses the signs that no row bound allows.
        """
        x = np.clip(x, self.lower, self.upper)
        activity = self.A @ x
        nearest = np.clip(activity, self.row_lower, self.row_upper)
        primal = abs(activity - nearest) / (1 + abs(nearest) + self._magnitudes @ abs(x))

        row_terms, infeasible = _rest(y, self.row_lower, self.row_upper)
        y = np.where(infeasible > 0, 0.0, y)
        column_terms, infeasible = _rest(self.c - self.A.T @ y, self.lower, self.upper)
        dual = infeasible / (1 + abs(self.c) + self._magnitudes.T @ abs(y))

        above, below = self.c @ x + self.offset, row_terms + column_terms + self.offset
        gap = abs(above - below) / (1 + abs(above) + abs(below))
        return float(np.max([primal.max(), dual.max(), gap]))

    @cached_property
    def _magnitudes(self) -> csc_array:
        return abs(self.A)


def _rest(multipliers: Any, lower: Any, upper: Any) -> tuple[float, Any]:
    """The sum of each multiplier times the bound it rests on, and the sizes of those with none."""
    bound = np.where(multipliers > 0, lower, upper)
    finite = np.isfinite(bound)
    return float(multipliers @ np.where(finite, bound, 0.0)), abs(multipliers) * ~finite
