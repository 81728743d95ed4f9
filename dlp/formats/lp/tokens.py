"""The words and signs of an LP file, one at a time or a run at a time."""

import re
from collections.abc import Callable, Iterable
from typing import NamedTuple

from dlp.formats.lp import scanner
from dlp.formats.lp.batches import HUGE, TOO_LONG, TokenBatch, read_batches
from dlp.formats.lp.dialect import Dialect, recognise
from dlp.formats.report import NAME_TOO_LONG, LineError, Report, quote

NUMBER, NAME, SIGN, RELATION, PHRASE = "number", "name", "sign", "relation", "phrase"
END_OF_FILE = "end of file"

SHORTEST_RUN = 64
"""A run of fewer tokens is parsed more quickly one by one than with NumPy."""

_KINDS = {
    **dict.fromkeys((scanner.NUMBER, HUGE), NUMBER),
    **dict.fromkeys((scanner.NAME, scanner.KEYWORD, scanner.INFINITY, scanner.FREE), NAME),
    **dict.fromkeys((scanner.PLUS, scanner.MINUS), SIGN),
    **dict.fromkeys((scanner.LESS, scanner.EQUALS, scanner.GREATER), RELATION),
    **dict.fromkeys((scanner.COLON, scanner.OTHER), "other"),
    scanner.PHRASE: PHRASE,
    scanner.ARROW: "arrow",
}


class Token(NamedTuple):
    kind: str
    text: str
    line: int


class Tokens:
    """A cursor: the current token, the next one, and the line of the one before."""

    def __init__(self, pieces: Iterable[str], report: Report) -> None:
        self.report = report
        self.dialect, pieces = recognise(pieces)
        self._batches = read_batches(pieces, spaced=self.dialect is Dialect.GUROBI)
        self._batch: TokenBatch
        self._outline = b""
        self._unread = 0  # the place in the batch of the token after the next
        self._no_run_before = 0
        self._last_line = 1
        self.previous_line, self._previous = 0, ""
        self.current, self.next = self._read(), self._read()

    def take(self) -> Token:
        taken = self.current
        self.previous_line, self._previous = taken.line, taken.text
        self.current, self.next = self.next, self._read()
        return taken

    def take_run(
        self, pattern: re.Pattern[bytes], sound: Callable[[TokenBatch], int] = len
    ) -> TokenBatch | None:
        """The next tokens whose `TokenBatch.outline` matches, if there are enough for a run.

        Where shapes do not tell all, `sound` says how many of those tokens belong to it.
        """
        start = self._unread - 2
        if start < self._no_run_before or not (run := pattern.match(self._outline, start)):
            return None
        self._no_run_before = run.end()
        if run.end() - start < SHORTEST_RUN:
            return None
        matched = self._batch.select(slice(start, run.end()))
        if not len(taken := matched.select(slice(sound(matched)))):
            return None
        self._unread = start + len(taken)
        self.previous_line = self._last_line = int(taken.lines[-1])
        self._previous = taken.words.string(-1)
        self.current, self.next = self._read(), self._read()
        return taken

    @property
    def begins_line(self) -> bool:
        return self.current.line > self.previous_line

    @property
    def at_label(self) -> bool:
        return self.next.text == ":" and self.current.kind in (NAME, NUMBER)

    def unexpected(self, wanted: str) -> LineError:
        kind, text, line = self.current
        if kind == END_OF_FILE:
            return self.report.error(line, "the file ends without End, so it may be cut short")
        if kind == "arrow":
            return self.report.not_linear(line, "indicator constraints")
        if text in ("[", "^", "*"):
            part = "quadratic terms that are not in the objective, within [ ... ] / 2"
            return self.report.not_linear(line, part, f"{self._previous} {text} {self.next.text}")
        hint = ""
        if text == ",":
            hint = "; write decimals with a point, and no separators"
        elif kind == NUMBER or text == ".":
            hint = "; if this is a name, it may not begin with a digit or a point"
        return self.report.error(line, f"expected {wanted}, but found {quote(text)}{hint}")

    def _read(self) -> Token:
        if self._unread == len(self._outline):
            self._outline, self._unread, self._no_run_before = b"", 0, 0
            if (batch := next(self._batches, None)) is None:
                return Token(END_OF_FILE, "", self._last_line)
            self._batch, self._outline = batch, batch.outline()
        batch, at = self._batch, self._unread
        shape, self._last_line = batch.shapes.item(at), batch.lines.item(at)
        if shape == TOO_LONG:
            raise self.report.error(self._last_line, NAME_TOO_LONG)
        self._unread += 1
        return Token(_KINDS[shape], batch.words.string(at), self._last_line)
