"""What the five methods have in common, outside their inner loop."""

from dataclasses import dataclass

from dlp.methods.method import Method, Setting
from dlp.model.options import is_positive, require

MU_GROWTH, K_MAX_GROWTH = 10.0, 1.1
"""The thesis's factors, from one outer iteration to the next."""


@dataclass(frozen=True)
class Exterior(Method):
    """Keywords are in the thesis's terms: rows have unit norm, and x and c are of order one.

    The penalty starts at `mu` and grows up to `max_mu`. A violation within `feasibility` ends the
    method. `k_max` limits the steps of the first inner loop; None is max(n / 20, 50). With
    `clip_steps` off, a step ends at the first bound that it meets, as the thesis prints it.
    """

    mu: float = 10.0
    max_mu: float = 1e6
    feasibility: float = 0.01
    k_max: int | None = None
    clip_steps: bool = True

    starts_warm = True
    forms_system = False
    approximate = True

    def __post_init__(self) -> None:
        self._require_positive("mu", "max_mu", "feasibility")
        require(self.max_mu >= self.mu, "max_mu", self.max_mu, f"at least mu, which is {self.mu}")
        if self.k_max is not None:
            self._require_count("k_max")
        self._require_flag("clip_steps")

    def _first_mu(self, setting: Setting) -> float:
        return float(min(setting.penalty or self.mu, self.max_mu))

    def _first_k_max(self, cols: int) -> float:
        return self.k_max or max(cols / 20, 50)

    def _require_positive(self, *names: str) -> None:
        for name in names:
            value = getattr(self, name)
            require(is_positive(value), name, value, "a positive number")

    def _require_count(self, name: str) -> None:
        value = getattr(self, name)
        require(is_positive(value) and value == int(value), name, value, "a positive whole number")

    def _require_flag(self, name: str) -> None:
        value = getattr(self, name)
        require(value in (True, False), name, value, "True or False")
