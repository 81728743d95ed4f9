"""What writers put in a store besides its arrays, and when another writer may remove that.

Whatever removes anything here is called with the store's lock held.
"""

import posixpath
import re
import secrets
from collections.abc import Callable, Iterable, Iterator

from dlp.storage import manifest as manifests
from dlp.storage.files import LOCK, METADATA, PARTIAL, PROBE, Files, join_key
from dlp.storage.lease import LEASE
from dlp.storage.manifest import Manifest

Emptier = Callable[[Files], None]
"""Has other processes remove what they can of a group. Its name is never used again, so they may
be late."""

_FOLDER = re.compile(r"data-[0-9a-f]{12}")
_ADDITION = re.compile(r"added-[0-9a-f]{12}")


def new_folder() -> str:
    """The name of the group for a whole store's arrays."""
    return f"data-{secrets.token_hex(6)}"


def new_addition() -> str:
    """The name of the group, within that one, for appended blocks."""
    return f"added-{secrets.token_hex(6)}"


def is_stray(files: Files, name: str) -> bool:
    """Whether this is dlp's, though the path is not marked as a store: a file that a writer makes
    before it does so, or the uploads of a late worker to a draft that is gone."""
    if _FOLDER.fullmatch(name):
        return files.remote and not files.exists(f"{name}/{METADATA}")
    return name in (METADATA + PARTIAL, PROBE, LOCK) or LEASE.fullmatch(name) is not None


def is_used(manifest: Manifest, key: str) -> bool:
    """Whether the manifest names this folder, or arrays in this addition."""
    if not _ADDITION.fullmatch(name := posixpath.basename(key)):
        return key == manifest.get("folder")
    return name in _groups_of_blocks(manifest)


def unused(files: Files, manifest: Manifest | None) -> list[str]:
    """The folders and additions that the manifest does not name: drafts, and superseded arrays."""
    names = files.names() or ()
    keys = [name for name in names if name == PROBE or _FOLDER.fullmatch(name)]
    if manifest is None:
        return [key for key in keys if key != PROBE]
    folder = manifest["folder"]
    if manifest["kind"] == "problem" and (additions := _additions(files, folder)):
        used = _groups_of_blocks(manifest)
        keys += [join_key(folder, name) for name in additions if name not in used]
    return [key for key in keys if key != folder]


def remove_abandoned(files: Files, manifest: Manifest | None) -> None:
    """Free the space of writers that are known to be dead. Any other may still commit."""
    if manifest is None or manifests.is_intact(manifest):  # a damaged one may misname its folder
        _remove(files, (key for key in unused(files, manifest) if _is_live(files, key) is False))


def remove_superseded(files: Files, keys: Iterable[str], emptier: Emptier | None) -> None:
    """Remove what a commit has superseded. A draft that is known to be live removes itself."""
    _remove(files, (key for key in keys if not _is_live(files, key)), emptier)


def _is_live(files: Files, key: str) -> bool | None:
    """Whether a writer is at work in that group, or None if there is no telling."""
    claims = [files.is_claimed(key)]
    if claims == [False]:
        claims += [files.is_claimed(f"{key}/{name}") for name in _additions(files, key)]
    return any(claims) or (None if None in claims else False)


def _remove(files: Files, keys: Iterable[str], emptier: Emptier | None = None) -> None:
    for key in keys:
        if key != PROBE:
            files.remove_file(f"{key}/{METADATA}")  # first, since its writer looks for this
            if emptier is not None:
                emptier(files.within(key))
        files.remove(key)


def _additions(files: Files, folder: str) -> list[str]:
    return list(filter(_ADDITION.fullmatch, files.within(folder).names() or ()))


def _groups_of_blocks(manifest: Manifest) -> set[str]:
    return {path.partition("/")[0] for path in _paths_in(manifest.get("blocks"))}


def _paths_in(value: object) -> Iterator[str]:
    """At any depth. The manifest may be a damaged one, whose store is being replaced."""
    if isinstance(value, dict):
        if isinstance(path := value.get("path"), str):
            yield path
        value = list(value.values())
    for member in value if isinstance(value, list) else ():
        yield from _paths_in(member)
