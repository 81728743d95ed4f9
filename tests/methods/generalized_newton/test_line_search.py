import numpy as np
import pytest
from scipy.optimize import brentq

from dlp import Problem
from dlp.methods.generalized_newton.line_search import LONGEST_STEP, exact_step
from dlp.transforms.standard import StandardForm
from tests.lps import INF, random_lp
from tests.passes import lp_of, spread


class Line:
    """The penalty along z + t w, for columns that have these bounds."""

    def __init__(self, z, w, lower, upper):
        self.z, self.w, self.lower, self.upper = z, w, lower, upper

    def step(self, slope, curvature):
        row = np.ones((2, self.z.size))
        lp = lp_of(Problem(0.0, row, 0, 0, self.lower, self.upper), blocks=3)
        form = StandardForm(lp, keep_norm=True)
        return exact_step(form, spread(lp, self.z), spread(lp, self.w), slope, curvature)

    def brute_force(self, slope, curvature):
        def derivative(t):
            return slope - curvature * t - self.w @ (self._x(t) - self._x(0))

        return brentq(derivative, 0, LONGEST_STEP, xtol=1e-300, maxiter=1000)

    def gain(self, t, slope, curvature):
        """The integral of the derivative, from each column's x (z - x / 2)."""
        x, start = self._x(t), self._x(0)
        rise = x @ (self.z + t * self.w - x / 2) - start @ (self.z - start / 2)
        return (slope + self.w @ start) * t - curvature * t**2 / 2 - rise

    def _x(self, t):
        return np.clip(self.z + t * self.w, self.lower, self.upper)


def random_line(seed, cols, length=1.0):
    bounds, random = random_lp(seed, 0, cols), np.random.default_rng([seed, 3])
    z, w = random.normal(size=(2, cols))
    return Line(z, length * w * (random.random(cols) < 0.9), bounds.lower, bounds.upper)


@pytest.mark.parametrize("length", [1e-1, 1.0, 1e6])
@pytest.mark.parametrize("seed", range(5))
def test_a_few_breakpoints_give_the_exact_root(seed, length):
    line = random_line(seed, 8, length)
    assert line.step(length, 0.1) == pytest.approx(line.brute_force(length, 0.1), rel=1e-9)


@pytest.mark.parametrize("slope", [1.0, 1e2, 1e4])
def test_many_breakpoints_give_nearly_all_the_gain(slope):
    line = random_line(0, 5000)
    best = line.gain(line.brute_force(slope, 1e-6), slope, 1e-6)
    assert line.gain(line.step(slope, 1e-6), slope, 1e-6) >= 0.99 * best


def test_a_crowded_and_steep_bin_is_looked_into():
    w = np.full(1000, 1e4)
    line = Line(-w * np.linspace(1.001, 1.02, 1000), w, 0, INF)
    assert line.step(1.0, 1e-9) == pytest.approx(line.brute_force(1.0, 1e-9), rel=1e-6)


def test_a_column_on_its_bound_counts_only_if_it_moves_inside():
    line = Line(np.zeros(3), np.array([1.0, -5.0, 2.0]), 0, INF)
    assert line.step(10.0, 0.0) == pytest.approx(10 / (1 + 4))


def test_with_nothing_in_the_way_the_step_is_the_longest():
    assert Line(-np.ones(3), -np.ones(3), 0, INF).step(1.0, 0.0) == LONGEST_STEP
