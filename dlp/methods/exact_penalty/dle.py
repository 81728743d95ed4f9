"""Algorithm 2 of the paper on exact dual exterior penalties: the direct linear equation method.

    (I)    P marks the rows whose u is negative                           (20)
    (II)   solve the optimality condition  (BB' + P) u+ = b + alpha Bd    (21)
    (III)  u <- u + lambda (u+ - u)
    (IV)   stop if u+ is near u and the exactness test holds
    (V)    after imax steps, alpha <- 10 alpha and imax <- 2 imax

For nonnegative variables, (38) and (39) take the places of (20) and (21). Unlike (19), neither
equation is shifted: delta serves the factorisation only. By (23), u+ - u solves the same system
with minus the gradient on the right, which spares it the rounding error of alpha Bd.

The outer loop and the Armijo rule (22) are in `iteration`, and the function in `dual_penalty`.
"""

from dataclasses import dataclass

from dlp.linalg.system import NewtonSystem, solve_unshifted
from dlp.methods.exact_penalty.iteration import ExactPenalty
from dlp.model.block import Floats
from dlp.model.options import is_positive, require


@dataclass(frozen=True)
class Dle(ExactPenalty):
    """`step_tol` is the tol of step (IV), relative to the norm of x."""

    delta: float = 1e-8
    imax: int = 500
    step_tol: float = 1e-12

    name = "dle"

    def __post_init__(self) -> None:
        super().__post_init__()
        require(is_positive(self.step_tol), "step_tol", self.step_tol, "a positive number")

    def direction(self, system: NewtonSystem, gradient: Floats) -> Floats:
        return -solve_unshifted(system, gradient)  # (25)

    def has_converged(self, gradient: float, step: float) -> bool:
        return step <= self.step_tol
