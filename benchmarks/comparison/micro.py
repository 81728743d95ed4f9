"""Parts of dlp against what bounds them. The two sides take turns, so both meet the same noise."""

import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import scipy.optimize
from scipy.linalg.blas import dsyrk

import dlp
from comparison.model import Model
from dlp.engine.process import blas_threads
from dlp.kernels import dense
from dlp.model.options import Options
from dlp.model.source import BLOCK_NONZEROS
from dlp.model.vector import DenseVector
from dlp.screening.nonbasic import by_cost
from dlp.screening.pricing import price
from dlp.solver.opening import formulate
from dlp.solver.read_write import open_source
from dlp.solver.sizes import batch_for_rounds
from dlp.solver.survey import Shape

HEAVY = ("dask", "numba", "scipy", "zarr")
TURNS = 9


def medians(*calls: Callable[[], object], turns: int = TURNS) -> list[float]:
    """Each call's median time in seconds, after a turn that is not counted."""
    times: list[list[float]] = [[] for _ in calls]
    for _ in range(1 + turns):
        for call, own in zip(calls, times, strict=True):
            started = time.perf_counter()
            call()
            own.append(time.perf_counter() - started)
    return [statistics.median(own[1:]) for own in times]


def transpose_product_seconds(model: Model) -> float:
    p = np.random.default_rng(0).standard_normal(model.A.shape[0])
    return medians(lambda: model.A.T @ p)[0]


def pricing_bandwidths(store: Path, threads: int) -> tuple[float, float]:
    """Bytes a second of a pricing pass at the optimum, and of a sum of as many on as many threads.

    The pass is credited with the bytes of its blocks only.
    """
    optimum = dlp.solve(store)
    working = DenseVector(optimum.x).sparse()
    with (
        open_source(store) as source,
        formulate(source, Options(), newton=True) as (formulation, plan, _),
        ThreadPoolExecutor(threads) as pool,
    ):
        lp, size = formulation.lp, sum(extent.nbytes for extent in source.outline.extents)
        if size > plan.cache_bytes:
            raise SystemExit(f"{store} does not fit in the block cache of this machine")
        nonbasic, parts = lp.derive(by_cost, lp.block), np.array_split(np.ones(size // 8), threads)
        ours, plain = medians(
            lambda: price(
                lp, nonbasic, working, optimum.y, batch_for_rounds(Shape.of_lp(lp)), None
            ),
            lambda: sum(pool.map(np.sum, parts)),
        )
    return size / ours, size / plain


def gram_rates(rows: int, entries: int = BLOCK_NONZEROS) -> tuple[float, float]:
    """Flops a second on one dense block and one thread: of A D A', and of syrk's A A'.

    NumPy and SciPy each bring a BLAS, and the quicker counts.
    """
    random, cols = np.random.default_rng(0), entries // rows
    at, weights = random.standard_normal((cols, rows)), random.uniform(0.5, 2, cols)
    gram, scale, every = np.zeros((rows, rows)), np.ones(cols), np.arange(rows)
    with blas_threads(1):
        ours, *blas = medians(
            lambda: dense.add_gram(gram, at, weights, scale, every, np.ones(rows)),
            lambda: dsyrk(1.0, at.T),
            lambda: at.T @ at,
        )
    flops = rows * (rows + 1) * cols
    return flops / ours, flops / min(blas)


def small_solve_seconds(model: Model) -> tuple[float, float]:
    """dlp and `scipy.optimize.linprog`, each from arrays to an answer."""
    A, equal = model.A.tocsr(), model.row_lower == model.row_upper
    above, below = np.isfinite(model.row_upper) & ~equal, np.isfinite(model.row_lower) & ~equal
    arguments = {
        "A_ub": scipy.sparse.vstack((A[above], -A[below])),
        "b_ub": np.concatenate((model.row_upper[above], -model.row_lower[below])),
        "A_eq": A[equal],
        "b_eq": model.row_lower[equal],
        "bounds": np.column_stack((model.lower, model.upper)),
    }

    def ours() -> dlp.Result:
        bounds = model.row_lower, model.row_upper, model.lower, model.upper
        return dlp.solve(dlp.Problem(model.c, model.A, *bounds))

    def theirs() -> scipy.optimize.OptimizeResult:
        return scipy.optimize.linprog(model.c, **arguments)

    if not np.isclose(ours().objective, theirs().fun, rtol=1e-7):
        raise SystemExit("dlp and scipy.optimize.linprog disagree on the small LP")
    first, second = medians(ours, theirs, turns=5 * TURNS)
    return first, second


def heavy_imports_of_help() -> list[str]:
    command = [sys.executable, "-X", "importtime", "-m", "dlp", "--help"]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    packages = {line.rpartition("|")[2].strip().partition(".")[0] for line in log.splitlines()}
    return sorted(packages.intersection(HEAVY))
