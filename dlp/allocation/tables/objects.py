"""One file at a URL: read by ranges, with no copy, or uploaded whole."""

import io
import os
import posixpath
from typing import IO, Any

from dlp.allocation.tables.sources import Original
from dlp.storage.remote import RemoteFiles


class RemoteObject(RemoteFiles, Original):
    read_bytes = 1 << 23  # which take about as long to arrive as the request takes to be answered

    def open(self) -> IO[bytes]:
        return _RangeReader(self)  # type: ignore[return-value]

    def size(self) -> int:
        def look(fs: Any, path: str) -> int:
            fs.invalidate_cache()
            return int(fs.size(path))

        return self.ask("read", look)

    def read_range(self, start: int, stop: int) -> bytes:
        def fetch(fs: Any, path: str) -> bytes:
            return fs.cat_file(path, start=start, end=stop)

        return self._request("read", "", fetch, long=True)

    def serves_ranges(self) -> bool:
        """A web server may answer the request for a range with the whole file."""

        def read_last_byte(fs: Any, path: str) -> bool:
            try:
                with fs.open(path, "rb", cache_type="none") as file:
                    file.seek(-1, os.SEEK_END)
                    return len(file.read(1)) == 1
            except ValueError:
                return False

        return not self._protocol.startswith("http") or self.ask("read", read_last_byte)

    def upload(self, local: str) -> None:
        """An object store shows the file only once all of it has arrived."""

        def put(fs: Any, path: str) -> None:
            if not fs.async_impl:  # so it has folders
                fs.makedirs(posixpath.dirname(path), exist_ok=True)
            fs.put_file(local, path)

        self._request("write", "", put, long=True)

    def __reduce__(self) -> tuple[Any, ...]:
        return RemoteObject, super().__reduce__()[1]


class _RangeReader(io.RawIOBase):
    def __init__(self, file: RemoteObject) -> None:
        self._file, self._size, self._position = file, file.size(), 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        origin = {os.SEEK_SET: 0, os.SEEK_CUR: self._position, os.SEEK_END: self._size}[whence]
        self._position = origin + offset
        return self._position

    def read(self, size: int = -1) -> bytes:
        stop = self._size if size < 0 else min(self._size, self._position + size)
        data = self._file.read_range(self._position, stop) if self._position < stop else b""
        self._position += len(data)
        return data
