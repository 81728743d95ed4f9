"""A sparse factor of the heaviest columns, with the others' diagonal, as a preconditioner.

Near an optimum the weights in D drift apart, and the diagonal alone no longer serves. But only
about m columns are then heavy, and their factor is as a rule far smaller than the whole matrix's.
"""

import numpy as np
from scipy.sparse import csr_array

from dlp.linalg.backend import Inverse, Usage
from dlp.linalg.held import HeldColumns
from dlp.linalg.normal import Gram
from dlp.linalg.ordering import graph_of, nested_dissection
from dlp.linalg.sparse import ORDERING_BYTES
from dlp.linalg.supernodal import SupernodalCholesky
from dlp.linalg.symbolic import Symbolic
from dlp.model.block import Floats

FEWEST, FIRST, MOST = 0.4, 2.0, 4.0
"""Columns to a row. A factor of fewer is no better than the diagonal, and more are seldom heavy."""

SHRINKAGE, GROWTH = 0.7, 1.1
"""Of the number of columns: when their factor is too large, and for the next matrix if not."""


class HeavyColumns:
    """Finds how many columns can be factorised, starting from what the last matrix allowed."""

    def __init__(self) -> None:
        self.is_needed = False  # whether the last factor was far better than the diagonal
        self._per_row = FIRST

    def factorise(
        self, held: HeldColumns, shift: Floats, flops: float, usage: Usage
    ) -> Inverse | None:
        """Within so many flops, and the memory that the held columns leave."""
        beside = held.nbytes
        rows, memory = shift.size, max(0, usage.provision.memory - beside)
        self.is_needed, all_of_them = False, held.B.unscaled.cols / rows
        self._per_row = max(FEWEST, min(self._per_row, MOST, all_of_them))
        while self._per_row >= FEWEST:
            heavy = held.heaviest(round(self._per_row * rows))
            ones = np.ones(heavy.B.unscaled.cols)
            # With no room for an m x m array, the sum is sparse or none.
            upper, apart = Gram.of(heavy.B, ones, min(memory, 8 * rows**2 - 1)).parts()
            if isinstance(upper, csr_array) and ORDERING_BYTES * upper.nnz <= memory:
                usage.provision.claim(beside + ORDERING_BYTES * upper.nnz)
                symbolic = Symbolic(graph := graph_of(upper), nested_dissection(graph))
                dense_columns = 0 if apart is None else apart.unscaled.cols
                nbytes = symbolic.nbytes + 12 * upper.nnz + 16 * rows * dense_columns
                if nbytes <= memory and symbolic.cost <= flops:
                    usage.provision.claim(beside + nbytes)
                    self._per_row *= GROWTH
                    diagonal = shift if heavy.rest is None else shift + heavy.rest
                    return SupernodalCholesky(symbolic, upper, apart, diagonal)
            self._per_row *= SHRINKAGE
        return None
