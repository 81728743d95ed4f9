"""Runs of plain terms and statements, read as arrays.

Each pattern matches a `TokenBatch.outline`, and admits only what can be read in one way and is well
formed. So it admits no keyword, constant term, doubled sign or huge coefficient.
"""

import re

import numpy as np

from dlp.formats.bounds import Kind
from dlp.formats.decimals import with_infinities
from dlp.formats.keys import keys_of, same_keys
from dlp.formats.lp.batches import TokenBatch
from dlp.formats.lp.draft import ParsedLP
from dlp.formats.lp.scanner import (
    COLON,
    EQUALS,
    FREE,
    GREATER,
    LESS,
    MINUS,
    NAME,
    NUMBER,
    OTHER,
    PLUS,
)
from dlp.formats.spans import Bytes
from dlp.model.block import Flags, Floats, Integers

_LABEL, _TERM, _LIMIT = "[vnN]:", "[nN]?v", "[-+]?[nhiNHI]"
_LAST_ON_ITS_LINE = f"[-+]?(?:[NHI]|[nhi](?={_LABEL}))"


def _any_number_of(item: str) -> re.Pattern[bytes]:
    return re.compile(f"(?:{item})+".encode())


# What looks ahead also fails at the end of a batch, where the next token is unknown.
TERMS = _any_number_of(f"[-+]{_TERM}(?=[^:])")
CONSTRAINTS = _any_number_of(f"(?:{_LABEL})?[-+]?{_TERM}(?:[-+]{_TERM})*[<=>]{_LAST_ON_ITS_LINE}")
BOUNDS = _any_number_of(f"{_LIMIT}(?:<v<{_LIMIT}|[<=>]v(?=[^<=>f]))|v(?:[<=>]{_LIMIT}|f)")
NAMES = _any_number_of("v")
SQUARES = _any_number_of(f"[-+]{_TERM}o[nNv]")  # with `true_squares`

_POWER, _TIMES = b"^*"

# What the token on either side of a column's name says of it.
_SAID_AFTER, _SAID_BEFORE = np.zeros((2, 256), np.int64)
_SAID_AFTER[[LESS, EQUALS, GREATER, FREE]] = Kind.UPPER, Kind.FIXED, Kind.LOWER, Kind.FREE
_SAID_BEFORE[[LESS, EQUALS, GREATER]] = Kind.LOWER, Kind.FIXED, Kind.UPPER


def add_terms(run: TokenBatch, draft: ParsedLP, row: int) -> None:
    names = np.flatnonzero(run.shapes == NAME)
    _add_entries(run, draft, run.shapes, names, np.full(names.size, row))


def true_squares(run: TokenBatch) -> int:
    """How many tokens come before the first term that is neither `x ^ 2` nor `x * x`."""
    at = np.flatnonzero(run.shapes == OTHER)
    operators = run.words.text[run.words.starts[at]]
    twice = same_keys(keys_of(run.words.select(at - 1)), keys_of(run.words.select(at + 1)))
    sound = np.where(operators == _POWER, run.values[at + 1] == 2, (operators == _TIMES) & twice)
    count = at.size if sound.all() else int(sound.argmin())
    return int(at[count - 1]) + 2 if count else 0


def add_squares(run: TokenBatch, draft: ParsedLP, sign: float) -> None:
    names = np.flatnonzero(run.shapes == OTHER) - 1
    values = sign * _coefficients(run, run.shapes, names)
    draft.squares.add(_columns(run, draft, names), run.lines[names], values)


def add_constraints(run: TokenBatch, draft: ParsedLP) -> None:
    shapes = run.shapes.copy()
    relations = np.flatnonzero((shapes >= LESS) & (shapes <= GREATER))
    sides = relations + 1 + _is_sign(shapes[relations + 1])
    firsts = np.append(0, sides[:-1] + 1)
    labelled = shapes[firsts + 1] == COLON
    shapes[sides] = shapes[firsts[labelled]] = COLON  # so that the rest are those of terms

    names = np.flatnonzero(shapes == NAME)
    counts = np.diff(np.searchsorted(names, relations), prepend=0)
    _add_entries(run, draft, shapes, names, np.repeat(draft.rows + np.arange(counts.size), counts))

    values = with_infinities(run.values[sides])
    lower = np.where(shapes[relations] == LESS, -np.inf, values)
    upper = np.where(shapes[relations] == GREATER, np.inf, values)
    labels = np.full(firsts.size, None)
    labels[labelled] = run.words.select(firsts[labelled]).strings()
    for row in zip(labels, run.lines[firsts].tolist(), lower.tolist(), upper.tolist(), strict=True):
        draft.add_row(*row)


def add_bounds(run: TokenBatch, draft: ParsedLP) -> None:
    shapes = np.append(run.shapes, np.full(3, COLON, np.uint8))  # for a look past either end
    names = np.flatnonzero(shapes == NAME)
    kinds = np.column_stack((_SAID_BEFORE[shapes[names - 1]], _SAID_AFTER[shapes[names + 1]]))
    numbers = np.column_stack((names - 2, names + 2 + _is_sign(shapes[names + 2])))
    values = np.where(kinds <= Kind.FIXED, run.values.take(numbers, mode="clip"), 0.0)
    firsts = np.where(kinds[:, 0], names - 2 - _is_sign(shapes[names - 3]), names)

    said = np.flatnonzero(kinds)
    columns, lines = _columns(run, draft, names)[said // 2], run.lines[firsts][said // 2]
    draft.statements.add(columns, lines, kinds.take(said), values.take(said))


def add_integers(run: TokenBatch, draft: ParsedLP, kind: Kind) -> None:
    columns = draft.columns(run.words, run.lines)
    draft.statements.add(columns, run.lines, np.full(columns.size, kind), np.zeros(columns.size))


def _add_entries(
    run: TokenBatch, draft: ParsedLP, shapes: Bytes, names: Integers, rows: Integers
) -> None:
    draft.entries.add(_columns(run, draft, names), rows, _coefficients(run, shapes, names))


def _coefficients(run: TokenBatch, shapes: Bytes, names: Integers) -> Floats:
    before = shapes[names - 1]
    return np.where(before == NUMBER, run.values[names - 1], np.where(before == MINUS, -1.0, 1.0))


def _columns(run: TokenBatch, draft: ParsedLP, names: Integers) -> Integers:
    return draft.columns(run.words.select(names), run.lines[names])


def _is_sign(shapes: Bytes) -> Flags:
    return (shapes == PLUS) | (shapes == MINUS)
