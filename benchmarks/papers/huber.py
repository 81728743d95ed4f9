"""Tables 1, 3 and 4 of Madsen, Nielsen and Pinar's finite continuation algorithm, for `huber`.

    DLP_CORPUS=<folder> python benchmarks/papers/huber.py [--rows 1822] [--draws 10]

Table 3 needs the Netlib LPs, as <folder>/netlib/<name>.mps.gz. Its eleventh LP, `plate`, and the
random instances are not published, so Tables 1 and 4 are on other draws. Each cell gives our count
and then the paper's. The exit status is 1 if an objective is off by more than 1e-6.
"""

import argparse
import os
import sys
import tempfile
from pathlib import Path

import numpy as np

import dlp

OBJECTIVE_TOL = 1e-6

# Iterations, refactorisations and reductions of gamma, by the number of rows.
TABLE_1 = {
    100: (56.2, 4, 16.4),
    160: (74.1, 4.4, 22.2),
    240: (104.7, 6, 30.2),
    360: (117.2, 4.8, 32.4),
    540: (165.2, 5.4, 44.3),
    810: (217.4, 8.5, 51.7),
    1215: (290.7, 13.1, 62.9),
    1822: (335, 13.2, 62.6),
}
TABLE_4 = {100: (43, 8, 5), 160: (51, 6, 8), 200: (58, 4, 12), 300: (68, 5, 13)}

# The same counts, and the optimum by HiGHS.
TABLE_3 = {
    "afiro": ((21, 4, 4), -464.75314285714285),
    "sc50b": ((22, 2, 1), -70.0),
    "sc50a": ((32, 3, 3), -64.5750770585645),
    "sc105": ((56, 8, 1), -52.20206121170723),
    "adlittle": ((89, 18, 15), 225494.9631623804),
    "scagr7": ((76, 7, 10), -2331389.8243309837),
    "stocfor1": ((101, 13, 3), -41131.976219436416),
    "blend": ((60, 8, 3), -30.812149845828213),
    "sc205": ((152, 16, 3), -52.20206121170721),
    "share2b": ((87, 8, 5), -415.73224074141945),
}

HEADINGS = (
    "LP", "Status", "Iterations", "Refactorisations", "Reductions", "Enlargements",
    "Objective error", "Worst residual",
)  # fmt: skip

Run = tuple[dlp.Result, float]
"""A result, and the true optimum."""


def solve(path: Path, optimum: float) -> Run:
    return dlp.solve(path, "huber", screening=False, threads=1), optimum


def random_runs(rows: int, draws: int, identity: bool) -> list[Run]:
    runs = []
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(draws):
            path = Path(folder, f"{seed}.zarr")
            planted = dlp.generate.boxed(path, rows, 2 * rows, seed=seed, identity=identity)
            runs.append(solve(path, planted.objective))
    return runs


def report(name: str, runs: list[Run], published: tuple[float, ...]) -> bool:
    """Print the mean counts and the worst errors. Returns whether each optimum was reached."""
    results = [result for result, _ in runs]
    keys = "refactorisations", "reductions", "enlargements"
    *counts, enlargements = np.mean(
        [[result.iterations, *(result.details[key] for key in keys)] for result in results], axis=0
    )
    error = max(abs(result.objective - optimum) / (1 + abs(optimum)) for result, optimum in runs)
    print_row(
        name,
        ", ".join(sorted({result.status for result in results})),
        *(f"{ours:.4g} / {theirs}" for ours, theirs in zip(counts, published, strict=True)),
        f"{enlargements:g}",
        f"{error:.0e}",
        f"{max(result.residuals.worst for result in results):.0e}",
    )
    return error <= OBJECTIVE_TOL


def print_heading(title: str) -> None:
    print(f"\n{title}, ours / the paper's\n")
    print_row(*HEADINGS)
    print_row(*["---"] * len(HEADINGS))


def print_row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, default=240, help="largest random LP, up to 1822")
    parser.add_argument("--draws", type=int, default=3, help="of each size; the paper has 10")
    options = parser.parse_args(arguments)

    reached = []
    if corpus := os.environ.get("DLP_CORPUS"):
        print_heading("Table 3: Netlib")
        for name, (published, optimum) in TABLE_3.items():
            run = solve(Path(corpus, "netlib", f"{name}.mps.gz"), optimum)
            reached.append(report(name, [run], published))
    else:
        print("Table 3 is left out: set DLP_CORPUS to the folder of public LPs.")

    for title, table, identity in (
        ("Table 1: random, half of A the identity", TABLE_1, True),
        ("Table 4: random, all of A dense", TABLE_4, False),
    ):
        print_heading(title)
        for rows, published in table.items():
            if rows <= options.rows:
                runs = random_runs(rows, options.draws, identity)
                reached.append(report(f"{rows} x {2 * rows}", runs, published))
    print(f"\n{sum(reached)} of {len(reached)} rows are within {OBJECTIVE_TOL:g} of the optimum.")
    return 0 if all(reached) else 1


if __name__ == "__main__":
    sys.exit(main())
