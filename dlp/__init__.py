"""An exact solver for linear programs with few rows and very many columns."""

import importlib
from typing import TYPE_CHECKING, Any

from dlp.errors import ClusterError, DlpError, DlpWarning, InputError, ResourceError, StoreError
from dlp.history import Iteration
from dlp.result import OutputError, Result
from dlp.solve import solve
from dlp.status import Residuals, Status

if TYPE_CHECKING:
    from dlp import generate
    from dlp.convert import write
    from dlp.problem import Problem
    from dlp.storage import Writer
    from dlp.stored_problem import StoredProblem, open
    from dlp.verification import Verification, verify

__version__ = "0.1.0"

__all__ = [
    "ClusterError",
    "DlpError",
    "DlpWarning",
    "InputError",
    "Iteration",
    "OutputError",
    "Problem",
    "Residuals",
    "ResourceError",
    "Result",
    "Status",
    "StoreError",
    "StoredProblem",
    "Verification",
    "Writer",
    "generate",
    "open",
    "solve",
    "verify",
    "write",
]

# These bring in SciPy, Zarr or Numba, so they are imported on first use.
_HOMES = {
    "Problem": "dlp.problem",
    "StoredProblem": "dlp.stored_problem",
    "Verification": "dlp.verification",
    "Writer": "dlp.storage",
    "open": "dlp.stored_problem",
    "verify": "dlp.verification",
    "write": "dlp.convert",
}


def __getattr__(name: str) -> Any:
    if name == "generate":
        return importlib.import_module("dlp.generate")
    if name in _HOMES:
        return getattr(importlib.import_module(_HOMES[name]), name)
    raise AttributeError(f"module 'dlp' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
