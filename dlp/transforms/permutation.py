"""Moving a long vector between the user's order and a sorted one, by shuffles."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from dlp.engine.parts import Partitioned, PartsVector
from dlp.model.block import Floats, Integers
from dlp.model.vector import PIECE, LongVector, SparseVector
from dlp.support.jit import block_kernel

Origins = Integers | range


@dataclass(frozen=True)
class Permutation:
    """Part i of `origins` has the user's numbers for the entries from `edges[i]` to `edges[i + 1]`.

    The user's vector has `size` entries, of which some may have no place in the sorted one. It is
    worked on in runs of `width`.
    """

    origins: Partitioned[Origins]
    edges: Sequence[int]
    size: int
    width: int = PIECE

    def origins_of(self, indices: Integers) -> Integers:
        homes = np.searchsorted(self.edges, indices, side="right") - 1
        asked = dict(runs_of(homes, len(self.origins)))
        positions = [indices[own] - self.edges[home] for home, own in asked.items()]
        answers = self.origins.select(list(asked)).map(_taken, self.origins.crew.parts(positions))
        found = np.empty(indices.size, np.int64)
        for own, numbers in zip(asked.values(), answers.gather(), strict=True):
            found[own] = numbers
        return found

    def back(self, vector: LongVector) -> LongVector:
        """In the user's order. Only the nonzeros travel."""
        if isinstance(vector, SparseVector):
            order = np.argsort(indices := self.origins_of(vector.indices), kind="stable")
            return SparseVector(self.size, indices[order], vector.values[order])
        runs, entries = self._runs, self._parts(vector, self.edges)
        bins = self.origins.map(_sent_back, entries, self.width).shuffle(len(runs) - 1)
        return self._placed(bins, runs)

    def forward(self, vector: LongVector) -> LongVector:
        """In the sorted order. Each part asks the user's runs for its entries, and they answer."""
        runs, numbers = self._runs, self.origins.crew.parts(range(len(self.origins)))
        asked = self.origins.map(_questions, numbers, self.width).shuffle(len(runs) - 1)
        bins = asked.map(_answers, self._parts(vector, runs)).shuffle(len(self.origins))
        return self._placed(bins, self.edges)

    @property
    def _runs(self) -> list[int]:
        return [*range(0, self.size, self.width), self.size]

    def _parts(self, vector: LongVector, edges: Sequence[int]) -> Partitioned[Floats]:
        crew, spans = self.origins.crew, list(pairwise(edges))
        if isinstance(vector, PartsVector) and vector.parts.crew is crew and vector.edges == edges:
            return vector.parts
        if vector.shared or isinstance(vector, SparseVector):
            return crew.parts(spans).map(_between, vector)
        return crew.sent(len(spans), lambda index: vector.part(*spans[index]))

    def _placed(
        self, bins: Partitioned[list[tuple[Integers, Floats]]], edges: Sequence[int]
    ) -> PartsVector:
        sizes = bins.crew.parts([stop - start for start, stop in pairwise(edges)])
        return PartsVector(bins.map(_filled, sizes), edges)


def as_range(numbers: Integers) -> Origins:
    """Which takes no memory, if they are one."""
    if numbers.size and not (np.diff(numbers) != 1).any():
        return range(numbers[0], numbers[-1] + 1)
    return numbers


def runs_of(keys: Integers, count: int) -> Iterator[tuple[int, Integers]]:
    """Each key below `count` that occurs, with its positions, which rise."""
    order = counting_order(keys, count)
    ends = np.append(0, np.cumsum(np.bincount(keys, minlength=count)))
    return ((key, order[a:b]) for key, (a, b) in enumerate(pairwise(ends)) if a < b)


@block_kernel
def counting_order(keys: Integers, count: int) -> Integers:
    """The stable order of keys that lie below `count`, in linear time."""
    starts, order = np.zeros(count + 1, np.int64), np.empty(keys.size, np.int64)
    for key in keys:
        starts[key + 1] += 1
    for key in range(count):
        starts[key + 1] += starts[key]
    for position, key in enumerate(keys):
        order[starts[key]] = position
        starts[key] += 1
    return order


def _taken(origins: Origins, positions: Integers) -> Integers:
    return origins.start + positions if isinstance(origins, range) else origins[positions]


def _between(span: tuple[int, int], vector: LongVector) -> Floats:
    return vector.part(*span)


def _by_run(numbers: Integers, width: int) -> Iterator[tuple[int, Integers, Integers]]:
    """Each run that some of the numbers lie in, with their positions, and their places in it."""
    runs = numbers // width
    for run, own in runs_of(runs, int(runs.max(initial=0)) + 1):
        yield run, own, numbers[own] - run * width


def _sent_back(
    origins: Origins, entries: Floats, width: int
) -> Iterator[tuple[int, tuple[Integers, Floats]]]:
    used = np.flatnonzero(entries != 0)
    for run, own, places in _by_run(_taken(origins, used), width):
        yield run, (places, entries[used[own]])


def _questions(
    origins: Origins, home: int, width: int
) -> Iterator[tuple[int, tuple[int, Integers, Integers]]]:
    for run, own, places in _by_run(_taken(origins, np.arange(len(origins))), width):
        yield run, (home, own, places)


def _answers(
    questions: list[tuple[int, Integers, Integers]], entries: Floats
) -> Iterator[tuple[int, tuple[Integers, Floats]]]:
    for home, positions, wanted in questions:
        used = np.flatnonzero((values := entries[wanted]) != 0)
        yield home, (positions[used], values[used])


def _filled(pieces: list[tuple[Integers, Floats]], size: int) -> Floats:
    entries = np.zeros(size)
    for positions, values in pieces:
        entries[positions] = values
    return entries
