"""What a path says about the file there. Light to import, unlike `dlp.formats`."""

import os

PathLike = str | os.PathLike[str]

COMPRESSIONS = (".gz", ".bz2", ".xz")
MPS, LP = ".mps", ".lp"


def compression_suffix(path: PathLike) -> str | None:
    """The one of `COMPRESSIONS` that the name ends in, in any letter case."""
    return next((end for end in COMPRESSIONS if os.fspath(path).lower().endswith(end)), None)


def format_suffix(path: PathLike) -> str | None:
    """`MPS` or `LP`, if the name ends so before any compression, in any letter case."""
    name = os.fspath(path).lower().removesuffix(compression_suffix(path) or "")
    return next((end for end in (MPS, LP) if name.endswith(end)), None)


def is_model_file(path: PathLike) -> bool:
    """Whether `path` means a model file rather than a store, which is a folder.

    A URL, or a path at which there is nothing, goes by its extension.
    """
    path = os.path.expanduser(path)
    return not os.path.isdir(path) if os.path.exists(path) else format_suffix(path) is not None
