"""The loop that splits the text of an LP file into tokens, and gives each a letter: its shape.

A sign or a colon is its own shape, and a relation's is `<`, `=` or `>`, however it is spelled.
"""

import string

import numpy as np
from numpy.typing import NDArray

from dlp.formats.lp import dialect
from dlp.formats.spans import Bytes, Positions
from dlp.model.block import Integers
from dlp.support.jit import interpretable, kernel

PLUS, MINUS, COLON, LESS, EQUALS, GREATER = b"+-:<=>"
NUMBER, NAME, PHRASE, ARROW, OTHER = b"nvpao"
KEYWORD, INFINITY, FREE = b"kif"  # names that may mean something else

_BRACKET_DEPTH = 3  # as in x[(a,(b,-1))]
_WIDEST_GAP = 8  # blanks in a phrase such as Subject To
_TAB, _NEWLINE, _SPACE, _POINT, _BACKSLASH, _E = b"\t\n .\\e"


def _among(characters: str) -> NDArray[np.bool_]:
    return np.isin(np.arange(256), list(characters.encode("latin-1")))


_BLANKS = "".join(map(chr, range(_SPACE + 1)))
_DIGIT, OPENING, CLOSING = _among(string.digits), _among("[({"), _among("])}")
_LETTER = _among(string.ascii_letters + string.digits + "_") | (np.arange(256) > 127)
_SEPARATES = _among(_BLANKS + ":\\")
_OPERATOR = _among("+-<>=*^")
_PLAIN = ~(_SEPARATES | _OPERATOR | OPENING)
# No name begins with [, so that is always the start of a quadratic part.
_BEGINS_NAME = ~(_SEPARATES | _OPERATOR | _among("[].,"))
_LOWER_CASE = np.frombuffer(bytes(range(256)).lower(), np.uint8)

# Phrases come first, since one begins with a keyword. A tab stands for a gap of any blanks.
_SHAPES = {
    **{w.replace(" t", "\tt"): PHRASE for w in dialect.HEADERS if not w.isalpha()},
    **{w: KEYWORD for w in dialect.HEADERS if w.isalpha()},
    **dict.fromkeys((*dialect.SUBJECT_TO, *dialect.NUMBER_WORDS), KEYWORD),
    **dict.fromkeys(dialect.INFINITY, INFINITY),
    "free": FREE,
}
WORDS = np.array([list((chr(shape) + w).encode().ljust(32, b"\0")) for w, shape in _SHAPES.items()])
"""The reserved words, a row each: its shape, its letters, and zeros. Kernels take this as an
argument, since Numba's cache would miss a change in the file that it comes from."""


@kernel
@interpretable
def scan(
    text: Bytes,
    until: int,
    line: int,
    spaced: bool,
    words: Integers,
    shapes: Bytes,
    starts: Positions,
    stops: Positions,
    lines: Integers,
) -> tuple[int, int, int]:
    """Fill in the tokens that begin before `until`. Returns their number, and the place and line
    at which to go on.

    A line feed must be added to the text, and ends no comment. If the text is `spaced`, only white
    space, a colon or a comment ends a name.
    """
    initial = np.zeros(256, np.bool_)
    for word in range(words.shape[0]):
        initial[words[word, 1]] = True
    count = at = 0
    while at < until:
        byte, stop = text[at], at + 1
        if byte <= _SPACE:
            at, line = stop, line + (1 if byte == _NEWLINE else 0)
            continue
        if byte == _BACKSLASH:
            while text[stop] != _NEWLINE:
                stop += 1
            if stop == text.size - 1:
                break
            at = stop
            continue

        following = text[stop]
        if _DIGIT[byte] or (byte == _POINT and _DIGIT[following]):
            shape, stop = NUMBER, _end_of_number(text, at)
        elif _BEGINS_NAME[byte]:
            shape, stop = NAME, _end_of_name(text, stop, spaced)
            if initial[_LOWER_CASE[byte]]:
                shape, stop = _reserved(text, at, stop, words)
        elif byte == MINUS and following == GREATER:
            shape, stop = ARROW, at + 2
        elif byte == LESS and following == MINUS and text[at + 2] == GREATER:
            shape, stop = ARROW, at + 3
        elif LESS <= byte <= GREATER:
            shape = int(byte)
            if following == EQUALS:
                stop += 1
            elif byte == EQUALS and LESS <= following <= GREATER:
                shape, stop = int(following), at + 2
        else:
            shape = int(byte) if byte in (PLUS, MINUS, COLON) else OTHER
        shapes[count], starts[count], stops[count], lines[count] = shape, at, stop, line
        count, at = count + 1, stop
    return count, at, line


@kernel
def _end_of_number(text: Bytes, at: int) -> int:
    while _DIGIT[text[at]]:
        at += 1
    if text[at] == _POINT:
        at += 1
        while _DIGIT[text[at]]:
            at += 1
    if _LOWER_CASE[text[at]] == _E:
        digit = at + (2 if text[at + 1] == PLUS or text[at + 1] == MINUS else 1)
        while _DIGIT[text[digit]]:  # with none, the e begins a name
            at = digit = digit + 1
    return at


@kernel
def _end_of_name(text: Bytes, at: int, spaced: bool) -> int:
    """A pair of brackets may hold anything but white space. An unpaired one is a letter."""
    while True:
        while _PLAIN[text[at]]:
            at += 1
        if _SEPARATES[text[at]] or (_OPERATOR[text[at]] and not spaced):
            return at
        inside = at = at + 1
        depth = 0 if spaced else 1
        while 0 < depth <= _BRACKET_DEPTH and text[inside] > _SPACE and text[inside] != _BACKSLASH:
            depth += 1 if OPENING[text[inside]] else -1 if CLOSING[text[inside]] else 0
            inside += 1
        if depth == 0:
            at = inside


@kernel
def _reserved(text: Bytes, start: int, stop: int, words: Integers) -> tuple[int, int]:
    """The shape and the end of the token that begins with the name `text[start:stop]`."""
    for word in range(words.shape[0]):
        at, letter = start, 1
        while words[word, letter]:
            if words[word, letter] == _TAB:
                gap = at
                while at - gap < _WIDEST_GAP and (text[at] == _SPACE or text[at] == _TAB):
                    at += 1
                if at == gap:
                    break
            elif words[word, letter] == _LOWER_CASE[text[at]]:
                at += 1
            else:
                break
            letter += 1
        shape = words[word, 0]
        if not words[word, letter] and (not _LETTER[text[at]] if shape == PHRASE else at == stop):
            return shape, at
    return NAME, stop
