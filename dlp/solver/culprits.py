"""The message of an infeasible LP, which names the rows of its proof."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from dlp.display.text import counted
from dlp.model.block import Floats, Integers
from dlp.model.source import Source
from dlp.model.vector import DenseVector, LongVector, OverLocalRows
from dlp.transforms.formulation import Vectors

NAMED = 5
"""So many rows or subproblems are named at most."""


def culprits(ray: Vectors, weights: Floats, source: Source) -> str:
    """Rows that were taken as local ones have no weights."""
    local = ray.local_duals or DenseVector(np.empty(0))
    count = sum(int(np.count_nonzero(piece)) for _, piece in local.pieces())
    weights = weights if weights.any() else abs(ray.y)
    if not weights.any():
        return f"no x within its bounds meets {_local_rows(local, count, source, alone=True)}"
    weights, rows, names = weights / weights.sum(), np.flatnonzero(weights), source.row_names()
    rows = rows[np.argsort(-weights[rows].round(6), kind="stable")][:NAMED]
    named = ", ".join(
        f"{f'row {row}' if names is None else repr(names[row])} ({weights[row]:.0%})"
        for row in rows.tolist()
    )
    more = int(np.count_nonzero(ray.y)) - rows.size
    rest = f" and {more:,} more" * (more > 0)
    if count:
        rest += f", along with {_local_rows(local, count, source, alone=False)}"
    rest += "; dlp.conflict and 'dlp explain' list a whole conflict" * (more > 0)
    return f"no x within its bounds meets these rows, by weight in the proof: {named}{rest}"


def _local_rows(ray: LongVector, count: int, source: Source, alone: bool) -> str:
    """The `count` of them in the proof. A group is named only if groups `alone` are at fault."""
    if not source.outline.subproblems:
        if not alone:
            return f"{count:,} groups"
        first = next(at + np.flatnonzero(part)[0] for at, part in ray.pieces() if part.any())
        return f"group {first}" + f", or {count - 1:,} more" * (count > 1)
    found = list(islice(_subproblems_in(ray, source), NAMED + 1))
    units = _listed([number for number, _ in found], len(found))
    plural = "s" * (len(found) > 1)
    if source.outline.linking:
        return f"{counted(count, 'row')} of scenario{plural} {units}"
    rows = np.sort(np.concatenate([rows for _, rows in found]))[:NAMED].tolist()
    return f"local row{'s' * (count > 1)} {_listed(rows, count)}, of subproblem{plural} {units}"


def _subproblems_in(ray: LongVector, source: Source) -> Iterator[tuple[int, Integers]]:
    """Each one's number, and its rows that the ray has. It reads only the blocks of those."""
    before = 0
    for index, extent in enumerate(source.outline.extents):
        part = OverLocalRows(ray).of(extent)
        if part.any() and (own := source.read(index).subproblems):
            used = np.flatnonzero(part[own.rows])
            owners = np.searchsorted(own.row_starts, used, "right") - 1
            for s in np.unique(owners).tolist():
                yield before + s, own.start + own.rows[used[owners == s]].astype(np.int64)
        before += extent.subproblems


def _listed(numbers: list[int], count: int) -> str:
    """The first of so many."""
    *first, last = [*map(str, numbers[:NAMED]), *["others"] * (count > NAMED)]
    return f"{', '.join(first)} and {last}" if first else last
