"""Text from a model, which may hold anything, made fit to show."""

import html
from collections.abc import Iterable

Facts = Iterable[tuple[str, str]]
"""Labels, each with its text."""

LABEL_WIDTH = 11


def printable(text: str) -> str:
    """With escapes for the characters that a terminal would obey, or a page would hide."""
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)


def line(label: str, text: object) -> str:
    return f"{label:<{LABEL_WIDTH}} {text}"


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
