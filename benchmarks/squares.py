"""Reweighting a survey to 100 totals by least squares, each figure beside its target.

    python benchmarks/squares.py peers    10^6 records, beside PIQP and Clarabel
    python benchmarks/squares.py cvxpy    the same through CVXPY, beside a direct solve
    python benchmarks/squares.py areas    100 areas on one matrix of 200,000 records
    python benchmarks/squares.py store    10^8 records on two workers, with 6 GB in TMPDIR

`--size 0.01` takes a hundredth of the records. `peers` needs the extra `bench`. Every solver has a
fresh process. A peer counts at the quickest of its settings that reaches dlp's optimum, and a
setting is cut off once it has lost to an earlier one. A peer's time includes its own setup, but not
the change to its form of the arrays. dlp has its default settings, after one untimed solve, and its
time includes `Problem`. Its optima are checked by duality, in NumPy.
The exit status is 1 if a target is missed.
"""

import argparse
import multiprocessing
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from statistics import NormalDist
from typing import Any

import numpy as np
import scipy.sparse as sp
from measuring import Table, fresh, median_time, timed_apart, times, watching

import dlp
from dlp.support.sizes import format_bytes

RECORDS = {"peers": 10**6, "cvxpy": 10**6, "areas": 200_000, "store": 10**8}
LEAST_SPEEDUP, MOST_PASSES, MOST_THROUGH_CVXPY, MEMORY_BYTES = 8.0, 15, 2.0, 2e9

LEAST, MOST = 0.4, 1.6
"""The bounds of the factor on each record's weight."""

BANDS = 10
SHARES = np.r_[1, 1, np.geomspace(0.02, 0.8, 8)]
"""Of the records that count in each band's totals: people, income, and eight kinds of income."""
TOTALS = BANDS * SHARES.size

PART_RECORDS = 250_000
"""That is about a million nonzeros."""

AGREEMENT = 1e-6
"""The largest relative error of an objective or a total. The solvers ask 1e-8, each of its own."""

Solve = Callable[[], tuple[bool, Any]]
"""It gives whether the solver claims an optimum, and its changes to the factors."""


@dataclass(frozen=True)
class Survey:
    """min 0.5 |x - 1|^2 subject to A x = totals and LEAST <= x <= MOST.

    Totals are in people and in money, so the entries of A run from about 1 to 10^9.
    """

    records: int
    seed: int

    @property
    def parts(self) -> int:
        return -(-self.records // PART_RECORDS)

    def part(self, index: int) -> sp.csc_array:
        random = np.random.default_rng([self.seed, 0, index])
        size = min(PART_RECORDS, self.records - index * PART_RECORDS)
        weight, rank = random.lognormal(3, 1, size), random.normal(size=size)
        edges = [NormalDist().inv_cdf(band / BANDS) for band in range(1, BANDS)]
        has = random.random((size, SHARES.size), np.float32) < SHARES
        record, kind = np.nonzero(has)
        values = np.where(kind > 0, np.exp(10 + 1.2 * rank)[record], 1.0) * weight[record]
        minor = np.flatnonzero(kind > 1)
        values[minor] *= random.lognormal(-2, 1, minor.size)
        rows = (BANDS * kind + np.searchsorted(edges, rank)[record]).astype(np.int32)
        starts = np.r_[0, has.sum(axis=1).cumsum()].astype(np.int32)
        return sp.csc_array((values, rows, starts), (TOTALS, size))

    def matrix(self) -> sp.csc_array:
        return sp.hstack([self.part(index) for index in range(self.parts)], format="csc")

    def totals(self, A: sp.csc_array, area: int = 0) -> Any:
        """Those of factors within the bounds. Half of their bias is common to all areas."""
        common, own = (np.random.default_rng([self.seed, *key]) for key in ([1], [2, area]))
        bias = (common.normal(size=TOTALS) + own.normal(size=TOTALS)) / np.sqrt(2)
        leaning = np.add.reduceat(bias[A.indices], A.indptr[:-1])
        return A @ (1 + 0.3 * np.tanh(leaning / 3) + own.uniform(-0.1, 0.1, A.shape[1]))

    def totals_of_part(self, index: int) -> Any:
        return self.totals(self.part(index))

    def columns(self, index: int) -> dict[str, Any]:
        return {"c": -1, "A": self.part(index), "lower": LEAST, "upper": MOST, "quadratic": 1}

    def answer_of_part(self, y: Any, index: int) -> Any:
        return answer_to(self.part(index), y)


def as_problem(A: sp.csc_array, totals: Any) -> dlp.Problem:
    return dlp.Problem(-1, A, totals, totals, LEAST, MOST, offset=A.shape[1] / 2, quadratic=1)


def sums(A: sp.csc_array, x: Any) -> Any:
    """The objective, and then A x."""
    return np.r_[(x - 1) @ (x - 1) / 2, A @ x]


def answer_to(A: sp.csc_array, y: Any) -> Any:
    """The `sums` of the x that minimises the Lagrangian. If it meets the totals, it is optimal."""
    return sums(A, np.clip(1 + y @ A, LEAST, MOST))


def error_of(found: Any, objective: float, totals: Any) -> float:
    """The largest relative error among these `sums`."""
    expected = np.r_[objective, totals]
    return float((abs(found - expected) / (1 + abs(expected))).max())


def error_of_answer(A: sp.csc_array, totals: Any, objective: float, x: Any, y: Any) -> float:
    return max(error_of(each, objective, totals) for each in (sums(A, x), answer_to(A, y)))


@dataclass(frozen=True)
class Run:
    seconds: float
    status: str
    objective: float
    error: float
    passes: int = 0

    def report(self, what: str, table: Table) -> None:
        table.note(what, f"{self.seconds:.3f} s" + f", {self.passes} passes" * bool(self.passes))
        met = self.status == "optimal" and self.error <= AGREEMENT
        table.check("  its status", f"{self.status}, off by {self.error:.0e}", "optimal", met)


def run_dlp(survey: Survey, repeats: int) -> Run:
    totals = survey.totals(A := survey.matrix())
    seconds, result = median_time(lambda: dlp.solve(as_problem(A, totals)), repeats)
    error = error_of_answer(A, totals, result.objective, result.x, result.y)
    return Run(seconds, str(result.status), result.objective, error, result.passes)


def in_changes(survey: Survey, scaled: bool) -> tuple[sp.csc_matrix, Any]:
    """The equations for x - 1, so that a peer's gap is relative to the true objective."""
    totals = survey.totals(A := survey.matrix())
    units = 1 / np.maximum(sp.linalg.norm(A, axis=1), 1) if scaled else np.ones(TOTALS)
    return sp.csc_matrix(sp.diags_array(units) @ A), units * (totals - A.sum(axis=1))


def piqp_on(survey: Survey, scaled: bool) -> Solve:
    import piqp

    (A, b), ones = in_changes(survey, scaled), np.ones(survey.records)
    P, solver = sp.identity(ones.size, format="csc"), piqp.SparseSolver()

    def solve() -> tuple[bool, Any]:
        solver.setup(P, 0 * ones, A, b, x_l=(LEAST - 1) * ones, x_u=(MOST - 1) * ones)
        return solver.solve() == piqp.PIQP_SOLVED, solver.result.x

    return solve


def clarabel_on(survey: Survey, scaled: bool, **options: Any) -> Solve:
    import clarabel

    (A, b), size = in_changes(survey, scaled), survey.records
    P, settings = sp.identity(size, format="csc"), clarabel.DefaultSettings()
    G, h = sp.vstack((A, -P, P), format="csc"), np.r_[b, np.repeat([1 - LEAST, MOST - 1], size)]
    cones = [clarabel.ZeroConeT(TOTALS), clarabel.NonnegativeConeT(2 * size)]
    for name, value in {"verbose": False, **options}.items():
        setattr(settings, name, value)

    def solve() -> tuple[bool, Any]:
        found = clarabel.DefaultSolver(P, np.zeros(size), G, h, cones, settings).solve()
        return found.status == clarabel.SolverStatus.Solved, found.x

    return solve


_LEAN = {"scaled": True, "iterative_refinement_enable": False}
PEERS: dict[str, dict[str, Callable[[Survey], Solve]]] = {
    # PIQP's other KKT solvers would form A'A, which is dense, or look for stages.
    "PIQP": {
        "scaled rows": partial(piqp_on, scaled=True),
        "default": partial(piqp_on, scaled=False),
    },
    "Clarabel": {
        **{
            f"scaled rows, {method}, unrefined": partial(
                clarabel_on, direct_solve_method=method, **_LEAN
            )
            for method in ("qdldl", "faer")
        },
        "default": partial(clarabel_on, scaled=False),
    },
}


def beside_peers(survey: Survey, args: argparse.Namespace, table: Table) -> None:
    (ours := fresh(run_dlp, survey, args.repeats)).report("dlp", table)
    table.at_most("  its passes", ours.passes, MOST_PASSES, str)
    totals, best = survey.totals(A := survey.matrix()), {}
    for peer, settings in PEERS.items():
        for name, set_up in settings.items():
            run = timed_apart(partial(set_up, survey), best.get(peer, args.time_limit))
            if isinstance(run, str):
                table.note(f"{peer}, {name}", run)
                continue
            seconds, (solved, changes) = run
            error = error_of(sums(A, 1 + np.asarray(changes)), ours.objective, totals)
            verdict = f"off by {error:.0e}" if solved else "unsolved"
            table.note(f"{peer}, {name}", f"{seconds:.3f} s, {verdict}")
            if solved and error <= AGREEMENT:
                best[peer] = min(seconds, best.get(peer, seconds))
    ratio = min(best.values(), default=np.nan) / ours.seconds
    figure = times(ratio) if best else "no peer finished"
    table.check("best peer / dlp", figure, f">= {times(LEAST_SPEEDUP)}", ratio >= LEAST_SPEEDUP)


def run_cvxpy(survey: Survey, repeats: int) -> tuple[Run, float]:
    """And the time that CVXPY takes to make its arrays."""
    import cvxpy as cp

    totals, x = survey.totals(A := survey.matrix()), cp.Variable(survey.records)
    rows, solver = A @ x == totals, dlp.CvxpySolver()
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - 1) / 2), [rows, x >= LEAST, x <= MOST])
    started = time.perf_counter()
    data, chain, inverse = problem.get_problem_data(solver)
    own = time.perf_counter() - started

    def solve() -> Any:
        answer = chain.solve_via_data(problem, data)
        solver.invert(answer, inverse[-1])  # which unpack_results does among CVXPY's own work
        return answer

    seconds, answer = median_time(solve, repeats)
    problem.unpack_results(answer, chain, inverse)
    error = error_of_answer(A, totals, problem.value, x.value, -rows.dual_value)
    return Run(seconds, problem.status, problem.value, error), own


def through_cvxpy(survey: Survey, args: argparse.Namespace, table: Table) -> None:
    (direct := fresh(run_dlp, survey, args.repeats)).report("dlp, directly", table)
    through, own = fresh(run_cvxpy, survey, args.repeats)
    through.report("dlp, through CVXPY", table)
    table.note("CVXPY's own time", f"{own:.3f} s")
    table.at_most("through / directly", through.seconds / direct.seconds, MOST_THROUGH_CVXPY, times)


def run_areas(survey: Survey, areas: int, reused: bool, warm: bool) -> Run:
    """Its seconds and passes are sums over the areas, and its status and error the worst."""
    A = survey.matrix()
    dlp.solve(as_problem(A, survey.totals(A)))
    problem = result = None
    seconds, passes, error, status = 0.0, 0, 0.0, "optimal"
    for area in range(areas):
        totals, started = survey.totals(A, area), time.perf_counter()
        if reused and problem is not None:
            problem = problem.replace(row_lower=totals, row_upper=totals)
        else:
            problem = as_problem(A, totals)
        result = dlp.solve(problem, warm_start=result if warm else None)
        seconds, passes = seconds + time.perf_counter() - started, passes + result.passes
        error = max(error, error_of_answer(A, totals, result.objective, result.x, result.y))
        status = status if result.status == "optimal" else str(result.status)
    return Run(seconds, status, np.nan, error, passes)


def many_areas(survey: Survey, args: argparse.Namespace, table: Table) -> None:
    ways = {"afresh": (False, False), "replace": (True, False), "warm_start": (True, True)}
    runs = {name: fresh(run_areas, survey, args.areas, *way) for name, way in ways.items()}
    for name, run in runs.items():
        run.report(f"{args.areas} areas, {name}", table)
    table.at_most(
        "warm_start / afresh", runs["warm_start"].seconds / runs["afresh"].seconds, 1, times
    )


def sum_over_parts(function: Callable[[int], Any], survey: Survey, workers: int) -> Any:
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn")) as pool:
        return sum(pool.map(function, range(survey.parts)))


def solve_store(path: Path, keywords: dict[str, Any]) -> tuple[Any, ...]:
    """The weights are written too."""
    with watching() as peaks:
        result = dlp.solve(path, output=path.with_name("weights.zarr"), **keywords)
    return result.seconds, str(result.status), result.objective, result.passes, result.y, peaks


def from_store(survey: Survey, args: argparse.Namespace, table: Table) -> None:
    keywords = {"workers": args.workers, "memory_limit": args.memory_limit}
    with tempfile.TemporaryDirectory() as folder:
        path, started = Path(folder) / "survey.zarr", time.perf_counter()
        totals = sum_over_parts(survey.totals_of_part, survey, args.workers)
        rows, offset = (totals, totals), survey.records / 2
        drawn = dlp.Generated(survey.columns, survey.parts, *rows, offset=offset)
        dlp.write(path, drawn, **keywords)
        size = format_bytes(sum(file.stat().st_size for file in path.rglob("*")))
        table.note(
            "drawing and writing the store", f"{time.perf_counter() - started:.1f} s, {size}"
        )
        seconds, status, objective, passes, y, peaks = fresh(solve_store, path, keywords)
    found = sum_over_parts(partial(survey.answer_of_part, y), survey, args.workers)
    Run(seconds, status, objective, error_of(found, objective, totals), passes).report("dlp", table)
    table.at_most("peak memory, all processes", peaks.memory, MEMORY_BYTES, format_bytes)
    table.note("peak scratch on disk", format_bytes(peaks.disk))


CASES = {"peers": beside_peers, "cvxpy": through_cvxpy, "areas": many_areas, "store": from_store}


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("case", nargs="?", choices=CASES, default="peers")
    add("--size", type=float, default=1.0, help="the share of the case's records; default: 1")
    add("--repeats", type=int, default=3, help="of dlp's solve; the median counts")
    add("--time-limit", type=float, default=45.0, metavar="S", help="for a peer; default: 45")
    add("--areas", type=int, default=100, help="default: %(default)s")
    add("--workers", type=int, default=2, help="of the store; default: %(default)s")
    add("--memory-limit", default="600MB", help="for each process of the store; default: 600MB")
    add("--seed", type=int, default=0)
    args, table = parser.parse_args(), Table()
    survey = Survey(round(args.size * RECORDS[args.case]), args.seed)
    if min(survey.records, args.repeats, args.time_limit, args.areas, args.workers) <= 0:
        parser.error("the records, --repeats, --time-limit, --areas and --workers must be positive")
    table.note("records x totals", f"{survey.records:,} x {TOTALS}")
    CASES[args.case](survey, args, table)
    return int(table.missed)


if __name__ == "__main__":
    sys.exit(main())
