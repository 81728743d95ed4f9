"""From the path or URL that a user gives to the files there."""

import os
from collections.abc import Mapping
from typing import Any

from dlp.errors import InputError
from dlp.storage.files import Files
from dlp.storage.local import LocalFiles

StorePath = str | os.PathLike[str]
StorageOptions = Mapping[str, Any] | None


def locate(path: StorePath, storage_options: StorageOptions = None) -> Files:
    """A local path ignores `storage_options`, so one set can serve a job's input and output."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"a store's path cannot be a {type(path).__name__}; give a path or a URL")
    if not isinstance(storage_options, Mapping | None):
        raise InputError(f"storage_options is a {type(storage_options).__name__}; give a dict")
    text = os.fsdecode(path).removeprefix("file://")
    if not text or "\0" in text:
        raise InputError("a store's path is empty or holds a null character; give a path or a URL")
    if "://" not in text:
        return LocalFiles(text)
    from dlp.storage.remote import RemoteFiles  # a local store is spared the import of fsspec

    return RemoteFiles(text, storage_options or {})


def location_of(path: StorePath) -> str:
    """The absolute path, or the URL without credentials."""
    return locate(path).location
