"""One measured solve, in this process. It uses only what every release of dlp offers."""

import gc
import tempfile
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from numba.core import event

import dlp

from .suite import Case, Instance

PROOFS = ("optimal", "infeasible", "unbounded")

OPTIMUM_TOL = 1e-6
"""Optima differ if they are this far apart, relative to 1 + their size: 100 times dlp's `tol`."""

MOST_COMPILING = 0.02
"""A solve is timed again if it spent more than this share compiling or loading kernels."""

MOST_TRIES = 4
"""Two are enough, unless a limit cuts the first short or a kernel is compiled in every solve."""


@dataclass(frozen=True)
class Settings:
    scale: float = 1.0
    seed: int = 0
    time_limit: float = 120.0
    threads: int = 2  # this and the memory are fixed, since dlp's counts depend on them
    memory_limit: str = "4GB"


@dataclass(frozen=True)
class Run:
    """If the solve gave no result, the status is "error" and `fault` has the cause."""

    status: str
    fault: str | None = None  # how the answer differs from the one that is known
    objective: float | None = None  # None unless the status is optimal
    passes: int = 0
    steps: int = 0
    recoveries: list[str] | None = None  # None at a commit that does not report them
    wall: float = 0.0
    cpu: float = 0.0


def same_optimum(a: float | None, b: float | None) -> bool:
    """True also if either is unknown."""
    return a is None or b is None or abs(a - b) <= OPTIMUM_TOL * (1 + abs(b))


@contextmanager
def built(case: Case, settings: Settings) -> Iterator[Instance]:
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", dlp.DlpWarning)  # of integer columns, which are relaxed
        yield case.build(settings.scale, settings.seed, Path(folder))


def measure(case: Case, instance: Instance, settings: Settings) -> Run:
    """Solve with compiled kernels, if DLP_INTERPRET was 0 when dlp was imported."""
    for _ in range(MOST_TRIES):
        compiling: list[float] = []
        with event.install_timer("numba:compiler_lock", compiling.append):
            run = _solve(case, instance, settings)
        if run.status == "error" or sum(compiling) <= MOST_COMPILING * run.wall:
            break
    return run


def _solve(case: Case, instance: Instance, settings: Settings) -> Run:
    gc.collect()
    wall, cpu = time.perf_counter(), time.process_time()
    try:
        result = dlp.solve(
            instance.problem,
            time_limit=settings.time_limit,
            threads=settings.threads,
            memory_limit=settings.memory_limit,
        )
    except Exception as error:  # one case's failure is a finding, and the others must still run
        return Run("error", f"{type(error).__name__}: {error}")
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    if result.status == "interrupted":
        raise KeyboardInterrupt

    status = str(result.status)
    objective = result.objective if status == "optimal" else None
    fault = None
    if status != case.status:
        fault = f"{'WRONG' if status in PROOFS else 'unsolved'}: it is {case.status}"
    elif not same_optimum(objective, instance.optimum):
        fault = f"WRONG: the optimum is {instance.optimum:.10g}"
    recoveries = result.details.get("recoveries")
    recoveries = None if recoveries is None else list(recoveries)
    return Run(status, fault, objective, result.passes, result.iterations, recoveries, wall, cpu)
