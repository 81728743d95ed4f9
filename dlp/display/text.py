"""Text from a model, which may hold anything, made fit to show."""

import html
from collections.abc import Iterable, Iterator, Sequence

Facts = Iterable[tuple[str, str]]
"""Labels, each with its text."""

LABEL_WIDTH = 11


def printable(text: str) -> str:
    """With escapes for the characters that a terminal would obey, or a page would hide."""
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)


def line(label: str, text: object) -> str:
    return f"{label:<{LABEL_WIDTH}} {text}"


def number(value: float, digits: int = 12) -> str:
    return f"{value + 0.0:.{digits}g}"  # without -0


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
