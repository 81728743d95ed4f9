"""The core of an SMPS model, and the numbers in it that may be random."""

from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array, hstack

from dlp.errors import InputError
from dlp.formats.model_file import RowStatement
from dlp.formats.reader import read_model
from dlp.sources.problem import Problem, as_problem

NONE = -1
"""The row of a cost or a bound, and the column of a right-hand side or a range."""


class SlotKind(IntEnum):
    COST = 0
    LOWER = 1
    UPPER = 2
    SIDE = 3
    RANGE = 4
    ENTRY = 5


class Slot(NamedTuple):
    """Where in the core a number stands."""

    kind: SlotKind
    row: int
    column: int


@dataclass(frozen=True)
class CoreFile:
    """The LP of one scenario."""

    path: str
    problem: Problem
    stated: RowStatement

    @classmethod
    def read(cls, path: str, progress: bool) -> "CoreFile":
        with read_model(path, progress=progress, as_core=True) as model:
            if model.stated is None:
                raise InputError(f"{path}: the core of an SMPS model must be an MPS file")
            if model.outline.has_squares:
                raise InputError(
                    f"{path}: the core has a quadratic objective, and a stochastic program must "
                    "be linear; to solve the core alone, move it away from the other two files"
                )
            return cls(path, as_problem(model), model.stated)

    @cached_property
    def row_names(self) -> tuple[str, ...]:
        return self.problem.row_names or ()

    @cached_property
    def column_names(self) -> tuple[str, ...]:
        return self.problem.column_names or ()

    @cached_property
    def rows(self) -> dict[str, int]:
        return {name: row for row, name in enumerate(self.row_names)}

    @cached_property
    def columns(self) -> dict[str, int]:
        return {name: column for column, name in enumerate(self.column_names)}

    @cached_property
    def names(self) -> set[str]:
        """All with which a line of data may begin."""
        return {*self.stated.declared, *self.columns, *self.stated.sets.values()}

    @cached_property
    def A(self) -> csc_array:
        return csc_array(self.problem.A)

    def value(self, slot: Slot) -> float:
        """A range is NaN where there is none. A column beyond the last is the constant's."""
        if slot.kind is SlotKind.ENTRY:
            return float(self.A[slot.row, slot.column])
        if slot.column == len(self.columns):
            return 0.0 - self.problem.offset
        problem, stated = self.problem, self.stated
        vector = (problem.c, problem.lower, problem.upper, stated.sides, stated.ranges)[slot.kind]
        return float(vector[max(slot.row, slot.column)])

    def in_words(self, slot: Slot) -> str:
        if slot.column == len(self.columns):
            return "the objective's constant"
        row = repr(self.row_names[slot.row]) if slot.row != NONE else ""
        column = repr(self.column_names[slot.column]) if slot.column != NONE else ""
        return (
            f"the cost of {column}",
            f"the lower bound of {column}",
            f"the upper bound of {column}",
            f"the right-hand side of {row}",
            f"the range of {row}",
            f"the entry of {column} in row {row}",
        )[slot.kind]

    def with_constant_column(self) -> "CoreFile":
        """A last column, fixed at -1, has the objective's right-hand side for its cost."""
        old, name = self.problem, self.stated.objective or ""
        while name in self.columns:
            name += "_"
        problem = replace(
            old,
            c=np.append(np.asarray(old.c), 0.0 - old.offset),
            A=hstack([self.A, csc_array((old.shape[0], 1))], format="csc"),
            lower=np.append(np.asarray(old.lower), -1.0),
            upper=np.append(np.asarray(old.upper), -1.0),
            integer=None if old.integer is None else np.append(np.asarray(old.integer), False),
            offset=0.0,
            column_names=(*self.column_names, name),
        )
        return replace(self, problem=problem)
