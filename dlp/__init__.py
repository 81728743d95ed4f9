"""An exact solver for linear programs with very many columns."""

import importlib
import importlib.util
from typing import TYPE_CHECKING, Any

from dlp.errors import ClusterError, DlpError, DlpWarning, InputError, ResourceError, StoreError
from dlp.model.basis import Basis
from dlp.model.status import Iteration, Residuals, Status
from dlp.results.result import OutputError, Result
from dlp.solve import solve
from dlp.support.extras import import_extra as _import_extra

if TYPE_CHECKING:
    from dlp import generate
    from dlp.allocation import Limit, allocate
    from dlp.analysis.conflicts import Conflict, conflict
    from dlp.analysis.ranges import Ranges, ranging
    from dlp.analysis.repairs import Repair, repair
    from dlp.engine.launch import recording_passes
    from dlp.interfaces.cvxpy_solver import CvxpySolver as CvxpySolver
    from dlp.interfaces.linopy_solver import solve_linopy as solve_linopy
    from dlp.interfaces.linprog import linprog
    from dlp.interfaces.pulp_solver import PulpSolver as PulpSolver
    from dlp.interfaces.pyomo_solver import PyomoSolver as PyomoSolver
    from dlp.network.entry import TransportResult, transport
    from dlp.regression import QuantileRegressor as QuantileRegressor
    from dlp.solver.read_write import read, write
    from dlp.solver.two_stage.result import TwoStageResult
    from dlp.solver.verification import Verification, verify
    from dlp.sources.generated import Generated
    from dlp.sources.groups import Groups
    from dlp.sources.local_rows import LocalRows
    from dlp.sources.problem import Problem
    from dlp.sources.two_stage.problem import TwoStage
    from dlp.stochastic.evaluation import Assessment, evaluate
    from dlp.storage import Writer
    from dlp.storage.stored_problem import StoredProblem, open

__version__ = "0.2.0"

__all__ = [
    "Assessment",
    "Basis",
    "ClusterError",
    "Conflict",
    "DlpError",
    "DlpWarning",
    "Generated",
    "Groups",
    "InputError",
    "Iteration",
    "Limit",
    "LocalRows",
    "OutputError",
    "Problem",
    "Ranges",
    "Repair",
    "Residuals",
    "ResourceError",
    "Result",
    "Status",
    "StoreError",
    "StoredProblem",
    "TransportResult",
    "TwoStage",
    "TwoStageResult",
    "Verification",
    "Writer",
    "allocate",
    "conflict",
    "evaluate",
    "generate",
    "linprog",
    "open",
    "ranging",
    "read",
    "recording_passes",
    "repair",
    "solve",
    "transport",
    "verify",
    "write",
]

# These bring in SciPy, Zarr or Numba, so they are imported on first use.
_HOMES = {
    "Assessment": "dlp.stochastic.evaluation",
    "Conflict": "dlp.analysis.conflicts",
    "Generated": "dlp.sources.generated",
    "Groups": "dlp.sources.groups",
    "Limit": "dlp.allocation",
    "LocalRows": "dlp.sources.local_rows",
    "Problem": "dlp.sources.problem",
    "Ranges": "dlp.analysis.ranges",
    "Repair": "dlp.analysis.repairs",
    "StoredProblem": "dlp.storage.stored_problem",
    "TransportResult": "dlp.network.entry",
    "TwoStage": "dlp.sources.two_stage.problem",
    "TwoStageResult": "dlp.solver.two_stage.result",
    "Verification": "dlp.solver.verification",
    "Writer": "dlp.storage",
    "allocate": "dlp.allocation",
    "conflict": "dlp.analysis.conflicts",
    "evaluate": "dlp.stochastic.evaluation",
    "linprog": "dlp.interfaces.linprog",
    "open": "dlp.storage.stored_problem",
    "ranging": "dlp.analysis.ranges",
    "read": "dlp.solver.read_write",
    "recording_passes": "dlp.engine.launch",
    "repair": "dlp.analysis.repairs",
    "transport": "dlp.network.entry",
    "verify": "dlp.solver.verification",
    "write": "dlp.solver.read_write",
}

# Each needs an extra that is named after its library. They are not in __all__, so that
# `from dlp import *` needs no extra.
_OPTIONAL = {
    "CvxpySolver": ("dlp.interfaces.cvxpy_solver", "cvxpy"),
    "PulpSolver": ("dlp.interfaces.pulp_solver", "pulp"),
    "PyomoSolver": ("dlp.interfaces.pyomo_solver", "pyomo"),
    "QuantileRegressor": ("dlp.regression", "sklearn"),
    "solve_linopy": ("dlp.interfaces.linopy_solver", "linopy"),
}


def __getattr__(name: str) -> Any:
    if name == "generate":
        return importlib.import_module("dlp.generate")
    if name in _HOMES:
        return getattr(importlib.import_module(_HOMES[name]), name)
    if name in _OPTIONAL:
        home, library = _OPTIONAL[name]
        _import_extra(library, library, f"dlp.{name}")
        return getattr(importlib.import_module(home), name)
    raise AttributeError(f"module 'dlp' has no attribute {name!r}")


def __dir__() -> list[str]:
    # help() fetches every name listed here, so only those that can be fetched are.
    usable = (name for name, (_, library) in _OPTIONAL.items() if importlib.util.find_spec(library))
    return [*__all__, *usable, "__version__"]
