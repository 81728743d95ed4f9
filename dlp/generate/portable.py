"""Arithmetic that gives the same bits on every CPU, so that all workers draw the same LP.

NumPy's `exp` and `log` choose their code by the CPU, as the C library's do, and on some CPUs its
`uniform` fuses a product with a sum. Here each step is one operation that IEEE 754 rounds exactly,
or is done in decimal.

Earlier releases drew with NumPy's functions. `numpy_arithmetic` brings those back, so that their
checkpoints are recognised.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from decimal import Context, Decimal
from functools import cache

import numpy as np

from dlp.model.block import Floats

EXP_RANGE = 64
"""`exp` takes numbers of smaller magnitude. No family comes near it."""

_STEPS = 256  # to a unit, in the table of exp
_DEGREE = 5  # of the Taylor series between two steps, whose remainder is below 1e-19
_DIGITS = 30

_by_numpy = ContextVar("by_numpy", default=False)


@contextmanager
def numpy_arithmetic() -> Iterator[None]:
    token = _by_numpy.set(True)
    try:
        yield
    finally:
        _by_numpy.reset(token)


def uniform(
    random: np.random.Generator, low: float, high: float, shape: int | tuple[int, ...]
) -> Floats:
    if _by_numpy.get():
        return random.uniform(low, high, shape)
    values = random.random(shape)
    values *= high - low
    values += low
    return values


def lognormal(random: np.random.Generator, mean: float, sigma: float, size: int) -> Floats:
    if _by_numpy.get():
        return random.lognormal(mean, sigma, size)
    return exp(mean + sigma * random.standard_normal(size))


def exp(x: Floats) -> Floats:
    """exp(x) = exp(k / 256) exp(r), to within a few units in the last place."""
    if _by_numpy.get():
        return np.exp(x)
    steps = np.rint(x * _STEPS)
    r = x - steps / _STEPS  # which is exact
    series = r / math.factorial(_DEGREE)
    for power in range(_DEGREE - 1, 0, -1):
        series += 1 / math.factorial(power)
        series *= r
    tabled = _exp_table().take(steps.astype(np.intp) + EXP_RANGE * _STEPS)
    series *= tabled
    series += tabled
    return series


def log(x: Floats) -> Floats:
    """The logarithms of a few whole numbers."""
    return np.log(x) if _by_numpy.get() else np.array([_log1p(each - 1) for each in x.tolist()])


def log1p(x: float) -> float:
    """log(1 + x)."""
    return math.log1p(x) if _by_numpy.get() else _log1p(x)


@cache
def _log1p(x: float) -> float:
    exact = Decimal.from_float(x)
    context = Context(_DIGITS + max(0, -exact.adjusted()))
    return float(context.ln(context.add(1, exact)))


@cache
def _exp_table() -> Floats:
    def exps(numbers: Floats) -> list[float]:
        return [
            float(Context(_DIGITS).exp(Decimal.from_float(number))) for number in numbers.tolist()
        ]

    wholes, fractions = np.arange(-EXP_RANGE, EXP_RANGE, 1.0), np.arange(_STEPS) / _STEPS
    return np.outer(exps(wholes), exps(fractions)).ravel()
