"""How workers write into a group, so that none can harm it by dying, repeating or being late.

The group's name is random, and never used again. Its inbox is open while a marker lies in it, and
is closed before any manifest names the group. An attempt at a file always gives the same bytes.

- In a folder, an attempt writes within the inbox, and then renames what it wrote into place. Once
  the inbox is removed it can do neither.
- In an object store, an upload takes effect whole or not at all, so a late one changes nothing. If
  the group has been removed meanwhile, the attempt removes what it has put there.
"""

import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Self

from dlp.errors import StoreError
from dlp.storage.files import METADATA, Files

_INBOX = "inbox"
_MARKER = f"{_INBOX}/open"


class NotSharedError(StoreError):
    """A worker does not find the inbox: it sees another place than the driver, or it is late."""


@dataclass(frozen=True)
class Inbox:
    """Picklable. The driver opens and closes it."""

    files: Files  # of the store
    group: str  # which has its `METADATA` already

    def __enter__(self) -> Self:
        self._group.write(_MARKER, b"open")
        return self

    def __exit__(self, kind: type | None, *_: object) -> None:
        if kind is None:  # or else the whole group is about to be removed
            self._group.remove_file(_MARKER)
            self._group.remove(_INBOX)

    def check(self) -> None:
        if self._group.read(_MARKER) is None:
            raise NotSharedError(
                f"a worker does not find what the driver has written in {self.files.location}; "
                "make sure that every host sees that place, and that no other writer replaces it"
            )

    def sign(self) -> str:
        """For a worker: deliver an empty file, and return its name."""
        name = f"signed-{secrets.token_hex(6)}"
        with self.attempt(_INBOX) as files:
            files.write(name, b"")
        return name

    def has(self, name: str) -> bool:
        """For the driver: whether it sees what a worker has signed."""
        return self._group.read(f"{_INBOX}/{name}") is not None

    @contextmanager
    def attempt(self, folder: str = "") -> Iterator[Files]:
        """Files that are in that folder of the group, and durable, once the context has ended."""
        self.check()
        try:
            with self._group.delivering(folder, f"{_INBOX}/{secrets.token_hex(6)}") as files:
                yield files
        finally:
            with suppress(StoreError):  # the store's next writer would see to it
                if self.files.remote and self._group.read(METADATA) is None:
                    self.files.remove(self.group)

    @property
    def _group(self) -> Files:
        return self.files.within(self.group)
