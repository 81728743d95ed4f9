"""Writing a store so that, whatever becomes of its writers, the old store or a new one is whole.

New arrays go into a folder of their own. Replacing the manifest, which names that folder, is the
one step that changes what readers see. It needs no renaming of folders, which object stores lack.

Any number of writers may have drafts. The store's lock is held only to begin, commit or discard
one, and a commit requires the manifest that the draft began with. So the first to commit wins.
"""

import json
from collections.abc import Collection
from contextlib import suppress
from typing import Self

from dlp.errors import StoreError
from dlp.monitoring.deadline import impatiently
from dlp.storage import leftovers
from dlp.storage import manifest as manifests
from dlp.storage.files import METADATA, Files, UnansweredError, group_document
from dlp.storage.location import StorageOptions, StorePath, locate
from dlp.storage.manifest import Kind, Manifest
from dlp.support.owner import Claim


def check_target(
    path: StorePath, kind: Kind, overwrite: bool = False, storage_options: StorageOptions = None
) -> None:
    """Raise the `StoreError` that writing a store of that kind at `path` would begin with."""
    files = locate(path, storage_options)
    inspect_target(files, kind, overwrite)
    files.check_writable()


class Draft:
    """Arrays in the group `folder`, which are no part of the store until they are committed."""

    def __init__(self, files: Files, kind: Kind, base: Manifest | None, folder: str) -> None:
        """`base` is the manifest that the commit is to replace, if the store has one."""
        self.files, self.folder = files, folder
        self._kind, self._base = kind, base
        self._marker = f"{folder}/{METADATA}"
        self._claim: Claim | None = None
        self._keep = False
        self._root_existed = base is not None or files.exists()
        try:
            with files.locked() as locked:
                self._check_unchanged(inspect_target(locked, kind, overwrite=True))
                if base is None:
                    manifests.write_placeholder(locked, kind)
                leftovers.remove_abandoned(locked, base)
                locked.write(self._marker, group_document())
                self._claim = locked.claim(folder)
        except BaseException:
            self.discard()
            raise

    @classmethod
    def of_store(cls, files: Files, kind: Kind, overwrite: bool) -> Self:
        """The draft of a whole store."""
        return cls(files, kind, inspect_target(files, kind, overwrite), leftovers.new_folder())

    def commit(
        self,
        contents: Manifest,
        to_root: Collection[str] = (),
        delivered: Collection[str] = (),
        emptier: leftovers.Emptier | None = None,
    ) -> Manifest:
        """Make the draft the store, remove the arrays that it supersedes, and return the manifest.

        `contents` names the `folder`, unless that is the draft's. The arrays `to_root` then move
        out of it, to the plain names that Zarr's users expect. Workers have flushed the groups that
        they `delivered`.
        """
        manifest: Manifest = {"kind": self._kind, "folder": self.folder, **contents}
        self.files.flush(self.folder, delivered)  # which takes long, and so comes before the lock
        with self.files.locked() as locked:
            self._check_still_first(locked)
            superseded = leftovers.unused(locked, manifest)
            try:
                manifest = manifests.write_manifest(
                    locked, self._kind, manifest["folder"], contents
                )
            except (UnansweredError, KeyboardInterrupt):
                self._keep = True  # the request may yet arrive, and then needs these arrays
                raise
            self._keep = True
            self._let_go()
            with suppress(StoreError):  # the store is written, and its next writer will try again
                leftovers.remove_superseded(locked, superseded, emptier)
            return self._move_to_root(locked, contents, to_root) if to_root else manifest

    def discard(self) -> None:
        """Remove what was written, unless it has been committed."""
        self._let_go()
        if self._keep:
            return
        with suppress(StoreError), impatiently():  # the error that led here matters more
            current = manifests.find_manifest(self.files)
            if current is not None and leftovers.is_used(current, self.folder):
                return  # a commit may take effect and yet be reported as failed
            with suppress(StoreError):  # another writer may be removing it too
                self.files.remove(self.folder)
            if current is not None:
                self._tidy()
            if not self._root_existed:
                self.files.remove_root()

    def _check_still_first(self, locked: Files) -> None:
        current = manifests.find_manifest(locked)
        if current is not None:
            self._check_unchanged(None if manifests.is_placeholder(current) else current)
        if current is None or not locked.exists(self._marker):
            raise StoreError(
                f"{self.files.location} was removed or taken over by another writer while it "
                "was being written; write it again, one writer at a time"
            )

    def _check_unchanged(self, current: Manifest | None) -> None:
        if json.dumps(current) != json.dumps(self._base):  # as text, since NaN differs from itself
            verb = "created" if self._base is None else "changed"
            raise StoreError(
                f"{self.files.location} was {verb} by another writer, which finished first, so "
                "nothing of this write was kept; write it again, or to another path"
            )

    def _move_to_root(self, locked: Files, contents: Manifest, arrays: Collection[str]) -> Manifest:
        """The manifest names the folder until the copies are whole.

        An array's metadata goes first and comes last, so that plain Zarr never reads absent chunks
        as zeros.
        """
        present = locked.names() or ()
        for array in arrays:
            if array in present:
                locked.remove_file(f"{array}/{METADATA}")
                locked.remove(array)
            if array in contents:
                for part in (f"{array}/c", f"{array}/{METADATA}"):
                    locked.copy(f"{self.folder}/{part}", part)
                locked.flush(array)
        manifest = manifests.write_manifest(locked, self._kind, "", contents)
        locked.remove(self.folder)
        return manifest

    def _tidy(self) -> None:
        """Remove what was kept only for this draft's sake."""
        with self.files.locked() as locked:
            current = manifests.find_manifest(locked)
            if current is None or current["kind"] != self._kind:
                return
            if not manifests.is_placeholder(current):
                leftovers.remove_abandoned(locked, current)
            elif not leftovers.unused(locked, None):
                locked.remove_file(METADATA)

    def _let_go(self) -> None:
        if (claim := self._claim) is not None:
            self._claim = None
            with suppress(OSError):  # a committed group holds only Zarr's files
                claim.path.unlink()
            claim.release()


def inspect_target(files: Files, kind: Kind, overwrite: bool) -> Manifest | None:
    """The manifest of the store to be replaced, or None if there is nothing to lose."""
    old = manifests.find_manifest(files)
    if old is None:
        names = files.names()
        if names is not None and all(leftovers.is_stray(files, name) for name in names):
            return None
        old = manifests.find_manifest(files)  # another writer may have begun since the first look
    if old is None:
        raise StoreError(
            f"{files.location} exists and is not a dlp store, so dlp will not replace it; "
            "choose another path, or remove it yourself"
        )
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
