"""The result of a two-stage program, in terms of its stages and of its extensive form."""

import numbers
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from itertools import accumulate
from typing import TYPE_CHECKING, Self

import numpy as np

from dlp.display.text import Facts, counted
from dlp.errors import InputError
from dlp.model.block import Floats, Integers
from dlp.model.status import Status
from dlp.model.vector import LongVector
from dlp.results.origin import Origin
from dlp.results.result import Result
from dlp.solver.two_stage.recourse import StagedSource, least_costs
from dlp.sources.flattened import Flattened
from dlp.sources.local_names import all_row_names
from dlp.sources.two_stage.stages import Stages

if TYPE_CHECKING:
    pass

if TYPE_CHECKING:
    from pandas import DataFrame

RARE = 1e-3
"""Of the mean probability. A rarer scenario's x may be far from its best and still leave the
objective within the tolerance, so its cost is found by solving it alone."""


@dataclass(frozen=True)
class StageSizes:
    first_cols: int
    scenarios: int
    each: tuple[int, int] | None = None  # a scenario's rows and columns, unless they may differ

    @classmethod
    def of_stages(cls, stages: Stages, scenarios: int) -> Self:
        return cls(stages.first.cols, scenarios, (stages.second.rows, stages.second.cols))


class TwoStageResult(Result):
    """A `Result` whose vectors, names, tables and basis are those of the extensive form.

    Like x, y is built on first use. What is asked of one scenario reads only that scenario.
    """

    _in_blocks: Result  # whose y is the first stage's, beside the scenarios' local duals
    _sizes: StageSizes

    @classmethod
    def _of(cls, result: Result, sizes: StageSizes) -> Self:
        own = cls.__new__(cls)
        same = {each.name: getattr(result, each.name) for each in fields(result)}
        del same["y"]
        plain = Origin(partial(_NamedRows, result._origin))
        vars(own).update(same, _origin=plain, _local_duals=None, _local_ray=None)
        vars(own).update(_in_blocks=result, _sizes=sizes)
        return own

    @cached_property
    def y(self) -> Floats:
        return self._over_all_rows(self._in_blocks.y, self._in_blocks._local_duals)

    @cached_property
    def ray(self) -> Floats | None:
        """The certificate: over rows when infeasible, over columns when unbounded."""
        if (ray := self._in_blocks.ray) is None or self.status is not Status.INFEASIBLE:
            return ray
        return self._over_all_rows(ray, self._in_blocks._local_ray)

    @cached_property
    def first_stage(self) -> Floats:
        """The decision that is made before the scenario is known."""
        return np.array(self._x.part(0, self._sizes.first_cols))

    def scenario(self, number: int) -> Floats:
        """The second stage's variables in this scenario."""
        return _take(self._x, self._members(number)[1])

    def scenario_duals(self, number: int) -> Floats:
        """This scenario's part of y. Like its costs, it is weighted by its probability."""
        rows, duals = self._members(number)[0], self._in_blocks._local_duals
        return np.zeros(rows.size) if duals is None else _take(duals, rows)

    @cached_property
    def probabilities(self) -> Floats:
        return StagedSource(self._in_blocks._origin.source).probabilities()

    @cached_property
    def scenario_costs(self) -> Floats:
        """The second stage's objective in each scenario, not weighted by its probability.

        At an optimum it is the best that the scenario allows, even if its probability is 0.
        """
        source, costs = StagedSource(self._in_blocks._origin.source), []
        sense, tol = -1.0 if source.outline.maximize else 1.0, self.residuals.primal
        for block in source.scenario_blocks():
            own = sense * block.costs_at(self._x.part(block.start, block.stop))
            rare = block.probabilities * self._sizes.scenarios < RARE
            # Solved alone, a scenario would have its whole columns relaxed.
            if self.status is Status.OPTIMAL and rare.any() and not self._was_searched:
                best = least_costs(replace(block, c=sense * block.c), self.first_stage, tol)
                own[rare] = np.fmin(own, best)[rare]
            costs.append(sense * own)
        return np.concatenate(costs) + source.offsets[1]

    @cached_property
    def reduced_costs(self) -> Floats:
        """c - A'y."""
        return self._in_blocks.reduced_costs

    def column_table(self, nonzero: bool = False) -> "DataFrame":
        """As `Result.column_table`."""
        return self._in_blocks.column_table(nonzero)

    def column_tables(self, nonzero: bool = False) -> Iterator["DataFrame"]:
        """As `Result.column_tables`."""
        return self._in_blocks.column_tables(nonzero)

    def _facts(self) -> Facts:
        first, count = counted(self._sizes.first_cols, "column"), self._sizes.scenarios
        return *super()._facts(), ("stages", f"{first} first, then {counted(count, 'scenario')}")

    def _over_all_rows(self, first: Floats, later: LongVector | None) -> Floats:
        if later is None:  # as the scenarios have no rows, or the solve no point
            rows = self._sizes.scenarios * (self._sizes.each or (0, 0))[0]
            return np.append(first, np.full(rows, 0.0 if self._has_point else np.nan))
        whole = np.empty(first.size + later.size)
        whole[: first.size] = first
        for start, piece in later.pieces():
            whole[first.size + start :][: piece.size] = piece
        return whole

    def _members(self, number: int) -> tuple[Integers, Integers]:
        """A scenario's local rows and its columns."""
        sizes = self._sizes
        is_integer = isinstance(number, numbers.Integral) and not isinstance(number, bool)
        if not (is_integer and -sizes.scenarios <= number < sizes.scenarios):
            raise InputError(
                f"there is no scenario {number!r}; give a number from 0 to {sizes.scenarios - 1:,}"
            )
        number = int(number) % sizes.scenarios
        if sizes.each is not None:
            rows, columns = (number * size + np.arange(size) for size in sizes.each)
            return rows, sizes.first_cols + columns
        source = self._in_blocks._origin.source
        firsts = [0, *accumulate(extent.subproblems for extent in source.outline.extents)]
        block = source.read(index := bisect_right(firsts, number) - 1)
        own, at = block.subproblems, number - firsts[index]
        assert own is not None
        rows = own.rows[own.row_starts[at] : own.row_starts[at + 1]].astype(np.int64)
        columns = own.columns[own.column_starts[at] : own.column_starts[at + 1]].astype(np.int64)
        return own.start + rows, block.start + columns


def in_blocks(result: Result) -> Result:
    """With y over the rows of the source's outline, and any others among the local duals."""
    return result._in_blocks if isinstance(result, TwoStageResult) else result


class _NamedRows(Flattened):
    """With the names that show each row's scenario."""

    def __init__(self, origin: Origin) -> None:
        super().__init__(origin.source)

    def row_names(self) -> Sequence[str]:
        return all_row_names(self._source).all()


def _take(vector: LongVector, indices: Integers) -> Floats:
    if indices.size == 0:
        return np.empty(0)
    return vector.part(int(indices[0]), int(indices[-1]) + 1)[indices - indices[0]]
