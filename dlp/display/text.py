"""Text and tables for people. A model's names may hold anything, so they are escaped."""

import html
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from dlp.model.block import Floats, is_constant
from dlp.support.extras import import_extra

Facts = Iterable[tuple[str, str]]
"""Labels, each with its text."""

LABEL_WIDTH = 11

_FOR_COLUMNS = ("fixed", "bounded_above", "bounded_below", "boxed", "free")


def printable(text: str) -> str:
    """With escapes for the characters that a terminal would obey, or a page would hide."""
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)


def line(label: str, text: object) -> str:
    return f"{label:<{LABEL_WIDTH}} {text}"


def number(value: float, digits: int = 12) -> str:
    return f"{value + 0.0:.{digits}g}"  # without -0


def tidy(value: float, digits: int) -> str:
    """For reading: with thousands separators, and with all digits before the point."""
    return f"{value:,.0f}" if 10**digits <= abs(value) < 1e15 else f"{value + 0.0:,.{digits}g}"


def exact(value: float) -> str:
    """The shortest text that reads back as this very number."""
    return repr(float(value) + 0.0).removesuffix(".0")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def aligned(rows: Iterable[Sequence[str]], left: int) -> Iterator[str]:
    """A table's lines: the first `left` columns to the left, and the others to the right."""
    cells = list(rows)
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        yield "  ".join(
            cell.ljust(width) if place < left else cell.rjust(width)
            for place, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()


def as_lines(facts: Facts) -> str:
    return "\n".join(line(label, printable(text)) for label, text in facts)


def escape(text: str) -> str:
    return html.escape(printable(text))


def as_html(facts: Facts) -> str:
    """A table for a page or a notebook. The classes keep MathJax from reading $...$ in a name."""
    cell = 'style="text-align: left"'
    rows = "".join(
        f"<tr><th {cell}>{escape(label)}</th><td {cell}>{escape(text)}</td></tr>"
        for label, text in facts
    )
    return f'<table class="tex2jax_ignore mathjax_ignore">{rows}</table>'


def row_kinds(lower: Floats, upper: Floats) -> dict[str, int]:
    each = 1
    if is_constant(lower) and is_constant(upper):  # which may stand for billions of entries
        each, lower, upper = lower.size, lower[:1], upper[:1]
    below, above, equal = np.isfinite(lower), np.isfinite(upper), lower == upper
    kinds = {
        "equal": equal,
        "at_most": above & ~below,
        "at_least": below & ~above,
        "ranged": below & above & ~equal,
        "free": ~below & ~above,
    }
    return {kind: each * int(members.sum()) for kind, members in kinds.items()}


def column_kinds(lower: Floats, upper: Floats) -> dict[str, int]:
    return dict(zip(_FOR_COLUMNS, row_kinds(lower, upper).values(), strict=True))


def tally(kinds: Mapping[str, int]) -> str:
    return ", ".join(f"{n:,} {kind.replace('_', ' ')}" for kind, n in kinds.items() if n) or "none"


if TYPE_CHECKING:
    from pandas import DataFrame


def as_frame(tables: Iterable[Mapping[str, Any]]) -> "DataFrame":
    """These tables end to end, indexed by their column "name"."""
    pandas = import_extra("pandas", "pandas", "a table")
    frames = [pandas.DataFrame(table).astype({"name": str}).set_index("name") for table in tables]
    return pandas.concat(frames)
