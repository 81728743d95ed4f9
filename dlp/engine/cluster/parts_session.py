"""What a depot keeps on one worker: a shelf for each stock, on the worker's own disk."""

import traceback
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from dlp.engine.cluster.peers import (
    HolderSilentError,
    PartsLostError,
    Peers,
    serve_pieces,
    shelves,
    stop_serving,
)
from dlp.engine.cluster.session import Session, worker_limit
from dlp.engine.memory import usable_bytes
from dlp.engine.packing import Packed
from dlp.engine.parts.lineage import Lineage
from dlp.engine.parts.shelf import Shelf
from dlp.engine.process import return_memory
from dlp.engine.profile import Cost
from dlp.engine.totals import flush
from dlp.engine.workspace import MissingStateError, Partial
from dlp.errors import ClusterError, DlpError
from dlp.monitoring.progress import Advance


class PartsJob(NamedTuple):
    lineage: Lineage
    nbytes: int  # that the work on a part may take
    first: int  # of all the round's parts
    claimed: frozenset[int]  # the stocks to keep, of those before `newest`
    newest: int


@dataclass(frozen=True)
class RunTotal:
    """The total of a run of parts, or the error of the first that failed."""

    total: Any
    error: Exception | None = None

    def __add__(self, later: "RunTotal") -> "RunTotal":
        if self.error is None and later.error is None:
            return RunTotal(self.total + later.total)
        return later if self.error is None else self


@dataclass(frozen=True)
class PartsSettings:
    memory_limit: int | None

    def session(self, solve: str, peers: Peers, threads: int, dask_limit: int | None) -> Session:
        return PartsSession(solve, peers, threads, worker_limit(self.memory_limit, dask_limit))


class PartsSession(Session):
    def __init__(self, solve: str, peers: Peers, threads: int, limit: int) -> None:
        super().__init__(solve, peers, threads, usable_bytes(limit))
        self._shelves: dict[int, Shelf] = {}

    def open(self, lease: str) -> None:
        serve_pieces(self.peers.worker)
        shelves[self._name] = self._shelves
        super().open(lease)

    def _free(self) -> None:
        if shelves.get(self._name) is self._shelves:
            del shelves[self._name]
        self._shelves.clear()
        stop_serving(self.peers.worker)

    def _work(self, job: PartsJob, blocks: Sequence[int], advance: Advance) -> Partial:
        for number in list(self._shelves):
            if number < job.newest and number not in job.claimed:
                self._shelves.pop(number, None)
        total = None
        try:
            with self._displacing_caches(job.nbytes):
                for index in blocks:
                    part = job.lineage.part(index)
                    flush(total := part if total is None else total + part)
                    del part
                    advance(1)
        except (MissingStateError, PartsLostError, HolderSilentError):
            raise
        except Exception as error:
            if blocks[0] == job.first:  # no earlier part can fail, so nothing need be waited for
                raise
            return Partial(RunTotal(None, portable(error)), Cost())
        finally:
            return_memory()
        return Partial(RunTotal(total), Cost(tasks=1))


def portable(error: Exception) -> Exception:
    """The error as it can travel within a result."""
    if not isinstance(error, DlpError):
        error.add_note("On a worker:\n" + "".join(traceback.format_tb(error.__traceback__)))
    try:
        Packed.of(error, whole=True).open()
    except Exception:
        return ClusterError(f"a worker failed with {error!r}")
    return error
