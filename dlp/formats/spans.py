"""Many short strings as ranges of one buffer, so that compiled loops can handle them in bulk."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dlp.support.jit import interpretable, kernel

Bytes = NDArray[np.uint8]
Positions = NDArray[np.int32]
Codes = NDArray[np.uint64]

_NEWLINE = ord("\n")


@dataclass(frozen=True)
class Spans:
    """The strings `text[starts[i]:stops[i]]`, in UTF-8. None holds a line feed."""

    text: Bytes
    starts: Positions
    stops: Positions

    @classmethod
    def of(cls, strings: Sequence[str]) -> "Spans":
        text = np.frombuffer("\n".join([*strings, ""]).encode(), np.uint8)
        stops = np.flatnonzero(text == _NEWLINE).astype(np.int32)
        starts = np.zeros_like(stops)
        starts[1:] = stops[:-1] + 1
        return cls(text, starts, stops)

    def __len__(self) -> int:
        return self.starts.size

    @property
    def sizes(self) -> Positions:
        return self.stops - self.starts

    def select(self, which: NDArray[Any]) -> "Spans":
        return Spans(self.text, self.starts[which], self.stops[which])

    def string(self, index: int | np.integer[Any]) -> str:
        return self.text[self.starts[index] : self.stops[index]].tobytes().decode()

    def strings(self) -> list[str]:
        return split_lines(self.lines())

    def lines(self) -> Bytes:
        """The strings end to end, each followed by a line feed."""
        lines = np.empty(int(self.sizes.sum()) + len(self), np.uint8)
        _copy_lines(self.text, self.starts, self.stops, lines)
        return lines

    def codes(self) -> Codes:
        """The `code` of each string."""
        codes = np.empty(len(self), np.uint64)
        _pack_codes(self.text, self.starts, self.stops, codes)
        return codes


def code(keyword: str) -> np.uint64:
    """The first eight bytes of a keyword in upper case, as one number that is quick to compare."""
    return np.uint64(int.from_bytes(keyword.encode().upper()[:8], "big"))


def split_lines(lines: Bytes) -> list[str]:
    """The strings that `Spans.lines` joined."""
    return lines.tobytes().decode().split("\n")[:-1]


@kernel
@interpretable
def _copy_lines(text: Bytes, starts: Positions, stops: Positions, lines: Bytes) -> None:
    filled = 0
    for i in range(starts.size):
        for at in range(starts[i], stops[i]):
            lines[filled] = text[at]
            filled += 1
        lines[filled] = _NEWLINE
        filled += 1


@kernel
@interpretable
def _pack_codes(text: Bytes, starts: Positions, stops: Positions, codes: Codes) -> None:
    for i in range(starts.size):
        packed = np.uint64(0)
        for at in range(starts[i], min(stops[i], starts[i] + 8)):
            byte = text[at]
            packed = packed << np.uint64(8) | np.uint64(byte - 32 if 97 <= byte <= 122 else byte)
        codes[i] = packed
