"""What the user has asked for, and the plan that a solve follows. `planner` makes one."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import Any

from dlp.errors import InputError
from dlp.methods.ipm import Ipm
from dlp.methods.method import Algorithm
from dlp.solver import sizes
from dlp.solver.survey import Decomposition, Shape

WHAT_IF_ROWS = 10_000
"""Up to so many rows, pivots from an earlier basis gain more than finding groups would."""

PRICED_ROWS = 10
"""Beside linking columns, each coupling row takes some 80 passes. With more, ipm is quicker."""


class Form(StrEnum):
    AS_GIVEN = "as given"
    DUAL = "dual"
    GROUPS_FOUND = "groups found"
    GROUPS_SORTED = "groups sorted"
    GROUPS_AS_ROWS = "groups as rows"
    SUBPROBLEMS_FOUND = "subproblems found"
    SUBPROBLEMS_SORTED = "subproblems sorted"
    SUBPROBLEMS_AS_ROWS = "subproblems as rows"

    @property
    def is_flat(self) -> bool:
        """Whether the LP's local rows are taken as plain ones."""
        return self in (Form.GROUPS_AS_ROWS, Form.SUBPROBLEMS_AS_ROWS)


class Shortcut(StrEnum):
    NONE = "none"
    BASIS = "pivots from the earlier basis"
    NETWORK = "network simplex"


class Presolving(StrEnum):
    NONE = "none"
    IN_MEMORY = "in memory"
    IN_PASSES = "in passes"


class FirstSet(StrEnum):
    """Where the first working set comes from."""

    SAMPLE = "a sample"
    POINT = "the starting point"
    DUALS = "the starting y"  # which also puts the boxed columns on their bounds
    ESTIMATE = "a y estimated from samples"
    EDGES = "a y estimated from samples of the subproblems"
    STEPS = "a y from steps on all columns"
    KEPT = "the last plan's"


class Finish(StrEnum):
    NONE = "none"
    VERTEX = "vertex"
    PROJECTION = "projection"


@dataclass(frozen=True)
class Request:
    """What the user has asked for, as far as it bears on the route."""

    method: Algorithm | None  # None for auto
    budget: int  # bytes of columns that the driver may hold
    screening: bool = True
    polish: bool = False
    finish: Finish = Finish.NONE
    warm: bool = False  # there is a point to start from
    has_basis: bool = False  # with a basis
    resumed_method: str | None = None  # that reached the point, if a checkpoint tells
    auxiliary: bool = False  # the LP serves the solve of another
    spares_workers: bool = False  # there is a cluster, and some of its workers may stay idle
    is_plain: bool = False  # an earlier survey has found no units among these rows
    has_squares: bool = False  # in the objective, which rules out all that rests on a basis

    def with_squares(self) -> "Request":
        """For a problem with squares. An earlier basis is ignored, and its point is kept."""
        if self.finish is Finish.VERTEX:
            raise InputError(
                "vertex=True does not apply to a problem with squares, whose optimum is as a rule "
                "no vertex; leave it out"
            )
        if self.finish is Finish.PROJECTION:
            raise InputError(
                "project does not apply to a problem with squares; leave it out, or add the "
                "squared distance to the objective"
            )
        if self.method is not None and not self.method.takes_squares:
            raise InputError(
                f"{self._named} does not apply to a problem with squares; "
                "choose one of auto, golikov, ipm"
            )
        if self.method is not None and self.method.keeps_norm:
            raise InputError(
                "beta does not apply to a problem with squares, which are its penalty; leave it out"
            )
        return replace(self, has_squares=True, has_basis=False)

    @property
    def forms_system(self) -> bool:
        """Whether the solve needs a Newton system, whose size limits the number of rows."""
        return self.method is None or self.method.forms_system or self.polish

    @property
    def needs_the_lp_itself(self) -> str | None:
        """What rules out solving the dual, if anything does."""
        if self.finish is Finish.PROJECTION:
            return "project"
        if self.has_squares:
            return "squares"
        return None if self.method is None or self.method.screens else self._named

    @property
    def takes_no_groups(self) -> str | None:
        if self.finish is Finish.PROJECTION:
            return "project"
        return None if self.method is None or self.method.takes_groups else self._named

    def takes_no_subproblems(self, found: Decomposition) -> str | None:
        """What rules out solving these subproblems in their blocks, if anything does."""
        if self.finish is Finish.PROJECTION:
            return "project takes no subproblems"
        if self.has_basis:
            return "the earlier basis is one of all rows"
        if found.linking and self.method is not None:
            return f"{self._named} takes no linking columns"
        if found.linking and self.has_squares:
            return "benders takes no squares"
        if found.linking and found.is_extended:
            return "columns have been added that are in neither stage"
        if found.linking and found.coupling > PRICED_ROWS:
            return f"over {PRICED_ROWS} coupling rows tie the subproblems, beside linking columns"
        if self.method is not None and not self.method.takes_subproblems:
            return f"{self._named} takes no subproblems"
        return None

    @property
    def may_pivot(self) -> bool:
        """Whether auto may choose the simplex method. Without screening, each step is a pass."""
        return self.method is None and self.screening and not self.has_squares

    def pivots_first(self, shape: Shape) -> bool:
        """Whether pivots will do, from an earlier basis or from none, whatever a survey finds."""
        if self.has_basis:
            return shape.rows <= WHAT_IF_ROWS
        is_plain = not (shape.groups or shape.subproblems)
        return self.may_pivot and sizes.is_narrow(shape) and is_plain and sizes.is_small(shape)

    @property
    def _named(self) -> str:
        return f"method {self.method and self.method.name!r}"


@dataclass(frozen=True)
class Sifting:
    """All sizes count columns."""

    first_set: FirstSet
    batch: int  # that a pass adds
    capacity: int  # that the driver can hold
    sample: int = 0  # to estimate y from; 0 if samples would be too small
    ipm_batch: int = 0  # that a pass adds between ipm's steps; 0 if ipm is to go in rounds
    stage: int = 0  # in a stage of the first pass, at least; 0 if that pass has no stages


@dataclass(frozen=True)
class Plan:
    request: Request
    form: Form
    shortcut: Shortcut
    presolve: Presolving
    method: Algorithm
    sifting: Sifting | None  # None to step on all columns
    patience: int | None = None  # golikov's steps on one set, before ipm takes over
    persistent: bool = False  # whether to go on although the LP seems to have no optimum
    fallback: "Plan | None" = None  # with a Newton method, if auto has chosen the simplex method
    work: float = math.inf  # the entries that its pivots may visit, before the fallback
    threads: int | None = None  # a cluster's workers are used until they have so many; None for all
    reasons: Mapping[str, str] = field(default_factory=dict, compare=False)  # by field

    @property
    def interleaves(self) -> bool:
        return bool(self.sifting and self.sifting.ipm_batch) and self.method.pauses

    def direct(self, persistent: bool = False) -> "Plan":
        """Straight to its method, with no shortcut and no presolve."""
        none = replace(self, shortcut=Shortcut.NONE, presolve=Presolving.NONE)
        fallback = self.fallback and self.fallback.direct(persistent)
        return replace(none, persistent=persistent, fallback=fallback)

    def starting_from(self, first_set: FirstSet) -> "Plan":
        """With another first set. ipm is interleaved only on a set that began as a sample."""
        if self.sifting is None:
            return self
        sampled = first_set in (FirstSet.SAMPLE, FirstSet.KEPT)
        ipm_batch = self.sifting.ipm_batch if sampled else 0
        return replace(
            self, sifting=replace(self.sifting, first_set=first_set, ipm_batch=ipm_batch)
        )

    def by_an_estimate(self) -> "Plan":
        """For boxed columns that their costs have misplaced."""
        sampled = self.sifting is not None and self.sifting.sample > 0
        placed = self.starting_from(FirstSet.ESTIMATE if sampled else FirstSet.STEPS)
        return placed if self.request.method else replace(placed, method=Ipm(), patience=None)

    def described(self) -> dict[str, Any]:
        """As `details["plan"]` has it."""
        sifting = "none"
        if self.sifting is not None:
            pricing = "between steps" if self.interleaves else "between rounds"
            sifting = f"from {self.sifting.first_set}, with pricing {pricing}"
        choices = self.form, self.shortcut, self.presolve, self.method.name, sifting
        keys = "form", "shortcut", "presolve", "method", "sifting", "finish"
        chosen = dict(zip(keys, map(str, (*choices, self.request.finish)), strict=True))
        if self.threads is not None:
            chosen["workers"] = f"no more than have {self.threads:,} threads"
        return {**chosen, "reasons": dict(self.reasons)}


def in_words(described: Mapping[str, Any]) -> dict[str, str]:
    """Each choice of a described plan that has a reason, with that reason."""
    return {key: f"{described[key]}, because {why}" for key, why in described["reasons"].items()}
