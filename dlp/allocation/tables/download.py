"""Copying a table from a URL. It is read more than once, and not every server can serve a range."""

import posixpath
from contextlib import suppress
from functools import partial
from typing import Any

from dlp.allocation.tables.objects import RemoteObject
from dlp.allocation.tables.sources import Copies, FileSource, Original, shows_progress
from dlp.allocation.tables.table import PHASE, awaited
from dlp.monitoring.deadline import heed, phase
from dlp.monitoring.progress import progress_bar
from dlp.storage.remote import RemoteFiles


class Download(RemoteFiles, FileSource):
    """The file or folder at a URL."""

    def __init__(self, url: str, copies: Copies) -> None:
        super().__init__(url, copies.reading.storage_options or {})
        self.name, self._copies = self.location, copies
        self._guard = partial(heed, PHASE)  # so that an abandoned request is not tried again

    def list_files(self) -> list[str]:
        keys = awaited(super().list_files)
        self.folder = self._connect("")[1]
        return keys

    def names_in(self, folder: str) -> list[str]:
        def list_folder(fs: Any, _: str) -> list[str]:
            with suppress(FileNotFoundError, PermissionError):
                return [posixpath.basename(path.rstrip("/")) for path in fs.ls(folder, False)]
            return []

        return awaited(partial(self.ask, "list", list_folder))

    def originals(self, keys: list[str]) -> list[Original] | None:
        files = [RemoteObject(self._url, self._options, key) for key in keys]
        # A chain of file systems, as for a cache or an archive, may copy all of a file to open it.
        return [*files] if "::" not in self._url and awaited(files[0].serves_ranges) else None

    def fetch(self, key: str) -> str:
        copy = self._copies.new_path()
        with phase(PHASE), progress_bar("Downloading", None, "B", shows_progress()) as advance:
            awaited(partial(self.download, key, copy, advance))  # advance raises at the deadline
        return copy
