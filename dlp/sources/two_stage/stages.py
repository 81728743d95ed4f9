"""What the scenarios of a two-stage program have in common."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import coo_array

from dlp.errors import InputError
from dlp.model.block import Block, Flags, Floats, SharedMatrices
from dlp.sources.arrays.columns import GivenColumns
from dlp.sources.arrays.lazy import is_lazy, read_columns
from dlp.sources.arrays.pieces import as_sparse
from dlp.sources.digest import digest_of
from dlp.sources.problem import Problem
from dlp.sources.two_stage.stencil import Stencil, with_stored_entries

MATRICES = ("A", "link")


@dataclass(frozen=True)
class StageVectors:
    """A stage's vectors, in memory."""

    c: Floats
    lower: Floats
    upper: Floats
    row_lower: Floats
    row_upper: Floats
    offset: float
    row_names: tuple[str, ...] | None
    column_names: tuple[str, ...] | None
    integer: Flags | None

    @classmethod
    def of(cls, problem: Problem, columns: Block) -> "StageVectors":
        vectors = columns.c, columns.lower, columns.upper, problem.row_lower, problem.row_upper
        return cls(
            *vectors, problem.offset, problem.row_names, problem.column_names, columns.integer
        )

    @property
    def rows(self) -> int:
        return self.row_lower.size

    @property
    def cols(self) -> int:
        return self.c.size

    @property
    def vectors(self) -> dict[str, Floats]:
        return {key: vars(self)[key] for key in ("c", "lower", "upper", "row_lower", "row_upper")}


@dataclass(frozen=True)
class Stages:
    """The rows of a scenario are row_lower <= A x_second + link x_first <= row_upper."""

    first: StageVectors
    second: StageVectors
    first_block: Block
    stencils: dict[str, Stencil]  # of A by columns, and of link by rows
    maximize: bool
    name: str | None

    @classmethod
    def of(cls, first: Problem, second: Problem, link: Any, A: coo_array | None = None) -> "Stages":
        """`A` stands for `second.A`, with stored zeros wherever else a scenario has entries."""
        _check_stages(first, second)
        link = with_stored_entries(link, "link")
        if link.shape != (shape := (second.shape[0], first.shape[1])):
            raise InputError(
                f"link has shape {link.shape}; give a matrix with the second stage's rows and the "
                f"first stage's columns, of shape {shape}"
            )
        own: Any = read_columns(second.A, 0, second.shape[1]) if is_lazy(second.A) else second.A
        stencils = {
            "A": Stencil.of(with_stored_entries(own, "A") if A is None else A, by_rows=False),
            "link": Stencil.of(link, by_rows=True),
        }
        block = _columns(first)
        stages = StageVectors.of(first, block), StageVectors.of(second, _columns(second))
        return cls(*stages, block, stencils, first.maximize, first.name or second.name)

    @cached_property
    def matrices(self) -> dict[str, SharedMatrices]:
        """Those of one scenario in which no entry varies."""
        return {key: each.filled(each.stored[None]) for key, each in self.stencils.items()}

    @property
    def defaults(self) -> dict[str, Floats]:
        """What a scenario has for each key that it leaves out."""
        return self.second.vectors | {key: each.stored for key, each in self.stencils.items()}

    def digest(self) -> str:
        """Of the relaxation, as `identify` is."""
        own = as_sparse(self.first_block.matrix)
        arrays: list[Any] = [own.indptr, own.indices, own.data, *self.first.vectors.values()]
        for stencil in self.stencils.values():
            arrays += stencil.indptr, stencil.indices, stencil.order, stencil.heads
        objective = np.array([self.maximize, self.first.offset, self.second.offset])
        return digest_of(objective, *arrays, *self.defaults.values())


def _columns(problem: Problem) -> Block:
    columns = GivenColumns(
        problem.c, problem.A, problem.lower, problem.upper, integer=problem.integer
    )
    return columns.compressed().block(0, columns.cols)


def _check_stages(first: Problem, second: Problem) -> None:
    for name, stage in (("first", first), ("second", second)):
        if not isinstance(stage, Problem):
            raise InputError(f"{name} is a {type(stage).__name__}; give a dlp.Problem")
        if stage.groups or getattr(stage, "local", None):
            raise InputError(f"{name} has groups or local rows; give a stage all of its rows in A")
        if stage.quadratic is not None:
            raise InputError(
                f"{name} has squares, and a two-stage program must be linear; leave out "
                "`quadratic`, or state the extensive form as one dlp.Problem"
            )
    if first.maximize != second.maximize:
        raise InputError(
            "one stage is maximised and the other minimised, but their objectives are added up; "
            "give both the same `maximize`, with costs in that sense"
        )
    if second.shape[1] == 0:
        raise InputError(
            "second has no columns, so nothing is decided after a scenario is known; "
            "give every scenario's rows to one dlp.Problem instead"
        )
