"""What a method is given, and what it gives back."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import ClassVar

from dlp.certify import Point
from dlp.engine.lp import LP
from dlp.linalg.backend import Resources
from dlp.linalg.system import NewtonSystem
from dlp.model.block import Floats
from dlp.model.status import Residuals
from dlp.transforms.squares_form import Hints
from dlp.transforms.standard import MethodForm, StandardForm

ROUNDING = 1e-15
"""An error or a gradient of this relative size is noise, which no step can reduce."""

SMALLEST_DELTA = 1e-13
"""The least shift of A D A'. With rows or columns of unit norm, it is near the rounding error."""


@dataclass(frozen=True)
class Pause:
    """When a run on a working set is to stop, so that more columns can join."""

    steps: int
    absent: float  # the columns outside the set, for each one in it


@dataclass(frozen=True)
class Setting:
    """A method's circumstances, in the terms of its standard form."""

    tol: float
    threads: int
    start: Point | None = None
    penalty: float | None = None  # set if `start` is this method's own iterate on this very LP
    pause: Pause | None = None
    resources: Resources = field(default_factory=Resources)
    only_y: bool = False  # the start has the y and penalty of an LP like this one, but not its x

    def newton_system(self, tolerance: float = 0.0, modifies: bool = False) -> NewtonSystem:
        return NewtonSystem(self.resources, self.threads, tolerance=tolerance, modifies=modifies)


@dataclass(frozen=True)
class Iterate:
    """Where one step has led. The residuals are the method's own estimates, on scaled data."""

    point: Point
    objective: float
    bound: float  # the dual objective
    estimate: Residuals
    step: float
    complete: bool = True  # False inside a subproblem, where a point is not worth certifying
    diverging: bool = False  # x has long been moving at a steady pace, perhaps along a ray
    nearly_singular: bool = False  # so few active columns that steps are hardly more than pivots
    undecided: int | None = None  # the columns between bounds, beyond one for each group
    penalty: float | None = None
    ray: Floats | None = None  # a direction of y in which the bound seems to rise without end
    details: Mapping[str, float | bool] = field(default_factory=dict)  # for `Result.details`


Run = Callable[[Setting], Iterator[Iterate]]


class Algorithm:
    """What `method=` names: a frozen dataclass whose fields are its keywords in `dlp.solve`."""

    name: ClassVar[str]
    starts_warm: ClassVar[bool] = False  # from any point; if not, only from its own iterates
    pauses: ClassVar[bool] = False  # it can go on from its own iterate once columns are added
    projects: ClassVar[bool] = False
    takes_groups: ClassVar[bool] = False  # if not, it is given them as plain rows
    takes_subproblems: ClassVar[bool] = False  # likewise, for those that coupling rows tie
    takes_squares: ClassVar[bool] = False  # if not, a problem that has any is refused
    forms_system: ClassVar[bool] = True  # an m x m matrix, which limits the number of rows
    approximate: ClassVar[bool] = False  # it ends by its paper's rule, as a rule short of `tol`
    screens: ClassVar[bool] = True  # False if it must see the user's LP whole, and not its dual
    presolves: ClassVar[bool] = False  # it may be given any LP with the same optimal value

    @property
    def keeps_norm(self) -> bool:
        """Whether its parameters are in the units of the user's x, which forbids scaling x."""
        return False

    @property
    def ends_by_its_rule(self) -> bool:
        """Whether this instance is `approximate`, where that depends on its parameters."""
        return self.approximate


@dataclass(frozen=True)
class Simplex(Algorithm):
    """It keeps a basis from one working set to the next, so its loop is in `crossover/`."""

    name = "simplex"
    starts_warm = True
    presolves = True


@dataclass(frozen=True)
class Benders(Algorithm):
    """Cuts on the linking columns. Only auto chooses it, and its loop is in `benders/`."""

    name = "benders"
    starts_warm = True
    forms_system = False


class Method(Algorithm, ABC):
    """An algorithm that steps on all the columns it is given.

    It holds mathematics only. It yields after every step and goes on for as long as it makes
    progress: whether a point is optimal, or a limit reached, is for its caller to say.
    """

    def prepare(self, lp: LP, reduce: bool, hints: Hints) -> tuple[MethodForm, Run]:
        """The LP in this method's form, which takes the passes of scaling, and the run on that."""
        form = StandardForm(lp, self.keeps_norm, reduce)
        return form, partial(self.iterate, form)

    @abstractmethod
    def iterate(self, form: StandardForm, setting: Setting) -> Iterator[Iterate]: ...
