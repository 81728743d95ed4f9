"""Writing a store so that, whenever the writer stops, the old store or the new one is whole.

New arrays go into a folder of their own. Replacing the manifest, which names that folder, is the
one step that changes what readers see. It needs no renaming of folders, which object stores lack.
"""

import re
import secrets
from collections.abc import Collection
from contextlib import suppress

from dlp.errors import StoreError
from dlp.storage import manifest as manifests
from dlp.storage.files import PARTIAL, PROBE, Files
from dlp.storage.location import StorageOptions, StorePath, locate
from dlp.storage.manifest import Kind, Manifest
from dlp.storage.nodes import METADATA, group_document

_FOLDER = re.compile(r"data-[0-9a-f]{12}")
_LEFTOVERS = {METADATA + PARTIAL, PROBE}


def check_target(
    path: StorePath, kind: Kind, overwrite: bool = False, storage_options: StorageOptions = None
) -> None:
    """Raise the `StoreError` that writing a store of that kind at `path` would begin with."""
    files = locate(path, storage_options)
    inspect_target(files, kind, overwrite)
    files.check_writable()


class Draft:
    """A store being written. Of two drafts of one store, the one begun later prevails."""

    def __init__(self, files: Files, kind: Kind, overwrite: bool) -> None:
        self.files = files
        self.folder = f"data-{secrets.token_hex(6)}"
        self._kind = kind
        old = inspect_target(files, kind, overwrite)
        self._replacing = old is not None
        self._root_existed = files.exists()
        try:
            if old is None:
                manifests.write_placeholder(files, kind)
            self._remove_folders(keep=old.get("folder") if old else None)
            files.write(f"{self.folder}/{METADATA}", group_document())
        except BaseException:
            self.discard()
            raise

    def commit(self, contents: Manifest) -> None:
        """Make the draft the store, and remove the arrays that it supersedes."""
        if not self.files.exists(f"{self.folder}/{METADATA}"):
            raise StoreError(
                f"{self.files.location} was removed or taken over by another writer while it "
                "was being written; write it again, one writer at a time"
            )
        if self._replacing:
            self.files.flush(self.folder)
        superseded = self._folders()
        manifests.write_manifest(self.files, self._kind, self.folder, contents)
        for folder in superseded - {self.folder}:
            self.files.remove(folder)

    def move_to_root(self, contents: Manifest, arrays: Collection[str]) -> None:
        """Move committed arrays out of their folder, to the plain names that Zarr's users expect.

        The manifest names the folder until the copies are whole. An array's metadata goes first
        and comes last, so that plain Zarr never reads absent chunks as zeros.
        """
        for array in arrays:
            self.files.remove(f"{array}/{METADATA}")
            self.files.remove(array)
            for part in (f"{array}/c", f"{array}/{METADATA}"):
                self.files.copy(f"{self.folder}/{part}", part)
        manifests.write_manifest(self.files, self._kind, "", contents)
        self.files.remove(self.folder)

    def discard(self) -> None:
        """Remove what was written, unless it has been committed."""
        with suppress(StoreError):  # the error that led here matters more
            current = manifests.find_manifest(self.files)
            if current is not None and current.get("folder") == self.folder:
                return
            self.files.remove(self.folder)
            if current is not None and manifests.is_placeholder(current) and not self._folders():
                self.files.remove(METADATA)
            if not self._root_existed:
                self.files.remove_root()

    def _folders(self) -> set[str]:
        return set(filter(_FOLDER.fullmatch, self.files.names() or ()))

    def _remove_folders(self, keep: object) -> None:
        """Free the space that killed writers left in use."""
        for folder in self._folders():
            if folder != keep:
                self.files.remove(f"{folder}/{METADATA}")  # a live writer looks for this
                self.files.remove(folder)


def inspect_target(files: Files, kind: Kind, overwrite: bool) -> Manifest | None:
    """The manifest of the store to be replaced, or None if there is nothing to lose."""
    old = manifests.find_manifest(files)
    if old is None:
        names = files.names()
        if names is None or set(names) - _LEFTOVERS:
            raise StoreError(
                f"{files.location} exists and is not a dlp store, so dlp will not replace it; "
                "choose another path, or remove it yourself"
            )
        return None
    if old["kind"] != kind:
        raise StoreError(
            f"{files.location} holds a {old['kind']}, which dlp will not replace with a {kind}; "
            "choose another path, or remove it yourself"
        )
    manifests.check_supported(files, old)
    if manifests.is_placeholder(old):
        return None
    if not overwrite:
        raise StoreError(
            f"{files.location} already holds a {kind}; choose another path, or replace it "
            "with overwrite=True (--overwrite)"
        )
    return old
