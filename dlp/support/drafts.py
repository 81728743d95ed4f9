"""Folders for temporary stores. One that a killed process leaves is removed by the next."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from dlp.support.locks import NoLocksError, try_lock, try_lock_shared

_OWNER = "dlp-owner.lock"


@contextmanager
def temporary_folder(purpose: str, parent: str | None = None) -> Iterator[str]:
    """A new folder in `parent`, by default the system's place for them."""
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory(None, f"dlp-{purpose}-", parent))
        unnamed = Path(folder, "lock")
        with suppress(NoLocksError):
            if (lock := try_lock(unnamed)) is not None:
                stack.callback(lock.release)
                unnamed.rename(Path(folder, _OWNER))  # only now, or it would look abandoned
        _remove_abandoned(Path(folder).parent)
        yield folder


def _remove_abandoned(parent: Path) -> None:
    for folder in parent.glob("dlp-*-*"):
        with suppress(OSError, NoLocksError):
            if not folder.is_symlink() and (lock := try_lock_shared(folder / _OWNER)) is not None:
                lock.release()
                for name in set(os.listdir(folder)) - {_OWNER}:  # which goes last
                    shutil.rmtree(folder / name, ignore_errors=True)
                shutil.rmtree(folder)
