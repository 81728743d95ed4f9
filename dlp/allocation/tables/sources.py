"""Where a table's files lie: in a local folder or in an archive. `download.py` adds URLs."""

import lzma
import os
import weakref
import zipfile
import zlib
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import pyarrow as pa

from dlp.allocation.tables.table import PHASE, Reading
from dlp.errors import InputError, ResourceError
from dlp.monitoring.deadline import current_deadline, heed
from dlp.monitoring.progress import progress_bar
from dlp.support.drafts import temporary_folder

ZIP, ZSTANDARD = b"PK\x03\x04", b"\x28\xb5\x2f\xfd"

_COPY_BYTES = 1 << 22


class Original(ABC):
    """A file that is read where it lies, from any offset. It can be pickled."""

    read_bytes: int
    """So many bytes are worth asking for at a time."""

    @abstractmethod
    def open(self) -> IO[bytes]: ...


@dataclass(frozen=True)
class LocalFile(Original):
    path: str
    read_bytes = 1 << 20

    def open(self) -> IO[bytes]:
        return open(self.path, "rb")


class FileSource(ABC):
    """A file, or a folder whose files have keys such as "a/b.csv"."""

    name: str
    folder = ""
    """Its path in its own file system, where that has folders around it."""

    @abstractmethod
    def list_files(self) -> list[str]:
        """The keys of the files within the folder, or just "" if it is a file."""

    @abstractmethod
    def fetch(self, key: str) -> str:
        """A local path at which the file can be read."""

    def name_of(self, key: str) -> str:
        return os.path.join(self.name, key) if key else self.name

    def originals(self, keys: list[str]) -> list[Original] | None:
        """These files, if they can be read without a copy."""
        return None

    def names_in(self, folder: str) -> list[str]:
        """What lies in another folder of the same file system, as far as can be seen."""
        return []


class Copies:
    """Files that were downloaded or unpacked. They last as long as this object."""

    def __init__(self, reading: Reading) -> None:
        self.reading = reading
        self._folder: str | None = None
        self._count = 0

    def new_path(self) -> str:
        if self._folder is None:
            stack = ExitStack()
            self._folder = stack.enter_context(temporary_folder("table"))
            weakref.finalize(self, stack.close)
        self._count += 1
        return os.path.join(self._folder, str(self._count))

    def unpack(self, stream: IO[bytes], name: str) -> str:
        """The path of a copy of all that the stream gives."""
        path = self.new_path()
        with progress_bar("Unpacking", None, "B", shows_progress()) as advance:
            try:
                with open(path, "wb") as copy:
                    while True:
                        heed(PHASE)
                        with _unpacking(name):
                            if not (chunk := stream.read(_COPY_BYTES)):
                                return path
                        advance(copy.write(chunk))
            except OSError as error:
                raise ResourceError(
                    f"{name} cannot be unpacked: {error.strerror}; set TMPDIR to a larger disk"
                ) from None

    def unpack_zstandard(self, path: str, name: str) -> str:
        with pa.input_stream(path, compression="zstd") as stream:
            return self.unpack(stream, name)


class Local(FileSource):
    def __init__(self, name: str) -> None:
        self.name, self.folder = name, os.path.realpath(os.path.expanduser(name))

    def list_files(self) -> list[str]:
        if os.path.isfile(self.folder):
            return [""]
        if not os.path.exists(self.folder):
            raise InputError(f"{self.name} does not exist")
        if not os.path.isdir(self.folder):
            raise InputError(f"{self.name} is not a regular file; save it as one")

        def refuse(error: OSError) -> None:
            raise InputError(f"{error.filename}: cannot be read: {error.strerror}")

        keys: list[str] = []
        for folder, _, files in os.walk(self.folder, onerror=refuse, followlinks=True):
            heed(PHASE)
            keys += (Path(folder, file).relative_to(self.folder).as_posix() for file in files)
        return keys

    def fetch(self, key: str) -> str:
        return str(Path(self.folder, key))

    def originals(self, keys: list[str]) -> list[Original]:
        return [LocalFile(self.fetch(key)) for key in keys]

    def names_in(self, folder: str) -> list[str]:
        with suppress(OSError):
            return os.listdir(folder)
        return []


class ZipArchive(FileSource):
    """A zip file, which is read as a folder."""

    def __init__(self, path: str, name: str, copies: Copies) -> None:
        self.name, self._path, self._copies = name, path, copies

    def list_files(self) -> list[str]:
        with _unpacking(self.name), zipfile.ZipFile(self._path) as archive:
            keys = [member.filename for member in archive.infolist() if not member.is_dir()]
        if len(set(keys)) < len(keys):
            raise InputError(f"{self.name} holds two files of one name; pack it again")
        return keys

    def fetch(self, key: str) -> str:
        with _unpacking(self.name), zipfile.ZipFile(self._path) as archive:
            if archive.getinfo(key).flag_bits & 1:
                raise InputError(f"{self.name} is locked with a password; unpack it")
            with archive.open(key) as stream:
                return self._copies.unpack(stream, self.name)


def shows_progress() -> bool:
    return current_deadline().log is not None


@contextmanager
def _unpacking(name: str) -> Iterator[None]:
    try:
        yield
    except NotImplementedError as error:
        raise InputError(f"{name}: {error}; unpack it") from None
    except (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError) as error:
        raise InputError(f"{name}: the compressed data is damaged or cut short ({error})") from None
