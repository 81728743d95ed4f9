"""The columns of an LP file, numbered in the order of their first mention."""

import numpy as np
from numpy.typing import NDArray

from dlp.errors import ResourceError
from dlp.formats.keys import KeyNumbering, keys_of
from dlp.formats.lp.batches import are_one_word
from dlp.formats.lp.dialect import Dialect
from dlp.formats.lp.scanner import CLOSING, OPENING
from dlp.formats.report import Report, quote
from dlp.formats.spans import Spans
from dlp.model.block import Flags, Integers
from dlp.support.scratch import Scratch
from dlp.support.sizes import format_bytes

_PLACE = np.dtype([("line", np.int64), ("start", np.int64), ("size", np.int32)])
_NESTING = OPENING.astype(np.int8) - CLOSING
_SIGN_IN_NAME = "is read as one name: Gurobi wrote this file, and puts spaces around signs"
_UNPAIRED = "is read as a name with an unpaired bracket; brackets cannot group terms"


class ColumnNames:
    """The columns' names. Their keys are in memory, which may be `limited`, and their text on a
    tape."""

    def __init__(
        self, scratch: Scratch, report: Report, dialect: Dialect | None, limited: bool
    ) -> None:
        self._report, self._dialect = report, dialect
        self._memory = scratch.memory if limited else None
        self._numbering = KeyNumbering()
        self._text, self._places = scratch.tape(np.uint8), scratch.tape(_PLACE)

    def __len__(self) -> int:
        return self._places.size

    def __contains__(self, name: str) -> bool:
        return self._numbering.has(keys_of(Spans.of([name]))[0])

    def number(self, names: Spans, lines: Integers) -> Integers:
        columns, new = self._numbering.add(keys_of(names))
        if new.size:
            self._declare(names.select(new), lines[new])
        return columns

    def forget_keys(self) -> None:
        """Free the keys' memory, once the last name has been numbered."""
        del self._numbering

    def sizes(self) -> NDArray[np.int32]:
        """The size of each name, in bytes."""
        sizes = np.empty(len(self), np.int32)
        for start, places in self._places.batches():
            sizes[start : start + places.size] = places["size"]
        return sizes

    def read(self, start: int, stop: int) -> tuple[Spans, Integers]:
        """The names of some columns, and the lines that first have them."""
        places = self._places.read(start, stop)
        origin = int(places["start"][0])
        starts = (places["start"] - origin).astype(np.int32)
        stops = starts + places["size"]
        text = self._text.read(origin, origin + int(stops[-1]))
        text.flags.writeable = False  # like a file's text, so the kernels need no second signature
        return Spans(text, starts, stops), places["line"]

    def close(self) -> None:
        self._text.close()
        self._places.close()

    def _declare(self, names: Spans, lines: Integers) -> None:
        text, starts = names.lines(), np.cumsum(names.sizes + 1) - (names.sizes + 1)
        places = np.empty(len(names), _PLACE)
        places["line"], places["size"] = lines, names.sizes
        places["start"] = self._text.size + starts
        self._places.append(places)
        self._text.append(text)
        self._check_memory()

        unpaired = np.add.reduceat(_NESTING.take(text), starts, dtype=np.int16) != 0
        if self._dialect is Dialect.GUROBI:
            one_word = are_one_word(names)
            self._warn("sign in name", _SIGN_IN_NAME, names, lines, ~one_word)
            unpaired &= one_word
        self._warn("bracket", _UNPAIRED, names, lines, unpaired)

    def _warn(self, kind: str, reading: str, names: Spans, lines: Integers, which: Flags) -> None:
        if which.any():
            first = np.argmax(which)
            self._report.warn(kind, lines[first], f"{quote(names.string(first))} {reading}")

    def _check_memory(self) -> None:
        # The other half is for the tapes, and for the piece of text at hand.
        if self._memory and KeyNumbering.BYTES_PER_KEY * len(self) > self._memory // 2:
            raise ResourceError(
                f"{self._report.path}: an LP file's columns are looked up in memory, and this one "
                f"needs more than the limit of {format_bytes(self._memory)}; raise memory_limit, "
                "or export the model as MPS, which is streamed"
            )
