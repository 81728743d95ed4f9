"""A rough relaxation, for dives in which pivots are too dear.

Where thousands of columns are fractional, the basis has a dense factor, and one step of a dive
takes ten thousand pivots. A dive needs only a few digits, which the primal-dual hybrid gradient
method gives in some hundred sweeps over the columns, from the point of the step before:

    x+ = clip(x - T (c - A'y))        y+ = the dual step of size S at A (2 x+ - x)

T and S are the diagonal steps of Pock and Chambolle (2011), for rows whose largest entry is 1.
"""

import numpy as np
from numpy.typing import NDArray

from dlp.model.block import Floats
from dlp.support.jit import Accumulator, block_kernel
from dlp.whole.relaxation import Relaxation, least

ROUNDS = 2
"""A solve prices the columns so many times, and then sweeps over those that it holds."""

SWEEPS = 300
"""In a round. From the last step's point, two rounds give the optimum to about 0.1%."""

COLUMNS_PER_ROW = 3
"""It holds so many, or all that are between their bounds and some more."""

MOST_ROUNDS = 8
"""A solve goes on for up to so many rounds while rows are unmet, and then takes them to clash."""

UNMET = 0.1
"""A row is unmet if it is off by this share of its largest entry."""


class RoughRelaxation(Relaxation):
    integrality = 1e-3

    def solve(self) -> bool:
        program = self.program
        self.x = np.clip(self.x, self.lower, self.upper)
        for done in range(1, MOST_ROUNDS + 1):
            if (unmet := self._round()) <= UNMET and done >= ROUNDS:
                break
        self.z = program.c - program.A.T @ self.y
        return unmet <= UNMET

    def _round(self) -> float:
        program, x, rows = self.program, self.x, self.y.size
        z, moves = program.c - program.A.T @ self.y, self.lower < self.upper
        inside = (x > self.lower) & (x < self.upper)
        ranks = np.where(inside, -np.inf, np.where(x <= self.lower, z, -z))
        count = max(COLUMNS_PER_ROW * rows, int(np.count_nonzero(inside)) + rows // 2)
        held = least(np.where(moves, ranks, np.inf), min(count, int(np.count_nonzero(moves))))
        A, used = program.A[:, held], np.flatnonzero(x)
        level = program.A[:, used] @ x[used]

        largest = np.full(rows, np.finfo(float).tiny)
        np.maximum.at(largest, A.indices, abs(A.data))
        largest[np.bincount(A.indices, minlength=rows) == 0] = 1.0
        scaled = abs(A.data) / largest[A.indices]
        weight = float(np.linalg.norm(program.c[held]) / np.sqrt(max(1, held.size))) or 1.0
        owners = np.repeat(np.arange(held.size), np.diff(A.indptr))
        T = 1 / (weight * np.bincount(owners, scaled, held.size).clip(1e-9))
        S = weight / (np.bincount(A.indices, scaled, rows).clip(1.0) * largest**2)

        entries = A.indptr.astype(np.uint32), A.indices.astype(np.uint32), A.data
        columns = program.c[held], self.lower[held], self.upper[held], T
        own, self.y = _sweeps(
            *entries, *columns, program.row_lower, program.row_upper, S,
            x[held], self.y.copy(), level.copy(), SWEEPS,
        )  # fmt: skip
        level += A @ (own - x[held])
        x[held] = np.clip(own, self.lower[held], self.upper[held])
        off = abs(level - np.clip(level, program.row_lower, program.row_upper))
        return float((off / largest).max(initial=0.0))


@block_kernel
def _sweeps(
    indptr: NDArray[np.uint32],
    indices: NDArray[np.uint32],
    data: Floats,
    c: Floats,
    lower: Floats,
    upper: Floats,
    T: Floats,
    row_lower: Floats,
    row_upper: Floats,
    S: Floats,
    x: Accumulator,
    y: Accumulator,
    level: Accumulator,
    count: int,
) -> tuple[Floats, Floats]:
    """The means of x and of y over the later half of the sweeps. `level` is the rows' activity."""
    mean_x, mean_y, change = np.zeros(x.size), np.zeros(y.size), np.zeros(y.size)
    for sweep in range(count):
        is_late = 1.0 if sweep >= count // 2 else 0.0
        for j in range(x.size):
            z = c[j]
            for k in range(indptr[j], indptr[j + 1]):
                z -= data[k] * y[indices[k]]
            moved = min(max(x[j] - T[j] * z, lower[j]), upper[j])
            if moved != x[j]:
                step, x[j] = moved - x[j], moved
                for k in range(indptr[j], indptr[j + 1]):
                    change[indices[k]] += data[k] * step
            mean_x[j] += is_late * moved
        for i in range(y.size):
            w = y[i] - S[i] * (level[i] + 2 * change[i])
            y[i] = max(w + S[i] * row_lower[i], 0.0) + min(w + S[i] * row_upper[i], 0.0)
            level[i], change[i] = level[i] + change[i], 0.0
            mean_y[i] += is_late * y[i]
    return mean_x / (count - count // 2), mean_y / (count - count // 2)
