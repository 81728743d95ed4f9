"""Conflicts and ranges beside HiGHS's, and what-if beside a cold solve.

    DLP_CORPUS=<folder> python benchmarks/explain.py [conflicts] [ranges] [what-if] [what-if-big]

    conflicts    the infeasible public LPs but for cplex2, which is nearly feasible
    ranges       random nondegenerate LPs
    what-if      the real wide LPs, with one binding row's bound changed by 1%
    what-if-big  the same on G(500, 10^7), which is generated in a temporary folder

Times are of the CPU, on one thread, with the LP in memory or its store in the page cache. It needs
highspy. The exit status is 1 if a target is missed.
"""

import argparse
import math
import os
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from fractions import Fraction
from pathlib import Path
from statistics import geometric_mean, median
from typing import Any

import highspy
import numpy as np
from measuring import Table, times
from scipy import sparse

import dlp

HIGHS_IRREDUCIBLE = 6
"""Its strategy: an elastic LP, and then a deletion filter."""

HIGHS, FRACTIONS, NOBODY = "HiGHS", "rational arithmetic, where HiGHS cannot tell", "NOBODY"

CHANGED_ROWS = 3
"""Of each LP's priced rows, one at a time. A bound of 0 comes last, and changes by 0.01."""


def timed(function: Callable[..., Any], *args: Any, **keywords: Any) -> tuple[Any, float]:
    started = time.process_time()
    return function(*args, **keywords), time.process_time() - started


def models(kind: str) -> Iterator[tuple[str, dlp.Problem]]:
    if not os.environ.get("DLP_CORPUS"):
        sys.exit("set DLP_CORPUS to the folder of public LPs")
    for path in sorted(Path(os.environ["DLP_CORPUS"], kind).glob("*.mps.gz")):
        with warnings.catch_warnings(action="ignore", category=dlp.DlpWarning):
            problem = dlp.read(path)
        yield path.name.removesuffix(".mps.gz"), problem


def highs(problem: dlp.Problem) -> highspy.Highs:
    lp, A = highspy.HighsLp(), sparse.csc_array(problem.A)
    lp.num_row_, lp.num_col_ = problem.shape
    lp.col_cost_ = np.array(problem.c)
    lp.col_lower_, lp.col_upper_ = np.array(problem.lower), np.array(problem.upper)
    lp.row_lower_, lp.row_upper_ = problem.row_lower, problem.row_upper
    lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = A.indptr, A.indices, A.data
    solver = highspy.Highs()
    solver.silent()
    solver.setOptionValue("threads", 1)
    solver.passModel(lp)
    return solver


def verdict(problem: dlp.Problem, found: dlp.Conflict) -> str:
    """Who confirms that the set is infeasible, and feasible without any one of its members."""
    A = sparse.csr_array(problem.A)[found.rows]
    used = np.unique(A.indices)
    bounded = np.isin(used, found.columns)
    lower = np.where(bounded, problem.lower[used], -np.inf)
    upper = np.where(bounded, problem.upper[used], np.inf)
    row_lower, row_upper = problem.row_lower[found.rows], problem.row_upper[found.rows]
    solver = highs(dlp.Problem(0, A[:, used], row_lower, row_upper, lower, upper))

    def status() -> str:
        solver.clearSolver()
        solver.run()
        return solver.modelStatusToString(solver.getModelStatus())

    members = [(solver.changeRowBounds, i, row_lower[i], row_upper[i]) for i in range(A.shape[0])]
    members += [(solver.changeColBounds, j, lower[j], upper[j]) for j in np.flatnonzero(bounded)]
    if not found.irreducible or (whole := status()) not in ("Infeasible", "Unknown"):
        return NOBODY
    statuses = set()
    for change, index, low, high in members:
        change(index, -math.inf, math.inf)
        statuses.add(status())
        change(index, low, high)
    if (whole, statuses) == ("Infeasible", {"Optimal"}):
        return HIGHS
    if not statuses <= {"Optimal", "Unknown"}:
        return NOBODY
    sides = np.append(-upper[bounded], row_lower), np.append(-lower[bounded], row_upper)
    weights = circuit(A[:, used].toarray(), bounded)
    return FRACTIONS if weights is not None and contradicts(weights, *sides) else NOBODY


def contradicts(weights: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> bool:
    """Whether terms within these bounds cannot have a weighted sum of 0."""
    for signed in (weights, -weights):
        least = np.where(signed > 0, lower, upper)
        if np.isfinite(least).all() and signed @ [Fraction(str(each)) for each in least] > 0:
            return True
    return False


def circuit(A: np.ndarray, bounded: np.ndarray) -> np.ndarray | None:
    """The weights of the bounded columns and of the rows, if just one combination of rows cancels
    the free columns, and it needs every member.

    Then the others are independent once any is dropped, and can hold as equations. Entries are
    taken as the decimals that the file states, since rounding them to doubles undoes cancellation.
    """
    exact = np.vectorize(lambda entry: Fraction(str(entry)), otypes=[object])
    rows = list(exact(np.hstack((A[:, ~bounded], A[:, bounded], np.eye(len(A))))))
    for j in range(free := np.count_nonzero(~bounded)):
        if (at := next((i for i, row in enumerate(rows) if row[j]), None)) is not None:
            pivot = rows.pop(at)
            rows = [row - row[j] / pivot[j] * pivot if row[j] else row for row in rows]
    return rows[0][free:] if len(rows) == 1 and all(rows[0][free:]) else None


def conflicts(table: Table) -> None:
    ours, theirs, verdicts = 0.0, 0.0, []
    for name, problem in models("infeasible"):
        if name == "cplex2":
            continue
        dlp.conflict(problem, threads=1)  # which loads the kernels
        found, seconds = timed(dlp.conflict, problem, threads=1)
        solver = highs(problem)
        solver.setOptionValue("iis_strategy", HIGHS_IRREDUCIBLE)
        (_, iis), peer = timed(solver.getIis)
        ours, theirs = ours + seconds, theirs + peer
        verdicts.append(verdict(problem, found))
        table.note(
            name,
            f"{found.rows.size:4} rows {found.columns.size:5} bounds {seconds:5.2f} s   "
            f"HiGHS {len(iis.row_index_):4} rows {peer:5.2f} s   confirmed by {verdicts[-1]}",
        )
    table.note("conflicts that HiGHS confirms", f"{verdicts.count(HIGHS)} of {len(verdicts)}")
    table.at_most("conflicts that nobody confirms", verdicts.count(NOBODY), 0, str)
    table.at_most(f"time, {ours:.1f} s against HiGHS's {theirs:.1f} s", ours / theirs, 1, times)


def ranges(table: Table) -> None:
    worst = 0.0
    for seed, (rows, cols) in enumerate([(20, 60), (100, 300), (300, 500), (50, 20_000)]):
        random = np.random.default_rng(seed)
        A = sparse.random_array((rows, cols), density=0.3, rng=random)
        problem = dlp.Problem(-random.random(cols), A, None, 1 + random.random(rows), upper=0.5)
        found = dlp.ranging(problem, dlp.solve(problem, vertex=True))
        solver = highs(problem)
        solver.run()
        peer, binding = solver.getRanging()[1], found.result.y != 0
        for ours, theirs, among in (
            (found.cost_lower, peer.col_cost_dn, slice(cols)),
            (found.cost_upper, peer.col_cost_up, slice(cols)),
            (found.bound_lower, peer.row_bound_dn, binding),
            (found.bound_upper, peer.row_bound_up, binding),
        ):
            angles = np.arctan(ours[among]) - np.arctan(np.array(theirs.value_)[among])
            worst = max(worst, abs(angles).max())  # so that infinite ends compare too
    table.at_most("largest difference from HiGHS's ranges", worst, 1e-8, "{:.1e}".format)


def speed_up(table: Table, name: str, problem: Any) -> float:
    """From cold to warm. In a set partitioning LP, many such changes leave no feasible point."""
    base = dlp.solve(problem, vertex=True, threads=1)
    lower, upper, runs = problem.row_lower, problem.row_upper, []
    at_lower = base.activities - lower <= upper - base.activities
    bounds = np.where(at_lower, lower, upper)
    rows = np.random.default_rng(0).permutation(np.flatnonzero(base.y)).tolist()
    for row in sorted(rows, key=lambda row: bounds[row] == 0)[:CHANGED_ROWS]:
        step = 0.01 * (bounds[row] or 1.0)
        changed = problem.replace(
            row_lower={row: lower[row] + step}, row_upper={row: upper[row] + step}
        )
        cold, cold_seconds = timed(dlp.solve, changed, threads=1)
        warm, seconds = timed(dlp.solve, changed, warm_start=base, threads=1)
        if warm.status != cold.status:
            sys.exit(f"{name}, row {row}: {warm.status} from the basis, but {cold.status} cold")
        if warm.basis and not math.isclose(warm.objective, cold.objective, rel_tol=1e-7):
            sys.exit(f"{name}, row {row}: {warm.objective} against {cold.objective} cold")
        runs.append((cold_seconds / seconds, cold_seconds, seconds, warm.passes))
    ratio, cold_seconds, seconds, passes = map(median, zip(*runs, strict=True))
    table.note(
        name, f"{times(ratio):>8}   {cold_seconds:.3f} s to {seconds:.3f} s, {passes} passes"
    )
    return ratio


def what_if(table: Table, real: bool, big: bool) -> None:
    ratios = [speed_up(table, *model) for model in models("wide")] if real else []
    if big:
        with tempfile.TemporaryDirectory() as folder:
            dlp.generate.golikov(path := Path(folder, "G.zarr"), 500, 10**7)
            ratios.append(speed_up(table, "G(500, 10^7)", dlp.open(path)))
    mean = geometric_mean(ratios)
    table.check("what-if against cold, geometric mean", times(mean), ">= 5.00x", mean >= 5)


def main() -> int:
    suites = ("conflicts", "ranges", "what-if", "what-if-big")
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("suites", nargs="*", metavar="SUITE", help="default: all")
    chosen, table = parser.parse_args().suites or suites, Table()
    if unknown := [name for name in chosen if name not in suites]:
        parser.error(f"there is no suite {unknown[0]!r}; choose from {', '.join(suites)}")
    if "conflicts" in chosen:
        conflicts(table)
    if "ranges" in chosen:
        ranges(table)
    if "what-if" in chosen or "what-if-big" in chosen:
        what_if(table, "what-if" in chosen, "what-if-big" in chosen)
    return int(table.missed)


if __name__ == "__main__":
    sys.exit(main())
