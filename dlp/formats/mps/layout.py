"""Laying out many lines of an MPS file at once."""

from collections.abc import Sequence

import numpy as np

from dlp.formats.spans import Bytes, Positions, Spans
from dlp.model.block import Floats, Integers
from dlp.support.jit import interpretable, kernel

# Where the fixed format's fields begin. A long field pushes the next to the right, so the lines
# are always free MPS, and fixed MPS too when names and numbers are short enough.
_TAB_STOPS = (1, 4, 14, 24)
_SPACE, _NEWLINE = b" \n"


def repeated(word: str, count: int) -> Spans:
    return Spans.of([word]).select(np.zeros(count, np.intp))


def spelled(values: Floats) -> Spans:
    """The shortest text that reads back as each value. Models tend to have few distinct ones."""
    distinct, which = np.unique(values, return_inverse=True)
    # Every reader takes 1e30 for infinity, but not every one knows the word.
    distinct[np.isinf(distinct)] = np.copysign(1e30, distinct[np.isinf(distinct)])
    words = Spans.of(list(map(repr, distinct.tolist())))
    whole = (distinct == np.trunc(distinct)) & (np.abs(distinct) < 1e16)  # these end in ".0"
    return Spans(words.text, words.starts, words.stops - np.int32(2) * whole).select(which)


def lay_out(fields: Sequence[Spans | None]) -> Bytes:
    """One line for each position in the fields, which are a type, two names and a value."""
    present = [(stop, field) for stop, field in zip(_TAB_STOPS, fields, strict=False) if field]
    widths = np.zeros(len(present[0][1]) if present else 0, np.int64)
    indents = []
    for tab_stop, field in present:
        indents.append(np.maximum(widths + 1, tab_stop))
        widths = np.where(field.sizes > 0, indents[-1] + field.sizes, widths)
    ends = np.cumsum(widths + 1)
    text = np.full(ends[-1] if ends.size else 0, _SPACE, np.uint8)
    text[ends - 1] = _NEWLINE
    for indent, (_, field) in zip(indents, present, strict=True):
        _place(field.text, field.starts, field.stops, ends - 1 - widths + indent, text)
    return text


@kernel
@interpretable
def _place(
    words: Bytes, starts: Positions, stops: Positions, places: Integers, text: Bytes
) -> None:
    for i in range(starts.size):
        for at in range(stops[i] - starts[i]):
            text[places[i] + at] = words[starts[i] + at]
