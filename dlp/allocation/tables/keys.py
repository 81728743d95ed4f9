"""Columns that say which rows belong together: ids, and the keys of budgets."""

import datetime
import decimal
import numbers
import unicodedata
import warnings
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import xxhash
from numpy.typing import NDArray

from dlp.allocation.tables.arrow_types import is_pandas_type, is_text, pandas_values
from dlp.allocation.tables.table import RowBatch, quoted
from dlp.errors import DlpWarning

Piece: TypeAlias = pa.Array | list[Any]
"""Some keys. A list holds those that Arrow would not give back as they were."""

_GLANCE = 10_000
"""If most of the first so many texts differ, finding the repeats costs more than it saves."""

_SHORTENED = r"^\d([.,]\d+)?E\+\d\d$"  # as a spreadsheet saves an id of twelve digits or more


def _spellings(*words: str) -> list[str]:
    """In lower, upper and title case, and in brackets too."""
    cased = {case(word) for word in words for case in (str.lower, str.upper, str.capitalize)}
    return [form.format(word) for word in sorted(cased) for form in ("{}", "({})", "<{}>", "[{}]")]


_NULLS = (
    *_spellings("null", "undefined", "not set", "n/a", "n.a.", "#n/a"),
    *("\\N", "NaN", "nan", "NAN", "<NA>", "NaT", "NA"),  # databases, pandas and R
    *("#NULL!", "#REF!", "#VALUE!", "#NAME?", "#NV", "(blank)", "(empty)"),  # spreadsheets
)
"""What programs write for a missing value."""

_NULL_IDS = (*_spellings("none", "nil", "unknown", "missing"), "-", "--", "?", ".")
"""These are suspect only as ids. As keys they are ordinary, such as the offer "none"."""


def read_keys(batch: RowBatch, column: str) -> tuple[Piece, NDArray[np.int32]]:
    """The values in the order of the rows, less most repeats, and each row's position there."""
    return _distinct(batch, column, _complete(batch, column))


def read_ids(batch: RowBatch, column: str) -> tuple[str, NDArray[np.uint64]]:
    """The kind of the ids, and for each row one or two words that stand for its id.

    A number stands for itself, and anything else has its 128-bit hash. So ids take a fixed room,
    and the chance that two among 10^12 are confused is 10^-15.
    """
    cells = _complete(batch, column)
    if pa.types.is_integer(cells.type):
        return "whole numbers", cells.to_numpy().astype(np.uint64)[:, None]
    if pa.types.is_floating(cells.type):
        return "decimals", (cells.to_numpy().astype(np.float64) + 0.0).view(np.uint64)[:, None]
    values, codes = _distinct(batch, column, cells)
    if is_text(cells.type):
        assert not isinstance(values, list)
        spellings = values.cast(pa.large_binary()).to_numpy(zero_copy_only=False)
    else:
        spellings = map(_id_bytes, values if isinstance(values, list) else values.to_pylist())
    hashes = b"".join(map(xxhash.xxh3_128_digest, spellings))
    return "text", np.frombuffer(hashes, np.uint64).reshape(-1, 2).take(codes, axis=0)


def find_null(cells: Piece, column: str, typed: bool, ids: bool) -> tuple[int, str] | None:
    """The first id or key that is a word such as NULL, and the complaint."""
    if isinstance(cells, list) or not is_text(cells.type):
        return None
    cells = pc.utf8_trim_whitespace(cells) if typed else cells
    words = [*_NULLS, *(_NULL_IDS if ids else ())]
    found = pc.is_in(cells, pa.array(words, cells.type))
    if not found.true_count:
        return None
    if pc.all(pc.or_(found, pc.match_substring_regex(cells, "^[A-Z]{2,5}$"))).as_py():
        found = pc.and_(found, pc.not_equal(cells, "NA"))  # Namibia, or North America
    if (at := pc.index(found, True).as_py()) < 0:
        return None
    return at, (
        f"{quoted(cells[at].as_py())} looks like a missing value, but all rows that have it are "
        f"taken as one {column}; fill it in, or remove those rows"
    )


def key_text(key: Any) -> str:
    """What keys are matched by, so that 3 in a mapping finds "3" in a CSV file, and 3.0."""
    if isinstance(key, str):
        return unicodedata.normalize("NFC", key)
    if isinstance(key, bool | np.bool_):
        return str(bool(key))
    if isinstance(key, numbers.Real) and key % 1 == 0:
        return str(int(key))  # type: ignore[call-overload]
    if isinstance(key, datetime.datetime) and key.time() == datetime.time() and not key.tzinfo:
        return str(key.date())
    return str(key)


def _id_bytes(value: Any) -> bytes:
    """The same for an id that two parts store in different types."""
    if isinstance(value, decimal.Decimal):
        value = value.normalize(decimal.Context(decimal.MAX_PREC))
        return f"{value:f}".encode()
    if isinstance(value, datetime.datetime) and value.tzinfo:
        value = value.astimezone(datetime.UTC)
    return value if isinstance(value, bytes) else key_text(value).encode()


def _complete(batch: RowBatch, column: str) -> pa.Array:
    cells = batch.column(column)
    if isinstance(cells, pa.ExtensionArray) and not is_pandas_type(cells.type):
        cells = cells.storage
    if pa.types.is_nested(cells.type):
        raise batch.error(0, column, f"it holds values of type {cells.type}; give text or numbers")
    missing = pc.is_null(cells, nan_is_null=True)
    if is_text(cells.type):
        missing = pc.or_kleene(missing, pc.equal(pc.binary_length(cells), 0))
    if (row := pc.index(missing, True).as_py()) >= 0:
        raise batch.missing(row, column)
    return cells


def _distinct(batch: RowBatch, column: str, cells: pa.Array) -> tuple[Piece, NDArray[np.int32]]:
    if is_pandas_type(cells.type):
        codes, distinct = pandas_values(cells).factorize()
        return list(distinct), codes.astype(np.int32)
    if is_text(cells.type) and 2 * len(pc.unique(cells[:_GLANCE])) > _GLANCE:
        distinct, codes = cells, np.arange(len(cells), dtype=np.int32)
    else:
        encoded = cells.dictionary_encode()
        distinct, codes = encoded.dictionary, encoded.indices.to_numpy()
    if is_text(cells.type) and not batch.part.typed:
        if not pc.all(pc.string_is_ascii(distinct)).as_py():
            distinct = pa.array(map(key_text, distinct.to_pylist()), distinct.type)
        if (at := pc.index(pc.match_substring_regex(distinct, _SHORTENED), True).as_py()) >= 0:
            place = batch.place(int((codes == at).argmax()))
            warnings.warn(
                f"{place}, column {column!r}: {quoted(distinct[at].as_py())} looks like a long id "
                "that a spreadsheet has rounded, so different ids may have become one; "
                "save them as text",
                DlpWarning,
                stacklevel=2,
            )
    return distinct, codes
