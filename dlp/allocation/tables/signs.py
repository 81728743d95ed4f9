"""What stands around an amount's digits: a currency, a per cent sign, an accountant's minus."""

import re
import unicodedata
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from dlp.allocation.tables.table import Batch, quoted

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


def check_units(batch: Batch, column: str, units: pa.Array, values: pa.Array) -> None:
    """A column must not add dollars to euros, or 5% to a 5 that may mean the same."""
    for unit in filter(None, pc.unique(units).to_pylist()):
        row = pc.index(units, unit).as_py()
        first, place = batch.part.units.setdefault(column, (unit, batch.place(row)))
        if unit != first:
            complaint = f"the amount is in {unit}, but at {place} it is in {first}; use one unit"
            raise batch.error(row, column, complaint)
        if unit == "%":
            bare = pc.and_(pc.equal(units, ""), pc.greater(pc.abs(values), 1.0))
            if (row := pc.index(bare, True).as_py()) >= 0:
                cell = quoted(batch.column(column)[row].as_py())
                raise batch.error(row, column, f"{cell} has no %, but others do; give all or none")


def _meaning(frame: str) -> tuple[str, str] | None:
    """The sign and the unit of text such as ($#), if it is one of the `_FORMS`."""
    frame = "".join(unicodedata.normalize("NFKC", frame).translate(_DASHES).split())
    unit = re.sub(r"[-+()#]", "", frame)
    is_sign = bool(re.fullmatch(r"[A-Z]{0,3}[^¢]", unit)) and unicodedata.category(unit[-1]) == "Sc"
    if unit in ("", "%") or is_sign or re.fullmatch(LETTERED, unit):
        sign = _FORMS.get(frame.replace(unit, "U") if unit else frame)
        return None if sign is None else (sign, unit)
    return None
