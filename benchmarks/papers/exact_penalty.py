"""Table 1 and Figure 1 of the paper on exact dual exterior penalties, for `newton` and `dle`.

    python benchmarks/papers/exact_penalty.py [--longest 1000000] [--square 2000] [--stepless]

The paper publishes seconds on a Pentium 4, no iteration counts, and not its instances. Ours are
drawn at the density of its Figure 1. `dual` is the shape in which section 3 solves a tall LP.
The exit status is 1 if an objective is off by more than 1e-6.
"""

import argparse
import functools
import sys
import tempfile
import time
from pathlib import Path

import dlp

METHODS = ("newton", "dle")
SHORT, DENSITY, OBJECTIVE_TOL = 100, 0.1, 1e-6

REPEATS = 3
"""The quickest counts, since the first loads the kernels."""

# Table 1: the seconds of Newton and of DLE, by constraints and variables.
PUBLISHED = {
    (100, 10**3): (0.0438, 0.0251),
    (100, 10**4): (0.2024, 0.0682),
    (100, 10**5): (3.219, 0.905),
    (100, 10**6): (29.1, 9.3),
    (10**3, 100): (0.1391, 0.1032),
    (10**4, 100): (0.970, 0.469),
    (10**5, 100): (13.02, 5.50),
    (10**6, 100): (173.5, 70.9),
}

FAMILIES = {
    "free": dlp.generate.free,
    "dual": dlp.generate.golikov,
    "tall": dlp.generate.tall,
    "square": dlp.generate.free,
}

HEADINGS = (
    "LP", "Rows", "Columns", "Method", "Screening", "Status", "Iterations", "Passes", "alpha",
    "(14) or (42)", "Objective error", "Worst residual", "CPU s", "Paper's s",
)  # fmt: skip


def shapes(family: str, longest: int, square: int) -> list[tuple[int, int]]:
    if family == "square":
        return [(size, size) for size in (200, 500, 1000, 2000, 5000) if size <= square]
    lengths = [cols for rows, cols in PUBLISHED if rows == SHORT and cols <= longest]
    return [(length, SHORT) if family == "tall" else (SHORT, length) for length in lengths]


def measure(family: str, shape: tuple[int, int], path: Path, armijo: bool) -> bool:
    """Print one LP's rows. Returns whether every run reached the planted objective."""
    planted = FAMILIES[family](path, *shape, DENSITY, threads=1, overwrite=True)
    solve = functools.partial(dlp.solve, path, threads=1, armijo=armijo)
    published = PUBLISHED.get(shape[::-1] if family == "dual" else shape, ("", ""))
    reached = True
    for method, seconds in zip(METHODS, published, strict=True):
        for screening in (True, False) if max(shape) >= 10**4 else (False,):
            started = time.process_time()
            result = solve(method, screening=screening)
            error = abs(result.objective - planted.objective) / (1 + abs(planted.objective))
            reached &= error <= OBJECTIVE_TOL
            details = result.details
            test = details.get("condition_14", details.get("condition_42", float("nan")))
            print_row(
                family, *(f"{size:,}" for size in shape), method, "yes" if screening else "no",
                result.status, result.iterations, result.passes,
                f"{details.get('alpha', float('nan')):.0e}", f"{test:.0e}", f"{error:.0e}",
                f"{result.residuals.worst:.0e}", f"{time.process_time() - started:.2f}", seconds,
            )  # fmt: skip
    return reached


def seconds_table(longest: int) -> None:
    """The paper's main claim is the ratio of the two methods' times."""
    print_row("LP", "`newton`, seconds", "`dle`, seconds", "Ratio")
    print_row(*["---"] * 4)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "lp.zarr")
        for (rows, cols), theirs in PUBLISHED.items():
            if max(rows, cols) > longest:
                continue
            family = "free" if rows == SHORT else "tall"
            FAMILIES[family](path, rows, cols, DENSITY, threads=1, overwrite=True)
            ours = [min(cpu_seconds(path, method) for _ in range(REPEATS)) for method in METHODS]
            pairs = (*zip(ours, theirs, strict=True), (ours[0] / ours[1], theirs[0] / theirs[1]))
            print_row(f"{family}, {rows:,} x {cols:,}", *(f"{a:.3g} / {b:.3g}" for a, b in pairs))


def cpu_seconds(path: Path, method: str) -> float:
    started = time.process_time()
    dlp.solve(path, method, threads=1, screening=False)
    return time.process_time() - started


def print_row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--families", nargs="+", choices=FAMILIES, default=list(FAMILIES))
    parser.add_argument("--longest", type=int, default=10**4, help="longer side, up to 1000000")
    parser.add_argument("--square", type=int, default=500, help="largest square LP, up to 5000")
    parser.add_argument("--stepless", action="store_true", help="full steps, as the paper ran")
    parser.add_argument("--seconds", action="store_true", help="only the two methods' times")
    options = parser.parse_args(arguments)
    if options.seconds:
        seconds_table(options.longest)
        return 0

    print("Table 1 and Figure 1. The paper's errors are under 1e-3, and mostly about 1e-7.\n")
    print_row(*HEADINGS)
    print_row(*["---"] * len(HEADINGS))
    with tempfile.TemporaryDirectory() as folder:
        missed = [
            f"{family} {shape[0]} x {shape[1]}"
            for family in options.families
            for shape in shapes(family, options.longest, options.square)
            if not measure(family, shape, Path(folder, "lp.zarr"), not options.stepless)
        ]
    print(f"\nObjectives off by more than {OBJECTIVE_TOL:g}: {', '.join(missed) or 'none'}.")
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
