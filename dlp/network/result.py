"""What `transport` returns."""

from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING

from dlp.display.text import Facts, as_html, as_lines
from dlp.model.block import Floats
from dlp.model.status import Iteration, Residuals, Status

if TYPE_CHECKING:
    from scipy.sparse import csr_array


@dataclass(frozen=True, eq=False, repr=False)
class TransportResult:
    """The last plan found, with its true residuals over all pairs, whatever the status.

    If a limit left no time to price it, the dual residual and the gap may be infinite.

    `plan[i, j]` is the mass that goes from source i to sink j. At an optimum, u[i] + v[j] is at
    most the pair's cost, and equals it wherever the plan moves mass. `ray` is None unless the
    status is infeasible. It then has an entry for each source and then for each sink: those of an
    allowed pair add up to at most 0, and yet its product with the masses is positive.
    """

    status: Status
    objective: float
    plan: "csr_array"
    u: Floats
    v: Floats
    ray: Floats | None
    residuals: Residuals
    iterations: int
    passes: int
    seconds: float
    message: str
    history: tuple[Iteration, ...]

    def __repr__(self) -> str:
        return f"<TransportResult {self.status}: objective {self.objective:.12g}>"

    def __str__(self) -> str:
        return as_lines(self._facts())

    def _repr_html_(self) -> str:
        return as_html(self._facts())

    def _facts(self) -> Facts:
        residuals = (f"{name} {size:.1e}" for name, size in asdict(self.residuals).items())
        return (
            ("status", f"{self.status}: {self.message}"),
            ("objective", f"{self.objective:.12g}"),
            ("residuals", ", ".join(residuals)),
            ("plan", f"{self.plan.nnz:,} of {self.u.size:,} x {self.v.size:,} pairs"),
            ("work", f"{self.iterations} iterations, {self.passes} passes, {self.seconds:.2f} s"),
        )
