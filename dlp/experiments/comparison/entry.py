"""What is kept of one method's run on one problem. It holds no vector of the LP's size."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from dlp.experiments.comparison.merit import EPSILONS
from dlp.model.history import Iteration
from dlp.solver.verification import PROOFS

REFUSED = "refused"

RATE = "beta"
MERITS = {f"merit_{eps:.0e}".replace("e-0", "e-"): eps for eps in EPSILONS}

FIGURES = ("objective", "primal", "dual", "gap", "iterations", "passes", "seconds", RATE, *MERITS)


@dataclass(frozen=True)
class Entry:
    problem: str
    method: str
    status: str
    message: str
    figures: Mapping[str, float] = field(default_factory=dict)  # those of `FIGURES` that it has
    history: tuple[Iteration, ...] = ()

    @property
    def solved(self) -> bool:
        return self.status in PROOFS

    def __str__(self) -> str:
        took = f" in {self.figures['seconds']:.3g} s" if self.figures else ""
        return f"{self.problem}, {self.method}: {self.status}{took}"

    def record(self) -> dict[str, object]:
        names = {"problem": self.problem, "method": self.method, "status": self.status}
        figures = {name: self.figures.get(name) for name in FIGURES}
        return {**names, **figures, "message": self.message}
