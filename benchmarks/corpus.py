"""Public LPs at default settings, one line a model, and then each count beside its target.

    DLP_CORPUS=<folder> python benchmarks/corpus.py [auto] [golikov] [infeasible]

The folder holds `index.csv` and, for each of its lines, `<set>/<name>.mps.gz`. A model is solved if
its status is the index's and its objective is within 1e-6 relative. The exit status is 1 if a
target is missed.
"""

import argparse
import csv
import math
import os
import sys
import warnings
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from measuring import Table

import dlp

PROOFS = ("optimal", "infeasible", "unbounded")


@dataclass(frozen=True)
class Suite:
    method: str
    set: str
    most_rows: float
    share: float  # that must be solved


SUITES = {
    "auto": [Suite("auto", "netlib", 5000, 1.0), Suite("auto", "wide", math.inf, 1.0)],
    "golikov": [Suite("golikov", "netlib", 1000, 0.9), Suite("golikov", "wide", math.inf, 0.94)],
    "infeasible": [Suite("auto", "infeasible", math.inf, 0.95)],
}


def outcome(folder: Path, model: dict[str, str], method: str) -> str:
    result = dlp.solve(folder / model["set"] / f"{model['name']}.mps.gz", method)
    error = 0.0
    if model["objective"]:
        error = abs(result.objective / float(model["objective"]) - 1)
    right = result.status == model["status"] and error <= 1e-6
    verdict = "solved" if right else "WRONG" if result.status in PROOFS else "unsolved"
    print(
        f"{method:8}{model['set'] + '/' + model['name']:24}{model['rows']:>6} x {model['cols']:<7}"
        f"{result.status:12}{error:8.0e}{result.method:>9}{result.iterations:6} steps"
        f"{result.seconds:7.2f} s  {verdict}",
        flush=True,
    )
    return verdict


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("suites", nargs="*", metavar="SUITE", help=", ".join(SUITES))
    parser.add_argument("--corpus", type=Path, default=os.environ.get("DLP_CORPUS"))
    args = parser.parse_args()
    if args.corpus is None or not set(args.suites) <= set(SUITES):
        parser.error(f"give --corpus or DLP_CORPUS, and suites among {', '.join(SUITES)}")
    with open(args.corpus / "index.csv", newline="") as index:
        models = list(csv.DictReader(index))

    warnings.simplefilter("ignore", dlp.DlpWarning)  # of integer columns, which are relaxed
    counts = {
        suite: Counter(
            outcome(args.corpus, model, suite.method)
            for model in models
            if model["set"] == suite.set and int(model["rows"]) <= suite.most_rows
        )
        for name in args.suites or SUITES
        for suite in SUITES[name]
    }
    table = Table()
    for suite, count in counts.items():
        least = math.ceil(suite.share * count.total())
        figure = f"{count['solved']} of {count.total()}"
        table.check(f"{suite.method}, {suite.set}", figure, f">= {least}", count["solved"] >= least)
    table.at_most("wrong answers", sum(count["WRONG"] for count in counts.values()), 0, str)
    return int(table.missed)


if __name__ == "__main__":
    sys.exit(main())
