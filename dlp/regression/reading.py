"""The few sums over all observations that a fit needs besides its solve."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from typing import Any

from dlp.engine.collect import leaving_vectors_with
from dlp.engine.launch import crew_for, driver_limit
from dlp.engine.parts import Crew, Partitioned
from dlp.engine.vouching import Voucher
from dlp.model.block import Floats
from dlp.model.options import Options
from dlp.regression.observations import spans
from dlp.sources.arrays.lazy import is_lazy, read_columns, sample_of

_RESOURCES = ("threads", "workers", "client", "memory_limit", "progress")

_ARRAYS_AT_WORK = 4
"""Work on a run of observations holds so many times their size."""


@dataclass(frozen=True)
class Readers:
    """Workers read the arrays if they can, and otherwise the driver's threads do."""

    crew: Crew
    threads: Crew
    options: Mapping[str, Any]  # of a solve on that crew

    @classmethod
    @contextmanager
    def open(cls, options: Mapping[str, Any]) -> Iterator["Readers"]:
        """One cluster serves the fit. The dual's x, which a fit does not need, stays there."""
        given = Options(**{name: options[name] for name in _RESOURCES if name in options})
        here = replace(given, workers=None, client=None, memory_limit=driver_limit(given))
        with crew_for(given) as crew, crew_for(here) as threads, ExitStack() as stack:
            if crew.remote:
                stack.enter_context(leaving_vectors_with(crew))
            kept = {name: getattr(crew.options, name) for name in _RESOURCES}
            yield cls(crew, threads, {**options, **kept})

    def columns(
        self, *arrays: Any, runs: Sequence[tuple[int, int]] | None = None
    ) -> Partitioned[list[Any]]:
        """For each run of observations, its start and then its part of each array. Their last
        axes are the observations, and the first array is the largest."""
        runs = list(spans(arrays[0])) if runs is None else runs
        height = sum(array.shape[0] if len(array.shape) == 2 else 1 for array in arrays)
        voucher = Voucher.of(arrays, _samples, 8 * height * arrays[0].shape[-1], self.crew)
        if voucher is None:
            parts = self.threads.parts(runs).map(_read, arrays)
        else:
            parts = self.crew.parts(runs).map(_read_on_a_worker, voucher)
        widest = max((stop - start for start, stop in runs), default=0)
        return parts.needing(_ARRAYS_AT_WORK * 8 * height * widest if is_lazy(arrays[0]) else 0)


def _samples(arrays: Sequence[Any]) -> list[Floats]:
    return [sample_of(array) for array in arrays if is_lazy(array)]


def _read(run: tuple[int, int], arrays: Sequence[Any]) -> list[Any]:
    return [run[0], *(read_columns(array, *run) for array in arrays)]


def _read_on_a_worker(run: tuple[int, int], voucher: Voucher[Sequence[Any]]) -> list[Any]:
    with voucher.reading() as arrays:
        return _read(run, arrays)
