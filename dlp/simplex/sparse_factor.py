"""The factor of a large sparse basis, whose solves cost as much as their results have nonzeros.

A row or column of such a tableau has a handful as a rule, and crossover asks for about m of them.
SuperLU's own solves would sweep over all m rows each time.
"""

import numpy as np
from scipy import sparse

from dlp.model.block import Floats, Integers
from dlp.simplex import hypersparse
from dlp.simplex.factor import Entries, Factor, SingularBasis, SparseLU, eta
from dlp.simplex.tuning import ETAS_PER_ROW, SINGULAR

Arrays = tuple[Integers, Integers, Floats]


def arrays(A: sparse.csc_array) -> Arrays:
    return A.indptr.astype(np.int64), A.indices.astype(np.int64), A.data


class SparseFactor(Factor):
    """Replacements are kept in product form, each by its nonzeros."""

    def __init__(self, B: sparse.csc_array) -> None:
        self.order, self.updates = B.shape[0], 0
        lu = SparseLU(B).lu
        L, U = lu.L, lu.U
        if not (abs(U.diagonal()) > SINGULAR).all():
            raise SingularBasis
        # An upper triangular matrix is a lower one from its last row to its first.
        rows, columns = lu.perm_r.astype(np.int64), lu.perm_c.astype(np.int64)
        self._plain = rows, _lower(L), _lower(_reversed(U)), np.argsort(columns)[::-1].copy()
        self._transposed = (
            columns,
            _lower(U.T),
            _lower(_reversed(L.T)),
            np.argsort(rows)[::-1].copy(),
        )

        self._work, most = np.zeros(self.order), 1 + int(ETAS_PER_ROW * self.order)
        self._room = L.nnz + U.nnz  # etas with more entries cost more than the factor
        self._starts, self._positions = np.zeros(most + 1, np.int64), np.empty(most, np.int64)
        self._etas = Entries(
            np.empty(self._room + self.order, np.int64), np.empty(self._room + self.order)
        )

    @property
    def is_full(self) -> bool:
        return self.updates == self._positions.size or self._starts[self.updates] > self._room

    def solve(self, b: Floats) -> Floats:
        return self.solve_entries(Entries.of(b)).dense(self.order)

    def solve_transposed(self, c: Floats) -> Floats:
        return self.solve_entries(Entries.of(c), transposed=True).dense(self.order)

    def solve_entries(self, b: Entries, transposed: bool = False) -> Entries:
        inwards, first, second, outwards = self._transposed if transposed else self._plain
        at, values = self._with_etas(b, True) if transposed else b
        at, values = hypersparse.substitute(*first, inwards[at], values, self._work)
        at, values = hypersparse.substitute(*second, self.order - 1 - at, values, self._work)
        solved = Entries(outwards[at], values)
        return solved if transposed else self._with_etas(solved, False)

    def replace(self, position: int, d: Entries) -> None:
        k, w = self.updates, eta(position, d)
        place = slice(self._starts[k], self._starts[k] + w.at.size)
        self._etas.at[place], self._etas.values[place] = w
        self._starts[k + 1], self._positions[k] = place.stop, position
        self.updates += 1

    def _with_etas(self, x: Entries, transposed: bool) -> Entries:
        etas = self._starts, *self._etas, self._positions[: self.updates]
        return Entries(*hypersparse.apply_etas(*etas, transposed, *x, self._work))


def _reversed(A: sparse.csc_array) -> sparse.coo_array:
    entries, last = A.tocoo(), A.shape[0] - 1
    return sparse.coo_array((entries.data, (last - entries.row, last - entries.col)), A.shape)


def _lower(A: sparse.sparray) -> tuple[Integers, Integers, Floats, Floats]:
    return *arrays(sparse.tril(A, -1, "csc")), A.diagonal()
