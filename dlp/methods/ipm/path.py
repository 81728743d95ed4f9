"""Mehrotra's primal-dual predictor-corrector method, with bounds.

Each finite bound is a side of its column, with sign +1 if lower and -1 if upper, a distance s > 0
and a multiplier z > 0. Newton's method (see `step`) is applied, for a falling mu, to

    A x = b,      A'y + sum(sign z) = c + q x,      s z = mu.

Where the units are many and bounded, `full_steps` do without the ratio test.

rho regularises the primal step, so that free columns need no special care. delta on the diagonal
does so for dependent rows, and refinement undoes it.
"""

import functools
from collections.abc import Generator, Iterator
from dataclasses import dataclass, replace

import numpy as np

from dlp.engine.state import PerBlock
from dlp.linalg.system import NewtonSystem
from dlp.methods.ipm import full_steps, slacks
from dlp.methods.ipm.conditions import LEAST_RHO, Conditions
from dlp.methods.ipm.full_steps import is_late, runs_off
from dlp.methods.ipm.start import State, central_start, cold_start, near_start, resume, warm_start
from dlp.methods.ipm.step import PredictorCorrector
from dlp.methods.method import ROUNDING, Iterate, Method, Setting
from dlp.model.block import Floats
from dlp.transforms.standard import StandardForm

LARGEST_RHO = 1e-5
"""rho grows up to this, since a large rho keeps Theta, and so the rounding error, in bounds."""

REFINED = 1e-3
"""A step is refined until it misses the rows by this share of b - A x."""

HARMLESS = 1e-5
"""An iterative solve may miss the rows by this share of the relative gap, times the size of x."""

UNREFINED = 1e-11
"""rho grows when a step misses the rows by more than this share of x, and a tenth of b - A x."""

ABSENT_WEIGHT = 0.2
"""Columns outside a working set would add about mu / z^2 each to A Theta A'. This share of that
goes on its diagonal, which keeps y from running off where the set cannot meet the rows."""

CORRECTORS = 2
"""A step takes up to so many of Gondzio's correctors where they pay. Each costs two passes."""

DEAR_FACTOR = 1000
"""Correctors pay where m^3 is this many times the nonzeros. They also pay with local rows, a few of
which would block each step."""

SHORT_STEP = 0.02
"""A step of less than this length is short."""

SHORT_STEPS = 3
"""A warm start is given up after more short steps than this."""

LONG_STEP = 0.5
"""A step of this length shows that the iterate is near the path."""

FULL_TRIALS = 3
"""Full steps are tried at most so many times in a run."""

PROGRESS = 0.8
"""A step makes progress if some error falls to this share of its least value so far."""

PATIENCE = 12
"""The method has stalled after so many steps without progress."""


@dataclass(frozen=True)
class Ipm(Method):
    name = "ipm"
    starts_warm = True
    pauses = True
    presolves = True
    takes_groups = True
    takes_squares = True
    takes_subproblems = True

    def iterate(self, form: StandardForm, setting: Setting) -> Iterator[Iterate]:
        if not form.local_rows:
            return self._iterate(form, setting)
        longer = slacks.with_slacks(form)
        start = setting.start and slacks.added(form, longer, setting.start)
        return (
            replace(each, point=slacks.dropped(form, each.point))
            for each in self._iterate(longer, replace(setting, start=start))
        )

    def _iterate(self, form: StandardForm, setting: Setting) -> Iterator[Iterate]:
        start, mu, system = setting.start, setting.penalty, setting.newton_system()
        full = setting.pause is None and full_steps.are_suited_to(form)
        follow = _in_full_steps_first if full else _follow_path
        if start is not None and setting.only_y and not mu:
            yield from follow(form, setting, system, *near_start(form, start))
        elif start is not None and mu:
            begin = central_start if setting.only_y else resume
            yield from follow(form, setting, system, *begin(form, start, mu))
        elif start is not None:
            short = 0
            for iterate in follow(form, setting, system, *warm_start(form, start)):
                yield iterate
                if (short := short + (iterate.step < SHORT_STEP)) > SHORT_STEPS:
                    break
        elif full:
            yield from follow(form, setting, system, *cold_start(form, system))
        # Those runs can be blocked by the boundary, which says nothing about the LP.
        yield from _follow_path(form, setting, system, *cold_start(form, system))


def _in_full_steps_first(
    form: StandardForm, setting: Setting, system: NewtonSystem, state: PerBlock[State], y: Floats
) -> Iterator[Iterate]:
    """Where full steps lose their way, ratio tests lead back to the path, and they try again.

    Without a factor, it is the solves that cost, and not the passes of a ratio test.
    """
    if system.is_iterative:
        yield from _follow_path(form, setting, system, state, y)
        return
    for trial in range(1, FULL_TRIALS + 1):
        is_central = setting.only_y and trial == 1
        state, y = yield from full_steps.FullSteps(form, system, is_central).run(state, y)
        back = yield from _follow_path(
            form, setting, system, state, y, hands_back=trial < FULL_TRIALS and not is_central
        )
        if back is None:
            return
        state, y = back


def _follow_path(
    form: StandardForm,
    setting: Setting,
    system: NewtonSystem,
    state: PerBlock[State],
    y: Floats,
    hands_back: bool = False,
) -> Generator[Iterate, None, tuple[PerBlock[State], Floats] | None]:
    """If it `hands_back`, it returns the point after a long step, unless the end is near."""
    rho, pause = LEAST_RHO, setting.pause
    dear = form.local_rows or form.rows**3 >= DEAR_FACTOR * form.nonzeros
    correctors = CORRECTORS if pause or dear else 0  # they also mend new columns, being off centre
    length, least, idle = 0.0, np.full(3, np.inf), 0
    while idle < PATIENCE:
        at = Conditions(form, system, state, y, rho)
        yield at.iterate(length)

        sums, errors, size, products = at.sums, at.errors, at.size, at.errors[2] / at.scales[2]
        fell = (errors < PROGRESS * least) & (errors > ROUNDING * at.scales)
        least, idle = np.where(fell, errors, least), 0 if fell.any() else idle + 1
        if sums.sides and products < ROUNDING**2:
            break

        absent = 0.0
        if pause is not None and sums.z_squares:
            absent = ABSENT_WEIGHT * pause.absent * sums.products / sums.z_squares
        at.update_system(absent)
        harmless = HARMLESS * min(1.0, products) * size if system.is_iterative else 0.0
        enough = max(REFINED * errors[0], ROUNDING * size, harmless)
        step = PredictorCorrector(at, functools.partial(system.solve, within=enough))
        step.predict_and_correct()
        for _ in range(correctors):
            if not step.lengthen():
                break
        missed = 0.0 if absent else step.refine(enough)
        unrefined = missed > max(0.1 * errors[0], UNREFINED * size, harmless)
        rho = min(100 * rho, LARGEST_RHO) if unrefined else max(rho / 3, LEAST_RHO)
        state, y, length = step.take(y)
        if hands_back and length >= LONG_STEP and not (is_late(at) or runs_off(at)):
            return state, y
        del at, sums, step  # so that the next step's take their place in memory
    return None
