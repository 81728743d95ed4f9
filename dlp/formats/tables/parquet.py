"""A Parquet file, read a few pages at a time however large its row groups are."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

import pyarrow as pa
import pyarrow.parquet as pq

from dlp.errors import InputError
from dlp.formats.tables.table import Part, Reading, row_place

MAGIC = b"PAR1"

_BUFFER_BYTES = 1 << 20

_COLUMNS = 8
"""With more than these, a batch has fewer rows."""


class ParquetFile(Part):
    def __init__(self, path: str, name: str, reading: Reading, fixed: Mapping[str, str]) -> None:
        """`fixed` holds the columns that the names of its folders give, as in offer=gold/."""
        self.heading, self.reading, self._path = name, reading, path
        with self._opened() as file:
            stored = file.schema_arrow.names
        self._fixed = {key: value for key, value in fixed.items() if key not in stored}
        # pandas and Dask save an index that has no name under these.
        unnamed = ("__index_level_", "__null_dask_index__")
        self.columns = [name for name in (*stored, *self._fixed) if not name.startswith(unnamed)]

    def _read(self, columns: list[str]) -> Iterator[tuple[pa.Table, Callable[[int], str]]]:
        stored, start = [name for name in columns if name not in self._fixed], 0
        step = 1 + self.reading.batch_rows * _COLUMNS // max(len(stored), _COLUMNS)
        with self._opened() as file:
            for rows in file.iter_batches(step, columns=stored, use_threads=False):
                cells = pa.table(rows)
                for name, value in self._fixed.items():
                    cells = cells.append_column(name, pa.repeat(value, rows.num_rows))
                yield cells, row_place(self.heading, start)
                start += rows.num_rows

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
