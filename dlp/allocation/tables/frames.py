"""Tables that a program holds. They are known by their methods, so no library is imported."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from dlp.allocation.tables.arrow_types import range_index
from dlp.allocation.tables.table import RawRows, Reading, TablePart, row_place
from dlp.errors import InputError

Pieces = Callable[[list[int]], Iterable[pa.Table]]


class FramePart(TablePart):
    def __init__(self, frame: Any, name: str, reading: Reading) -> None:
        self.heading, self.reading = name, reading
        self._frame = _rereadable(frame, name)
        self.lazy = any(hasattr(type(self._frame), each) for each in ("npartitions", "collect"))
        self._name_columns(_access(self._frame)[0])

    def _read(self, positions: list[int]) -> Iterator[RawRows]:
        done, step = 0, self.reading.batch_rows
        for piece in _access(self._frame)[1](positions):
            for start in range(0, piece.num_rows, step):
                rows = piece.slice(start, step)
                yield RawRows(rows.columns, rows.num_rows, row_place(self.heading, done + start))
            done += piece.num_rows


def _rereadable(frame: Any, name: str) -> Any:
    """One of the kinds that `_access` knows, with a named index as columns."""
    if hasattr(frame, "reset_index") and hasattr(frame, "columns"):  # pandas and Dask
        levels = getattr(frame, "_meta", frame).index.names
        hidden = [level for level in levels if level is not None and level not in frame.columns]
        if len(hidden) == len(levels):
            return frame.reset_index()
        return frame.reset_index(hidden) if hidden and not hasattr(frame, "_meta") else frame
    if isinstance(frame, pa.Table):
        for column, index in range_index(frame.schema, frame.num_rows).items():
            frame = frame.append_column(column, [np.arange(index.start, index.stop, index.step)])
        return frame
    if hasattr(frame, "collect_schema") or hasattr(frame, "to_batches"):
        return frame
    if isinstance(frame, Mapping) or hasattr(frame, "__arrow_c_stream__"):
        try:
            return _rereadable(pa.table(dict(frame) if isinstance(frame, Mapping) else frame), name)
        except (pa.ArrowException, TypeError) as error:
            raise InputError(f"{name} cannot be read: {error}; give columns of one type") from None
    raise InputError(
        f"{name} is a {type(frame).__name__}; give the path or URL of Parquet or CSV files, "
        "or a pandas, Polars, Arrow or Dask table"
    )


def _access(frame: Any) -> tuple[list[str], Pieces]:
    """The columns' names, and a way to read the columns at some positions."""
    if hasattr(frame, "reset_index"):

        def from_pandas(positions: list[int]) -> Iterator[pa.Table]:
            narrow = frame.iloc[:, positions]
            lazy = hasattr(type(frame), "npartitions")
            for piece in (part.compute() for part in narrow.partitions) if lazy else [narrow]:
                cells = [_from_series(series) for _, series in piece.items()]
                yield pa.table(cells, list(map(str, positions)))

        return list(map(str, frame.columns)), from_pandas
    if hasattr(frame, "collect_schema"):
        names = frame.collect_schema().names()

        def from_polars(positions: list[int]) -> Iterator[pa.Table]:
            narrow = frame.select([names[at] for at in positions])
            for piece in narrow.collect_batches() if hasattr(narrow, "collect") else [narrow]:
                yield piece.to_arrow()

        return names, from_polars
    if isinstance(frame, pa.Table):
        return frame.column_names, lambda positions: [frame.select(positions)]

    def from_dataset(positions: list[int]) -> Iterator[pa.Table]:
        return map(pa.table, frame.to_batches(columns=[frame.schema.names[at] for at in positions]))

    return frame.schema.names, from_dataset


def _from_series(series: Any) -> pa.Array:
    try:
        return pa.array(series, from_pandas=True)
    except (pa.ArrowException, OverflowError, TypeError):  # mixed types, which text can hold
        return pa.array(series.astype(object).map(str).tolist(), mask=series.isna().to_numpy())
