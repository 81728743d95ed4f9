"""One reading of an MPS file: its sections in order, each handed the cards that belong to it."""

import re
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

import numpy as np

from dlp.errors import InputError
from dlp.formats.keys import ABSENT
from dlp.formats.model_file import FileContents, RowStatement
from dlp.formats.mps.bounds import BoundsSection
from dlp.formats.mps.cards import Cards, read_cards
from dlp.formats.mps.columns import ColumnsSection
from dlp.formats.mps.rows import DeclaredRows, RowSection, RowsSection, objective_offset, row_bounds
from dlp.formats.mps.squares import diagonal_entries
from dlp.formats.report import Report, quote
from dlp.formats.spans import code
from dlp.formats.squares import Squares
from dlp.support.scratch import Scratch

_SETTINGS = ("NAME", "OBJSENSE", "OBJSENS", "OBJNAME")  # with a value, on this line or the next
# Each section that holds data, and the one that must have come before it.
_FOLLOWS = {
    "ROWS": None,
    "COLUMNS": "ROWS",
    "RHS": "COLUMNS",
    "RANGES": "COLUMNS",
    "BOUNDS": "COLUMNS",
    "QUADOBJ": "COLUMNS",
    "ENDATA": "COLUMNS",
}
_SYNONYMS = {"OBJSENS": "OBJSENSE"}
_SYNONYMS |= dict.fromkeys(("QMATRIX", "QSECTION", "QUADS", "HESSIAN"), "QUADOBJ")
_NOT_LINEAR = {
    **dict.fromkeys(("SOS", "SETS"), "special ordered sets"),
    "QCMATRIX": "quadratic constraints",
    "CSECTION": "conic constraints",
    "INDICATORS": "indicator constraints",
    "GENCONS": "general constraints",
    "PWLOBJ": "a piecewise linear objective",
}
_KEYWORDS = {*_SETTINGS, *_FOLLOWS, *_SYNONYMS, *_NOT_LINEAR}
_KEYWORD_CODES = [code(keyword) for keyword in _KEYWORDS]

_MAXIMIZES = {"MAX": True, "MAXIMIZE": True, "MAXIMISE": True}
_MAXIMIZES |= {"MIN": False, "MINIMIZE": False, "MINIMISE": False}
_SENSE_COMMENT = re.compile(rb"^\*[ \t]*SENSE[ \t]*:[ \t]*(MAX|MIN)", re.IGNORECASE | re.MULTILINE)
# Under that comment PuLP 4 writes the costs negated, and PuLP 3 does not. Only their exponents tell
# them apart: PuLP 3's always have a sign and two digits.
_PULP_NUMBER = re.compile(rb"\d\.\d{12}e(?:(?P<four>-?\d|\d\d)|\+\d\d|-0\d)(?!\d)")
_NEGATED = (
    "this looks like PuLP 4's file of a maximisation, which holds the costs negated, so they are "
    "negated back; to leave no doubt, write it with with_objsense=True"
)


def read_mps(
    pieces: Iterable[str], scratch: Scratch, report: Report, *, fixed: bool, as_core: bool = False
) -> FileContents:
    """Read text as fixed MPS, or as free MPS, which covers most fixed files too."""
    reader = _Reader(scratch, report, fixed)
    for cards in read_cards(pieces, report):
        reader.read(cards)
    contents = reader.finish()
    return (
        replace(contents, stated=reader.statement(contents.costs_negated)) if as_core else contents
    )


class _Reader:
    def __init__(self, scratch: Scratch, report: Report, fixed: bool) -> None:
        self._scratch, self._report, self._fixed = scratch, report, fixed
        self._section: str | None = None
        self._header_lines: dict[str, int] = {}
        self._settings: dict[str, str] = {}
        self._comment_maximizes = False
        self._by_pulp_4: bool | None = None
        self._declared = RowsSection()
        self._refused: tuple[int, str] | None = None  # a header's line, and what it begins
        self._second_name = 0  # the line of a NAME after ENDATA, unless Q has followed it

    # Each of these is built when first needed, by which time the sections it rests on are over.

    @cached_property
    def _rows(self) -> DeclaredRows:
        return DeclaredRows(self._declared, self._report)

    @cached_property
    def _objective(self) -> int:
        name, line = self._settings.get("OBJNAME"), self._header_lines.get("OBJNAME", 0)
        return self._rows.choose_objective(name, line, self._report)

    @cached_property
    def _columns(self) -> ColumnsSection:
        return ColumnsSection(self._rows, self._objective, self._scratch)

    @cached_property
    def _row_values(self) -> dict[str, RowSection]:
        return {
            section: RowSection(section, self._rows, self._report) for section in ("RHS", "RANGES")
        }

    @cached_property
    def _bounds(self) -> BoundsSection:
        return BoundsSection(self._columns.directory, self._scratch, self._report)

    def read(self, cards: Cards) -> None:
        if self._section is None:
            leading = cards.text[: cards.origins[0]] if len(cards) else cards.text
            if sense := _SENSE_COMMENT.search(leading.tobytes()):
                self._comment_maximizes = sense[1].upper() == b"MAX"
        undecided = self._comment_maximizes and self._by_pulp_4 is None
        if undecided and (number := _PULP_NUMBER.search(cards.text.tobytes())):
            self._by_pulp_4 = number["four"] is not None
        suspects = np.flatnonzero((cards.counts == 1) | ~cards.indented)
        done = 0
        for card in suspects[np.isin(cards.field(0, suspects).codes(), _KEYWORD_CODES)].tolist():
            if self._is_header(cards, card):
                self._read_data(cards.select(slice(done, card)))
                self._begin_section(cards, card)
                done = card + 1
        self._read_data(cards.select(slice(done, None)))
        if len(cards):
            self._report.reached = int(cards.lines[-1])

    def finish(self) -> FileContents:
        report = self._report
        self._refuse()
        if self._second_name:
            self._warn_of_trailing_text(self._second_name)
        if self._section != "ENDATA":
            # Not a LineError, since no other way of splitting the lines could help.
            raise InputError(
                f"{report.path}, line {report.reached}: the file ends without ENDATA, "
                "so it may have been cut short"
            )
        rows, columns = self._rows, self._columns.columns
        sides, ranges = self._row_values["RHS"], self._row_values["RANGES"]
        row_lower, row_upper = row_bounds(rows, sides, ranges, report)
        squares = Squares(self._scratch, report)
        cuts, bounds = self._bounds.resolve(columns, squares)
        for section in (sides, ranges, self._bounds):
            section.first_set.warn(report)
        sense = self._settings.get("OBJSENSE")
        if negated := bool(self._by_pulp_4) and not sense:
            report.warn("negated", 1, _NEGATED)
        maximize = _MAXIMIZES[sense.upper()] if sense else self._comment_maximizes
        squares.resolve(columns, cuts, maximize=maximize and not negated, summed=False)
        return FileContents(
            row_names=[rows.names[row] for row in rows.kept.tolist()],
            row_lower=row_lower,
            row_upper=row_upper,
            columns=columns,
            cuts=cuts,
            bounds=bounds,
            squares=squares,
            maximize=maximize,
            offset=objective_offset(self._objective, sides, report),
            name=self._settings.get("NAME"),
            costs_negated=negated,
        )

    def statement(self, costs_negated: bool) -> RowStatement:
        rows, sections = self._rows, self._row_values | {"BOUNDS": self._bounds}
        return RowStatement(
            declared=dict.fromkeys(rows.names),
            objective=None if self._objective == ABSENT else rows.names[self._objective],
            types=rows.types[rows.kept],
            sides=self._row_values["RHS"].values[rows.kept],
            ranges=self._row_values["RANGES"].or_nan()[rows.kept],
            sets={key: own.first_set.name for key, own in sections.items() if own.first_set.name},
            costs_negated=costs_negated,
        )

    def _is_header(self, cards: Cards, card: int) -> bool:
        """Tell a header from data that begins with a name such as RHS, and is not indented."""
        keyword, count = cards.word(card, 0).upper(), cards.counts[card]
        if keyword not in _KEYWORDS:
            return False
        if count == 1 or cards.word(card, 1).startswith("$"):
            return True
        if keyword == "NAME":
            return "ROWS" not in self._header_lines or self._section == "ENDATA"
        if keyword == "CSECTION":
            return True
        return count == 2 and keyword != self._section

    def _begin_section(self, cards: Cards, card: int) -> None:
        keyword, line = cards.word(card, 0).upper(), int(cards.lines[card])
        section = _SYNONYMS.get(keyword, keyword)
        self._refuse()
        if part := self._part_not_linear(cards, card, keyword):
            self._refused = line, f"{part} ({' '.join(cards.whole(card).split()[:2])})"
            return
        if self._section == "ENDATA" and not self._reopens(section, line):
            return
        if self._section in ("OBJSENSE", "OBJNAME") and self._section not in self._settings:
            raise cards.error(card, f"expected the value of {self._section}, but found {section}")
        if section in self._header_lines:
            earlier = self._header_lines[section]
            raise cards.error(card, f"{section} is given twice: here and on line {earlier}")
        if (needed := _FOLLOWS.get(section)) and needed not in self._header_lines:
            raise cards.error(card, f"{section} needs a {needed} section before it")
        if section == "OBJNAME" and "COLUMNS" in self._header_lines:
            raise cards.error(card, "OBJNAME must come before COLUMNS")
        self._section, self._header_lines[section] = section, line
        if section in _SETTINGS and cards.counts[card] > 1:
            self._set(section, cards.whole(card)[len(keyword) :].strip(), line)

    def _part_not_linear(self, cards: Cards, card: int, keyword: str) -> str | None:
        """A QSECTION belongs to the row that it names, or else to the objective."""
        row = cards.word(card, 1)
        if keyword != "QSECTION" or not row or "COLUMNS" not in self._header_lines:
            return _NOT_LINEAR.get(keyword)
        if self._objective != ABSENT and row == self._rows.names[self._objective]:
            return None
        if row in self._rows.names:
            return _NOT_LINEAR["QCMATRIX"]
        if row.startswith("$"):
            return None
        raise cards.error(card, f"row {quote(row)} is not declared under ROWS")

    def _refuse(self, first: str = "") -> None:
        """A section that is refused waits for its `first` entry, so that the error can name it."""
        if self._refused:
            raise self._report.not_linear(*self._refused, first)

    def _reopens(self, section: str, line: int) -> bool:
        """Q may follow ENDATA as a file of its own, with a NAME before it. Nothing else counts."""
        if section == "NAME" and not self._second_name:
            self._second_name = line
        elif section != "QUADOBJ":
            self._warn_of_trailing_text(line)
        elif self._report.has_warned("trailing"):
            cause = "these quadratic terms follow ENDATA and other text; move them before ENDATA"
            raise self._report.error(line, cause)
        else:
            self._second_name = 0
            del self._header_lines["ENDATA"]
            return True
        return False

    def _read_data(self, cards: Cards) -> None:
        if not len(cards):
            return
        self._report.reached = int(cards.lines[0])
        self._refuse(cards.whole(0))
        match self._section:
            case "ROWS":
                self._declared.read(self._split(cards, comments_from=2, typed=True))
            case "COLUMNS":
                self._columns.read(self._split_pairs(cards))
            case "RHS" | "RANGES":
                self._row_values[self._section].read(self._split_pairs(cards))
            case "BOUNDS":
                self._bounds.read(self._split(cards, comments_from=3, typed=True))
            case "QUADOBJ":
                entries = diagonal_entries(self._split(cards, comments_from=3, typed=False))
                self._bounds.add_squares(*entries)
            case "ENDATA":
                self._warn_of_trailing_text(int(cards.lines[0]))
            case _:
                for card in range(len(cards)):
                    self._read_setting(cards, card)

    def _split(self, cards: Cards, comments_from: int, typed: bool) -> Cards:
        return cards.fixed(comments_from, typed) if self._fixed else cards.free(comments_from)

    def _split_pairs(self, cards: Cards) -> Cards:
        return self._split(cards, comments_from=5 if self._rows.dollar_names else 1, typed=False)

    def _read_setting(self, cards: Cards, card: int) -> None:
        section = self._section
        if cards.word(card, 0).upper() in _SETTINGS:
            self._begin_section(cards, card)
        elif section is None or section in self._settings:
            found = quote(cards.whole(card))
            raise cards.error(card, f"expected an MPS section such as ROWS, but found {found}")
        else:
            self._set(section, cards.whole(card), int(cards.lines[card]))

    def _set(self, section: str, value: str, line: int) -> None:
        if section == "OBJSENSE" and value.upper() not in _MAXIMIZES:
            raise self._report.error(line, f"OBJSENSE is {quote(value)}; give MAX or MIN")
        self._settings[section] = value

    def _warn_of_trailing_text(self, line: int) -> None:
        self._report.warn("trailing", self._second_name or line, "the text after ENDATA is ignored")
