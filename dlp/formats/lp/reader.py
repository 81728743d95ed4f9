"""A recursive-descent parser for CPLEX LP files."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum, auto

from dlp.formats.bounds import Kind
from dlp.formats.lp.draft import Draft, Terms
from dlp.formats.lp.tokens import (
    END_OF_FILE,
    NAME,
    NUMBER,
    PHRASE,
    RELATION,
    SIGN,
    Tokens,
    is_one_word,
)
from dlp.formats.lp.writers import Writer
from dlp.formats.model_file import Contents
from dlp.formats.report import Report, quote
from dlp.model.arrays.scratch import Scratch
from dlp.model.block import INFINITE_BOUND


class _Section(Enum):
    OBJECTIVE = auto()
    CONSTRAINTS = auto()
    BOUNDS = auto()
    GENERAL = auto()
    BINARY = auto()
    END = auto()
    # The value of each of the rest is what makes the model more than an LP.
    SEMICONTINUOUS = "semi-continuous columns"
    SOS = "special ordered sets"
    NONLINEAR = "general constraints"


_MINIMIZE = ("min", "minimize", "minimise", "minimum")
_MAXIMIZE = ("max", "maximize", "maximise", "maximum")
_SUBJECT_TO = ("st", "s.t.", "st.", "s.t")
_KEYWORDS = {
    **dict.fromkeys(
        ("subject to", "such that", "lazy constraints", "user cuts"), _Section.CONSTRAINTS
    ),
    **dict.fromkeys(("bound", "bounds"), _Section.BOUNDS),
    **dict.fromkeys(("gen", "general", "generals", "integer", "integers"), _Section.GENERAL),
    **dict.fromkeys(("bin", "binary", "binaries"), _Section.BINARY),
    **dict.fromkeys(("semi", "semis", "semi-continuous"), _Section.SEMICONTINUOUS),
    "sos": _Section.SOS,
    "general constraints": _Section.NONLINEAR,
    "end": _Section.END,
}
_NUMBER_WORDS = ("inf", "infinity", "nan")
_MIRRORED = {Kind.LOWER: Kind.UPPER, Kind.UPPER: Kind.LOWER, Kind.FIXED: Kind.FIXED}
_FREE_AFTER_UPPER = (
    "Free follows an upper bound on the same column, as CBC and python-mip write one that has no "
    "lower bound; every such column keeps its upper bound"
)
_UPPER_ALONE = (
    "OR-Tools wrote this file, and leaves out a lower bound only if it is -inf; so that is the "
    "lower bound of every column that has an upper bound alone"
)


@dataclass(frozen=True)
class _Sum:
    terms: Terms
    constant: float | None


@dataclass(frozen=True)
class _Limit:
    """One side of a constraint or a bound."""

    kind: Kind
    value: float


def read_lp(
    pieces: Iterable[str], scratch: Scratch, report: Report, *, memory: int | None
) -> Contents:
    draft = Draft(report, memory and max(memory, scratch.memory))
    _Parser(Tokens(pieces, report), draft).parse()
    return draft.finish(scratch)


class _Parser:
    def __init__(self, tokens: Tokens, draft: Draft) -> None:
        self._tokens, self._draft, self._report = tokens, draft, tokens.report
        self._section = _Section.OBJECTIVE
        self._bounded: set[int] = set()
        self._upper_alone: int | None = None  # the column of the last bound, if that was `x <= u`

    def parse(self) -> None:
        tokens = self._tokens
        self._objective()
        while self._section is not _Section.END:
            if section := self._header():
                self._section = section
                tokens.take()
                if tokens.current.text == ":":
                    tokens.take()
            elif self._section is _Section.CONSTRAINTS:
                self._constraint()
            elif self._section is _Section.BOUNDS:
                self._bound()
            elif self._section in (_Section.GENERAL, _Section.BINARY):
                self._integer()
            elif self._section is _Section.OBJECTIVE or tokens.current.kind == END_OF_FILE:
                raise tokens.unexpected("+, - or Subject To")
            else:  # some programs write these headers over nothing, so only an item is an error
                raise self._report.not_linear(tokens.current.line, str(self._section.value))
        if tokens.current.kind != END_OF_FILE:
            self._report.warn("trailing", tokens.current.line, "the text after End is ignored")

    def _header(self) -> _Section | None:
        """The section that the current token begins. Most keywords can also be names."""
        tokens = self._tokens
        current, after = tokens.current, tokens.next
        if current.kind == PHRASE:
            return _KEYWORDS[" ".join(current.text.lower().split())]
        if current.kind != NAME or not tokens.begins_line:
            return None
        word = current.text.lower()
        if word in _SUBJECT_TO and self._section is _Section.OBJECTIVE:
            return _Section.CONSTRAINTS
        if word not in _KEYWORDS or after.kind == RELATION or tokens.at_label:
            return None
        if after.line == current.line and (after.kind == SIGN or after.text.lower() == "free"):
            return None
        if word not in ("bound", "bounds") and after.kind == SIGN:
            return None
        if after.kind == PHRASE and self._section is _Section.OBJECTIVE:
            return None  # the objective's only term, since Subject To comes first
        listing = self._section in (_Section.GENERAL, _Section.BINARY)
        if listing and current.text in self._draft.columns and after.kind != END_OF_FILE:
            cause = f"{quote(current.text)} could be a column or a section; rename the column"
            raise self._report.error(current.line, cause)
        return _KEYWORDS[word]

    def _objective(self) -> None:
        tokens = self._tokens
        if tokens.current.text.lower() not in _MINIMIZE + _MAXIMIZE:
            raise tokens.unexpected("Minimize or Maximize")
        self._draft.maximize = tokens.take().text.lower() in _MAXIMIZE
        if tokens.current.text == ":":
            tokens.take()
        if not self._header():
            self._label()
        objective = self._sum()
        self._draft.costs, self._draft.offset = objective.terms, self._finite(objective.constant)

    def _constraint(self) -> None:
        """`sum <= number`, `number <= sum` or `number <= sum <= number`, with any relations."""
        tokens = self._tokens
        line, label = tokens.current.line, self._label()
        body, kind = self._sum(), self._relation()
        if body.terms or body.constant is None:
            limits = [_Limit(kind, self._number())]
        elif (right := self._sum()).terms or tokens.current.kind == RELATION:
            limits, body = self._limits_from_left(kind, body.constant), right
        elif right.constant is not None:  # a row with no entries
            limits = [_Limit(kind, right.constant)]
        else:
            raise tokens.unexpected("a number")
        if not (tokens.begins_line or tokens.at_label or tokens.current.kind == PHRASE):
            raise tokens.unexpected("a new line after the right-hand side, which is one number")

        lower, upper, shift = -math.inf, math.inf, self._finite(body.constant)
        for limit in limits:
            value = _widened(_widened(limit.value) - shift)
            lower = lower if limit.kind is Kind.UPPER else value
            upper = upper if limit.kind is Kind.LOWER else value
        self._draft.add_row(label, line, body.terms, lower, upper)

    def _bound(self) -> None:
        """`x free`, `x <= number`, `number <= x` or `number <= x <= number`."""
        tokens = self._tokens
        line = tokens.current.line
        if self._at_number():
            value, kind = self._number(), self._relation()
            column, limits = self._column(), self._limits_from_left(kind, value)
        else:
            column = self._column()
            if tokens.current.text.lower() == "free":
                tokens.take()
                limits = [_Limit(Kind.FREE, 0.0)]
            else:
                limits = [_Limit(self._relation(), self._number())]
        for limit in self._as_meant(column, line, limits):
            self._draft.add_bound(column, line, limit.kind, limit.value)

    def _as_meant(self, column: int, line: int, limits: list[_Limit]) -> list[_Limit]:
        """Two programs have their own ways to write a column with an upper bound alone."""
        kinds, no_lower = [limit.kind for limit in limits], _Limit(Kind.NO_LOWER, 0.0)
        follows_upper = self._upper_alone == column
        is_upper_alone = kinds == [Kind.UPPER] and column not in self._bounded
        self._upper_alone = column if is_upper_alone else None
        self._bounded.add(column)
        if follows_upper and kinds == [Kind.FREE]:
            self._report.warn("free", line, _FREE_AFTER_UPPER)
            return [no_lower]
        if self._tokens.writer is Writer.OR_TOOLS and is_upper_alone:
            self._report.warn("upper alone", line, _UPPER_ALONE)
            return [no_lower, *limits]
        return limits

    def _integer(self) -> None:
        line, column = self._tokens.current.line, self._column()
        self._report.warn_of_integers(line)
        if self._section is _Section.BINARY:
            self._draft.add_bound(column, line, Kind.WITHIN_UNIT)

    def _limits_from_left(self, kind: Kind, value: float) -> list[_Limit]:
        """The limit in `value <= body`, and the one after the body, if there is one."""
        limits = [_Limit(_MIRRORED[kind], value)]
        if self._tokens.current.kind == RELATION:
            line = self._tokens.current.line
            if self._relation() is not kind or kind is Kind.FIXED:
                raise self._report.error(line, "a range needs two <= or two >=")
            limits.append(_Limit(kind, self._number()))
        return limits

    def _sum(self) -> _Sum:
        """Terms up to the first that has no sign before it. There may be none."""
        tokens = self._tokens
        terms: dict[int, float] = {}
        constant = None
        more = tokens.current.kind in (SIGN, NUMBER) or self._at_name()
        while more:
            line, value = tokens.current.line, self._sign()
            is_term = not self._at_number()
            if not is_term:
                value *= self._number()
                is_term = self._skip_times() or self._at_name()
            if is_term:
                column = self._column()
                terms[column] = value = terms.get(column, 0.0) + value
                if not math.isfinite(value):
                    raise self._report.error(line, "a coefficient is not finite")
            else:
                constant = (constant or 0.0) + value
            more = tokens.current.kind == SIGN
        return _Sum(terms, constant)

    def _at_name(self) -> bool:
        return (
            self._tokens.current.kind == NAME and not self._tokens.at_label and not self._header()
        )

    def _at_number(self) -> bool:
        kind, text, _ = self._tokens.current
        return kind in (NUMBER, SIGN) or text.lower() in _NUMBER_WORDS

    def _skip_times(self) -> bool:
        return self._tokens.current.text == "*" and bool(self._tokens.take())

    def _label(self) -> str | None:
        if not self._tokens.at_label:
            return None
        label, _ = self._tokens.take(), self._tokens.take()
        return label.text

    def _column(self) -> int:
        if self._tokens.current.kind != NAME or self._at_number():
            raise self._tokens.unexpected("the name of a column")
        _, name, line = self._tokens.take()
        if name not in self._draft.columns:
            self._warn_if_doubtful(name, line)
        return self._draft.column(name, line)

    def _warn_if_doubtful(self, name: str, line: int) -> None:
        if name.isidentifier():
            return
        if self._tokens.writer is Writer.GUROBI and not is_one_word(name):
            reading = "is read as one name: Gurobi wrote this file, and puts spaces around signs"
            self._report.warn("sign in name", line, f"{quote(name)} {reading}")
        elif sum(map(name.count, "([{")) != sum(map(name.count, ")]}")):
            reading = "is read as a name with an unpaired bracket; brackets cannot group terms"
            self._report.warn("bracket", line, f"{quote(name)} {reading}")

    def _sign(self) -> float:
        sign = 1.0
        while self._tokens.current.kind == SIGN:
            sign = -sign if self._tokens.take().text == "-" else sign
        return sign

    def _number(self) -> float:
        sign = self._sign()
        if not self._at_number() or self._tokens.current.text.lower() == "nan":
            raise self._tokens.unexpected("a number")
        return sign * float(self._tokens.take().text)

    def _relation(self) -> Kind:
        """What the relation makes of the number on its right."""
        if self._tokens.current.kind != RELATION:
            raise self._tokens.unexpected("<=, >= or =")
        text = self._tokens.take().text
        return Kind.UPPER if "<" in text else Kind.LOWER if ">" in text else Kind.FIXED

    def _finite(self, constant: float | None) -> float:
        if constant is not None and not math.isfinite(constant):
            raise self._report.error(self._tokens.previous_line, "a constant term is not finite")
        return constant or 0.0


def _widened(bound: float) -> float:
    return math.copysign(math.inf, bound) if abs(bound) >= INFINITE_BOUND else bound
