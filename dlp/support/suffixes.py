"""What a path says about the file there. Light to import, unlike `dlp.formats`."""

import glob
import os
import warnings
from functools import partial
from typing import NamedTuple

from dlp.errors import DlpWarning, InputError

PathLike = str | os.PathLike[str]

COMPRESSIONS = (".gz", ".bz2", ".xz")
MPS, LP = ".mps", ".lp"
_QPS = ".qps"  # an MPS file, which usually has a quadratic objective
_SMPS_ENDS = (".cor", ".core"), (".tim", ".time"), (".sto", ".stoch")
SMPS = tuple(end for ends in _SMPS_ENDS for end in ends)


def compression_suffix(path: PathLike) -> str | None:
    """The one of `COMPRESSIONS` that the name ends in, in any letter case."""
    return next((end for end in COMPRESSIONS if os.fspath(path).lower().endswith(end)), None)


def _uncompressed_name(path: PathLike) -> str:
    return os.fspath(path).lower().removesuffix(compression_suffix(path) or "")


def is_csv(path: PathLike) -> bool:
    return _uncompressed_name(path).endswith(".csv")


def format_suffix(path: PathLike) -> str | None:
    """`MPS`, `LP` or one of `SMPS`, if the name ends so, in any case, before any compression."""
    name = _uncompressed_name(path)
    if name.endswith(_QPS):
        return MPS
    return next((end for end in (MPS, LP, *SMPS) if name.endswith(end)), None)


def is_model_file(path: PathLike) -> bool:
    """Whether `path` means a model file rather than a store, which is a folder.

    A URL, or a path at which there is nothing, goes by its extension.
    """
    path = os.path.expanduser(path)
    if os.path.exists(path):
        return not os.path.isdir(path)
    return format_suffix(path) is not None


class SmpsFiles(NamedTuple):
    core: str
    time: str
    stoch: str


def smps_files(path: PathLike) -> SmpsFiles | None:
    """The SMPS model of which `path` is one file, or the stem. An MPS file is a core only if the
    other two lie beside it, and no other core does."""
    path = os.path.expanduser(path)
    stem, suffix = _split(path)
    if "://" in path or os.path.isdir(path):
        return None
    if suffix not in (*SMPS, MPS):
        if os.path.exists(path):
            return None
        stem, suffix = path, ""
    elif not os.path.exists(path):
        return None
    siblings = _siblings(stem)
    cores, times, stochs = (
        [path] if suffix in ends else [name for name, end in siblings.items() if end in ends]
        for ends in _SMPS_ENDS
    )
    if suffix == MPS and (cores or not (times and stochs)):
        return None
    if not (times or stochs):
        if suffix:
            message = f"{path}: no time or stoch file lies beside it, so it is read as one LP"
            warnings.warn(message, DlpWarning, stacklevel=2)
        return None
    found = cores or [name for name, end in siblings.items() if end == MPS], times, stochs
    return SmpsFiles(*map(partial(_only, path, stem), SmpsFiles._fields, _SMPS_ENDS, found))


def _split(path: PathLike) -> tuple[str, str]:
    """The stem, and the extension before any compression, in lower case."""
    name = os.fspath(path)
    stem, suffix = os.path.splitext(name[: len(name) - len(compression_suffix(name) or "")])
    return stem, suffix.lower()


def _siblings(stem: str) -> dict[str, str]:
    """The paths that have this stem, with their extensions."""
    paths = sorted(glob.glob(glob.escape(stem) + ".*"))
    return {path: _split(path)[1] for path in paths if _split(path)[0] == stem}


def _only(path: str, stem: str, part: str, ends: tuple[str, ...], found: list[str]) -> str:
    """Of several, the one that is compressed as the file that was named."""
    if not found:
        raise InputError(
            f"{path}: an SMPS model is three files, and its {part} file is missing; "
            f"put it beside this one, as {os.path.basename(stem)}{ends[0]}"
        )
    alike = [name for name in found if compression_suffix(name) == compression_suffix(path)]
    if len(found := alike or found) > 1:
        raise InputError(f"{path}: both {found[0]} and {found[1]} may be its {part} file; keep one")
    return found[0]
