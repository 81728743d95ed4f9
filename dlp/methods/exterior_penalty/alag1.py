"""ALAG1: all multipliers are updated together, when the largest violation has fallen enough."""

from dataclasses import dataclass

from dlp.methods.exterior_penalty.alag import Alag
from dlp.model.block import Floats


@dataclass(frozen=True)
class Alag1(Alag):
    name = "alag1"

    def viol(self, violations: Floats) -> float:
        """(3.19)."""
        return float(violations.max(initial=0.0))
