"""A solution as one CSV table by name, for a spreadsheet or a data frame."""

import codecs
import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import repeat

import numpy as np

from dlp.formats.output import LINES_AT_A_TIME, create
from dlp.model.block import Floats, constant
from dlp.model.status import Status
from dlp.support.suffixes import PathLike

HEADER = ("kind", "name", "value", "dual")
SHORTFALL_HEADER = ("ray", "status")


# Months in English, German, French, Spanish, Italian, Portuguese and Dutch, by their beginnings.
_MONTHS = (
    "jan|jän|ene|gen|f[eé][bv]|m[aä]r|mrz|mrt|maart|a[pbv]r|ma[iyg]|mei|jun|jui|giu|jul|lug"
    "|aug|ago|ao[uû]|se[pt]|o[ckut]t|nov|d[eéi][cz]"
)
_CONSTANTS = (
    "true|false|wahr|falsch|vrai|faux|verdadero|verdadeiro|vero|falso|waar|onwaar"
    "|inf|infinity|nan|na|n/a|null|none"
)
# What a spreadsheet may take for something other than text. Whatever does not begin with a letter
# counts, which covers formulas, numbers, most dates, and names that begin with the guard itself.
_NOT_TEXT = re.compile(
    rf"[\W\d]|(?:{_MONTHS})[^\W\d_]*[-./ ]*\d[-./, \d]*$|(?:{_CONSTANTS})\s*$", re.IGNORECASE
)


@dataclass(frozen=True)
class Shortfall:
    """Why a point is not an optimum. It adds two fields to each line, so that no part of the file
    can be taken for one."""

    status: Status
    has_duals: bool  # beside a ray they mean nothing


@dataclass(frozen=True)
class CsvLines:
    """Those of some columns, or of some rows."""

    kind: str
    names: Sequence[str]
    values: Floats
    duals: Floats
    ray: Floats | None = None

    def texts(self, shortfall: Shortfall | None) -> Iterator[bytes]:
        """A name that a spreadsheet would convert or run gets a leading apostrophe, so
        `name.removeprefix("'")` always gives the original."""
        vectors, last = [self.values, self.duals], []
        if shortfall is not None:
            missing = constant(np.nan, self.duals.size)
            duals = self.duals if shortfall.has_duals else missing
            vectors = [self.values, duals, missing if self.ray is None else self.ray]
            last = [shortfall.status.value]
        for start in range(0, len(self.names), LINES_AT_A_TIME):
            part = slice(start, start + LINES_AT_A_TIME)
            guarded = [as_cell(name) for name in self.names[part]]
            numbers = ((array[part] + 0.0).tolist() for array in vectors)  # without -0.0
            kinds, *ends = (repeat(word, len(guarded)) for word in (self.kind, *last))
            text = io.StringIO()
            # Quoting every name keeps it in one cell even where the separator is a semicolon.
            writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
            writer.writerows(zip(kinds, guarded, *numbers, *ends, strict=True))
            yield text.getvalue().encode(errors="backslashreplace")


def write_solution_csv(
    path: PathLike,
    texts: Iterable[bytes],
    shortfall: Shortfall | None,
    is_ascii: bool,
    overwrite: bool,
) -> None:
    """Write the header, and then the `texts` of all `CsvLines`."""
    with create(path, overwrite) as file:
        # Excel needs this mark to read UTF-8, but it trips some programs, so ASCII goes without.
        file.write(b"" if is_ascii else codecs.BOM_UTF8)
        header = HEADER if shortfall is None else HEADER + SHORTFALL_HEADER
        file.write(f"{','.join(header)}\r\n".encode())
        for text in texts:
            file.write(text)


def as_cell(text: str) -> str:
    """With a leading apostrophe if a spreadsheet would convert or run it."""
    return f"'{text}" if _NOT_TEXT.match(text) else text
