"""Conjugate gradients, for a matrix and a preconditioner that are given as functions."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.linalg import norm

from dlp.model.block import Floats
from dlp.monitoring.deadline import heed

Operator = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Goal:
    """When a residual r is small enough. Both tests must hold.

    |r| is what a step will miss the rows by, but it overlooks rows whose weights are all tiny.
    With the preconditioner P, r'P^-1 r estimates the error's energy, in which all rows count alike.
    """

    residual: float  # |r|
    energy: float  # the share of its first value that the root of r'P^-1 r may keep


def conjugate_gradients(
    times: Operator, precondition: Operator, g: Floats, goal: Goal, most: int
) -> tuple[Floats, int]:
    """d, and the steps: `most` + 1 if they miss the goal. d is then still a direction of descent.

    Each direction is made conjugate to the last explicitly, so that the preconditioner may itself
    be an inexact solve, which differs from step to step.
    """
    d, residual, direction = np.zeros(g.size), g, precondition(g)
    weighted = float(residual @ direction)
    enough = goal.energy**2 * weighted
    for step in range(1, most + 1):
        heed()
        image = times(direction)
        if not (curvature := float(direction @ image)) > 0:
            break
        length = float(residual @ direction) / curvature
        d, residual = d + length * direction, residual - length * image
        z = precondition(residual)
        if norm(residual) <= goal.residual and not residual @ z > enough:
            return d, step
        direction = z - float(z @ image) / curvature * direction
    return d, most + 1
