"""Which subproblems share a cut. More bundles make a better model, and a slower master.

As a rule each subproblem has most of the linking columns, and a bundle is a run of them. Where each
has only a few, such a bundle's cut would be dense, and say little about any one column. They then
get their own cuts, or share one with those that have the same first column. Scenarios that fall
apart into such subproblems, as one for each product, are split for that.
"""

from dataclasses import dataclass, replace

import numpy as np

from dlp.benders import tuning
from dlp.engine.lp import LP
from dlp.engine.shards import work
from dlp.model.block import Block, Integers, Subproblems
from dlp.sources import subproblems


@dataclass(frozen=True)
class Links:
    """What a few subproblems show, once they are split as far as they can be."""

    share: float  # of the linking columns, in the part that a typical entry of T is in
    parts: float  # to a subproblem

    @classmethod
    def of(cls, sample: Block) -> "Links":
        given = sample.subproblems
        assert given is not None
        own = subproblems.split(given, sample.cols)
        T = subproblems.as_array(own, sample.cols)[own.rows][:, sample.cols :].tocoo()
        owners = np.searchsorted(own.row_starts, T.row, side="right")
        links = np.bincount(np.unique(owners * own.linking + T.col) // own.linking)
        typical = float(links @ links) / max(1, int(links.sum()))
        return cls(typical / own.linking, own.units / given.units)


@dataclass(frozen=True)
class Bundles:
    """The LP's local `rows` are cut into `runs`. Each may be divided by first linking column."""

    runs: int
    rows: int
    columns: int = 1

    @property
    def count(self) -> int:
        return self.runs * self.columns

    def of(self, own: Subproblems) -> Integers:
        runs = first_rows(own) * self.runs // self.rows
        if self.columns == 1 or own.T is None or not own.T.indices.size:
            return runs * self.columns
        firsts = np.minimum(own.T.indptr[own.T.first], own.T.indices.size - 1)
        return runs * self.columns + own.T.indices[firsts]

    def __str__(self) -> str:
        return f"up to {self.count:,} cuts in a pass"


@dataclass(frozen=True)
class CutLimits:
    """The most cuts in a pass, for a master that is dearer than an LP."""

    dense: int
    per_column: int  # of sparse ones, for each linking column


def first_rows(own: Subproblems) -> Integers:
    """A number for each subproblem, which rises through the LP."""
    return own.start + own.row_starts[:-1].astype(np.int64)


def bundled(lp: LP, links: Links, most: CutLimits | None = None) -> tuple[LP, Bundles]:
    """The LP with its subproblems split, if that makes their cuts sparse; and its bundles."""
    count, rows, linking = lp.subproblems, lp.local_rows, lp.linking_columns
    if links.share > tuning.SPARSE_CUT:
        affordable = sum(map(work, lp.engines[0].outline.extents)) // (
            tuning.MASTER_SHARE * linking
        )
        runs = max(tuning.LEAST_BUNDLES, min(affordable, tuning.MOST_BUNDLES))
        return lp, Bundles(min(count, most.dense if most else runs), rows)
    if links.parts > 1:
        lp, count = lp.mapped(_with_local, lp.define(_split, lp.block)), round(count * links.parts)
    sparse = min(most.per_column * linking if most else count, tuning.MOST_SPARSE_CUTS)
    if count <= sparse:
        return lp, Bundles(count, rows)
    return lp, Bundles(max(1, sparse // (2 * linking)), rows, linking)


def _split(block: Block) -> Subproblems | None:
    return block.subproblems and subproblems.split(block.subproblems, block.cols)


def _with_local(block: Block, own: Subproblems | None) -> Block:
    return replace(block, local=own)
