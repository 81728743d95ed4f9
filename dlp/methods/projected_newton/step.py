"""The steplength of Gill, Murray, Saunders, Tomlin and Wright's section 4.4."""

from collections.abc import Callable
from dataclasses import dataclass

TO_BOUNDARY = 0.9
"""The paper's first trial, as a share of the longest step within the bounds."""

MOST_ESTIMATES = 30
"""One to three are usual. The rest are bisections, for when rounding has spoilt f'."""


@dataclass(frozen=True)
class Trial:
    change: float  # f(alpha) - f(0)
    slope: float
    curvature: float


def steplength(f: Callable[[float], Trial], descent: float, alpha_M: float, beta: float) -> float:
    """A step with |f'(alpha)| <= beta `descent`, where -f'(0) = `descent` and f(alpha_M) = inf.

    The first trial, 0.9 alpha_M, is never exceeded: a variable that nears its bound too soon is
    slow to leave it. Each later one is the zero of gamma_1 + gamma_2 / (alpha_M - alpha), fitted to
    f' at the last. A step past the minimum must also lower f, since f' alone can stay small while
    a variable flies far from its bound.
    """
    alpha = TO_BOUNDARY * alpha_M
    low, high = 0.0, alpha
    for _ in range(MOST_ESTIMATES):
        trial = f(alpha)
        low, high = (alpha, high) if trial.slope < 0 else (low, alpha)
        lowers = trial.slope <= 0 or trial.change < 0
        if (lowers and abs(trial.slope) <= beta * descent) or low == high:
            return alpha
        # alpha_M + gamma_2 / gamma_1, rearranged so that a distant alpha_M costs no digits
        divisor = trial.curvature - trial.slope / (alpha_M - alpha)
        estimate = alpha - trial.slope / divisor if divisor > 0 else high
        if low < estimate < high:
            alpha = float(estimate)
        else:  # the zero may lie octaves below
            alpha = (low + high) / 2 if low > 0 else high / 10
    return low
