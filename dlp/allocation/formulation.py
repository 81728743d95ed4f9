"""A table as an LP: a column for each row, sorted by group, in memory or in a temporary store."""

import os
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from dlp.allocation.budgets import Budgets, Keys, read_budgets
from dlp.allocation.coupling import Bounds, Coupling
from dlp.allocation.partition import grouped_parts
from dlp.allocation.records import read_records
from dlp.allocation.request import AllocationRequest
from dlp.allocation.settings import AllocationSettings
from dlp.allocation.tables import Table
from dlp.engine.process import return_memory
from dlp.model.source import BLOCK_NONZEROS
from dlp.monitoring.progress import progress_bar
from dlp.sources.groups import Groups
from dlp.sources.problem import Problem
from dlp.storage import Writer
from dlp.support.drafts import temporary_folder
from dlp.support.scratch import Scratch, Tape

BLOCK_SHARE = 1 / 400
"""A temporary store's block has at most this many nonzeros for each byte of the memory limit."""


@dataclass
class ShortGroups:
    """How many groups have fewer rows than `at_least`, and the first one's row and size."""

    count: int = 0
    row: float = np.inf
    size: int = 0


@dataclass(frozen=True)
class TableLP:
    problem: Problem | str
    coupling: Coupling
    rows: Tape  # for each column, its row of the table
    first_rows: Tape  # for each group, its first row of the table
    short: ShortGroups
    digest: int


def formulate_table(
    table: Table, request: AllocationRequest, settings: AllocationSettings, stack: ExitStack
) -> TableLP:
    """The LP's temporary files last until `stack` is closed."""
    bounds, keys = _read_bounds(request, settings)
    scratch = stack.enter_context(Scratch(settings.scratch_memory))
    read = read_records(table, request, keys, scratch, settings.options.progress)
    pa.default_memory_pool().release_unused()  # nothing that follows could reuse Arrow's memory
    coupling, total = Coupling(request, bounds, keys), read.tape.size
    rows, first_rows, short = scratch.tape(np.int64), scratch.tape(np.int64), ShortGroups()

    def parts() -> Iterator[dict[str, Any]]:
        for records, labels in grouped_parts(read.tape, scratch):
            rows.append(records["row"])
            if (groups := _groups(request, labels)) is not None:
                sizes = np.bincount(labels)
                firsts = records["row"][np.cumsum(sizes) - sizes]
                first_rows.append(firsts)
                if (few := np.flatnonzero(sizes < request.at_least)).size:
                    short.count += few.size
                    first = int(firsts[few[0]]), int(sizes[few[0]])
                    short.row, short.size = min((short.row, short.size), first)
            yield {
                "c": np.ascontiguousarray(records["amounts"][:, 0]),
                "A": coupling.matrix(records),
                "upper": np.inf if groups is not None and request.at_most <= 1 else 1.0,
                "groups": groups,
            }

    header: dict[str, Any] = {"row_lower": coupling.lower, "row_upper": coupling.upper}
    header["maximize"] = request.maximize
    if not scratch.spilled:
        (part,) = parts()
        return TableLP(Problem(**part, **header), coupling, rows, first_rows, short, read.digest)
    path = os.path.join(stack.enter_context(temporary_folder("allocation")), "lp.zarr")
    nonzeros = int(min(BLOCK_NONZEROS, 1 + BLOCK_SHARE * settings.memory))
    with (
        Writer(path, **header, block_nonzeros=nonzeros) as writer,
        progress_bar("Grouping", total, " rows", settings.options.progress) as advance,
    ):
        for part in parts():
            writer.append(**part)
            advance(part["c"].size)
            del part
    return_memory()
    return TableLP(path, coupling, rows, first_rows, short, read.digest)


def _read_bounds(
    request: AllocationRequest, settings: AllocationSettings
) -> tuple[dict[str, Bounds], list[Keys]]:
    bounds = {
        title: (
            read_budgets(title, limit, "lower", settings.reading),
            read_budgets(title, limit, "upper", settings.reading),
        )
        for title, limit in request.limits.items()
    }
    budgets = [bound for pair in bounds.values() for bound in pair if isinstance(bound, Budgets)]
    return bounds, [Keys(by, [each for each in budgets if each.by == by]) for by in request.keys]


def _groups(request: AllocationRequest, labels: Any) -> Groups | None:
    if request.group is None or (request.at_least, request.at_most) == (0, np.inf):
        return None
    return Groups(labels, request.at_least or -np.inf, request.at_most)
