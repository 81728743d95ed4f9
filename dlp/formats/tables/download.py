"""Copying a table from a URL. It is read more than once, and not every server can serve a range."""

import os
import posixpath
import weakref
from contextlib import ExitStack
from typing import Any

from dlp.storage.remote import RemoteFiles
from dlp.support.drafts import temporary_folder


class Download(RemoteFiles):
    """The file or folder at a URL. The copies last as long as this object."""

    _copies: str | None = None

    def keys(self) -> list[str]:
        """The files within the folder, or just "" if it is a file."""

        def find(fs: Any, path: str) -> list[str]:
            fs.invalidate_cache()
            try:
                if fs.info(path)["type"] != "directory":
                    return [""]
            except FileNotFoundError:  # whose own text is just the path
                raise FileNotFoundError("nothing was found there") from None
            return [posixpath.relpath(f"/{name}", f"/{path}") for name in fs.find(path)]

        return self._request("read", "", find, long=True)

    def fetch(self, key: str) -> str:
        """The path of a new copy."""
        if self._copies is None:
            stack = ExitStack()
            self._copies = stack.enter_context(temporary_folder("table"))
            weakref.finalize(self, stack.close)
        copy = os.path.join(self._copies, str(len(os.listdir(self._copies))))
        self._request("read", key, lambda fs, path: fs.get_file(path, copy), long=True)
        return copy
