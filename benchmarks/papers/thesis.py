"""The exterior penalty thesis's tables of averages, on its generator at the sizes of Table 4.1.

    python benchmarks/papers/thesis.py [--sets 1 2 4 5] [--polish-rows 300] [--each] [--as-printed]

Set 1 has inequalities and equalities, set 2 equalities only, set 4 is dense and set 5 large and
sparse. Its own instances are not published, so ours are other draws, and only averages compare.
The exit status is 1 if an averaged violation exceeds the thesis's, or a polish is not optimal.
"""

import argparse
import sys
import tempfile
from dataclasses import astuple, dataclass
from pathlib import Path

import numpy as np
from scipy.sparse import csc_array, hstack

import dlp
from dlp.kernels.matrix import as_sparse
from dlp.storage import open_store

METHODS = ("asl2", "iel2", "alag1", "alag2", "alag3")
OBJECTIVE_TOL = 1e-6

# Variables, equalities, inequalities and density. Problem 27's density is printed as 3.03e-3,
# which its neighbours and its solution time show to be a misprint.
# fmt: off
SETS = {
    1: [
        (50, 10, 20, 0.153), (100, 20, 50, 0.096), (200, 100, 150, 0.081), (300, 100, 100, 0.082),
        (400, 50, 300, 0.05), (500, 50, 100, 0.04), (600, 100, 50, 0.05), (750, 100, 200, 0.03),
        (750, 200, 100, 0.02), (1000, 100, 100, 0.03), (1000, 500, 50, 0.01),
        (1200, 250, 300, 0.01), (1500, 300, 200, 0.01), (2000, 100, 400, 0.01),
        (2000, 500, 100, 0.01),
    ],
    2: [
        (100, 25, 0, 0.109), (100, 40, 0, 0.094), (100, 80, 0, 0.095), (200, 20, 0, 0.086),
        (200, 100, 0, 0.08), (200, 150, 0, 0.08), (500, 100, 0, 0.05), (500, 200, 0, 0.05),
        (500, 400, 0, 0.05), (800, 200, 0, 0.03), (800, 400, 0, 0.03), (800, 700, 0, 0.03),
        (2000, 300, 0, 0.02), (2000, 400, 0, 0.01), (2000, 800, 0, 0.01),
    ],
    4: [
        (*shape, density)
        for shape in [(500, 300, 100), (800, 200, 250), (1000, 300, 250), (1200, 400, 400),
                      (1500, 500, 500)]
        for density in (0.05, 0.1, 0.15, 0.25)
    ],
    5: [
        (*shape, density)
        for shape in [(2000, 500, 1000), (2500, 1000, 1000), (3000, 1500, 1200), (4000, 1200, 800),
                      (5000, 600, 1000)]
        for density in (0.003, 0.006, 0.01)
    ],
}
# fmt: on
FIRST_PROBLEM = {1: 1, 2: 16, 4: 31, 5: 51}


@dataclass(frozen=True)
class Figures:
    excess: float  # of the objective over the optimum
    steps: float
    mean_violation: float
    max_violation: float


# Tables 4.8, 4.9, 4.18 and 4.19; with known multipliers, 4.11 and 4.12. Table 4.9 gives 2.98 as
# the mean optimum, but the optima in Table 4.1 average 2.05.
PUBLISHED = {
    (1, "asl2"): Figures(7.44 - 5.01, 436, 1.90e-4, 1.10e-2),
    (1, "iel2"): Figures(5.60 - 5.01, 475, 6.86e-6, 3.81e-4),
    (1, "alag1"): Figures(5.15 - 5.01, 458, 8.53e-4, 7.25e-3),
    (1, "alag2"): Figures(5.26 - 5.01, 261, 1.12e-4, 8.23e-3),
    (1, "alag3"): Figures(5.46 - 5.01, 302, 3.95e-4, 5.24e-3),
    (1, "alag1, known y"): Figures(5.22 - 5.01, 74, 1.11e-3, 7.30e-3),
    (1, "alag2, known y"): Figures(5.35 - 5.01, 94, 1.50e-4, 2.93e-3),
    (1, "alag3, known y"): Figures(5.08 - 5.01, 138, 8.49e-4, 6.96e-3),
    (2, "asl2"): Figures(-1.55 - 2.05, 183, 2.62e-3, 7.75e-3),
    (2, "iel2"): Figures(2.00 - 2.05, 371, 5.93e-4, 2.71e-3),
    (2, "alag1"): Figures(2.22 - 2.05, 567, 1.57e-3, 7.76e-3),
    (2, "alag2"): Figures(2.02 - 2.05, 250, 4.55e-4, 1.01e-2),
    (2, "alag3"): Figures(2.05 - 2.05, 456, 6.81e-4, 3.94e-3),
    (2, "alag1, known y"): Figures(2.04 - 2.05, 150, 1.83e-3, 6.82e-3),
    (2, "alag2, known y"): Figures(2.07 - 2.05, 135, 4.47e-4, 3.69e-3),
    (2, "alag3, known y"): Figures(2.07 - 2.05, 278, 1.01e-3, 5.02e-3),
    (4, "asl2"): Figures(-6.64 + 7.04, 435, 9.82e-5, 8.34e-3),
    (4, "iel2"): Figures(-6.23 + 7.04, 421, 2.71e-5, 1.29e-4),
    (4, "alag2"): Figures(-6.63 + 7.04, 327, 2.24e-4, 1.27e-2),
    (5, "asl2"): Figures(-4.01 + 4.95, 1156, 7.52e-5, 9.87e-3),
    (5, "iel2"): Figures(-3.52 + 4.95, 1205, 2.30e-6, 1.19e-5),
    (5, "alag2"): Figures(-4.33 + 4.95, 675, 1.93e-4, 2.92e-2),
}


def generate(path, number, cols, equalities, inequalities, density):
    """The LP in memory, and its optimum."""
    rows = equalities + inequalities
    planted = dlp.generate.thesis(
        path, rows, cols, density, number, inequalities=inequalities, overwrite=True
    )
    store = open_store(path)
    blocks = [store.read(index) for index in range(len(store.outline.extents))]
    parts = [as_sparse(block.matrix) for block in blocks]
    A = hstack([csc_array((p.data, p.indices, p.indptr), shape=(rows, p.cols)) for p in parts])
    c = np.concatenate([block.c for block in blocks])
    return dlp.Problem(c, A, store.outline.row_lower, store.outline.row_upper, 0, 1), planted


def measure(problem, planted, run, clip_steps):
    method, _, known = run.partition(", ")
    start = {"warm_start": (np.zeros(planted.cols), planted.y), "fix_multipliers": True}
    result = dlp.solve(problem, method, threads=1, clip_steps=clip_steps, **start if known else {})
    activity = problem.A @ result.x
    violations = abs(activity - np.clip(activity, problem.row_lower, problem.row_upper))
    excess = result.objective - planted.objective
    return Figures(excess, result.details["inner_steps"], violations.mean(), violations.max())


def polishes(problem, planted, method):
    result = dlp.solve(problem, method, threads=1, polish=True)
    error = abs(result.objective - planted.objective) / (1 + abs(planted.objective))
    return result.status == "optimal" and error <= OBJECTIVE_TOL


def table_row(label, *figures):
    """Ours, and in brackets the thesis's if it is given."""
    cells = []
    for spec, values in zip(
        ("+.2f", ".0f", ".1e", ".1e"), zip(*map(astuple, figures), strict=True), strict=True
    ):
        ours, *published = (format(value, spec) for value in values)
        cells.append(ours + "".join(f" ({each})" for each in published))
    return f"| {label} | {' | '.join(cells)} |"


def run_set(number, path, arguments):
    """Print the set's table, and return its misses."""
    print(f"\n### Set {number}: ours (the thesis's)\n")
    print("| Method | Objective - optimum | Steps | Mean violation | Largest violation |")
    print("|---|--:|--:|--:|--:|")
    measured = {run: [] for each, run in PUBLISHED if each == number}
    misses, polished = [], 0
    for index, shape in enumerate(SETS[number], FIRST_PROBLEM[number]):
        problem, planted = generate(path, index, *shape)
        for run, figures in measured.items():
            figures.append(measure(problem, planted, run, not arguments.as_printed))
            if arguments.each:
                print(table_row(f"{run}, problem {index}", figures[-1]), flush=True)
        for method in METHODS if planted.rows <= arguments.polish_rows else ():
            if polishes(problem, planted, method):
                polished += 1
            else:
                misses.append(f"problem {index}: {method} with polish is not optimal")
    for run, figures in measured.items():
        ours, theirs = Figures(*np.mean([astuple(f) for f in figures], 0)), PUBLISHED[number, run]
        print(table_row(run, ours, theirs))
        if ours.mean_violation > theirs.mean_violation or ours.max_violation > theirs.max_violation:
            misses.append(f"set {number}: {run} violates the rows by more than in the thesis")
    if polished:
        print(f"\n{polished} polished runs were optimal.", flush=True)
    return misses


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--sets", type=int, nargs="+", choices=SETS, default=[1, 2])
    parser.add_argument("--polish-rows", type=int, default=100, help="polish LPs up to this size")
    parser.add_argument("--each", action="store_true", help="print every problem's figures too")
    parser.add_argument("--as-printed", action="store_true", help="run with clip_steps=False")
    arguments = parser.parse_args(argv)
    print("## Exterior penalty approaches")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "lp.zarr"
        misses = [miss for number in arguments.sets for miss in run_set(number, path, arguments)]
    for miss in misses:
        print(f"Missed: {miss}", file=sys.stderr)
    return 1 if misses else 0


if __name__ == "__main__":
    sys.exit(main())
