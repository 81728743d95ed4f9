"""A Parquet file, read a few pages at a time however large its row groups are."""

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import accumulate, pairwise

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from dlp.allocation.tables.arrow_types import load_pandas_types, range_index
from dlp.allocation.tables.sources import Original
from dlp.allocation.tables.table import ChangedError, RawRows, Reading, TablePart, row_place
from dlp.errors import InputError

MAGIC = b"PAR1"

_COLUMNS = 8
"""If more columns than this are read, a batch gets fewer rows in proportion."""

_UNNAMED = ("__index_level_", "__null_dask_index__")
"""pandas and Dask save an index that has no name under these."""


class ParquetFile(TablePart):
    def __init__(self, file: Original, name: str, reading: Reading) -> None:
        self.heading, self.reading, self._file = name, reading, file
        with self._opened() as opened:
            schema, groups = opened.schema_arrow, _row_groups(opened)
            self._total = opened.metadata.num_rows
        self._rows, self.empty = range(self._total), self._total == 0
        self.runs = _joined(groups, reading.batch_rows)
        self._fields = [field for field in schema if not field.name.startswith(_UNNAMED)]
        self._index = range_index(schema, self._total)
        self._name_columns([*(field.name for field in self._fields), *self._index])

    @property
    def entire(self) -> "ParquetFile":
        return self.only(range(self._total))

    def only(self, rows: range) -> "ParquetFile":
        some = copy.copy(self)
        some._rows = rows
        return some

    def _types(self) -> list[pa.DataType]:
        fields = self._fields
        if load_pandas_types(fields):  # which Arrow may not have known before
            with self._opened() as file:
                fields = [each for each in file.schema_arrow if not each.name.startswith(_UNNAMED)]
        return [field.type for field in fields] + [pa.int64()] * len(self._index)

    def _read(self, positions: list[int]) -> Iterator[RawRows]:
        fields = [self._fields[at] for at in positions if at < len(self._fields)]
        load_pandas_types(fields)
        stored = list(dict.fromkeys(field.name for field in fields))
        for start, rows in self._record_batches(stored):
            cells = [self._column(rows, at, start) for at in positions]
            yield RawRows(cells, rows.num_rows, row_place(self.heading, start))

    def _record_batches(self, columns: list[str]) -> Iterator[tuple[int, pa.RecordBatch]]:
        """Each after the number of its first row."""
        step = max(1, self.reading.batch_rows * _COLUMNS // max(len(columns), _COLUMNS))
        first, stop = self._rows.start, self._rows.stop
        with self._opened() as file:
            if file.metadata.num_rows != self._total:
                raise ChangedError(self.heading)
            groups = _row_groups(file)
            wanted = [
                at for at, each in enumerate(groups) if each.start < stop and first < each.stop
            ]
            start = groups[wanted[0]].start if wanted else stop
            for rows in file.iter_batches(step, wanted, columns, use_threads=False):
                low, high = max(start, first), min(start + rows.num_rows, stop)
                if low < high:
                    yield low, rows.slice(low - start, high - low)
                if (start := start + rows.num_rows) >= stop:
                    return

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
                self._file.open() as raw,
                pq.ParquetFile(
                    raw,
                    buffer_size=self._file.read_bytes,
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


def _row_groups(file: pq.ParquetFile) -> list[range]:
    sizes = (file.metadata.row_group(at).num_rows for at in range(file.num_row_groups))
    return [range(*edges) for edges in pairwise(accumulate(sizes, initial=0))]


def _joined(groups: list[range], most: int) -> list[range]:
    """Runs of row groups. Each has at `most` so many rows, or else one group."""
    runs: list[range] = []
    for group in filter(None, groups):
        if runs and len(runs[-1]) + len(group) <= most:
            group = range(runs.pop().start, group.stop)
        runs.append(group)
    return runs
