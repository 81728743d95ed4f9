"""ALAG3: each row has its multiplier updated or its penalty raised, by its own violation (3.21)."""

from dataclasses import dataclass

from dlp.methods.exterior_penalty.alag import PROGRESS, Alag
from dlp.model.block import Flags, Floats


@dataclass(frozen=True)
class Alag3(Alag):
    name = "alag3"

    def viol(self, violations: Floats) -> float:
        return float(violations.max(initial=0.0))

    def step_4(self, new: Floats, old: Floats, K: int) -> tuple[Flags, Flags]:
        fallen = new <= PROGRESS * old
        return fallen, ~fallen
