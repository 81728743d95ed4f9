"""A column as numbers, however they are stored or spelled.

1,234 and 1.234 each have two readings. A file has one decimal mark, so the first number in it that
has only one reading settles all the others.
"""

import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dlp.allocation.tables.arrow_types import is_text
from dlp.allocation.tables.table import RowBatch, TablePart, cell_error, quoted
from dlp.model.block import Floats

LARGEST = 1e100
"""Beyond this a value stands for infinity, and products of such values would overflow."""

_OTHER = {".": ",", ",": "."}
_NAMES = {".": "point", ",": "comma"}
_SPACES = "[ '\u00a0\u2009\u202f\u2019]"  # between thousands
_FIRST_LOOK = 1000


POINT_CURRENCIES = ("$", "US$", "£", "¥", "₹", "円", "元", "USD", "GBP", "JPY", "CNY", "INR")
"""Amounts in these are written with a decimal point, so that $1,250 has one reading."""

LETTERED = (
    r"S?Fr\.?|kr\.?|zł|Kč|Ft|lei|Rs\.?|Rp|RM|R|円|元|USD|EUR|GBP|JPY|CHF|CNY|INR|CAD|AUD|NZD"
    r"|SEK|NOK|DKK|PLN|CZK|HUF|RON|RUB|TRY|BRL|MXN|ZAR|KRW|SGD|HKD|AED"
)
"""Currencies that are written in letters. Other letters may be a scale, as in 3 MIO."""

_SPLIT = r"^(?P<before>(?:\D*[^\d.,])??(?:\.\s)?)(?P<digits>[.,]?\d(?:.*\d)?)(?P<after>\D*)$"
_DASHES = str.maketrans("\u2212\u2013\u2014", "---")
# With # for the digits and U for the unit. Each form is paired with its sign.
_FORMS = {
    **dict.fromkeys(("#", "U#", "#U", "+U#", "U+#", "+#U"), ""),
    **dict.fromkeys(("-#", "-U#", "U-#", "-#U", "#-", "U#-", "#-U", "#U-"), "-"),
    **dict.fromkeys(("(#)", "(U#)", "U(#)", "(#U)", "(#)U"), "-"),
}
_ZERO = r"^(\p{Sc})\s*[-\x{2013}\x{2014}]$|^[-\x{2013}\x{2014}]\s*(\p{Sc})$"  # accountants' "$ -"


def _spelling(mark: str) -> str:
    other, mark = re.escape(_OTHER[mark]), re.escape(mark)
    # Indian usage has pairs of digits before the last three.
    grouped = (
        rf"[1-9]\d{{0,2}}(({gap}\d\d)*|({gap}\d{{3}})*){gap}\d{{3}}" for gap in (other, _SPACES)
    )
    whole = "|".join((r"\d+", *grouped))
    return rf"^[-+\x{{2212}}]?((({whole})({mark}\d*)?|{mark}\d+)([eE][-+]?\d+)?|(?i:inf|infinity))$"


_SPELLINGS = {mark: _spelling(mark) for mark in _OTHER}


def read_numbers(batch: RowBatch, columns: Sequence[str], infinite: bool = False) -> list[Floats]:
    """Give all the columns of numbers at once, since one may settle another's decimal mark."""
    return [_checked(batch, name, _values(batch, name, columns), infinite) for name in columns]


def _values(batch: RowBatch, name: str, columns: Sequence[str]) -> pa.Array:
    cells = batch.column(name)
    if is_text(cells.type):
        return _parsed(batch, name, pc.utf8_trim_whitespace(cells), columns)
    if pa.types.is_decimal(cells.type):  # a direct cast is not correctly rounded
        return cells.cast(pa.string()).cast(pa.float64())
    kinds = (pa.types.is_floating, pa.types.is_integer, pa.types.is_boolean, pa.types.is_null)
    if not any(is_kind(cells.type) for is_kind in kinds):
        raise batch.error(0, name, f"it holds values of type {cells.type}; give numbers")
    return cells.cast(pa.float64(), safe=False)


def _checked(batch: RowBatch, name: str, cells: pa.Array, infinite: bool) -> Floats:
    values = cells.to_numpy(zero_copy_only=False)
    good = ~np.isnan(values) if infinite else abs(values) < LARGEST
    if good.all():
        return values
    row = int(good.argmin())
    if np.isnan(values[row]):
        raise batch.missing(row, name)
    raise batch.error(row, name, f"{values[row]} is too large; give a finite number")


def _parsed(batch: RowBatch, name: str, text: pa.Array, columns: Sequence[str]) -> pa.Array:
    part = batch.part
    part.decimal = part.decimal or part.reading.decimal
    if part.decimal is None and (row := _first(pc.match_substring_regex(text, "[.,]"))) >= 0:
        part.decimal = _find_mark(part.entire, columns)
        if part.decimal is None and all(
            is_valid[0].as_py() for is_valid in _fits(split_signs(text[row:][:1]).digits)
        ):
            raise batch.error(
                row,
                name,
                f"{quoted(text[row].as_py())} may have a decimal mark or a thousands separator; "
                "give the decimal mark, as decimal='.' or decimal=',' (--decimal)",
            )
    mark = part.decimal or "."
    with suppress(pa.ArrowInvalid):  # plain numbers, by far the most common, need no pattern
        if mark == ".":
            return text.cast(pa.float64())
        if _first(pc.match_substring(text, ".")) < 0:
            return pc.replace_substring(text, ",", ".").cast(pa.float64())
    amounts = split_signs(text)
    digits = pc.if_else(pc.equal(amounts.digits, ""), None, amounts.digits)
    if (row := _first(pc.invert(pc.match_substring_regex(digits, _SPELLINGS[mark])))) >= 0:
        complaint = "is not a number; write it as plainly as -12.5"
        if pc.match_substring_regex(digits[row : row + 1], _SPELLINGS[_OTHER[mark]])[0].as_py():
            complaint = f"is not a number where the decimal mark is a {_NAMES[mark]}; use one mark"
        raise batch.error(row, name, f"{quoted(text[row].as_py())} {complaint}")
    digits = pc.replace_substring_regex(digits, f"{_SPACES}|{re.escape(_OTHER[mark])}", "")
    values = amounts.values(
        pc.replace_substring(pc.replace_substring(digits, ",", "."), "\u2212", "-")
    )
    check_units(batch, name, amounts.units, values)
    return values


def _find_mark(part: TablePart, columns: Sequence[str]) -> str | None:
    unusual = False
    for batch in part.batches(columns):
        texts = [cells for cells in map(batch.column, columns) if is_text(cells.type)]
        for rows in (slice(_FIRST_LOOK), slice(_FIRST_LOOK, None)):
            found = []
            for text in texts:
                digits, _, units = split_signs(pc.utf8_trim_whitespace(text[rows]))
                point, comma = _fits(digits)
                if (row := _first(pc.xor(point, comma))) >= 0:
                    found.append((row, "." if point[row].as_py() else ","))
                unusual |= _first(pc.and_(comma, _may_mean_a_comma(digits, units))) >= 0
            if found:
                return min(found, key=lambda each: each[0])[1]
    return None if unusual else part.usual_decimal


def _may_mean_a_comma(digits: pa.Array, units: pa.Array) -> pa.Array:
    """Whether each may have a decimal comma: 1,234 and 1.234 € may, but 1.234 and $1,234 not."""
    has_comma, has_point = (pc.match_substring(digits, mark) for mark in ",.")
    has_currency = pc.invert(pc.is_in(units, pa.array(["", "%"])))
    unusual = pc.or_(has_comma, pc.and_(has_point, has_currency))
    return pc.and_not(unusual, pc.is_in(units, pa.array(POINT_CURRENCIES)))


def _fits(text: pa.Array) -> list[pa.Array]:
    """Whether each is a number with a decimal point, and whether it is one with a comma."""
    return [pc.match_substring_regex(text, _SPELLINGS[mark]) for mark in ".,"]


def _first(flags: pa.Array) -> int:
    return pc.index(flags, True).as_py()


class Amounts(NamedTuple):
    """A cell whose signs are not understood has all its text as `digits`."""

    digits: pa.Array
    negative: pa.Array
    units: pa.Array  # "" where there is none

    def values(self, digits: pa.Array) -> pa.Array:
        """From the `digits` in their plain spelling."""
        percent = pc.equal(self.units, "%")
        if percent.true_count:  # 1.1e-2 is rounded once, and 1.1 / 100 twice
            digits = pc.if_else(percent, pc.replace_substring_regex(digits, "$", "e-2"), digits)
        values = digits.cast(pa.float64())
        return pc.if_else(self.negative, pc.subtract(0.0, values), values)


def split_signs(text: pa.Array) -> Amounts:
    if not pc.match_substring_regex(text, r"[^-\d.,]|-$").true_count:
        return Amounts(text, pa.repeat(False, len(text)), pa.repeat("", len(text)))
    text = pc.replace_substring_regex(text, _ZERO, r"\1\20")
    before, digits, after = pc.extract_regex(text, _SPLIT).flatten()
    frames = pc.binary_join_element_wise(before, after, pa.scalar("#", text.type))
    frames = frames.fill_null("").dictionary_encode()
    meanings = [_meaning(frame) for frame in frames.dictionary.to_pylist()]
    signs, units = (
        pa.array([each and each[at] for each in meanings], pa.string()).take(frames.indices)
        for at in (0, 1)
    )
    exponent = pc.and_(pc.equal(units, "%"), pc.match_substring(digits, "e", ignore_case=True))
    known = pc.invert(exponent).fill_null(False)
    negative = pc.and_kleene(known, pc.equal(signs, "-"))
    return Amounts(pc.if_else(known, digits, text), negative, pc.if_else(known, units, ""))


def check_units(batch: RowBatch, column: str, units: pa.Array, values: pa.Array) -> None:
    """A column must not add dollars to euros, or 5% to a 5 that may mean the same."""
    for unit in filter(None, pc.unique(units).to_pylist()):
        row = pc.index(units, unit).as_py()
        note_unit(batch.part.units, column, unit, batch.place(row))
        if unit == "%":
            bare = pc.and_(pc.equal(units, ""), pc.greater(pc.abs(values), 1.0))
            if (row := pc.index(bare, True).as_py()) >= 0:
                cell = quoted(batch.column(column)[row].as_py())
                raise batch.error(row, column, f"{cell} has no %, but others do; give all or none")


def note_unit(known: dict[str, tuple[str, str]], column: str, unit: str, place: str) -> None:
    """`known` has each column's first unit, and its place."""
    first, there = known.setdefault(column, (unit, place))
    if unit != first:
        complaint = f"the amount is in {unit}, but at {there} it is in {first}; use one unit"
        raise cell_error(place, column, complaint)


def _meaning(frame: str) -> tuple[str, str] | None:
    """The sign and the unit of text such as ($#), if it is one of the `_FORMS`."""
    frame = "".join(unicodedata.normalize("NFKC", frame).translate(_DASHES).split())
    unit = re.sub(r"[-+()#]", "", frame)
    is_sign = bool(re.fullmatch(r"[A-Z]{0,3}[^¢]", unit)) and unicodedata.category(unit[-1]) == "Sc"
    if unit in ("", "%") or is_sign or re.fullmatch(LETTERED, unit):
        sign = _FORMS.get(frame.replace(unit, "U") if unit else frame)
        return None if sign is None else (sign, unit)
    return None
