"""One long value that the work on any part may read, such as a vector with an entry for each row.

On a cluster it lies on a worker, and functions go to it, so that the driver never holds it.
"""

import functools
import operator
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from dlp.engine.lp import LP
from dlp.engine.parts.partitioned import Crew, Partitioned
from dlp.engine.parts.served import PartsVector
from dlp.engine.shards import FAN_IN, even_runs
from dlp.engine.state import PerBlock
from dlp.model.block import Floats
from dlp.model.vector import PIECE, DenseVector, LongVector

Value = TypeVar("Value", covariant=True)
Other = TypeVar("Other")


@dataclass(frozen=True)
class Fold:
    """A total too large to make for each part. `add(total, part)` changes one from `start()`, and
    `+` joins those of neighbouring runs of parts. The result must not depend on the runs."""

    start: Callable[[], Any]
    add: Callable[[Any, Any], object]

    @classmethod
    def listing(cls, function: Callable[[Any], Iterable[Any]]) -> "Fold":
        """Of all that the function gives for each part, in their order."""
        return cls(list, functools.partial(_extend, function))


class Broadcast(ABC, Generic[Value]):
    """Each method calls function(value, *args) where the value lies. A `Broadcast` among those
    arguments stands for its value. None of them may be changed."""

    crew: Crew

    kind: type
    """The value's type, which the driver knows without asking."""

    @property
    @abstractmethod
    def value(self) -> Value:
        """For a part's function that has this among its arguments. A process fetches it once."""

    @abstractmethod
    def then(self, function: Callable[..., Other], *args: Any) -> "Broadcast[Other]":
        """The result, which stays there."""

    @abstractmethod
    def get(self, function: Callable[..., Other], *args: Any) -> Other:
        """The result, on the driver."""

    @abstractmethod
    def cut(self, function: Callable[..., Iterable[Other]], *args: Any) -> Partitioned[Other]:
        """The result's items, as parts."""

    @abstractmethod
    def vector(self, function: Callable[..., Floats], size: int) -> LongVector:
        """The result, of which a worker can read its own entries."""

    @abstractmethod
    def folded(self: "Broadcast[Fold]", parts: Partitioned[Any], runs: int) -> "Broadcast[Any]":
        """This fold's total, from at most so many runs of the parts."""

    @abstractmethod
    def beside(self, lp: LP, value: PerBlock[Other]) -> "Broadcast[list[Other]]":
        """One pass, whose values go where this one lies, or to another worker."""


class OnDriver(Broadcast[Value]):
    """If the crew is a cluster, its workers are sent the value with whatever reads it."""

    def __init__(self, crew: Crew, value: Value) -> None:
        self.crew, self._value, self.kind = crew, value, type(value)

    @property
    def value(self) -> Value:
        return self._value

    def then(self, function: Callable[..., Other], *args: Any) -> Broadcast[Other]:
        return OnDriver(self.crew, self.get(function, *args))

    def get(self, function: Callable[..., Other], *args: Any) -> Other:
        return _call(self._value, function, args)

    def cut(self, function: Callable[..., Iterable[Other]], *args: Any) -> Partitioned[Other]:
        return self.crew.received(self.get(function, *args))

    def vector(self, function: Callable[..., Floats], size: int) -> LongVector:
        return DenseVector(self.get(function))

    def folded(self: Broadcast[Fold], parts: Partitioned[Any], runs: int) -> Broadcast[Any]:
        few = parts.needing(max(parts.nbytes, self.crew.memory // runs))  # no more fit at once
        return OnDriver(self.crew, few.fold(self.value.start, self.value.add, operator.add))

    def beside(self, lp: LP, value: PerBlock[Other]) -> Broadcast[list[Other]]:
        return OnDriver(self.crew, list(lp.stream(value)))

    def __reduce__(self) -> tuple[Any, ...]:
        return OnDriver, (None, self._value)


class OnWorker(Broadcast[Value]):
    """The only part of a collection. Like any other, it is made again if it is lost."""

    def __init__(self, only: Partitioned[Value], kind: type = object) -> None:
        self._only, self.kind = only, kind
        self._fetched: list[Value] = []
        self._lock = threading.Lock()

    @classmethod
    def kept(cls, only: Partitioned[Other]) -> "OnWorker[Other]":
        only = only.kept(tally=_kind)
        return OnWorker(only, *only.tally)

    @property
    def crew(self) -> Crew:  # type: ignore[override]
        return self._only.crew

    @property
    def value(self) -> Value:
        with self._lock:
            self._fetched = self._fetched or [self._only.part(0)]
            return self._fetched[0]

    def then(self, function: Callable[..., Other], *args: Any) -> Broadcast[Other]:
        return OnWorker.kept(self._only.map(_call, function, args))

    def get(self, function: Callable[..., Other], *args: Any) -> Other:
        return self._only.map(_call, function, args).gather()[0]

    def cut(self, function: Callable[..., Iterable[Other]], *args: Any) -> Partitioned[Other]:
        return self._only.map(_call, function, args).flattened()

    def vector(self, function: Callable[..., Floats], size: int) -> LongVector:
        return PartsVector(self.cut(_in_pieces, function), [*range(0, size, PIECE), size])

    def folded(self, parts: Partitioned[Any], runs: int) -> Broadcast[Any]:
        crew = self.crew
        spans = crew.parts(even_runs(range(len(parts)), min(runs, crew.threads, len(parts))))
        totals = spans.needing(parts.nbytes).map(_folded, (parts,), self)
        while (count := len(totals)) > 1:
            spans = crew.parts(even_runs(range(count), -(-count // FAN_IN)))
            totals = spans.map(_added, (totals.kept(),))
        return OnWorker.kept(totals)

    def beside(self, lp: LP, value: PerBlock[Other]) -> Broadcast[list[Other]]:
        return OnWorker(self.crew.of_pass(lp, value).map(_for_one_bin).shuffle(1), list)

    def __reduce__(self) -> tuple[Any, ...]:
        return OnWorker, (self._only, self.kind)


def _call(value: Any, function: Callable[..., Other], args: Sequence[Any]) -> Other:
    return function(value, *(arg.value if isinstance(arg, Broadcast) else arg for arg in args))


def _kind(value: object) -> list[type]:
    return [type(value)]


def _extend(function: Callable[[Any], Iterable[Any]], total: list[Any], part: Any) -> None:
    total.extend(function(part))


def _in_pieces(value: Any, function: Callable[[Any], Floats]) -> Iterator[Floats]:
    return (piece for _, piece in DenseVector(function(value)).pieces())


def _for_one_bin(part: Other) -> list[tuple[int, Other]]:
    return [(0, part)]


def _folded(run: Sequence[int], whole: tuple[Partitioned[Any]], fold: Broadcast[Fold]) -> Any:
    total = fold.value.start()
    for index in run:
        fold.value.add(total, whole[0].part(index))
    return total


def _added(run: Sequence[int], whole: tuple[Partitioned[Any]]) -> Any:
    return functools.reduce(operator.add, map(whole[0].part, run))
