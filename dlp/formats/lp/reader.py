"""A recursive-descent parser for CPLEX LP files.

It is the whole grammar, and finds every fault. Long runs of plain statements, which are nearly all
of a large file, it hands to `runs`.
"""

import math
import re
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
from dlp.formats.report import LineError, Report, quote
from dlp.model.block import or_infinite
from dlp.support.scratch import Scratch

_MIRRORED = {Kind.LOWER: Kind.UPPER, Kind.UPPER: Kind.LOWER, Kind.FIXED: Kind.FIXED}

# A name may hold ] and /, so in `[x*x]/2` the last one takes the end of the part with it.
_NAME_AND_END = re.compile(r"(.+)(\](?:/[0-9.]*)?)")
_HALVED = re.compile(r"\]/2(?:\.0*)?")
_NOT_HALVED = (
    "the objective's quadratic part must end in ] / 2, since solvers disagree on what it means "
    "otherwise; for x^2 write [ 2 x^2 ] / 2"
)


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
                _, first, line = tokens.current
                raise self._report.not_linear(line, str(self._section.value), first)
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
        line = self._tokens.current.line
        kind = Kind.WITHIN_UNIT if self._section is SectionKind.BINARY else Kind.WHOLE
        if run := self._tokens.take_run(runs.NAMES):
            runs.add_integers(run, self._draft, kind)
        else:
            self._draft.add_bound(self._column(), line, kind)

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
        more = tokens.current.kind in (SIGN, NUMBER) or self._at_name() or self._at_bracket()
        while more:
            if run := tokens.take_run(runs.TERMS):
                runs.add_terms(run, self._draft, row)
                has_terms, more = True, tokens.current.kind == SIGN
                continue
            line, value = tokens.current.line, self._sign()
            if self._at_bracket():
                self._quadratic_part(row, value)
                more = tokens.current.kind == SIGN
                continue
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

    def _quadratic_part(self, row: int, sign: float) -> None:
        """`[ 3 x ^ 2 + y * y ] / 2`, which only the objective may have."""
        tokens = self._tokens
        line = tokens.take().line
        if row != OBJECTIVE:
            self._coefficient()
            first = " ".join(tokens.take().text for _ in range(3))
            raise self._report.not_linear(line, "quadratic constraints", first)
        end, more = "", tokens.current.text != "]"
        while more:
            if run := tokens.take_run(runs.SQUARES, runs.true_squares):
                runs.add_squares(run, self._draft, sign)
            else:
                end = self._square(sign)
            more = not end and tokens.current.kind == SIGN
        if not end:
            if tokens.current.text != "]":
                raise self._expected("+, - or ] / 2")
            end = tokens.take().text
        if end == "]" and tokens.current.text.startswith("/"):
            end += tokens.take().text
        if end == "]/":
            end += tokens.take().text
        if not _HALVED.fullmatch(end):
            raise self._report.error(tokens.previous_line, _NOT_HALVED)

    def _square(self, sign: float) -> str:
        """Add one term. Returns as much of `]/2` as its last name has taken with it."""
        tokens = self._tokens
        value = sign * self._coefficient()
        _, name, line = tokens.current
        column, other, end = self._column(), name, ""
        if tokens.current.text == "^":
            tokens.take()
            if tokens.current.kind != NUMBER or float(tokens.current.text) != 2:
                raise self._expected("the exponent 2")
            tokens.take()
        elif self._skip_times() and tokens.current.kind == NAME:
            other = tokens.take().text
            if other != name and other.count("]") > other.count("["):
                other, end = m.groups() if (m := _NAME_AND_END.fullmatch(other)) else (other, "")
        else:
            raise self._expected(f"the rest of a square, as in {quote(name + ' ^ 2')}")
        if other == name:
            self._draft.add_square(column, line, value)
        elif value:
            raise self._report.not_separable(line, name, other)
        else:
            self._draft.mention(other, line)
        return end

    def _coefficient(self) -> float:
        value = self._sign()
        if self._at_number():
            value *= self._number()
            self._skip_times()
        return value

    def _expected(self, wanted: str) -> LineError:
        """The error within a quadratic part, where ^ and * are not at fault in themselves."""
        kind, text, line = self._tokens.current
        if kind == END_OF_FILE:
            return self._tokens.unexpected(wanted)
        return self._report.error(line, f"expected {wanted}, but found {quote(text)}")

    def _at_bracket(self) -> bool:
        return self._tokens.current.text == "["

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
