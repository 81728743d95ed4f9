"""Tables that a program holds. They are known by their methods, so no library is imported."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import pyarrow as pa

from dlp.errors import InputError
from dlp.formats.tables.table import Part, Reading, row_place

Pieces = Callable[[list[str]], Iterable[pa.Table]]


class Frame(Part):
    def __init__(self, frame: Any, name: str, reading: Reading) -> None:
        self.heading, self.reading = name, reading
        self._frame = _rereadable(frame, name)
        self.columns = _access(self._frame)[0]

    def _read(self, columns: list[str]) -> Iterator[tuple[pa.Table, Callable[[int], str]]]:
        done, step = 0, self.reading.batch_rows
        for piece in _access(self._frame)[1](columns):
            for start in range(0, piece.num_rows, step):
                yield piece.slice(start, step), row_place(self.heading, done + start)
            done += piece.num_rows


def _rereadable(frame: Any, name: str) -> Any:
    """One of the kinds that `_access` knows."""
    if hasattr(frame, "reset_index") and hasattr(frame, "columns"):  # pandas and Dask
        levels = getattr(frame, "_meta", frame).index.names
        hidden = all(level is not None and level not in frame.columns for level in levels)
        return frame.reset_index() if hidden else frame
    if hasattr(frame, "collect_schema") or hasattr(frame, "to_batches"):
        return frame
    if isinstance(frame, Mapping) or hasattr(frame, "__arrow_c_stream__"):
        try:
            return pa.table(dict(frame) if isinstance(frame, Mapping) else frame)
        except (pa.ArrowException, TypeError) as error:
            raise InputError(f"{name} cannot be read: {error}; give columns of one type") from None
    raise InputError(
        f"{name} is a {type(frame).__name__}; give the path or URL of Parquet or CSV files, "
        "or a pandas, Polars, Arrow or Dask table"
    )


def _access(frame: Any) -> tuple[list[str], Pieces]:
    """The columns' names, and a way to read some columns."""
    if hasattr(frame, "reset_index"):
        labels = {str(label): label for label in frame.columns}

        def from_pandas(columns: list[str]) -> Iterator[pa.Table]:
            narrow = frame[[labels[name] for name in columns]]
            lazy = hasattr(type(frame), "npartitions")
            for piece in (part.compute() for part in narrow.partitions) if lazy else [narrow]:
                yield pa.table([_from_series(piece[labels[name]]) for name in columns], columns)

        return list(map(str, frame.columns)), from_pandas
    if hasattr(frame, "collect_schema"):

        def from_polars(columns: list[str]) -> Iterator[pa.Table]:
            narrow = frame.select(columns)
            for piece in narrow.collect_batches() if hasattr(narrow, "collect") else [narrow]:
                yield piece.to_arrow()

        return frame.collect_schema().names(), from_polars
    if isinstance(frame, pa.Table):
        return frame.column_names, lambda columns: [frame.select(columns)]
    return frame.schema.names, lambda columns: map(pa.table, frame.to_batches(columns=columns))


def _from_series(series: Any) -> pa.Array:
    try:
        return pa.array(series, from_pandas=True)
    except (pa.ArrowException, OverflowError):  # mixed types, which text can hold
        return pa.array(series.astype(object).map(str).tolist(), mask=series.isna().to_numpy())
