"""A sparse factor of the heaviest columns, with the others' diagonal, as a preconditioner.

Near an optimum the weights in D drift apart, and the diagonal alone no longer serves. But only
about m columns are then heavy, and their factor is as a rule far smaller than the whole matrix's.
"""

import numpy as np
from scipy.sparse import csr_array

from dlp.linalg import tuning
from dlp.linalg.backend import Inverse, Resources
from dlp.linalg.held import HeldColumns
from dlp.linalg.normal import Gram
from dlp.linalg.ordering import graph_of, ordering_bytes
from dlp.linalg.supernodal import SupernodalCholesky
from dlp.linalg.symbolic import Symbolic
from dlp.model.block import Floats


class HeavyColumns:
    """When to factorise, and how many columns, from what the earlier matrices have shown."""

    def __init__(self) -> None:
        self._per_row = tuning.MOST_HEAVY
        self._was_quick = False  # whether the last factor met its goals in few steps
        self._spent = 0  # steps since the last factor was sought
        self._worth = tuning.DIAGONAL_STEPS  # steps that a factor may cost: the most ever so spent

    @property
    def diagonal_steps(self) -> int:
        """How many to try before a factor is sought."""
        return tuning.QUICK_STEPS if self._was_quick else tuning.DIAGONAL_STEPS

    def record(self, steps: int, with_factor: bool) -> None:
        """Note the steps of a solve for which the diagonal was not enough."""
        self._was_quick, self._spent = (
            with_factor and steps <= tuning.QUICK_STEPS,
            self._spent + steps,
        )
        self._worth = max(self._worth, self._spent)

    def factorise(
        self, held: HeldColumns, shift: Floats, step_flops: float, resources: Resources
    ) -> Inverse | None:
        """A factor that takes no longer than the steps that it may save, and fits, or else None."""
        rows, beside, flops = shift.size, held.nbytes, self._worth * step_flops
        memory = max(0, resources.memory - beside)
        wanted = self._per_row / (1.0 if self._was_quick else tuning.SHRINKAGE)
        self._per_row = max(
            tuning.FEWEST_HEAVY, min(wanted, tuning.MOST_HEAVY, held.B.unscaled.cols / rows)
        )
        self._was_quick, self._spent = False, 0
        while self._per_row >= tuning.FEWEST_HEAVY:
            heavy = held.heaviest(round(self._per_row * rows))
            ones = np.ones(heavy.B.unscaled.cols)
            # With no room for an m x m array, the sum is sparse or none.
            upper, apart = Gram.of(heavy.B, ones, min(memory, 8 * rows**2 - 1)).parts()
            if isinstance(upper, csr_array) and ordering_bytes(upper) <= memory:
                resources.claim(beside + ordering_bytes(upper))
                symbolic = Symbolic.of(graph_of(upper))
                dense_columns = 0 if apart is None else apart.unscaled.cols
                nbytes = symbolic.nbytes + 12 * upper.nnz + 16 * rows * dense_columns
                if nbytes <= memory and symbolic.cost <= flops:
                    resources.claim(beside + nbytes)
                    diagonal = shift if heavy.rest is None else shift + heavy.rest
                    return SupernodalCholesky(symbolic, upper, apart, diagonal)
            self._per_row *= tuning.SHRINKAGE
        return None
