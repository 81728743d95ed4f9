"""dlp.transport against POT at its best, each figure beside its target.

    DLP_IMAGES=path/to/images python benchmarks/transport.py [CASE ...] [--pot PYTHON]

    photos-64, photos-128, photos-256, photos-512   two photographs, at that side
    shapes-64                                       two shapes
    sites                                           100,000 points to 100 in the unit square
    gaussian                                        4,000 to 4,000 points in 20 dimensions
    random                                          a random cost matrix of that size

photos-64-matrix, shapes-64-matrix, sites-matrix and gaussian-matrix give both solvers the costs.
DLP_IMAGES holds photo-1.png, photo-2.png, shape-1.png and shape-2.png: grey images of 512 x 512,
such as the ClassicImages and Shapes of the DOTmark benchmark.

Each solve has a process of its own. dlp is timed after it has solved a small problem. POT gets the
points shuffled, and runs both with a cost matrix and without; the quicker counts.
The exit status is 1 if a target is missed.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from measuring import Table, fresh, times
from scipy.spatial.distance import cdist

import dlp
from dlp.engine.profile import peak_rss
from dlp.support.sizes import format_bytes

COST_ERROR = 1e-8


@dataclass(frozen=True)
class Target:
    speedup: float | None = None  # None if the case is beyond POT
    memory: float | None = None


TARGETS = {
    "photos-64": Target(1),
    "photos-64-matrix": Target(1),
    "shapes-64": Target(1),
    "shapes-64-matrix": Target(1),
    "sites": Target(20),
    "sites-matrix": Target(1),
    "gaussian": Target(1),
    "gaussian-matrix": Target(1),
    "random": Target(1),
    "photos-128": Target(10),
    "photos-256": Target(memory=2e9),
    "photos-512": Target(),
}


def image(path: Path, side: int) -> np.ndarray:
    from matplotlib.image import imread

    pixels = np.atleast_3d(imread(path))[:, :, 0].astype(float) * 255
    masses = pixels.round().reshape(side, -1, side, len(pixels) // side).sum(axis=(1, 3))
    return masses.ravel() / masses.sum()


def make(case: str, images: Path, seed: int) -> dict[str, np.ndarray]:
    (kind, *details), rng = case.split("-"), np.random.default_rng(seed)
    if kind == "random":
        return {"a": equal(4000), "b": equal(4000), "cost": rng.random((4000, 4000))}
    if kind in ("photos", "shapes"):
        side = int(details[0])
        a, b = (image(images / f"{kind[:-1]}-{number}.png", side) for number in (1, 2))
        X = Y = np.indices((side, side)).reshape(2, -1).T / side
    else:
        sites = kind == "sites"
        X = rng.random((100_000, 2)) if sites else rng.normal(size=(4000, 20))
        Y = rng.random((100, 2)) if sites else rng.normal(size=(4000, 20))
        a, b = equal(len(X)), equal(len(Y))
    costs = {"cost": cdist(X, Y, "sqeuclidean")} if "matrix" in details else {"X": X, "Y": Y}
    return {"a": a, "b": b, **costs}


def equal(count: int) -> np.ndarray:
    return np.full(count, 1 / count)


def run_dlp(path: Path) -> tuple[float, float, str, int]:
    problem = dict(np.load(path))
    if "cost" in problem:
        given, small = {"cost": problem["cost"]}, {"cost": problem["cost"][:500, :500]}
    else:
        X, Y = problem["X"], problem["Y"]
        given, small = {"points": (X, Y)}, {"points": (X[:500], Y[-500:])}
    dlp.transport(**small)
    started = time.perf_counter()
    result = dlp.transport(problem["a"], problem["b"], **given)
    return time.perf_counter() - started, result.objective, result.status, peak_rss()


def run_pot(python: str, path: Path, how: str) -> tuple[float, float]:
    script = Path(__file__).with_name("transport_peer.py")
    return tuple(json.loads(subprocess.check_output([python, script, path, how]).splitlines()[-1]))


def compare(case: str, path: Path, pot: str | None, table: Table) -> None:
    target = TARGETS[case]
    seconds, objective, status, memory = fresh(run_dlp, path)
    table.check(f"{case}: status", status, "optimal", status == "optimal")
    table.note(f"{case}: dlp", f"{seconds:.2f} s, {format_bytes(memory)}, cost {objective:.14g}")
    if target.memory is not None:
        table.at_most(f"{case}: memory", memory, target.memory, format_bytes)
    if target.speedup is None or pot is None:
        return
    ways = ["matrix"] if "cost" in np.load(path) else ["matrix", "lazy"]
    runs = {how: run_pot(pot, path, how) for how in ways}
    table.note(f"{case}: POT", ", ".join(f"{how} {run[0]:.2f} s" for how, run in runs.items()))
    best, cost = min(runs.values())
    table.at_most(f"{case}: error", abs(objective / cost - 1), COST_ERROR, "{:.0e}".format)
    met = best / seconds >= target.speedup
    table.check(f"{case}: speed", times(best / seconds), f">= {times(target.speedup)}", met)


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("cases", nargs="*", metavar="CASE", help="default: all")
    parser.add_argument("--pot", default=sys.executable, metavar="PYTHON", help="one that has POT")
    parser.add_argument("--alone", action="store_true", help="run only dlp")
    parser.add_argument("--seed", type=int, default=0)
    args, table = parser.parse_args(), Table()
    cases, images = args.cases or list(TARGETS), Path(os.environ.get("DLP_IMAGES", ""))
    if unknown := [case for case in cases if case not in TARGETS]:
        parser.error(f"there is no case {unknown[0]!r}; choose from {', '.join(TARGETS)}")
    pictured = any(case.startswith(("photos", "shapes")) for case in cases)
    if pictured and not (images / "photo-1.png").is_file():
        parser.error("set DLP_IMAGES to the folder of images")
    if not args.alone and subprocess.run([args.pot, "-c", "import ot"]).returncode:
        parser.error("cannot import POT; install the extra `bench`, or give --pot or --alone")

    with tempfile.TemporaryDirectory() as folder:
        for case in cases:
            # Made in another process, since the solver's would inherit this one's peak memory.
            fresh(save, path := Path(folder, "problem.npz"), case, images, args.seed)
            compare(case, path, None if args.alone else args.pot, table)
    return int(table.missed)


def save(path: Path, case: str, images: Path, seed: int) -> None:
    np.savez(path, **make(case, images, seed))


if __name__ == "__main__":
    sys.exit(main())
