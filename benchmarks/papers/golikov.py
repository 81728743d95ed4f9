"""The table of Golikov, Evtushenko and Mollaverdi, for `golikov` in the paper's own scheme.

    python benchmarks/papers/golikov.py [--nonzeros 1e8] [--threshold]

Every step reduces A D A' over the paper's number of blocks. Each cell gives ours and then the
paper's. Its "It" counts the first maximisation alone, to which it adds two steps for the dual; ours
counts every step. The exit status is 1 if a row is not optimal, or is off by more than 1e-8.

With --threshold it prints instead the beta* of (18) for each LP, and what one maximisation from
x = 0 gives at the paper's beta = 1 and at beta*.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np

import dlp
from dlp.kernels import matrix
from dlp.storage import open_store

# (rows, columns, density, blocks): (seconds, It, |Ax - b|, |(A'u - c)_+|, |c'x - b'u|)
TABLE = {
    (100, 10**6, 0.01, 5): (29.3, 17, 1.7e-11, 2.0e-13, 9.7e-11),
    (300, 10**6, 0.01, 5): (42.0, 13, 1.0e-10, 7.0e-13, 2.6e-10),
    (600, 10**6, 0.01, 5): (68.4, 12, 3.1e-10, 1.7e-12, 2.8e-10),
    (1000, 10**6, 0.01, 8): (95.8, 10, 9.4e-10, 3.5e-12, 6.9e-10),
    (3000, 10**4, 0.01, 2): (81.5, 7, 2.0e-9, 9.1e-12, 3.7e-9),
    (4000, 10**4, 0.01, 2): (196.2, 8, 2.9e-9, 1.2e-11, 2.6e-8),
    (500, 3 * 10**6, 0.01, 8): (179.1, 12, 3.2e-10, 1.4e-12, 1.9e-11),
    (1000, 3 * 10**6, 0.01, 10): (309.1, 11, 1.2e-9, 4.1e-12, 4.9e-9),
    (500, 5 * 10**6, 0.01, 10): (300.8, 12, 3.8e-10, 1.6e-12, 8.4e-11),
    (1000, 5 * 10**6, 0.01, 100): (412.8, 8, 7.3e-9, 7.4e-12, 7.0e-8),
    (500, 10**7, 0.01, 400): (387.8, 8, 7.6e-9, 3.6e-12, 1.1e-7),
    (1000, 10**4, 1.0, 2): (117.2, 7, 1.3e-7, 1.0e-10, 2.9e-7),
    (1000, 10**5, 1.0, 200): (1496.5, 5, 5.2e-7, 1.9e-10, 8.2e-7),
    (100, 10**6, 1.0, 500): (376.5, 9, 4.2e-8, 1.2e-11, 3.0e-7),
}

TOL = 1e-12
"""The paper's."""


def paper_residuals(path: Path, result: dlp.Result) -> tuple[float, float, float]:
    store = open_store(path)
    b = store.outline.row_lower
    activity, excess = np.zeros(b.size), 0.0
    for block in map(store.read, range(len(store.outline.extents))):
        activity += matrix.product(block.matrix, result.x[block.start : block.stop])
        excess += np.square(np.minimum(matrix.reduced_costs(block, result.y), 0)).sum()
    return np.linalg.norm(activity - b), np.sqrt(excess), abs(result.objective - b @ result.y)


def one_maximisation(path: Path, beta: float) -> tuple[int, float]:
    """Its Newton steps until the gradient, b - A x, is rounding error; and c'x there."""

    def is_maximal(step: dlp.Iteration) -> bool:
        return step.residuals.primal <= TOL

    keywords = {"project": 0, "beta": beta, "screening": False, "callback": is_maximal}
    last = dlp.solve(path, "golikov", **keywords).history[-1]
    return last.iteration - 1, last.objective  # the first record is of the start


def thresholds(largest: float) -> int:
    print(
        "| m x n x density | beta* | Error at beta = 1 | Steps | Error at beta* | Steps | Paper's |"
    )
    print("|---" * 7 + "|")
    missed = False
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "lp.zarr")
        for (rows, cols, density, blocks), (_, published, *_) in TABLE.items():
            if rows * cols * density > largest:
                continue
            planted = dlp.generate.golikov(path, rows, cols, density, blocks=blocks, overwrite=True)
            threshold = dlp.solve(path, "golikov", project=0).details.get("beta_star")
            cells = ["none", "", "", "", ""]
            if threshold is not None:
                cells = [f"{threshold:.3g}"]
                for beta in (1.0, threshold if threshold > 0 else 1.0):
                    steps, objective = one_maximisation(path, beta)
                    cells += f"{(error := abs(objective / planted.objective - 1)):.0e}", str(steps)
                missed |= error > 1e-8
            print(
                f"| {rows} x {cols:,} x {density:g} |",
                " | ".join(cells),
                f"| {published} |",
                flush=True,
            )
    return int(missed)


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--nonzeros", type=float, default=1e7, help="largest LP; 1e8 runs all")
    parser.add_argument("--threshold", action="store_true", help="one maximisation, at beta*")
    options = parser.parse_args(arguments)
    largest = options.nonzeros
    if options.threshold:
        return thresholds(largest)
    print("| m x n x density | B | Status | Seconds | Steps | Primal | Dual | Gap |")
    print("|---" * 8 + "|")
    missed = False
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "lp.zarr")
        for (rows, cols, density, blocks), (seconds, steps, *published) in TABLE.items():
            if rows * cols * density > largest:
                continue
            planted = dlp.generate.golikov(path, rows, cols, density, blocks=blocks, overwrite=True)
            result = dlp.solve(path, "golikov", screening=False, tol=TOL)
            missed |= result.status != "optimal"
            missed |= abs(result.objective / planted.objective - 1) > 1e-8
            pairs = zip(paper_residuals(path, result), published, strict=True)
            print(
                f"| {rows} x {cols:,} x {density:g} | {blocks} | {result.status} "
                f"| {result.seconds:.1f} / {seconds:.0f} | {result.iterations} / {steps} | "
                + " | ".join(f"{ours:.0e} / {theirs:.0e}" for ours, theirs in pairs),
                "|",
                flush=True,
            )
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
