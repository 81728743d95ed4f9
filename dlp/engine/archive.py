"""The arguments of past steps, which a replay needs: in memory within a budget, and then on disk.

A method adds a few vectors over the rows to its state's history at every step. They are seldom read
again, so those that have gone longest without use move to a scratch file. A replay reads them back
one step at a time.
"""

import itertools
import sys
import weakref
from collections import OrderedDict, deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

import numpy as np

from dlp.engine.spill import Spill, Spilled
from dlp.engine.state import Job, Recipe
from dlp.model.block import footprint

LEAST_BYTES = 1024
"""Smaller arrays stay in memory, since a record of their place on disk would be nearly as large."""

_keys = itertools.count()


@dataclass(frozen=True)
class ArchivedElsewhere:
    """What an `Archived` argument is on a worker, which is sent its value apart from the job."""

    key: int


class Archived:
    """Stands for an array on disk among a step's arguments."""

    def __init__(self, spill: Spill, place: Spilled) -> None:
        self.key, self.nbytes = next(_keys), sum(place.sizes)
        self._spill, self._place = spill, place

    def load(self) -> Any:
        return self._spill.load(self._place)

    def __reduce__(self) -> tuple[Any, ...]:
        return ArchivedElsewhere, (self.key,)


class ArgumentArchive:
    """Keeps the arguments of one solve's past steps within a budget, by moving old ones to disk."""

    def __init__(self, budget: int = sys.maxsize) -> None:
        self.nbytes = 0  # of the arguments that are in memory
        self._budget = budget
        self._spill: Spill | None = None
        self._recipes: OrderedDict[int, tuple[weakref.ref[Recipe], int]] = OrderedDict()
        # The garbage collector may run at any moment, so its callback only queues what has gone.
        self._dropped: deque[int] = deque()
        self._vacated: deque[Spilled] = deque()

    def record_use(self, recipes: Iterable[Recipe]) -> None:
        """Note that a pass is about to run these recipes, so that their arguments stay put."""
        while self._dropped:
            self.nbytes -= self._recipes.pop(self._dropped.pop(), (None, 0))[1]
        in_use = sum(map(self._touch, recipes))
        while self.nbytes > self._budget and len(self._recipes) > in_use:
            reference, nbytes = self._recipes.popitem(last=False)[1]
            self.nbytes -= nbytes
            if (recipe := reference()) is not None:
                recipe.step = recipe.step._replace(args=tuple(map(self._stored, recipe.step.args)))

    def _touch(self, recipe: Recipe) -> bool:
        """Mark its large arguments in memory as the most recently used. False if it has none."""
        key, dropped = recipe.key, self._dropped
        if key in self._recipes:
            self._recipes.move_to_end(key)
        elif nbytes := sum(footprint(arg) for arg in recipe.step.args if _is_large(arg)):
            self._recipes[key] = weakref.ref(recipe, lambda _: dropped.append(key)), nbytes
            self.nbytes += nbytes
        return key in self._recipes

    def _stored(self, arg: Any) -> Any:
        if not _is_large(arg):
            return arg
        self._spill = spill = self._spill or Spill()
        while self._vacated:
            spill.free(self._vacated.pop())
        archived = Archived(spill, place := spill.store(arg))
        weakref.finalize(archived, self._vacated.append, place)
        return archived


_current: ContextVar[ArgumentArchive | None] = ContextVar("archive", default=None)


@contextmanager
def archiving(budget: int) -> Iterator[None]:
    """The engines that this thread makes within share an archive of so many bytes of memory."""
    token = _current.set(ArgumentArchive(budget))
    try:
        yield
    finally:
        _current.reset(token)


def current_archive() -> ArgumentArchive:
    return _current.get() or ArgumentArchive()


def archived_in(job: Job) -> dict[int, Archived]:
    return {arg.key: arg for step in job.steps for arg in step.args if type(arg) is Archived}


def _is_large(arg: Any) -> bool:
    return type(arg) is np.ndarray and footprint(arg) >= LEAST_BYTES
