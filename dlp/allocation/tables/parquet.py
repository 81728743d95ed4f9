"""A Parquet file, read a few pages at a time however large its row groups are."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from dlp.allocation.tables.arrow_types import load_pandas_types, range_index
from dlp.allocation.tables.table import RawRows, Reading, TablePart, row_place
from dlp.errors import InputError

MAGIC = b"PAR1"

_BUFFER_BYTES = 1 << 20

_COLUMNS = 8
"""If more columns than this are read, a batch gets fewer rows in proportion."""

_UNNAMED = ("__index_level_", "__null_dask_index__")
"""pandas and Dask save an index that has no name under these."""


class ParquetFile(TablePart):
    def __init__(self, path: str, name: str, reading: Reading) -> None:
        self.heading, self.reading, self._path = name, reading, path
        with self._opened() as file:
            schema, rows = file.schema_arrow, file.metadata.num_rows
        self.empty = rows == 0
        self._fields = [field for field in schema if not field.name.startswith(_UNNAMED)]
        self._index = range_index(schema, rows)
        self._name_columns([*(field.name for field in self._fields), *self._index])

    def _types(self) -> list[pa.DataType]:
        load_pandas_types(self._fields)
        with self._opened() as file:
            stored = [each.type for each in file.schema_arrow if not each.name.startswith(_UNNAMED)]
        return stored + [pa.int64()] * len(self._index)

    def _read(self, positions: list[int]) -> Iterator[RawRows]:
        fields = [self._fields[at] for at in positions if at < len(self._fields)]
        load_pandas_types(fields)
        stored, start = list(dict.fromkeys(field.name for field in fields)), 0
        step = 1 + self.reading.batch_rows * _COLUMNS // max(len(stored), _COLUMNS)
        with self._opened() as file:
            for rows in file.iter_batches(step, columns=stored, use_threads=False):
                cells = [self._column(rows, at, start) for at in positions]
                yield RawRows(cells, rows.num_rows, row_place(self.heading, start))
                start += rows.num_rows

    def _column(self, rows: pa.RecordBatch, position: int, start: int) -> pa.Array:
        if position == len(self._fields):
            (index,) = self._index.values()
            return pa.array(index.start + index.step * np.arange(start, start + rows.num_rows))
        name = self._fields[position].name
        namesakes = sum(field.name == name for field in self._fields[:position])
        return rows.column(rows.schema.get_all_field_indices(name)[namesakes])

    @contextmanager
    def _opened(self) -> Iterator[pq.ParquetFile]:
        try:
            with (
                open(self._path, "rb") as raw,
                pq.ParquetFile(
                    raw,
                    buffer_size=_BUFFER_BYTES,
                    pre_buffer=False,
                    page_checksum_verification=True,
                ) as file,
            ):
                yield file
        except MemoryError:
            raise
        except (pa.ArrowException, OSError) as error:
            cause = " ".join(str(error).split())
            raise InputError(
                f"{self.heading}: cannot be read as Parquet ({cause}); write or copy it again"
            ) from None
