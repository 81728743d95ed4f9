"""A transport problem as the solver takes it: positive masses of equal totals, in units near 1."""

import math
from dataclasses import dataclass, replace

import numpy as np

from dlp.certify.transport import TransportPlan
from dlp.model.block import Floats
from dlp.network import flow_kernels, tuning
from dlp.network.pairs import Pairs
from dlp.network.simplex import Flow


@dataclass(frozen=True)
class TransportProblem:
    """The user's problem, or a coarser one between clusters or samples."""

    pairs: Pairs
    a: Floats
    b: Floats
    scale: float  # the mass that 1 stands for
    allowance: float  # the share by which masses may fall short, and still count as enough
    offset: float = 0.0  # of the objective, for the log
    factors: Floats | float = 1.0  # by which b has been scaled to balance its parts
    least_unit: float = 0.0  # a floor on the plan's unit of cost, once the costs are shifted

    @classmethod
    def of(
        cls, pairs: Pairs, a: Floats, b: Floats, allowance: float, offset: float
    ) -> "TransportProblem":
        """The unit of mass is chosen so that equal masses, and whole numbers, add up exactly."""
        largest = float(a[a.argmax()])
        scale = largest if _are_equal(a) else math.ldexp(1.0, math.frexp(largest)[1] - 1)
        a, b = a / scale, b / scale
        total, other = math.fsum(a.data), math.fsum(b.data)
        if _are_equal(b):
            b = np.where(b > 0, total / np.count_nonzero(b), 0.0)
        elif total != other:
            b *= total / other
        # Scaling b has moved each part's balance too.
        allowance = max(allowance, tuning.LEAST_ROUNDING) + 2 * abs(total - other) / total
        return cls(pairs, a, b, scale, allowance, offset)

    @property
    def masses(self) -> Floats:
        return np.concatenate([self.a, self.b])

    @property
    def given_masses(self) -> Floats:
        """The masses before any part was balanced. The allowance is a share of these."""
        return np.concatenate([self.a, self.b / self.factors])

    def scaled(self, factors: Floats) -> "TransportProblem":
        return replace(self, b=self.b * factors, factors=self.factors * factors)

    def plan(self, flow: Flow) -> TransportPlan:
        used, finest = flow_kernels.used_and_finest(flow.x, flow.arcs.costs)
        arcs, x = flow.arcs[used], flow.x[used]
        return TransportPlan(self.a, self.b, arcs, x, flow.u, flow.v, finest, self.least_unit)


def _are_equal(masses: Floats) -> bool:
    """Whether all that are not zero are the same."""
    return np.count_nonzero(masses == masses[masses.argmax()]) == np.count_nonzero(masses)
