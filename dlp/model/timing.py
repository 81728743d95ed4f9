"""Where the seconds of a solve went."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol


class TimedPass(Protocol):
    @property
    def reading(self) -> float: ...
    @property
    def kernels(self) -> float: ...
    @property
    def communication(self) -> float: ...


@dataclass(frozen=True)
class Timing:
    """Wall time, in parts that add up to the whole. The first three make up the passes."""

    reading: float
    kernels: float
    communication: float
    factorisation: float
    other: float  # on the driver: opening the LP, starting workers, steps on a working set

    @classmethod
    def of(
        cls, seconds: float, passes: Sequence[TimedPass], factorisations: Sequence[float]
    ) -> "Timing":
        parts = (
            sum(each.reading for each in passes),
            sum(each.kernels for each in passes),
            sum(each.communication for each in passes),
            sum(factorisations),
        )
        return cls(*parts, other=max(0.0, seconds - sum(parts)))
