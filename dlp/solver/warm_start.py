"""Starting from the solution of a similar LP."""

import os
from dataclasses import dataclass, replace

import numpy as np

from dlp.engine.parts import Crew
from dlp.errors import InputError
from dlp.methods.method import Simplex
from dlp.methods.registry import AUTO, METHODS
from dlp.model.basis import Basis
from dlp.model.block import Floats
from dlp.model.options import Options
from dlp.model.source import Outline
from dlp.model.vector import DenseVector, LongVector
from dlp.results.result import Result
from dlp.solver.long_vectors import copy_of, is_finite
from dlp.solver.task import Start
from dlp.solver.two_stage.result import in_blocks
from dlp.sources.arrays import checks
from dlp.storage import open_solution
from dlp.transforms.formulation import Formulation, Vectors


@dataclass(frozen=True)
class WarmStart:
    """An earlier point, in the user's terms."""

    x: LongVector
    y: Floats | None
    local_duals: LongVector | None = None
    basis: Basis | None = None  # to pivot from, unless another method was named

    @classmethod
    def of(cls, options: Options, method: str) -> "WarmStart | None":
        """What `warm_start=` gives, checked as far as it can be without the problem."""
        earlier = options.warm_start
        if earlier is None:
            return None
        pair = isinstance(earlier, tuple) and len(earlier) == 2
        if not (pair or isinstance(earlier, Result | str | os.PathLike)):
            raise InputError(
                f"warm_start is a {type(earlier).__name__}; give a dlp.Result, "
                "the path or URL of a saved solution, or a pair (x, y)"
            )
        if method != AUTO and not METHODS[method].starts_warm:
            able = [AUTO, *(name for name, other in METHODS.items() if other.starts_warm)]
            raise InputError(
                f"method {method!r} cannot start from a given point; leave out warm_start, "
                f"or choose one of {', '.join(able)}"
            )
        if isinstance(earlier, Result):
            if not earlier._has_point:
                return None
            own = in_blocks(earlier)
            basis = own.basis if _pivots(method, own is not earlier) else None
            return cls(own._x, own.y, own._local_duals, basis)
        if isinstance(earlier, tuple):
            x, y = (_vector(part, name) for part, name in zip(earlier, "xy", strict=True))
            return cls(DenseVector(np.empty(0) if x is None else x), y)
        solution = open_solution(earlier, options.storage_options)
        basis = solution.basis if _pivots(method, bool(solution.subproblems)) else None
        return cls(solution.x, solution.y, solution.local_duals, basis)

    def fitted(self, outline: Outline) -> "WarmStart":
        """With y over the outline's rows. Of other scenarios, only the first stage is kept."""
        own, y, v, rows, cols = self, self.y, self.local_duals, outline.rows, outline.cols
        if y is not None and y.size > rows and outline.linking:
            own = replace(self, y=y[:rows], local_duals=DenseVector(y[rows:]))
        elif y is not None and y.size < rows and v and not outline.local_rows:
            own = replace(self, y=np.append(y, v.dense()), local_duals=None)
        v, first = own.local_duals, outline.linking_columns
        if outline.linking and (own.x.size != cols or (v and v.size != outline.local_rows)):
            own = WarmStart(DenseVector(own.x.part(0, min(first, own.x.size))), own.y)
        if (own.y is not None and own.y.size != rows) or own.x.size > cols:
            raise self._misfit(rows, cols)
        return own

    def _misfit(self, rows: int, cols: int) -> InputError:
        given_rows = rows if self.y is None else self.y.size
        return InputError(
            f"warm_start solves an LP of {given_rows:,} x {self.x.size:,}, but this one is "
            f"{rows:,} x {cols:,}; give a solution with the same rows, and no more columns"
        )

    def start(
        self, formulation: Formulation, outline: Outline, budget: int, crew: Crew | None = None
    ) -> Start:
        """The `fitted` point on the formulation's LP, with at most `budget` bytes in memory."""
        x = copy_of(self.x, budget, crew, outline.cols)
        y = np.zeros(outline.rows) if self.y is None else self.y
        for name, finite in (("y", np.isfinite(y).all()), ("x", is_finite(x))):
            if not finite:
                raise InputError(
                    f"the {name} of warm_start holds NaN or an infinity; start from another "
                    "solution, or leave out warm_start"
                )
        v = self.local_duals
        rows = outline.local_rows
        v = copy_of(v, budget, crew, rows) if v and v.size <= rows else None
        point = Vectors(x, y, v)
        basis = self.basis and formulation.forward_basis(point, self.basis)
        return Start(formulation.forward(point, known=self.x.size), basis=basis)


def _pivots(method: str, has_subproblems: bool) -> bool:
    """Whether to start from the basis. With subproblems, that puts all their rows on the driver."""
    return method == Simplex.name or (method == AUTO and not has_subproblems)


def _vector(values: object, name: str) -> Floats | None:
    if values is None:
        return None
    vector = checks.as_floats(values, f"the {name} of warm_start")
    if vector.ndim != 1:
        raise InputError(f"the {name} of warm_start has shape {vector.shape}; give a vector")
    return np.ascontiguousarray(vector)
