"""A recursive-descent parser for CPLEX LP files.

It is the whole grammar, and finds every fault. Long runs of plain statements, which are nearly all
of a large file, it hands to `runs`.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from dlp.formats.bounds import Kind
from dlp.formats.lp import runs
from dlp.formats.lp.batches import LEAST_HUGE
from dlp.formats.lp.dialect import (
    HEADERS,
    MAXIMIZE,
    MINIMIZE,
    NUMBER_WORDS,
    SUBJECT_TO,
    SectionKind,
)
from dlp.formats.lp.draft import ParsedLP
from dlp.formats.lp.entries import OBJECTIVE
from dlp.formats.lp.tokens import END_OF_FILE, NAME, NUMBER, PHRASE, RELATION, SIGN, Tokens
from dlp.formats.model_file import FileContents
from dlp.formats.report import Report, quote
from dlp.model.block import or_infinite
from dlp.support.scratch import Scratch

_MIRRORED = {Kind.LOWER: Kind.UPPER, Kind.UPPER: Kind.LOWER, Kind.FIXED: Kind.FIXED}


@dataclass(frozen=True)
class _Sum:
    has_terms: bool
    constant: float | None


@dataclass(frozen=True)
class _Limit:
    """One side of a constraint or a bound."""

    kind: Kind
    value: float


def read_lp(
    pieces: Iterable[str], scratch: Scratch, report: Report, *, memory: int | None
) -> FileContents:
    tokens = Tokens(pieces, report)
    draft = ParsedLP(scratch, report, tokens.dialect, limited=memory is not None)
    _Parser(tokens, draft).parse()
    return draft.finish()


class _Parser:
    def __init__(self, tokens: Tokens, draft: ParsedLP) -> None:
        self._tokens, self._draft, self._report = tokens, draft, tokens.report
        self._section = SectionKind.OBJECTIVE

    def parse(self) -> None:
        tokens = self._tokens
        self._objective()
        while self._section is not SectionKind.END:
            if section := self._header():
                self._section = section
                tokens.take()
                if tokens.current.text == ":":
                    tokens.take()
            elif self._section is SectionKind.CONSTRAINTS:
                self._constraint()
            elif self._section is SectionKind.BOUNDS:
                self._bound()
            elif self._section in (SectionKind.GENERAL, SectionKind.BINARY):
                self._integer()
            elif self._section is SectionKind.OBJECTIVE or tokens.current.kind == END_OF_FILE:
                raise tokens.unexpected("+, - or Subject To")
            else:  # some programs write these headers over nothing, so only an item is an error
                raise self._report.not_linear(tokens.current.line, str(self._section.value))
        if tokens.current.kind != END_OF_FILE:
            self._report.warn("trailing", tokens.current.line, "the text after End is ignored")

    def _header(self) -> SectionKind | None:
        """The section that the current token begins. Most keywords can also be names."""
        tokens = self._tokens
        current, after = tokens.current, tokens.next
        if current.kind == PHRASE:
            return HEADERS[" ".join(current.text.lower().split())]
        if current.kind != NAME or not tokens.begins_line:
            return None
        word = current.text.lower()
        if word in SUBJECT_TO and self._section is SectionKind.OBJECTIVE:
            return SectionKind.CONSTRAINTS
        if word not in HEADERS or after.kind == RELATION or tokens.at_label:
            return None
        if after.line == current.line and (after.kind == SIGN or after.text.lower() == "free"):
            return None
        if word not in ("bound", "bounds") and after.kind == SIGN:
            return None
        if after.kind == PHRASE and self._section is SectionKind.OBJECTIVE:
            return None  # the objective's only term, since Subject To comes first
        listing = self._section in (SectionKind.GENERAL, SectionKind.BINARY)
        if listing and after.kind != END_OF_FILE and self._draft.has_column(current.text):
            cause = f"{quote(current.text)} could be a column or a section; rename the column"
            raise self._report.error(current.line, cause)
        return HEADERS[word]

    def _objective(self) -> None:
        tokens = self._tokens
        if tokens.current.text.lower() not in MINIMIZE + MAXIMIZE:
            raise tokens.unexpected("Minimize or Maximize")
        self._draft.maximize = tokens.take().text.lower() in MAXIMIZE
        if tokens.current.text == ":":
            tokens.take()
        if not self._header():
            self._label()
        self._draft.offset = self._finite(self._sum(OBJECTIVE).constant)

    def _constraint(self) -> None:
        """`sum <= number`, `number <= sum` or `number <= sum <= number`, with any relations."""
        tokens = self._tokens
        if run := tokens.take_run(runs.CONSTRAINTS):
            runs.add_constraints(run, self._draft)
            return
        line, label, row = tokens.current.line, self._label(), self._draft.rows
        body, kind = self._sum(row), self._relation()
        if body.has_terms or body.constant is None:
            limits = [_Limit(kind, self._number())]
        elif (right := self._sum(row)).has_terms or tokens.current.kind == RELATION:
            limits, body = self._limits_from_left(kind, body.constant), right
        elif right.constant is not None:  # a row with no entries
            limits = [_Limit(kind, right.constant)]
        else:
            raise tokens.unexpected("a number")
        if not (tokens.begins_line or tokens.at_label or tokens.current.kind == PHRASE):
            raise tokens.unexpected("a new line after the right-hand side, which is one number")

        lower, upper, shift = -math.inf, math.inf, self._finite(body.constant)
        for limit in limits:
            value = or_infinite(or_infinite(limit.value) - shift)
            lower = lower if limit.kind is Kind.UPPER else value
            upper = upper if limit.kind is Kind.LOWER else value
        self._draft.add_row(label, line, lower, upper)

    def _bound(self) -> None:
        """`x free`, `x <= number`, `number <= x` or `number <= x <= number`."""
        tokens = self._tokens
        if run := tokens.take_run(runs.BOUNDS):
            runs.add_bounds(run, self._draft)
            return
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
        for limit in sorted(limits, key=lambda limit: limit.kind):  # the lower one first
            self._draft.add_bound(column, line, limit.kind, limit.value)

    def _integer(self) -> None:
        line, is_binary = self._tokens.current.line, self._section is SectionKind.BINARY
        if run := self._tokens.take_run(runs.NAMES):
            runs.add_integers(run, self._draft, is_binary)
        else:
            column = self._column()
            if is_binary:
                self._draft.add_bound(column, line, Kind.WITHIN_UNIT)
        self._report.warn_of_integers(line)

    def _limits_from_left(self, kind: Kind, value: float) -> list[_Limit]:
        """The limit in `value <= body`, and the one after the body, if there is one."""
        limits = [_Limit(_MIRRORED[kind], value)]
        if self._tokens.current.kind == RELATION:
            line = self._tokens.current.line
            if self._relation() is not kind or kind is Kind.FIXED:
                raise self._report.error(line, "a range needs two <= or two >=")
            limits.append(_Limit(kind, self._number()))
        return limits

    def _sum(self, row: int) -> _Sum:
        """Add terms to a row, up to the first that has no sign before it. There may be none."""
        tokens = self._tokens
        has_terms, constant = False, None
        huge: dict[str, float] = {}  # the coefficients that might overflow when summed
        more = tokens.current.kind in (SIGN, NUMBER) or self._at_name()
        while more:
            if run := tokens.take_run(runs.TERMS):
                runs.add_terms(run, self._draft, row)
                has_terms, more = True, tokens.current.kind == SIGN
                continue
            line, value = tokens.current.line, self._sign()
            is_term = not self._at_number()
            if not is_term:
                value *= self._number()
                is_term = self._skip_times() or self._at_name()
            if is_term:
                name, has_terms = tokens.current.text, True
                self._draft.add_term(self._column(), row, value)
                if abs(value) >= LEAST_HUGE:
                    huge[name] = huge.get(name, 0.0) + value
                    if not math.isfinite(huge[name]):
                        raise self._report.error(line, "a coefficient is not finite")
            else:
                constant = (constant or 0.0) + value
            more = tokens.current.kind == SIGN
        return _Sum(has_terms, constant)

    def _at_name(self) -> bool:
        return (
            self._tokens.current.kind == NAME and not self._tokens.at_label and not self._header()
        )

    def _at_number(self) -> bool:
        kind, text, _ = self._tokens.current
        return kind in (NUMBER, SIGN) or text.lower() in NUMBER_WORDS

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
        return self._draft.mention(name, line)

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
