"""The names of a source's rows and columns, made up where it has none."""

from collections.abc import Sequence

from dlp.model.source import Source


def row_names(source: Source) -> Sequence[str]:
    """The source's own, or R0, R1 and so on."""
    return source.row_names() or [f"R{row}" for row in range(source.outline.rows)]


def column_names(source: Source, index: int) -> Sequence[str]:
    """Those of one block: the source's own, or C0, C1 and so on."""
    extent = source.outline.extents[index]
    return source.column_names(index) or [f"C{j}" for j in range(extent.start, extent.stop)]
