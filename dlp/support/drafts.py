"""Folders for work in progress. One that a killed process leaves is removed by the next."""

import os
import re
import secrets
import shutil
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from dlp.support.owner import ABANDONED_SECONDS, OWNER, Claim, is_claimed

TOUCH_SECONDS = ABANDONED_SECONDS / 24
"""How often an owner touches its signature, to show other hosts that it lives."""

_TEMPORARY = re.compile(r"dlp-.+-.+")
_DRAFT = re.compile(r"\.dlp-(locked-)?[0-9a-f]{12}\.partial")


@contextmanager
def temporary_folder(purpose: str, parent: str | None = None) -> Iterator[str]:
    """A new private folder in `parent`, by default the system's place for them."""
    _sweep(Path(parent or tempfile.gettempdir()))
    with _in_use(Path(tempfile.mkdtemp(None, f"dlp-{purpose}-", parent))) as folder:
        yield str(folder)


@contextmanager
def draft_of(target: Path) -> Iterator[Path]:
    """A path at which to write a file, in a hidden folder from which it can move to `target`."""
    _sweep(target.parent)
    folder = target.with_name(f".dlp-{secrets.token_hex(6)}.partial")
    folder.mkdir()
    with _in_use(folder):
        yield folder / "draft"


@contextmanager
def _in_use(folder: Path) -> Iterator[Path]:
    """Claim a new folder, and remove it afterwards."""
    with ExitStack() as stack:
        stack.callback(_remove, folder)
        claim = Claim(folder)
        stack.callback(claim.release)  # first, since NFS and SMB keep a file that is open
        done = threading.Event()
        stack.callback(done.set)
        threading.Thread(None, _keep_fresh, "dlp-owner", (claim.path, done), daemon=True).start()
        yield folder


def _keep_fresh(path: Path, done: threading.Event) -> None:
    while not done.wait(TOUCH_SECONDS):
        with suppress(OSError):
            os.utime(path)


def _sweep(parent: Path) -> None:
    """Remove the folders of dead owners. This comes first, since they may have filled the disk."""
    with suppress(OSError):
        os.utime(parent)  # to read the file system's clock, which hosts have in common
    try:
        names, now = os.listdir(parent), parent.stat().st_mtime
    except OSError:  # a folder may be writable and yet not readable
        return
    for name in filter(lambda name: _DRAFT.fullmatch(name) or _TEMPORARY.fullmatch(name), names):
        with suppress(OSError):
            if _is_abandoned(parent / name, now):
                _remove(parent / name)


def _is_abandoned(path: Path, now: float) -> bool:
    def is_old(file: Path) -> bool:
        return now - file.stat().st_mtime > ABANDONED_SECONDS

    if path.is_symlink():
        return False
    if not (path / OWNER).exists():  # a draft of an earlier release is a plain file
        return _DRAFT.fullmatch(path.name) is not None and is_old(path)
    claimed = is_claimed(path)
    return is_old(path / OWNER) if claimed is None else not claimed


def _remove(path: Path) -> None:
    """Remove a folder. Its signature goes last, so that a failed removal is tried again later."""
    with suppress(OSError):
        if not path.is_dir():
            path.unlink()
            return
        for inner in set(path.iterdir()) - {path / OWNER}:
            if inner.is_dir() and not inner.is_symlink():
                shutil.rmtree(inner, ignore_errors=True)
            else:
                inner.unlink()
        if set(os.listdir(path)) <= {OWNER}:
            shutil.rmtree(path)
