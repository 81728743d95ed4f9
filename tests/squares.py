"""Problems with squares whose optimum is planted, so that it needs no solver; and public ones."""

import csv
from dataclasses import dataclass

import numpy as np
import pytest
from scipy.io import loadmat
from scipy.linalg import block_diag

import dlp

INF = np.inf

PUBLISHED_TOLERANCE = 1e-5
"""Some published optima have only five right digits."""


@dataclass(frozen=True)
class Planted:
    problem: dlp.Problem
    x: np.ndarray
    objective: float

    def assert_solved_by(self, result):
        assert result.status == "optimal", result.message
        assert result.objective == pytest.approx(self.objective, rel=1e-7, abs=1e-7)
        squared = self.problem.quadratic > 0  # only those are sure to be unique
        assert result.x[squared] == pytest.approx(self.x[squared], abs=1e-4)


def planted(seed, rows=6, cols=60, squared=0.6, local=None, blank=None):
    """Free, boxed and one-sided columns, of which this share has a square, and all kinds of rows.

    `local` is "groups" or "subproblems". `blank` may change the matrix in place.
    """
    random = np.random.default_rng(seed)
    A = random.normal(size=(rows, cols)) * (random.random((rows, cols)) < 0.6)
    if blank is not None:
        blank(A)
    W = np.empty((0, cols))
    if local is not None:
        height = 1 if local == "groups" else 2
        W = block_diag(*random.uniform(0.5, 2, (cols // 5, height, 5)))
    q = 10 ** random.uniform(-1, 1, cols) * (random.random(cols) < squared)
    x, B = random.normal(size=cols), np.vstack((A, W))
    lower, upper, z = _around(random, x, has_lower=local == "groups")
    low, high, y = _around(random, B @ x, fixed=0.3)
    c = B.T @ y + z - q * x

    keywords = {}
    if local == "groups":
        keywords["groups"] = dlp.Groups(np.arange(cols) // 5, low[rows:], high[rows:], W.sum(0))
    elif local == "subproblems":
        keywords["local"] = dlp.LocalRows(W, low[rows:], high[rows:])
    problem = dlp.Problem(c, A, low[:rows], high[:rows], lower, upper, quadratic=q, **keywords)
    return Planted(problem, x, c @ x + q @ x**2 / 2)


def _around(random, values, fixed=0.0, has_lower=False):
    """Bounds, and multipliers that rest on those that the values are on."""
    size = values.size
    side = random.choice([1, 0, -1], size, p=[0.35, 0.45, 0.2])
    below, above = np.where(random.random((2, size)) < 0.5, INF, random.uniform(0.5, 2, (2, size)))
    below = np.minimum(below, 3) if has_lower else below
    equal = random.random(size) < fixed
    lower = np.where(equal | (side > 0), values, values - below)
    upper = np.where(equal | (side < 0), values, values + above)
    return lower, upper, side * random.uniform(0.5, 2, size)


def published_optima(folder):
    """Of Maros and Meszaros's problems with a diagonal Q."""
    with open(folder / "index.csv", newline="") as index:
        optima = {line["name"]: float(line["objective"]) for line in csv.DictReader(index)}
    return optima | {"boyd1": -6.1735220e7}


def read_public(folder, name):
    if (path := folder / f"{name}.qps.gz").exists():
        return dlp.read(path)
    held = loadmat(folder / f"{name}.mat")
    c, lower, upper = (held[key].ravel().astype(float) for key in "qlu")
    rows = lower.size - c.size  # the others are the columns' bounds
    bounds = lower[:rows], upper[:rows], lower[rows:], upper[rows:]
    q, offset = held["P"].diagonal(), float(held["r"].item())
    return dlp.Problem(c, held["A"].tocsr()[:rows], *bounds, quadratic=q, offset=offset)
