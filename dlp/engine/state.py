"""Per-column state: values that exist once per block, named on the driver by their recipes.

A `PerBlock` is a pure function of a block, of other `PerBlock`s and of small arguments. Defining
one costs no pass: the first pass that needs it computes it, and it is kept beside its block for as
long as the driver holds the handle. A worker that lacks a value replays the recipe.
"""

import itertools
from collections.abc import Callable, Iterable, Set
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from dlp.model.block import Block
from dlp.model.source import Extent

Value = TypeVar("Value", covariant=True)

_keys = itertools.count()


@dataclass(frozen=True, slots=True)
class Ref:
    """Stands for a per-block value among a function's arguments."""

    key: int


class JobStep(NamedTuple):
    """A call to make for each block. Its inputs have lower keys than its own."""

    key: int
    function: Callable[..., Any]
    args: tuple[Any, ...]
    inputs: tuple[int, ...]


class Recipe:
    """A step with all that came before it, on the driver."""

    def __init__(
        self,
        function: Callable[..., Any],
        args: Iterable[Any] = (),
        cheap: bool = True,
        scope: tuple["Planner", ...] = (),
    ) -> None:
        self.cheap = cheap  # computed again for each pass, never kept
        self.scope = scope  # whose blocks it is defined on; on any others it is None
        self.parents: list[Recipe] = []
        self.has_arrays = False  # among its arguments, which the archive may move to disk
        given, inputs = [], []
        for arg in args:
            if type(arg) is PerBlock:
                self.parents.append(arg.recipe)
                inputs.append(arg.key)
                given.append(arg.ref)
            else:
                self.has_arrays |= type(arg) is np.ndarray
                given.append(arg)
        self.key = next(_keys)
        self.step = JobStep(self.key, function, tuple(given), tuple(inputs))


class PerBlock(Generic[Value]):
    """The driver's handle on a per-block value. Dropping it frees the value at the next pass."""

    def __init__(self, recipe: Recipe) -> None:
        self.recipe = recipe
        self.key: int = recipe.key
        self.ref: Ref = Ref(recipe.key)


def _nothing() -> None:
    return None


BLOCK: PerBlock[Block] = PerBlock(Recipe(_nothing))
"""The block as stored. A pass that does not depend on it reads nothing."""

EXTENT: PerBlock[Extent] = PerBlock(Recipe(_nothing))

ARCHIVED: PerBlock[Any] = PerBlock(Recipe(_nothing))
"""A placeholder, under whose key archived arguments are delivered to a worker."""

GIVEN = frozenset((BLOCK.key, EXTENT.key))


class Job(NamedTuple):
    """One pass, as it is sent: steps in order, of which the last gives the block's result."""

    steps: tuple[JobStep, ...]
    keep: frozenset[int]  # the values to hold afterwards; all others are freed


class Planner:
    """Turns recipes into jobs for one set of blocks, knowing which values those hold."""

    def __init__(self, record_use: Callable[[Iterable[Recipe]], None]) -> None:
        self._held: frozenset[int] = frozenset()
        self._record_use = record_use

    def plan(self, goal: Recipe, handles: Iterable[PerBlock[Any]]) -> Job:
        computed, _ = self._trace([goal], self._held)
        self._record_use([each for each in computed.values() if each.has_arrays and each != goal])
        available = self._held | {key for key, recipe in computed.items() if not recipe.cheap}
        # A handle not yet computed holds on to the values that it will be computed from.
        _, keep = self._trace([handle.recipe for handle in handles], available)
        self._held = frozenset()  # should the pass break off, what each block holds is unknown
        return self._job(computed, keep)

    def completed(self, job: Job) -> None:
        self._held = job.keep

    def from_scratch(self, goal: Recipe, job: Job) -> Job:
        """The same job with its whole history, for a worker that holds nothing."""
        return self._job(self._trace([goal], frozenset())[0], job.keep)

    def _trace(
        self, roots: list[Recipe], known: Set[int]
    ) -> tuple[dict[int, Recipe], frozenset[int]]:
        """The recipes that lead from known values to the roots, and the known values reached."""
        between: dict[int, Recipe] = {}
        reached = set()
        while roots:
            recipe = roots.pop()
            key = recipe.key
            if key in known:
                reached.add(key)
            elif key not in between and key not in GIVEN:
                between[key] = recipe
                if self in recipe.scope:
                    roots.extend(recipe.parents)
        return between, frozenset(reached)

    def _job(self, recipes: dict[int, Recipe], keep: frozenset[int]) -> Job:
        steps = [
            recipe.step if self in recipe.scope else JobStep(key, _nothing, (), ())
            for key, recipe in sorted(recipes.items())
        ]
        return Job(tuple(steps), keep)
