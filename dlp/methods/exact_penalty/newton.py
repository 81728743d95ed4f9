"""Algorithm 1 of the paper on exact dual exterior penalties: the generalized Newton method.

    (I)    u <- u + lambda t,     t = -(Hessian + delta I)^-1 gradient     (19)
    (II)   stop if the gradient is small and the exactness test holds
    (III)  after imax steps, alpha <- 10 alpha and imax <- 2 imax

The outer loop and the Armijo rule (18) are in `iteration`, and the function in `dual_penalty`.
"""

from dataclasses import dataclass

from dlp.linalg.system import NewtonSystem
from dlp.methods.exact_penalty.iteration import ExactPenalty
from dlp.model.block import Floats
from dlp.model.options import is_positive, require


@dataclass(frozen=True)
class Newton(ExactPenalty):
    """`gradient_tol` is the tol of step (II), relative to the norm of x."""

    gradient_tol: float = 1e-14

    name = "newton"

    def __post_init__(self) -> None:
        super().__post_init__()
        tol = self.gradient_tol
        require(is_positive(tol), "gradient_tol", tol, "a positive number")

    def direction(self, system: NewtonSystem, gradient: Floats) -> Floats:
        return -system.solve(gradient)  # (19)

    def has_converged(self, gradient: float, step: float) -> bool:
        return gradient <= self.gradient_tol
