"""dlp.transport on small problems in a loop, as a multiple of POT's time in the same process.

    python benchmarks/transport_small.py [POINTS ...]

Each side has so many points in the unit square, with equal or with random masses. `points=` is set
against ot.dist and ot.emd, and `cost=` against ot.emd alone. The two solvers take turns at a batch
of problems, and each one's quickest turn counts. The exit status is 1 if a target is missed.
"""

import argparse
import sys
import time
from collections.abc import Callable

import numpy as np
import ot
from measuring import Table, times

import dlp

SIZES = (20, 50, 100, 200, 400, 590, 600, 1000, 1030)
"""590 and 600 lie on either side of the limit for pivoting on all pairs of points, and the last two
on either side of that for a matrix."""

TARGETS = {20: 5.0, 100: 2.0}
TURNS, BATCH_POINTS = 7, 1000
COST_ERROR = 1e-12
UNLIMITED = 2**31 - 1

SOLVERS = {
    "points": (
        lambda a, b, X, Y, cost: dlp.transport(a, b, points=(X, Y)),
        lambda a, b, X, Y, cost: ot.emd(a, b, ot.dist(X, Y), numItermax=UNLIMITED),
    ),
    "cost": (
        lambda a, b, X, Y, cost: dlp.transport(a, b, cost),
        lambda a, b, X, Y, cost: ot.emd(a, b, cost, numItermax=UNLIMITED),
    ),
}


def make(size: int, masses: str, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
    X, Y = rng.random((2, size, 2))
    a, b = rng.random((2, size)) if masses == "random" else np.ones((2, size))
    return a / a.sum(), b / b.sum(), X, Y, ot.dist(X, Y)


def seconds_each(solve: Callable, batch: list[tuple]) -> float:
    started = time.perf_counter()
    for problem in batch:
        solve(*problem)
    return (time.perf_counter() - started) / len(batch)


def compare(what: str, form: str, batch: list[tuple], target: float | None, table: Table) -> None:
    ours, theirs = SOLVERS[form]
    for problem in batch:  # which also warms both up
        result, optimum = ours(*problem), np.vdot(theirs(*problem), problem[-1])
        if result.status != "optimal" or abs(result.objective / optimum - 1) > COST_ERROR:
            table.check(what, f"{result.status}, {result.objective:.14g}", f"{optimum:.14g}", False)
    turns = [(seconds_each(ours, batch), seconds_each(theirs, batch)) for _ in range(TURNS)]
    own, peer = np.min(turns, axis=0)
    figure = f"{times(own / peer)} of {1e3 * peer:.2f} ms"
    if target is None:
        table.note(what, figure)
    else:
        table.check(what, figure, f"<= {times(target)}", own / peer <= target)


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("sizes", nargs="*", type=int, default=SIZES, metavar="POINTS")
    parser.add_argument("--seed", type=int, default=0)
    args, table = parser.parse_args(), Table()
    rng = np.random.default_rng(args.seed)
    for size in args.sizes:
        for masses in ("equal", "random"):
            batch = [make(size, masses, rng) for _ in range(max(1, BATCH_POINTS // size))]
            for form in SOLVERS:
                what = f"{size:,} points, {masses} masses, {form}="
                compare(what, form, batch, TARGETS.get(size), table)
    return int(table.missed)


if __name__ == "__main__":
    sys.exit(main())
