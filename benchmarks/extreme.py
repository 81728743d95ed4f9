"""Small LPs with extreme numbers: dlp and HiGHS against the exact answer.

    python benchmarks/extreme.py [--count 5000] [--seed 0] [--family NAME] [--method auto]
                                 [--no-highs]

The families take turns, each with the seeds from --seed upwards. An answer is right if it has the
exact status and an objective within 1e-6, wrong if it claims anything else, and unsure if it
claims nothing. The exit status is 1 if dlp is ever wrong, or right in under 99% of the cases.
"""

import argparse
import itertools
import sys
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
from scipy.sparse import csc_array

import dlp

sys.path.insert(0, str(Path(__file__).parents[1]))  # The oracle lives with the tests.
from tests.oracle.families import FAMILIES, Case, case, grade

GRADES = ("right", "wrong", "unsure")
LEAST_RIGHT = 0.99
TIME_LIMIT = 20.0
"""Seconds for one case, so that a solver that cycles is unsure and the run goes on."""


def by_dlp(lp: Case, method: str) -> tuple[str, float]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dlp.DlpWarning)
        try:
            result = dlp.solve(dlp.Problem(*lp.arrays), method, time_limit=TIME_LIMIT)
        except dlp.DlpError as error:
            return f"refused ({error})", np.nan
    return str(result.status), result.objective


def by_highs(lp: Case) -> tuple[str, float]:
    """With its default settings."""
    import highspy

    model, A = highspy.HighsLp(), csc_array(lp.A)
    model.num_row_, model.num_col_ = A.shape
    model.col_cost_, model.col_lower_, model.col_upper_ = lp.c, lp.lower, lp.upper
    model.row_lower_, model.row_upper_ = lp.row_lower, lp.row_upper
    matrix = model.a_matrix_
    matrix.start_, matrix.index_, matrix.value_ = A.indptr, A.indices, A.data
    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.setOptionValue("time_limit", TIME_LIMIT)
    solver.passModel(model)
    solver.run()
    return solver.modelStatusToString(solver.getModelStatus()).lower(), solver.getObjectiveValue()


def describe(status: str, objective: float | None) -> str:
    return f"{status} {float(objective):.10g}" if status in ("optimal", "inaccurate") else status


def print_table(tally: Counter, families: list[str], solvers: list[str]) -> None:
    columns = list(itertools.product(solvers, GRADES))
    print(f"\n{'':18}" + "".join(f"{f'{solver} {mark}':>14}" for solver, mark in columns))
    for family in (*families, "all"):
        print(f"{family:18}" + "".join(f"{tally[family, *column]:14}" for column in columns))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--count", type=int, default=5000, help="cases in all")
    parser.add_argument("--seed", type=int, default=0, help="the first seed of each family")
    parser.add_argument("--family", action="append", choices=FAMILIES, help="may be repeated")
    parser.add_argument("--method", default="auto")
    parser.add_argument("--no-highs", action="store_true")
    args = parser.parse_args()

    families = args.family or list(FAMILIES)
    solvers = {"dlp": lambda lp: by_dlp(lp, args.method)}
    if not args.no_highs:
        solvers["HiGHS"] = by_highs
    cases = ((family, seed) for seed in itertools.count(args.seed) for family in families)
    tally: Counter = Counter()
    for family, seed in itertools.islice(cases, args.count):
        lp = case(family, seed)
        exact = lp.exact()
        for solver, solve in solvers.items():
            answer = solve(lp)
            mark = grade(exact, *answer)
            tally.update([(family, solver, mark), ("all", solver, mark)])
            if solver == "dlp" and mark != "right":
                said, truth = describe(*answer), describe(exact.status, exact.objective)
                print(f"{mark:6} {family} {seed}: {said}, but is {truth}", flush=True)

    print_table(tally, families, list(solvers))
    right, wrong = tally["all", "dlp", "right"], tally["all", "dlp", "wrong"]
    return int(wrong > 0 or right < LEAST_RIGHT * args.count)


if __name__ == "__main__":
    sys.exit(main())
