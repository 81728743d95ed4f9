"""Rank-one changes to a Cholesky factor R, upper triangular and C-ordered, with R'R = C."""

import numpy as np

from dlp.model.block import Floats
from dlp.support.jit import interpretable, kernel


@kernel
@interpretable
def change(R: Floats, a: Floats, sign: float, least_square: float) -> bool:
    """Make R the factor of C + sign a a', by plane or hyperbolic rotations. It overwrites a.

    Returns False, with R spoilt, if a pivot's square would fall below `least_square`.
    """
    for k in range(a.size):
        if a[k] == 0.0:
            continue
        pivot = R[k, k]
        square = pivot * pivot + sign * a[k] * a[k]
        if not square >= least_square:
            return False
        R[k, k] = np.sqrt(square)
        row, rest = R[k, k + 1 :], a[k + 1 :]
        if sign > 0:
            cosine, sine = pivot / R[k, k], a[k] / R[k, k]
            for j in range(row.size):
                row[j], rest[j] = cosine * row[j] + sine * rest[j], cosine * rest[j] - sine * row[j]
        else:
            # The mixed form, which uses the new row at once, is the stable one.
            cosine, sine = R[k, k] / pivot, a[k] / pivot
            for j in range(row.size):
                row[j] = (row[j] - sine * rest[j]) / cosine
                rest[j] = cosine * rest[j] - sine * row[j]
    return True
