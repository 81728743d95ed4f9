"""The y that brings reduced costs nearest 0, by least squares. Where groups tie it is exact.

golikov starts from it, taken over all columns. After each subproblem it is taken over the active
ones, which predicts the next subproblem's y, and so spares the steps that would lead back there.
"""

from dataclasses import dataclass

import numpy as np

from dlp.engine.state import PerBlock
from dlp.engine.totals import Totals
from dlp.kernels import groups
from dlp.kernels.group_elimination import eliminate, meet
from dlp.kernels.scaled import ScaledMatrix
from dlp.linalg.backend import Usage
from dlp.linalg.normal import Assembler, NormalMatrix
from dlp.linalg.semidefinite import solve_unshifted
from dlp.linalg.system import NewtonSystem
from dlp.linalg.terms import Terms
from dlp.model.block import Floats, Grouping, constant
from dlp.transforms.scaling import Columns
from dlp.transforms.standard import StandardForm

SHIFT = 1e-10
"""It keeps the matrix definite where rows are dependent or have no active column."""


@dataclass(frozen=True)
class Slopes:
    """A block's part of the problem."""

    values: Floats  # 0 on the columns that do not count
    active: Floats
    groups: Grouping | None
    tight: Floats | None  # the groups whose own dual may take up a part


@dataclass(frozen=True)
class Level:
    y: Floats
    left: float  # the share of the slopes' norm that it does not account for


@dataclass(frozen=True)
class _Sums(Totals):
    AA: NormalMatrix
    Aq: Floats
    squares: float


def of_costs(form: StandardForm, usage: Usage) -> Level:
    return level(form, form.derive(_costs, form.columns), usage)


def level(form: StandardForm, slopes: PerBlock[Slopes], usage: Usage) -> Level:
    """Costs a pass."""
    system = NewtonSystem(usage)
    sums = form.sweep(_sums, form.A, slopes, system.assembler())
    system.update(sums.AA, SHIFT, Terms.of(form, form.derive(_terms, form.A, slopes)))
    y = solve_unshifted(system, sums.Aq)
    left = 1 - float(y @ sums.Aq) / sums.squares if sums.squares else 1.0
    return Level(y, max(left, 0.0) ** 0.5)


def _costs(columns: Columns) -> Slopes:
    """Those of the columns in groups. A row's slack would hold its y at 0."""
    if (own := columns.groups) is None:
        return Slopes(np.zeros(columns.c.size), np.zeros(columns.c.size), None, None)
    members = groups.to_members(own, constant(1.0, own.count), 0.0) * (
        columns.lower < columns.upper
    )
    return Slopes(members * columns.c, members, own, (own.lower == own.upper).astype(float))


def _terms(A: ScaledMatrix, slopes: Slopes) -> tuple[ScaledMatrix, Floats]:
    return eliminate(A, slopes.active, slopes.groups, slopes.tight)


def _sums(A: ScaledMatrix, slopes: Slopes, assemble: Assembler) -> _Sums:
    q, own = slopes.values, slopes.groups
    if own is not None and slopes.tight is not None and slopes.tight.any():
        held = slopes.active * groups.to_members(own, slopes.tight, 0.0)
        q = meet(own, held, constant(0.0, own.count), q.copy())
    return _Sums(assemble(*_terms(A, slopes)), A.times(q), float(q @ q))
