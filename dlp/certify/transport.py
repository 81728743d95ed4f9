"""How nearly a transport plan is optimal, from a pass that has priced all pairs.

Masses and costs have natural sizes, so nothing here is relative to 1. With z = c - u - v:

primal = max over points of |what the plan moves there - its mass| / its mass
dual   = max over pairs of -z, beyond rounding, / the `unit` of cost
gap    = (a bound on how far the plan's cost lies from the optimum) / (unit * total mass)
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dlp.certify.points import Score
from dlp.certify.rays import RayCheck
from dlp.certify.tolerances import TERMS_SHARE
from dlp.model.block import Flags, Floats, Integers
from dlp.model.status import Residuals

DUAL_ROUNDING = 2.0**-50
"""Rounding u and v to doubles, and subtracting them, changes z by under this times |u| + |v|."""


@dataclass(frozen=True)
class Arcs:
    """Pairs of a source and a sink, with their costs."""

    sources: Integers
    sinks: Integers
    costs: Floats

    @classmethod
    def none(cls) -> "Arcs":
        return cls(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))

    @classmethod
    def join(cls, parts: Sequence["Arcs"]) -> "Arcs":
        fields = zip(*((each.sources, each.sinks, each.costs) for each in parts), strict=True)
        return cls(*map(np.concatenate, fields))

    @property
    def size(self) -> int:
        return self.costs.size

    def __getitem__(self, chosen: Flags | Integers) -> "Arcs":
        return Arcs(self.sources[chosen], self.sinks[chosen], self.costs[chosen])


@dataclass(frozen=True)
class TransportPlan:
    """The masses `x` that the arcs carry from `a` to `b`, with dual values."""

    a: Floats
    b: Floats
    arcs: Arcs
    x: Floats  # positive
    u: Floats
    v: Floats
    finest: float  # the least |cost| above zero that is known, or 0
    least_unit: float = 0.0  # for costs from which dual values were taken: their size before

    @property
    def dual_size(self) -> float:
        """The mean of |u| + |v|, by mass."""
        return float((self.a @ abs(self.u) + self.b @ abs(self.v)) / self.a.sum())

    @property
    def unit(self) -> float:
        """The mean |cost| of the plan, by mass.

        Where that is next to nothing beside the dual values, rounding the masses alone changes it
        in its leading digits, and a small share of those values counts too. It does so only as far
        as the plan's own costs account for them, or huge ones would excuse any plan. A plan
        that uses only free arcs is measured by the `finest` cost.
        """
        costs = abs(self.arcs.costs)
        mean = float(self.x @ costs / self.a.sum())
        unit = mean + TERMS_SHARE * min(self.dual_size, float(costs.sum()))
        return max(unit, self.least_unit) or self.finest


def lowered(duals: Floats) -> Floats:
    """Dual values less their rounding error. A violation that is found at these is a real one."""
    return duals - DUAL_ROUNDING * abs(duals)


@np.errstate(all="ignore")
def certify_plan(plan: TransportPlan, floors: Floats | None) -> Score:
    """`floors` has a lower bound on each source's reduced costs, at the `lowered` u and v.

    It is None if no pass has found those, and nothing then bounds the dual residual or the gap.
    """
    a, b, arcs, x, u, v = plan.a, plan.b, plan.arcs, plan.x, plan.u, plan.v
    unsent = a - np.bincount(arcs.sources, x, a.size)
    unreceived = b - np.bincount(arcs.sinks, x, b.size)
    errors, masses = abs(np.concatenate([unsent, unreceived])), np.concatenate([a, b])
    primal = np.max(errors / masses, initial=0.0, where=errors != 0) if x.min(initial=0) >= 0 else 1
    objective = float(np.sum(x * arcs.costs))
    if floors is None:
        return Score(objective, Residuals(float(primal), math.inf, math.inf), math.inf, 0.0)

    # Less each source's violation, u is feasible, and so gives a lower bound on the optimum.
    violations = np.maximum(-floors, 0.0)
    slackness = x @ abs(arcs.costs - u[arcs.sources] - v[arcs.sinks])
    gap = (slackness + abs(unsent @ u + unreceived @ v) + a @ violations) / a.sum()
    gap += DUAL_ROUNDING * plan.dual_size
    unit = plan.unit
    residuals = Residuals(float(primal), _ratio(violations.max(), unit), _ratio(gap, unit))
    return Score(objective, residuals, residuals.worst, 0.0)


def check_shortage(wanted: Floats, available: Floats, escapes: int, rounding: float) -> RayCheck:
    """Hall's test: some points have more mass than all those with which they may be paired.

    A pass has looked for pairs of theirs with any other point, and has found so many `escapes`.
    A shortage of the share `rounding` or less is not one.
    """
    need, supply = math.fsum(wanted), math.fsum(available)
    return RayCheck(_ratio(need - supply, need) - rounding, math.inf if escapes else 0.0)


def _ratio(error: float, size: float) -> float:
    return 0.0 if error == 0 else float(error / size) if size else math.inf
