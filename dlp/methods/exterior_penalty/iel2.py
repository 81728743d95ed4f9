"""Algorithm 2, IEL2: the quadratic penalty (3.13) on whichever rows are violated."""

from collections.abc import Iterator
from dataclasses import dataclass

from dlp.methods.exterior_penalty.base import K_MAX_GROWTH, MU_GROWTH, Exterior
from dlp.methods.exterior_penalty.descent import Descent, Ending
from dlp.methods.exterior_penalty.directions import sherali_ulular
from dlp.methods.exterior_penalty.penalty import Penalty
from dlp.methods.method import Iterate, Setting
from dlp.transforms.standard import StandardForm


@dataclass(frozen=True)
class Iel2(Exterior):
    """An inner loop ends when |g| is within `gradient_tol`.

    The thesis prints a `feasibility` of 0.01, but its tables show runs that went on to 1e-5.
    """

    feasibility: float = 1e-5
    gradient_tol: float = 1e-3

    name = "iel2"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require_positive("gradient_tol")

    def iterate(self, form: StandardForm, setting: Setting) -> Iterator[Iterate]:
        descent = Descent(form, setting, sherali_ulular, self.clip_steps)
        mu, k_max = self._first_mu(setting), self._first_k_max(descent.lp.cols)
        while True:
            penalty = Penalty(descent.lp.rows, mu)
            ending = yield from descent.minimise(penalty, self.gradient_tol, k_max)
            met = (descent.violations() <= self.feasibility).all()
            if (ending is Ending.CONVERGED and met) or mu >= self.max_mu:
                return
            mu, k_max = min(MU_GROWTH * mu, self.max_mu), K_MAX_GROWTH * k_max
