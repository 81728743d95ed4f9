"""Projections: seeded ones in any units against Clarabel, and the passes of a wide one."""

import argparse
import collections
import sys
import time
from pathlib import Path

import numpy as np

import dlp

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.projections import banded_survey, seeded_projection
from tests.reference import projection

RIGHT, MOST_PASSES = 0.99, 40

AGREEMENT = 1e-5
"""Of the size of x. Clarabel's x is no better where a bound holds with a multiplier of 0."""


def seeded(count: int) -> bool:
    verdicts, passes = collections.Counter(), []
    for seed in range(count):
        plain, in_units, target = seeded_projection(seed)
        result, nearest = dlp.solve(in_units, "golikov", project=target), projection(plain, target)
        agrees = abs(result.x - nearest).max() <= AGREEMENT * (1 + abs(nearest).max())
        verdict = "unsolved" if result.status != "optimal" else "right" if agrees else "wrong"
        if verdict != "right":
            print(f"seed {seed}: {result.status}, {abs(result.x - nearest).max():.1e} away")
        verdicts[verdict] += 1
        passes.append(result.passes)
    print(f"{count} projections: {dict(verdicts)}, in a median of {np.median(passes):.0f} passes")
    return not verdicts["wrong"] and verdicts["right"] >= RIGHT * count


def survey(records: int) -> bool:
    met = True
    print("| Band | Status | Steps | Passes | Seconds |\n|--:|---|--:|--:|--:|")
    for band in (0.0, 0.001, 0.01, 0.05):
        problem, started = banded_survey(records, 100, band), time.perf_counter()
        result = dlp.solve(problem, "golikov", project=1)
        cells = result.status, result.iterations, result.passes
        print(
            f"| {band:.1%} |",
            *(f"{cell} |" for cell in cells),
            f"{time.perf_counter() - started:.2f} |",
        )
        met &= result.status == "optimal" and result.passes <= MOST_PASSES
    return met


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=500, help="of the seeded projections")
    parser.add_argument("--records", type=int, default=200_000, help="in the survey")
    options = parser.parse_args()
    return int(not all([seeded(options.count), survey(options.records)]))


if __name__ == "__main__":
    sys.exit(main())
