"""All of a source as one `Problem` in memory."""

from dataclasses import replace
from typing import Any

import numpy as np

from dlp.model.block import Block, DenseColumns
from dlp.model.source import Source
from dlp.sources.arrays.pieces import Piece, join
from dlp.sources.arrays.scipy_view import as_array
from dlp.sources.by_rows import ByRows
from dlp.sources.groups import Groups
from dlp.sources.problem import Problem


def as_problem(source: Source) -> Problem:
    """It shares no memory with the source, which may then be closed."""
    return _from_rows(source) if isinstance(source, ByRows) else _from_columns(source)


def _from_rows(source: ByRows) -> Problem:
    across = _from_columns(source.original)
    A: Any = across.A
    return replace(
        across,
        c=np.array(source.c),
        A=A.T,
        row_lower=source.outline.row_lower,
        row_upper=source.outline.row_upper,
        lower=across.row_lower,
        upper=across.row_upper,
        row_names=across.column_names,
        column_names=across.row_names,
    )


def _from_columns(source: Source) -> Problem:
    outline, whole = source.outline, _joined(source)
    block, own = whole.block, whole.block.groups
    return Problem(
        block.c,
        as_array(block.matrix),
        outline.row_lower,
        outline.row_upper,
        block.lower,
        block.upper,
        outline.maximize,
        outline.offset,
        row_names=source.row_names(),
        column_names=whole.names,
        name=outline.name,
        groups=Groups(own.labels(), own.lower, own.upper, own.weights) if own else None,
    )


def _joined(source: Source) -> Piece:
    pieces = [Piece(block, source.column_names(i)) for i, block in enumerate(source.blocks())]
    if pieces:
        return join(pieces)
    nothing = np.empty(0)
    return Piece(Block(0, DenseColumns(np.empty((0, source.outline.rows))), *[nothing] * 3))
