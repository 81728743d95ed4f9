"""A family as a `Generated` LP, whose parts are its stripes.

Their widths are known, so a stripe is drawn beforehand only if the rows' bounds depend on it.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from dlp.generate.drawing import Drawing
from dlp.generate.family import Frame
from dlp.model.block import Block, Floats
from dlp.model.source import Source
from dlp.model.vector import SparseVector
from dlp.sources.arrays.pieces import Piece
from dlp.sources.arrays.vectors import join_vectors
from dlp.sources.by_rows import ByRows
from dlp.sources.digest import digest_of
from dlp.sources.generated import Generated
from dlp.sources.header import Header
from dlp.sources.parts import Maker, Parts, Record
from dlp.storage.layout import BY_ROWS

Found = TypeVar("Found")


def unstored(
    drawing: Drawing, finish: Callable[[Floats, float], tuple[Header, Found]], blocks: int
) -> tuple[Found, Generated]:
    frame, draw = drawing.frame, drawing.draw

    def keep(block: Block) -> tuple[Record, tuple[Floats, ...]]:
        return Record.of(Piece(block)), (
            block.lower,
            block.upper,
        ) if frame.layout is BY_ROWS else ()

    with drawing.of(needed := _needed(drawing), keep) as drawn:
        known, bounds = zip(*drawn, strict=True)
    header, found = finish(*drawing.totals())
    records = _all_records(frame, dict(zip(needed, known, strict=True)))
    maker = Maker(lambda index: Piece(draw(frame.stripe(index))))
    source: Source = Parts(maker, records, replace(header, name=frame.name).outline(), None, blocks)
    if header.c is not None:
        fingerprint = digest_of(str(source.fingerprint), header.c, "rows")
        source = ByRows(source, header.c, *map(join_vectors, zip(*bounds, strict=True)))
        source.fingerprint = fingerprint
    return found, Generated._of(source, frame.stripe_count)


def _needed(drawing: Drawing) -> Sequence[int]:
    """The first is always among them: it tells the others' sizes, and one seed from another."""
    frame, x = drawing.frame, drawing.x
    if isinstance(x, SparseVector) and frame.layout is not BY_ROWS:
        return np.union1d([0], x.indices // frame.stripe_width).tolist()
    return range(frame.stripe_count)


def _all_records(frame: Frame, known: dict[int, Record]) -> list[Record]:
    first = known[0]

    def estimate(cols: int) -> Record:
        sizes = first.groups, first.nonzeros, first.nbytes
        groups, nonzeros, nbytes = (size * cols // first.cols for size in sizes)
        return Record(first.rows, cols, groups, nonzeros, nbytes, named=False)

    return [known.get(k) or estimate(len(frame.span(k))) for k in range(frame.stripe_count)]
