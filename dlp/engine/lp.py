"""An LP as everything above the engine sees it: rows on the driver, columns behind passes."""

import weakref
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

from dlp.engine.base import Engine
from dlp.engine.resident import ResidentEngine
from dlp.engine.state import BLOCK, EXTENT, PerBlock, Planner, Recipe
from dlp.model.block import Block, Floats, constant, is_constant
from dlp.model.source import Extent
from dlp.model.vector import LongVector

Value = TypeVar("Value")


@dataclass(frozen=True)
class LP:
    """Minimise c'x + offset subject to row_lower <= A x <= row_upper and lower <= x <= upper.

    Functions given to `sweep`, `define` and `derive` run once per block, with each `PerBlock`
    argument replaced by that block's value. They are pure, and importable by a worker.
    Of a `LongVector` among their arguments, they may look only at the block's own columns.
    """

    row_lower: Floats
    row_upper: Floats
    offset: float
    engines: tuple[Engine, ...]  # over the source, then over columns added on the driver
    block: PerBlock[Block] = BLOCK
    has_squares: bool = False  # if not, no block has any
    _handles: weakref.WeakSet[PerBlock[Any]] = field(default_factory=weakref.WeakSet)

    @classmethod
    def of(cls, engine: Engine) -> "LP":
        """The engine's problem as a minimisation."""
        outline = engine.outline
        lp = cls(outline.row_lower, outline.row_upper, outline.offset, (engine,))
        lp = replace(lp, has_squares=outline.has_squares)
        return replace(lp.mapped(_negate_costs), offset=-lp.offset) if outline.maximize else lp

    @property
    def rows(self) -> int:
        return self.row_lower.size

    @property
    def cols(self) -> int:
        return self.engines[-1].outline.cols

    @property
    def nonzeros(self) -> int:
        return sum(engine.outline.nonzeros for engine in self.engines)

    @property
    def local_rows(self) -> int:
        """How many further rows lie within the blocks."""
        return self.engines[0].outline.local_rows

    @property
    def subproblems(self) -> int:
        """How many those rows make, or 0 if they are groups."""
        return self.engines[0].outline.subproblems

    @property
    def linking_columns(self) -> int:
        """How many columns the subproblems share. They are the first block."""
        return self.engines[0].outline.linking_columns

    def sweep(self, function: Callable[..., Value], *args: Any) -> Value:
        """One pass: the function's results for all blocks, added up in order."""
        goal, handles = self._recipe(function, args), list(self._handles)
        total = self.engines[0].sweep(goal, handles)
        for engine in self.engines[1:]:
            total = total + engine.sweep(goal, handles)
        return total

    def sweep_stage(
        self, blocks: Sequence[int], function: Callable[..., Value], *args: Any
    ) -> Value:
        """Part of a pass: the same over only these of the source's blocks, in rising order."""
        goal, handles = self._recipe(function, args), list(self._handles)
        total: Value = self.engines[0].sweep_stage(goal, handles, blocks)
        return total

    def read_ahead(self) -> None:
        """Until the pass's next stage, a spare thread may cache the blocks that are left."""
        self.engines[0].read_ahead()

    def stream(self, value: PerBlock[Value]) -> Iterator[Value]:
        """One pass that brings each block's value to the driver in turn."""
        goal, handles = self._recipe(_listed, (value,)), list(self._handles)
        for engine in self.engines:
            for values in engine.stream(goal, handles):
                yield from values

    def define(self, function: Callable[..., Value], *args: Any) -> PerBlock[Value]:
        """Per-column state, computed by the first pass that needs it and then kept."""
        return self._track(self._recipe(function, args, cheap=False))

    def derive(self, function: Callable[..., Value], *args: Any) -> PerBlock[Value]:
        """A value that is cheaper to compute in each pass than to keep."""
        return self._track(self._recipe(function, args))

    def spread(self, vector: LongVector) -> PerBlock[Floats]:
        """Each block's part of a vector."""
        return self.derive(_part, EXTENT, vector)

    def mapped(self, function: Callable[..., Block], *args: Any) -> "LP":
        """The LP whose blocks are function(block, *args): other costs or bounds, the same A."""
        return replace(self, block=self.derive(function, self.block, *args))

    def linear(self, function: Callable[..., Block], *args: Any) -> "LP":
        """`mapped`, for a function whose blocks have no squares."""
        return replace(self.mapped(function, *args), has_squares=False)

    def extended(self, block: Block) -> "LP":
        """The LP with further columns, held on the driver. On those, its own values are None."""
        if block.cols == 0:
            return self
        added = ResidentEngine([replace(block, start=self.cols)], self.engines[0].outline)
        lp = replace(self, engines=(*self.engines, added))
        squares = self.has_squares or block.quadratic is not None
        return replace(lp, block=lp.derive(own_or_added, self.block, BLOCK), has_squares=squares)

    @cached_property
    def _planners(self) -> tuple[Planner, ...]:
        return tuple(engine.planner for engine in self.engines)

    def _recipe(
        self, function: Callable[..., Any], args: tuple[Any, ...], cheap: bool = True
    ) -> Recipe:
        return Recipe(function, args, cheap, self._planners)

    def _track(self, recipe: Recipe) -> PerBlock[Any]:
        handle: PerBlock[Any] = PerBlock(recipe)
        self._handles.add(handle)
        return handle


def own_or_added(own: Value | None, added: Value) -> Value:
    """For `derive` on an `extended` LP, where an earlier value is None on the further columns."""
    return added if own is None else own


def _negate_costs(block: Block) -> Block:
    q = block.quadratic
    if q is not None:
        q = constant(-q[0], q.size) if is_constant(q) else -q
    return replace(block, c=-block.c, quadratic=q)


def _listed(value: Value) -> list[Value]:
    return [value]


def _part(extent: Extent, vector: LongVector) -> Floats:
    return vector.of(extent)
