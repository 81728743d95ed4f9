"""Having a cluster's workers write a problem's store. The driver only opens and commits it."""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from itertools import chain, pairwise
from typing import NamedTuple

from dlp.engine.parts import Crew
from dlp.errors import ClusterError, DlpError, StoreError
from dlp.model.source import Source
from dlp.monitoring.deadline import phase
from dlp.sources.arrays.partition import even_edges
from dlp.storage import StorageOptions, StorePath
from dlp.storage.builder import BlockDelivery, Copying, Delivered, StoreBuilder
from dlp.storage.files import Files
from dlp.storage.inbox import Inbox, NotSharedError

RUNS_TO_A_THREAD = 16
"""Enough runs of blocks to show progress. Each costs a flush, and at its ends a read twice over."""

LONGEST_RUN = 64
"""In blocks, which bounds what a run holds besides the block at hand."""

_REMEDY = (
    "put it on a file system that all hosts share or in an object store, or leave out workers and "
    "client (--workers, --scheduler)"
)


class BlockRun(NamedTuple):
    """The blocks that one task writes."""

    first: int  # the number of the first
    edges: Sequence[int]


def run_edges(count: int, crew: Crew) -> list[int]:
    """Those of the runs into which to cut so many blocks, equally many for each thread."""
    turns = max(RUNS_TO_A_THREAD, -(-count // (LONGEST_RUN * crew.threads)))
    return even_edges(count, turns * crew.threads)


def block_runs(edges: Sequence[int], crew: Crew) -> list[BlockRun]:
    """No group or subproblem may span any of the blocks' `edges`."""
    spans = pairwise(run_edges(len(edges) - 1, crew))
    return [BlockRun(first, edges[first : last + 1]) for first, last in spans]


def why_not_shared(crew: Crew, inbox: Inbox) -> str | None:
    """Try whether each worker sees what the driver writes there, and the driver what it writes."""
    for address, answer in sorted(crew.everywhere(inbox.sign).items()):
        if isinstance(answer, NotSharedError):
            return f"the worker at {address} does not see what the driver writes there"
        if isinstance(answer, Exception):
            return f"the worker at {address} cannot write there ({answer})"
        if not inbox.has(answer):
            return f"the driver does not see what the worker at {address} writes there"
    return None


def check_shared(
    crew: Crew, path: StorePath, overwrite: bool, storage_options: StorageOptions
) -> None:
    """Fail now, unless the workers can write a problem's store there. It leaves nothing behind."""
    with StoreBuilder(path, overwrite, storage_options) as trial, trial.delivery.inbox as inbox:
        if obstacle := why_not_shared(crew, inbox):
            raise ClusterError(
                f"the workers are to write {inbox.files.location}, which is the setting `path` "
                f"(STORE or TARGET in a command), but {obstacle}; {_REMEDY}"
            )


def check_readable(crew: Crew, source: Source) -> None:
    """Fail now, unless each worker can open this source, which is `shared`."""
    for address, answer in sorted(crew.everywhere(lambda: source.outline.cols).items()):
        if isinstance(answer, StoreError):
            raise ClusterError(
                f"the workers are to read the store that is the setting `source` (SOURCE in a "
                f"command), but the one at {address} cannot ({answer}); {_REMEDY}"
            )


def copy_on_workers(
    crew: Crew, copying: Copying, path: StorePath, overwrite: bool, storage_options: StorageOptions
) -> None:
    """The same store as `write_store` gives, of a source that is `shared`."""
    check_readable(crew, copying.source)
    with (
        StoreBuilder(path, overwrite, storage_options, copying.layout) as builder,
        phase("writing the store"),
    ):
        runs = crew.parts(block_runs(_final_edges(crew, copying), crew))
        with builder.delivery.inbox:
            delivered = runs.map(_copy, copying, builder.delivery).gather()
        builder.accept(delivered, partial(empty_group, crew))
        builder.commit(copying.header())


def empty_group(crew: Crew, group: Files) -> None:
    """Have the workers remove what a superseded group holds. The driver sees to what is left."""
    with suppress(DlpError):
        crew.parts(group.names() or []).map(lambda name: group.remove(name)).gather()


def _final_edges(crew: Crew, copying: Copying) -> Sequence[int]:
    """A block is named by its number, so each run must know how many come before it."""
    outline = copying.source.outline
    if not outline.local_rows or {0, *(e.stop for e in outline.extents)} >= set(copying.edges):
        return copying.edges
    cuts = crew.parts(range(len(outline.extents))).map(copying.cuts_within)
    return [0, *chain.from_iterable(cuts.gather())]


def _copy(run: BlockRun, copying: Copying, delivery: BlockDelivery) -> Delivered:
    return delivery.write(run.first, copying.pieces(run.edges))
