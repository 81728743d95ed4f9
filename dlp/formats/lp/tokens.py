"""The words and signs of an LP file, streamed, so that a line may have any length."""

import re
from collections.abc import Iterable, Iterator
from itertools import chain, repeat
from typing import NamedTuple

from dlp.formats.limits import MAX_NAME, NAME_TOO_LONG
from dlp.formats.lp.writers import Writer, recognise
from dlp.formats.report import LineError, Report, quote

NUMBER, NAME, SIGN, RELATION, PHRASE = "number", "name", "sign", "relation", "phrase"
END_OF_FILE = "end of file"

_BLANK = r"\s\x00-\x1f"
_OPERATORS = r"+\-<>=*^"
_OPENING, _CLOSING = r"\[({", r"\])}"
_BRACKET_DEPTH = 3  # as in x[(a,(b,-1))]


def _brackets(depth: int) -> str:
    """A pair of brackets with anything but white space inside."""
    nested = f"|{_brackets(depth - 1)}" if depth > 1 else ""
    return rf"[{_OPENING}](?:[^{_BLANK}\\{_OPENING}{_CLOSING}]{nested})*+[{_CLOSING}]"


def _token_pattern(rest_of_name: str) -> re.Pattern[str]:
    # No name begins with [, so that is always the start of a quadratic part.
    return re.compile(
        rf"""
      (?P<sign>     \+ | -(?!>) )
    | (?P<number>   (?: [0-9]+ \.? [0-9]* | \. [0-9]+ ) (?: [eE] [+-]? [0-9]+ )? )
    | (?P<phrase>   (?ai: subject [ \t]{{1,8}} to | such [ \t]{{1,8}} that | semi-continuous
                      | (?: lazy | general ) [ ] constraints | user [ ] cuts ) \b )
    | (?P<name>     [^{_BLANK}{_OPERATORS}:\\\[\].,] {rest_of_name} )
    | (?P<newline>  \n )
    | (?P<comment>  \\ [^\n]* )
    | (?P<arrow>    <?-> )
    | (?P<relation> [<>=]= | =[<>] | [<>=] )
    | (?P<other>    [^{_BLANK}] )
    """,
        re.VERBOSE,
    )


_PLAIN = rf"[^{_BLANK}{_OPERATORS}:\\{_OPENING}]*+"
_BRACKETED = rf"(?: {_brackets(_BRACKET_DEPTH)} | [{_OPENING}] )"  # an unpaired one is a letter
_TOKEN = _token_pattern(rf"{_PLAIN} (?: {_BRACKETED} {_PLAIN} )*+")
_GUROBI_TOKEN = _token_pattern(rf"[^{_BLANK}:\\]*")
# Characters after a token that may still change how it is read, as a name's closing bracket does.
_LOOK_AHEAD = MAX_NAME


class Token(NamedTuple):
    kind: str
    text: str
    line: int


class Tokens:
    """A cursor: the current token, the next one, and the line of the one before."""

    def __init__(self, pieces: Iterable[str], report: Report) -> None:
        self.report = report
        self.writer, pieces = recognise(pieces)
        pattern = _GUROBI_TOKEN if self.writer is Writer.GUROBI else _TOKEN
        self._stream = _scan(pieces, pattern, report)
        self.previous_line = 0
        self.current, self.next = next(self._stream), next(self._stream)

    def take(self) -> Token:
        taken = self.current
        self.previous_line = taken.line
        self.current, self.next = self.next, next(self._stream)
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
            return self.report.not_linear(line, "quadratic terms")
        hint = ""
        if text == ",":
            hint = "; write decimals with a point, and no separators"
        elif kind == NUMBER or text == ".":
            hint = "; if this is a name, it may not begin with a digit or a point"
        return self.report.error(line, f"expected {wanted}, but found {quote(text)}{hint}")


def is_one_word(name: str) -> bool:
    """Whether it would be in any file, and not only in one of Gurobi's."""
    return _TOKEN.fullmatch(name) is not None


def _scan(pieces: Iterable[str], pattern: re.Pattern[str], report: Report) -> Iterator[Token]:
    line, rest = 1, ""
    last = Token(END_OF_FILE, "", line)
    for piece in chain(pieces, ["\n" + " " * _LOOK_AHEAD]):
        text = rest + piece
        settled, rest = len(text) - _LOOK_AHEAD, ""
        for match in pattern.finditer(text):
            kind, word = match.lastgroup or "", match[0]
            if len(word) > MAX_NAME and kind != "comment":
                raise report.error(line, NAME_TOO_LONG)
            if match.end() > settled:  # look at it again with the next piece
                rest = "\\" + text[match.end() :] if kind == "comment" else text[match.start() :]
                break
            if kind == "newline":
                line += 1
            elif kind != "comment":
                yield (last := Token(kind, word, line))
    yield from repeat(Token(END_OF_FILE, "", last.line))
