"""The tokens of an LP file as arrays, a piece of text at a time. A line may have any length."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np

from dlp.formats.decimals import parse_numbers
from dlp.formats.lp.scanner import INFINITY, MINUS, NUMBER, WORDS, scan
from dlp.formats.report import MAX_NAME
from dlp.formats.spans import Bytes, Spans
from dlp.model.block import Flags, Floats, Integers

HUGE, TOO_LONG = b"hx"
"""Two more shapes: a number from `LEAST_HUGE` on, and a token that is past the limit."""

LEAST_HUGE = 1e290
"""Numbers from this size on need a check for overflow. No sum of a file's smaller numbers
overflows, even if it is added to the largest double."""

# Bytes from a token's start that may change how it is read, as a name's closing bracket does.
_LOOK_AHEAD = 4 * (MAX_NAME + 1)
_WIDE_SPACE = re.compile(r"[^\S\x00-\x7f]")


@dataclass(frozen=True)
class TokenBatch:
    """Consecutive tokens."""

    words: Spans
    shapes: Bytes
    lines: Integers
    values: Floats  # of the numbers, negated if a minus comes just before

    def __len__(self) -> int:
        return self.shapes.size

    def select(self, part: slice) -> "TokenBatch":
        words = Spans(self.words.text, self.words.starts[part], self.words.stops[part])
        return TokenBatch(words, self.shapes[part], self.lines[part], self.values[part])

    def outline(self) -> bytes:
        """The shapes, with those of numbers in upper case if another line is known to follow."""
        shapes = self.shapes[:-1]
        is_number = (shapes == NUMBER) | (shapes == HUGE) | (shapes == INFINITY)
        outline = self.shapes.copy()
        outline[:-1] -= (is_number & (self.lines[1:] > self.lines[:-1])) * np.uint8(32)
        return outline.tobytes()


def read_batches(pieces: Iterable[str], spaced: bool) -> Iterator[TokenBatch]:
    line, rest = 1, b""
    for piece in chain(pieces, ["\n" + " " * _LOOK_AHEAD]):
        rest += (piece if piece.isascii() else _WIDE_SPACE.sub(" ", piece)).encode()
        if len(rest) > _LOOK_AHEAD:
            batch, done, line = _split(rest, len(rest) - _LOOK_AHEAD, line, spaced)
            rest = rest[done:]
            if rest.startswith(b"\\") and b"\n" not in rest:  # a comment may have any length too
                rest = b"\\"
            if len(batch):
                yield batch


def are_one_word(names: Spans) -> Flags:
    """Whether each name is one token in any LP file, and not only in one that is `spaced`."""
    text = names.lines().tobytes()
    batch, _, _ = _split(text, len(text), 0, spaced=False)
    return np.bincount(batch.lines, minlength=len(names)) == 1


def _split(source: bytes, until: int, line: int, spaced: bool) -> tuple[TokenBatch, int, int]:
    text = np.frombuffer(source + b"\n", np.uint8)
    shapes, lines = np.empty(until, np.uint8), np.empty(until, np.int64)
    starts, stops = np.empty((2, until), np.int32)
    count, done, line = scan(text, until, line, spaced, WORDS, shapes, starts, stops, lines)
    words, shapes = Spans(text, starts[:count], stops[:count]), shapes[:count]

    values, numbers = np.zeros(count), np.flatnonzero(shapes == NUMBER)
    values[numbers] = parse_numbers(words.select(numbers))
    shapes[values >= LEAST_HUGE] = HUGE
    values[shapes == INFINITY] = np.inf
    values[1:] *= 1 - 2 * (shapes[:-1] == MINUS).view(np.int8)
    for token in np.flatnonzero(words.sizes > MAX_NAME).tolist():
        if len(words.string(token)) > MAX_NAME:
            shapes[token] = TOO_LONG
    return TokenBatch(words, shapes, lines[:count], values), done, line
