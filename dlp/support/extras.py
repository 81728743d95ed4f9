"""Libraries that only some features need, and what to say when one is missing."""

import importlib
from types import ModuleType

from dlp.errors import DlpError


class MissingExtraError(DlpError, ImportError):
    """A feature was used whose library is not installed."""


def import_extra(module: str, extra: str, feature: str) -> ModuleType:
    """Import `module`, which `feature` needs and which dlp's optional `extra` installs."""
    library = module.partition(".")[0]
    try:
        importlib.import_module(library)
    except ModuleNotFoundError as error:
        if error.name != library:  # installed but broken, which its own error explains best
            raise
        raise MissingExtraError(
            f"{feature} needs {library}, which is not installed; install dlp's extra {extra!r}: "
            f"in dlp's source folder, run pip install '.[{extra}]'",
            name=library,
        ) from None
    return importlib.import_module(module)
