"""How nearly a transport plan is optimal, from a pass that has priced all pairs.

Masses and costs have natural sizes, so nothing here is relative to 1. With z = c - u - v:

primal = max over points of |what the plan moves there - its mass| / its mass
dual   = max over pairs of -z, beyond rounding, / the `unit` of cost
gap    = (a bound on how far the plan's cost lies from the optimum) / (unit * total mass)
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dlp.certify.points import Score
from dlp.certify.rays import RayCheck
from dlp.certify.tolerances import TERMS_SHARE
from dlp.model.block import Flags, Floats, Integers
from dlp.model.status import Residuals
from dlp.support.jit import block_kernel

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

    @cached_property
    def _sums(self) -> tuple[float, float, float, float]:
        return _add_up(self.a, self.b, self.u, self.v, self.x, self.arcs.costs)

    @property
    def total(self) -> float:
        """The mass that has to move."""
        return self._sums[0]

    @property
    def dual_size(self) -> float:
        """The mean of |u| + |v|, by mass."""
        return self._sums[1]

    @property
    def unit(self) -> float:
        """The mean |cost| of the plan, by mass.

        Where that is next to nothing beside the dual values, rounding the masses alone changes it
        in its leading digits, and a small share of those values counts too. It does so only as far
        as the plan's own costs account for them, or huge ones would excuse any plan. A plan
        that uses only free arcs is measured by the `finest` cost.
        """
        _, dual_size, mean, costs = self._sums
        unit = mean + TERMS_SHARE * min(dual_size, costs)
        return max(unit, self.least_unit) or self.finest


@block_kernel
def _add_up(
    a: Floats, b: Floats, u: Floats, v: Floats, x: Floats, costs: Floats
) -> tuple[float, float, float, float]:
    """The total mass, the means by mass of |u| + |v| and of |cost|, and the plain sum of |cost|."""
    total = duals = paid = plain = 0.0
    for i in range(a.size):
        total, duals = total + a[i], duals + a[i] * abs(u[i])
    for j in range(b.size):
        duals += b[j] * abs(v[j])
    for arc in range(x.size):
        paid, plain = paid + x[arc] * abs(costs[arc]), plain + abs(costs[arc])
    return total, duals / total, paid / total, plain


def lowered(duals: Floats) -> Floats:
    """Dual values less their rounding error. A violation that is found at these is a real one."""
    return duals - DUAL_ROUNDING * abs(duals)


@np.errstate(all="ignore")
def certify_plan(plan: TransportPlan, floors: Floats | None) -> Score:
    """`floors` has a lower bound on each source's reduced costs, at the `lowered` u and v.

    It is None if no pass has found those, and nothing then bounds the dual residual or the gap.
    """
    arcs, x = plan.arcs, plan.x
    primal, dual, gap = _errors(
        *(plan.a, plan.b, plan.u, plan.v, arcs.sources, arcs.sinks, arcs.costs, x),
        np.zeros(plan.a.size) if floors is None else floors,
    )
    objective = float((x * arcs.costs).sum())
    if floors is None:
        return Score(objective, Residuals(primal, math.inf, math.inf), math.inf, 0.0)
    gap, unit = gap / plan.total + DUAL_ROUNDING * plan.dual_size, plan.unit
    residuals = Residuals(primal, _ratio(dual, unit), _ratio(gap, unit))
    return Score(objective, residuals, residuals.worst, 0.0)


@block_kernel
def _errors(
    a: Floats,
    b: Floats,
    u: Floats,
    v: Floats,
    sources: Integers,
    sinks: Integers,
    costs: Floats,
    x: Floats,
    floors: Floats,
) -> tuple[float, float, float]:
    """The primal residual, and the other two before they are divided. A NaN is passed on."""
    n, moved = a.size, np.zeros(a.size + b.size)
    primal = dual = slackness = imbalance = excess = 0.0
    for arc in range(x.size):
        i, j = sources[arc], sinks[arc]
        moved[i] += x[arc]
        moved[n + j] += x[arc]
        slackness += x[arc] * abs(costs[arc] - u[i] - v[j])
        if not x[arc] >= 0:
            primal = 1.0
    for node in range(moved.size):
        mass, value = (a[node], u[node]) if node < n else (b[node - n], v[node - n])
        unmet = mass - moved[node]
        imbalance += unmet * value
        if unmet != 0:
            primal = np.maximum(primal, abs(unmet) / mass)
    # Less each source's violation, u is feasible, and so gives a lower bound on the optimum.
    for i in range(n):
        violation = np.maximum(-floors[i], 0.0)
        dual, excess = np.maximum(dual, violation), excess + a[i] * violation
    return primal, dual, slackness + abs(imbalance) + excess


def check_shortage(wanted: Floats, available: Floats, escapes: int, rounding: float) -> RayCheck:
    """Hall's test: some points have more mass than all those with which they may be paired.

    A pass has looked for pairs of theirs with any other point, and has found so many `escapes`.
    A shortage of the share `rounding` or less is not one.
    """
    need, supply = math.fsum(wanted), math.fsum(available)
    return RayCheck(_ratio(need - supply, need) - rounding, math.inf if escapes else 0.0)


def _ratio(error: float, size: float) -> float:
    return 0.0 if error == 0 else float(error / size) if size else math.inf
