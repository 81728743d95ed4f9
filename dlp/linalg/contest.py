"""Between a factor that fits but is very slow, and conjugate gradients, which may not converge.

They go first where even their longest solves would be quicker. If one falls short, the factor has
the rest of the LP's matrices.
"""

from dataclasses import dataclass

from scipy.sparse import csr_array

from dlp.linalg import tuning
from dlp.linalg.backend import Backend, Resources


@dataclass
class Contest:
    declined: float = 0.0  # the flops of a factor that fits, while conjugate gradients stand in
    fell_short: bool = False  # whether they have ever missed their goal

    @staticmethod
    def of(resources: Resources) -> "Contest":
        return resources.kept.setdefault(Contest, Contest())


def is_outpaced(flops: float, upper: csr_array, backend: Backend) -> bool:
    """Whether a factor that fits is to be declined. That is then on record."""
    contest = Contest.of(backend.resources)
    entries = max(upper.nnz, backend.nonzeros) + 2 * upper.shape[0]
    if contest.fell_short or flops <= max(tuning.SLOW_FLOPS, tuning.ITERATIVE_FLOPS * entries):
        return False
    contest.declined = min(flops, contest.declined or flops)
    return True


def reopen(resources: Resources) -> None:
    """Before a new matrix: forget a choice that has proved wrong."""
    contest = Contest.of(resources)
    if contest.declined and contest.fell_short:
        resources.kept.clear()
        resources.kept[Contest] = Contest(fell_short=True)
        resources.note(
            "conjugate gradients have fallen short, so the system is factorised after all"
        )
