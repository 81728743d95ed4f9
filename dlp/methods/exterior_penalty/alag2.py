"""ALAG2: all multipliers are updated together, when the mean violation has fallen enough."""

from dataclasses import dataclass

import numpy as np

from dlp.methods.exterior_penalty.alag import Alag
from dlp.model.block import Floats


@dataclass(frozen=True)
class Alag2(Alag):
    feasibility: float = 1e-5

    name = "alag2"

    def viol(self, violations: Floats) -> float:
        """(3.20): the norm of the violations, over their number."""
        return float(np.linalg.norm(violations)) / (int(np.count_nonzero(violations)) or 1)
