"""Solutions of least norm of C h = g, for a singular C, from a system that holds C + shift I.

No change of rank then needs a case of its own. The filter F = shift (C + shift I)^-1 keeps what
lies in C's null space and all but removes the rest.
"""

from dlp.linalg import tuning
from dlp.linalg.normal import NormalMatrix
from dlp.linalg.system import NewtonSystem
from dlp.model.block import Floats


def rank_shift(C: NormalMatrix, column_squares: float) -> float:
    """The shift for `split`. `column_squares` bounds |a|^2 for the columns that may yet enter."""
    return tuning.RANK_TOLERANCE * float(C.diagonal().max(initial=column_squares))


def split(system: NewtonSystem, g: Floats) -> tuple[Floats, Floats]:
    """The h of least norm, and the n in C's null space, with g = C h + n."""

    def F(v: Floats) -> Floats:
        return system.shift * system.solve(v)

    null = F(F(g))
    h = system.solve(g - null)
    h = h + F(h)  # undoes the shift, to first order
    return h - F(F(h)), null  # the solve magnifies rounding in the null space


def solve_unshifted(system: NewtonSystem, g: Floats) -> Floats:
    """C \\ g by iterative refinement: the solution of least norm, if there is a solution."""
    h = system.solve(g)
    for _ in range(tuning.SHIFT_REFINEMENTS):
        h = system.solve(g + system.shift * h)
    return h
