"""Problems with squares against answers that owe nothing to dlp.

    DLP_CORPUS=<folder> python benchmarks/squares_exact.py [public] [extreme] [--method auto]
                                                           [--count 2000] [--seed 0] [--only NAME]

public   Maros and Meszaros's problems with a diagonal Q, from the folder `qp` beside DLP_CORPUS.
         Some published optima have only five right digits, so Clarabel solves each too. An answer
         is right within 1e-5 of the published one and 1e-6 of either.
extreme  Small problems with extreme numbers, against rational arithmetic. The families take turns.

The exit status is 1 if a target is missed.
"""

import argparse
import itertools
import os
import sys
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
from measuring import Table
from scipy import sparse

import dlp

sys.path.insert(0, str(Path(__file__).parents[1]))  # The oracle lives with the tests.
from tests.oracle.families import PROOFS, TOLERANCE, grade
from tests.oracle.squares import FAMILIES, case
from tests.squares import PUBLISHED_TOLERANCE, published_optima, read_public

LEAST_SOLVED = 22
TIME_LIMIT = 60.0
"""Seconds for one problem, so that a solver that cycles is unsure and the run goes on."""


def by_clarabel(problem: dlp.Problem) -> tuple[str, float]:
    import clarabel

    B = sparse.vstack((sparse.csr_array(problem.A), sparse.eye_array(problem.c.size))).tocsr()
    lower = np.append(problem.row_lower, problem.lower)
    upper = np.append(problem.row_upper, problem.upper)
    equal = lower == upper
    below, above = np.isfinite(lower) & ~equal, np.isfinite(upper) & ~equal
    G = sparse.csc_matrix(sparse.vstack((B[equal], -B[below], B[above])))
    h = np.concatenate((upper[equal], -lower[below], upper[above]))
    cones = [clarabel.ZeroConeT(equal.sum()), clarabel.NonnegativeConeT(h.size - equal.sum())]
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.time_limit = False, TIME_LIMIT
    settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = 1e-10
    P = sparse.csc_matrix(sparse.diags_array(np.array(problem.quadratic)))
    found = clarabel.DefaultSolver(P, np.array(problem.c), G, h, cones, settings).solve()
    return str(found.status), found.obj_val + problem.offset


def public(args: argparse.Namespace, table: Table) -> None:
    folder, verdicts = args.corpus.parent / "qp", {}
    print(f"{'':10}{'status':11}{'objective':>17}{'published':>10}{'Clarabel':>9}")
    for name, published in published_optima(folder).items():
        if args.only and name not in args.only:
            continue
        problem = read_public(folder, name)
        result = dlp.solve(problem, args.method, time_limit=TIME_LIMIT)
        said, theirs = by_clarabel(problem)
        errors = [abs(result.objective / each - 1) for each in (published, theirs)]
        right = result.status == "optimal" and errors[0] <= PUBLISHED_TOLERANCE
        right = right and min(errors) <= TOLERANCE
        verdicts[name] = "solved" if right else "WRONG" if result.status in PROOFS else "unsolved"
        print(
            f"{name:10}{result.status:11}{result.objective:17.9e}{errors[0]:10.0e}{errors[1]:9.0e}"
            f" {said:20}{result.method:>18}{result.iterations:5} steps{result.seconds:7.2f} s"
            f"  {verdicts[name]}",
            flush=True,
        )
    count, least = Counter(verdicts.values()), len(verdicts) if args.only else LEAST_SOLVED
    figure = f"{count['solved']} of {count.total()}"
    table.check("public problems solved", figure, f">= {least}", count["solved"] >= least)
    if "boyd1" in verdicts:
        table.check("boyd1", verdicts["boyd1"], "solved", verdicts["boyd1"] == "solved")
    table.at_most("public problems wrong", count["WRONG"], 0, str)


def extreme(args: argparse.Namespace, table: Table) -> None:
    families = [family for family in FAMILIES if not args.only or family in args.only]
    tally = {family: Counter() for family in families}
    cases = ((family, seed) for seed in itertools.count(args.seed) for family in families)
    for family, seed in itertools.islice(cases, args.count if families else 0):
        drawn = case(family, seed)
        exact, problem = drawn.exact(), dlp.Problem(*drawn.arrays, quadratic=drawn.q)
        result = dlp.solve(problem, args.method, time_limit=TIME_LIMIT, threads=1)
        tally[family][mark := grade(exact, result.status, result.objective)] += 1
        if mark != "right":
            truth = exact.status if exact.objective is None else f"{float(exact.objective):.10g}"
            said = f"{result.status} {result.objective:.10g}"
            print(f"{mark:6} {family} {seed}: {said}, but is {truth}; {result.message}", flush=True)
    tally["all"] = total = sum(tally.values(), Counter())
    print(f"\n{'':18}{'right':>8}{'wrong':>8}{'unsure':>8}")
    for family, count in tally.items():
        print(f"{family:18}{count['right']:8}{count['wrong']:8}{count['unsure']:8}")
    table.at_most("extreme problems wrong", total["wrong"], 0, str)


SUITES = {"public": public, "extreme": extreme}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("suites", nargs="*", metavar="SUITE", help=", ".join(SUITES))
    parser.add_argument("--corpus", type=Path, default=os.environ.get("DLP_CORPUS"))
    parser.add_argument("--method", default="auto")
    parser.add_argument("--count", type=int, default=2000, help="extreme problems in all")
    parser.add_argument("--seed", type=int, default=0, help="the first seed of each family")
    parser.add_argument("--only", action="append", help="a problem or a family; may be repeated")
    args = parser.parse_args()
    suites = args.suites or list(SUITES)
    if not set(suites) <= set(SUITES) or ("public" in suites and args.corpus is None):
        parser.error(
            f"give suites among {', '.join(SUITES)}, and for public --corpus or DLP_CORPUS"
        )

    warnings.simplefilter("ignore", dlp.DlpWarning)  # of the extreme numbers
    table = Table()
    for name in suites:
        SUITES[name](args, table)
    return int(table.missed)


if __name__ == "__main__":
    sys.exit(main())
