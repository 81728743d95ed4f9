"""Quotes in a CSV file: those that Spark escapes with a backslash, and those that are strays."""

import csv
import re
from collections.abc import Iterable, Sequence

from dlp.allocation.tables.numbers import LETTERED

_ESCAPED_CELL = r'"(?:[^"\\]|\\.|"")*+"'
_DOUBLED_CELL = r'"(?:[^"]|"")*+"'
_ESCAPE = re.compile(r'\\(["\\])')
_NUMBER = re.compile(
    rf"\W{{0,3}}({LETTERED})?\W{{0,3}}\d[\d\s.,']*([eE][-+]?\d+)?({LETTERED})?\W{{0,3}}"
)


def has_escapes(text: str) -> bool:
    """Whether the text would read differently if a backslash were an escape."""
    return "\\" in text and _ESCAPE.search(text) is not None


def backslash_escapes(lines: Iterable[str], separator: str) -> bool:
    r"""Whether \" is a quote within a cell. It may also end one, as in "C:\data\".

    The first line that is well formed in only one of the two ways settles it.
    """
    gap = re.escape(separator)
    escaped, doubled = (
        re.compile(rf'(?:(?: *{cell} *|[^"{gap}]*+)(?:{gap}|\n?\Z))*+')
        for cell in (_ESCAPED_CELL, _DOUBLED_CELL)
    )
    within_text = re.compile(rf'\\" *[^"{gap}\s]')
    for line in lines:
        if '\\"' in line:
            fits = escaped.fullmatch(line) is not None
            if fits != (doubled.fullmatch(line) is not None):
                return fits
            if not fits and within_text.search(line):  # a piece of a cell of several lines
                return True
    return False


def ends_within_quotes(text: str) -> bool:
    """Whether a quote is left open, in text in which a backslash escapes."""
    return _ESCAPE.sub("", text).count('"') % 2 == 1


def with_doubled_quotes(text: str, separator: str) -> str:
    """The standard form of text in which a backslash escapes. Outside quotes it does not."""

    def standard(cell: re.Match[str]) -> str:
        return _ESCAPE.sub(lambda escape: '""' if escape[1] == '"' else "\\", cell[0])

    return re.sub(rf"(?s)(?<![^\n{re.escape(separator)}]) *{_ESCAPED_CELL}", standard, text)


def rows_within(
    lines: Sequence[str], separator: str, record: Sequence[str], wanted: Sequence[int]
) -> int:
    """How many of the lines of one record would each make a row, were it not for a quote.

    Such a line has about as many cells, and numbers in the `wanted` columns where the record has.
    """
    numeric = [at for at in wanted if _NUMBER.fullmatch(record[at].strip())]

    def is_row(cells: list[str]) -> bool:
        if not max(wanted, default=0) < len(cells) <= len(record) + cells.count(""):
            return False
        numbers = {at for at in wanted if _NUMBER.fullmatch(cells[at].strip(' "\n'))}
        return bool(numbers) and numbers.issuperset(numeric)

    def readings(line: str) -> Iterable[list[str]]:
        yield line.split(separator)
        if line.count('"') > 1:  # its other cells may be rightly quoted
            for stray in (line.index('"'), line.rindex('"'), None):
                mended = line if stray is None else line[:stray] + line[stray + 1 :]
                yield next(csv.reader([mended], delimiter=separator))

    return sum(any(map(is_row, readings(line))) for line in lines)
