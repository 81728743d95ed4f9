"""A problem as a modelling tool states it, and the answer that such a tool wants back."""

import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, Self

import numpy as np
from scipy.sparse import csc_array, csr_array, vstack

from dlp.errors import DlpWarning, InputError
from dlp.interfaces.deviations import Deviations, Objective
from dlp.interfaces.integers import rounded_inwards
from dlp.interfaces.singletons import Rows, Singletons
from dlp.interfaces.sweeps import submatrix
from dlp.kernels.compensated import EPS, LAST_DIGITS
from dlp.model.block import INFINITE_BOUND, Flags, Floats, Integers
from dlp.model.options import DEFAULT_GAP, Options, check_whole, is_positive
from dlp.model.status import Residuals, Status
from dlp.monitoring.deadline import cause_of
from dlp.results.result import BEFORE_BOUND, LIMITS, Result
from dlp.solve import solve
from dlp.sources.problem import Problem
from dlp.transforms.presolve.bounds import finite

UNSEEN_ROUNDING = Options.tol
"""The error of constants that a tool added up before dlp saw them, in a row with an entry of 1.
The default tolerance allows any row as much."""

Start = tuple[Any, Any] | None
"""x and y, where y may be None."""


@dataclass(frozen=True)
class ToolPoint:
    x: Floats
    y: Floats  # 0 if x is whole, as is z: no prices prove such an x
    z: Floats  # c + q x - A'y
    activity: Floats  # A x
    objective: float
    residuals: Residuals
    feasible: bool


@dataclass(frozen=True)
class ToolAnswer:
    status: Status
    message: str
    # None if there is no optimum, if the arithmetic failed, or if no whole x was found.
    point: ToolPoint | None = None
    iterations: int = 0
    seconds: float = 0.0
    ray: Floats | None = None  # if infeasible, Farkas multipliers of the rows, with the signs of y
    bound: float | None = None  # on the objective
    whole: bool = False  # whether the model was solved in whole numbers

    @property
    def gave_up(self) -> bool:
        """Whether a search ended by its own rule, with or without a point. That is no error."""
        return self.whole and self.status is Status.INACCURATE


@dataclass(frozen=True)
class ToolModel:
    """Minimise c'x + 0.5 sum(quadratic x^2) + offset. `A` has been through `check_matrix`.

    Unlike a `Problem`, it may have bounds that cross, and any number of rows with one entry. Its
    row bounds may be sums of constants, and so be off by a rounding error: 1100.1 + 2200.2 - 3300.3
    is not 0 in doubles. Such an error does not make it infeasible.
    """

    c: Floats
    A: Floats | csc_array
    row_lower: Floats
    row_upper: Floats
    lower: Floats
    upper: Floats
    # For each row, the sum of |constant| over those in its bounds. Few solves ask for it.
    folded: Callable[[], Floats | float] = lambda: 0.0
    quadratic: Floats | None = None
    offset: float = 0.0  # squares that were multiplied out need theirs, or the gap would mean less
    numbers: Integers | None = None  # by which the tool knows the rows, if some have been removed
    integer: Flags | None = None

    def defaults(self) -> dict[str, Any]:
        """The options that give what a simplex solver would. With squares there is no vertex."""
        return {"vertex": self.quadratic is None}

    def gradient(self, x: Floats) -> Floats:
        return self.c if self.quadratic is None else self.c + self.quadratic * x

    def deviations(self, quadratic: Floats) -> Deviations:
        rows, bounds = (self.row_lower, self.row_upper), (self.lower, self.upper)
        return Deviations.of(csc_array(self.A), rows, bounds, quadratic)

    def solve(
        self, options: Mapping[str, Any], start: Start = None, error: type[InputError] = InputError
    ) -> ToolAnswer:
        """`options` are keywords of `dlp.solve`, and `error` is for a model that dlp cannot take.

        One set of options may serve many models, so an LP ignores `gap`, and any other `vertex`.
        """
        options, marked = dict(options), self.integer is not None and bool(self.integer.any())
        whole, gap = options.pop("whole", marked), options.pop("gap", DEFAULT_GAP)
        check_whole(whole, DEFAULT_GAP)
        check_whole(True, gap)
        if not whole:
            return replace(self, integer=None)._solve_with_conflicts(options, start)
        if not marked:  # `dlp.solve` would make the tool's own auxiliary variables whole too
            raise InputError("whole needs integer variables; declare them so in the model")
        if self.quadratic is not None and self.quadratic.any():
            raise error(
                "the model has both integer variables and squares, but dlp takes only one or the "
                "other; give whole=False for the relaxation, or use another solver"
            )
        return self._solve_whole({**options, "whole": True, "gap": gap, "vertex": False}, start)

    def _solve_whole(self, options: Mapping[str, Any], start: Start) -> ToolAnswer:
        """There is no ray, since one would rest on bounds that the tool has not stated."""
        assert self.integer is not None
        stated = self.lower, self.upper
        leeways = (_unseen(options) + LAST_DIGITS * finite(abs(bound)) for bound in stated)
        lower, upper = rounded_inwards(self.integer, *stated, *leeways)
        model = replace(self, lower=lower, upper=upper, quadratic=None)
        answer = replace(model._solve_with_conflicts(options, start), ray=None, whole=True)
        if answer.status is Status.INFEASIBLE and (empty := self.integer & (lower > upper)).any():
            at = empty.argmax()
            limits = f"at least {self.lower[at]} and at most {self.upper[at]}"
            return replace(answer, message=f"variable {at} must be whole, {limits}")
        return answer

    def _solve_with_conflicts(self, options: Mapping[str, Any], start: Start) -> ToolAnswer:
        conflict = _conflict("constraint", self.row_lower, self.row_upper)
        conflict = _conflict("variable", self.lower, self.upper) or conflict
        if conflict is None:
            return self._solve_without_deviations(options, start)
        restated, split = self._with_conflicts_as_rows()
        answer = restated._solve_without_deviations(options, start and (start[0], None))
        if answer.status == Status.INFEASIBLE:
            return replace(answer, message=conflict, ray=None)
        if (point := answer.point) is not None:
            rows = self.row_lower.size
            y = point.y[:rows].copy()
            y[split] += point.y[rows : rows + split.size]
            z = self.gradient(point.x) - y @ self.A if self.integer is None else point.z
            point = replace(point, y=y, z=z, activity=point.activity[:rows])
        return replace(answer, point=point)

    def _with_conflicts_as_rows(self) -> tuple[Self, Integers]:
        """The same LP in a form that `Problem` takes, and the rows that were split in two.

        An upper bound below its lower one moves to a new row. An infinity that nothing can meet,
        as in x >= inf, is divided by itself, which gives the row 0 >= 1.
        """
        row_lower, row_upper, split, row_beyond = _uncrossed(self.row_lower, self.row_upper)
        lower, upper, moved, beyond = _uncrossed(self.lower, self.upper)
        A, cols, never = csr_array(self.A), self.c.size, int(row_beyond or beyond)
        units = csr_array(
            (np.ones(moved.size), moved, np.arange(moved.size + 1)), (moved.size, cols)
        )
        folded = np.broadcast_to(self.folded(), row_lower.shape)
        restated = type(self)(
            self.c,
            vstack((A, A[split], units, csr_array((never, cols))), format="csc"),
            np.concatenate((row_lower, np.full(split.size + moved.size, -np.inf), [1.0] * never)),
            np.concatenate((row_upper, self.row_upper[split], self.upper[moved], [np.inf] * never)),
            lower,
            upper,
            lambda: np.concatenate((folded, folded[split], np.zeros(moved.size + never))),
            self.quadratic,
            self.offset,
            integer=self.integer,
        )
        return restated, split

    def _solve_without_deviations(self, options: Mapping[str, Any], start: Start) -> ToolAnswer:
        """Solve with each deviation's square moved to its partner, and put them back."""
        if self.quadratic is None or not (found := self.deviations(self.quadratic)).rows.size:
            return self._solve_within_rounding(options, start)
        stated = Objective(self.c, self.quadratic, self.offset)
        moved, (rows, columns) = found.substituted(stated), found.others(self.A.shape)
        smaller = type(self)(
            moved.c[columns],
            submatrix(self.A, rows, columns),
            self.row_lower[rows],
            self.row_upper[rows],
            self.lower[columns],
            self.upper[columns],
            lambda: np.broadcast_to(self.folded(), rows.shape)[rows],
            moved.q[columns],
            moved.offset,
            np.flatnonzero(rows),
        )
        if start is not None:
            start = start[0][columns], None if start[1] is None else start[1][rows]
        answer = smaller._solve_within_rounding(options, start)
        if answer.ray is not None:
            return replace(answer, ray=_spread(answer.ray, rows))
        if (point := answer.point) is None:
            return answer
        x, y, z = _spread(point.x, columns), _spread(point.y, rows), _spread(point.z, columns)
        found.fill(stated, x, y)
        activity = self.row_upper.copy()
        activity[rows] = point.activity
        # From the squares as stated, in which nothing cancels.
        objective = float(np.sum((self.c + 0.5 * self.quadratic * x) * x)) + self.offset
        point = replace(point, x=x, y=y, z=z, activity=activity, objective=objective)
        return replace(answer, point=point)

    def _solve_within_rounding(self, options: Mapping[str, Any], start: Start) -> ToolAnswer:
        """Solve. If only rounding prevents an optimum, widen the rows by it and solve again."""
        lower = np.where(self.row_lower > -INFINITE_BOUND, self.row_lower, -np.inf)
        upper = np.where(self.row_upper < INFINITE_BOUND, self.row_upper, np.inf)
        unseen, time_limit = _unseen(options), options.get("time_limit")
        stated = Rows(self.A, lower, upper, cache(partial(self._rounding, unseen)))
        rounds, kept = self._singletons(stated)
        answer, share = self._solve_reduced(stated, rounds, kept, options, start), 0.0
        if answer.status == Status.OPTIMAL:
            return answer

        rounding = self._rounding_with_fixed(stated, *rounds[-1].bounds)
        while share < (needed := self._share_needed(answer, stated, rounding)) <= 1:
            share = min(2 * needed, 1.0)  # no more, since x moves with the rows
            wider = replace(stated, lower=lower - share * rounding, upper=upper + share * rounding)
            options = {**options, "overwrite": True, "checkpoint": None}  # of the solve before
            if time_limit is not None:
                options["time_limit"] = max(0.0, time_limit - answer.seconds)
            again = self._solve_reduced(wider, *self._singletons(wider), options, start)
            iterations = answer.iterations + again.iterations
            answer = replace(again, iterations=iterations, seconds=answer.seconds + again.seconds)
        return answer

    def _share_needed(self, answer: ToolAnswer, stated: Rows, rounding: Floats) -> float:
        """The share of their `rounding` by which the rows must widen to overturn this answer."""
        if answer.ray is not None:
            return self._gain(answer.ray, stated) / float(abs(answer.ray) @ rounding)
        is_stalled = answer.status == Status.INACCURATE and self.integer is None
        if is_stalled and (point := answer.point) is not None:
            # Fixed terms that miss their row by a last digit give no Farkas ray, but leave a gap.
            gap = point.residuals.gap * (1 + 2 * abs(point.objective))
            last_digits = EPS / LAST_DIGITS * (abs(point.y) @ (rounding - stated.rounding()))
            if point.residuals.worst == point.residuals.gap and gap <= last_digits:
                return EPS / LAST_DIGITS
        return 0.0

    def _rounding(self, unseen: float) -> Floats:
        """The error that each row's bounds may have. A row in small units has a small one."""
        sides, folded = abs(np.array([self.row_lower, self.row_upper])), self.folded()
        terms = np.where(folded < INFINITE_BOUND, folded, 0.0)
        terms = terms + sides.max(axis=0, where=sides < INFINITE_BOUND, initial=0.0)
        units = _largest_entries(self.A)
        return LAST_DIGITS * terms + unseen * np.where((units > 0) & (units < 1), units, 1.0)

    def _rounding_with_fixed(self, stated: Rows, lower: Floats, upper: Floats) -> Floats:
        """With that of the terms a_ij x_j of the fixed columns."""
        fixed = np.flatnonzero(lower == upper)
        return stated.rounding() + LAST_DIGITS * (abs(self.A[:, fixed]) @ abs(lower[fixed]))

    def _singletons(self, stated: Rows) -> tuple[list[Singletons], Flags]:
        """Singleton rows, and flags for the rows that are left.

        There are two rounds, since a tool may fix a variable by a row, which makes more of them.
        """
        rounds, kept = [], np.ones(stated.lower.size, np.bool_)
        bounds = self.lower, self.upper
        for _ in range(2):
            rounding = partial(self._rounding_with_fixed, stated, *bounds)
            found = Singletons.of(replace(stated, rounding=rounding), kept, *bounds, self.integer)
            rounds.append(found)
            kept &= ~found.gone
            fixed, bounds = np.equal(*bounds), found.bounds
            if np.array_equal(fixed, np.equal(*bounds)):
                break
        return rounds, kept

    def _solve_reduced(
        self,
        stated: Rows,
        rounds: list[Singletons],
        left: Flags,
        options: Mapping[str, Any],
        start: Start,
    ) -> ToolAnswer:
        kept = np.flatnonzero(left)
        numbers = kept if self.numbers is None else self.numbers[kept]
        problem = Problem(
            self.c,
            self.A if left.all() else submatrix(self.A, left, np.ones(self.c.size, np.bool_)),
            stated.lower[kept],
            stated.upper[kept],
            *rounds[-1].bounds,
            offset=self.offset,
            row_names=[f"constraint {row}" for row in numbers.tolist()],
            quadratic=self.quadratic,
            integer=self.integer,
        )
        if start is not None:
            x, y = start
            options = {"warm_start": (x, None if y is None else y[kept]), **options}
        result = solve(problem, **options)

        point = ray = None
        # The tool's objective may have another sign and an offset, so the number would mislead.
        message = result.message.partition(BEFORE_BOUND)[0]
        if result.status in (Status.INFEASIBLE, Status.UNBOUNDED, Status.NUMERICAL_ERROR):
            if result.status == Status.INFEASIBLE and result.ray is not None:
                ray, _ = self._all_duals(0.0, result.ray, kept, rounds)
        elif self.integer is None or result.feasible:
            point = self._point(result, kept, rounds)
        else:  # x is the relaxation's, which a tool would take for a solution
            message = _no_whole_answer(result.status)
        work = result.iterations, result.seconds
        return ToolAnswer(result.status, message, point, *work, ray, result.bound)

    def _point(self, result: Result, kept: Integers, rounds: list[Singletons]) -> ToolPoint:
        if self.integer is None:
            y, z = self._all_duals(self.gradient(result.x), result.y, kept, rounds)
        else:
            y, z = np.zeros(self.A.shape[0]), np.zeros(self.c.size)
        score = result.objective, result.residuals, result.feasible
        return ToolPoint(result.x, y, z, self.A @ result.x, *score)

    def _all_duals(
        self, c: Floats | float, of_kept: Floats, kept: Integers, rounds: list[Singletons]
    ) -> tuple[Floats, Floats]:
        """y for every row, and c - A'y. A Farkas ray is such a y for costs of zero."""
        y = np.zeros(self.A.shape[0])
        y[kept] = of_kept
        z = c - y @ self.A
        for singletons in reversed(rounds):
            y, z = singletons.hand_back(y, z)
        return y, z

    def _gain(self, ray: Floats, stated: Rows) -> float:
        """By how much the rows, weighted by a Farkas ray, ask more than the bounds can give."""
        weights = np.concatenate((ray, -(ray @ self.A)))
        lower = np.concatenate((stated.lower, self.lower))
        upper = np.concatenate((stated.upper, self.upper))
        rests = np.where(weights > 0, lower, upper)
        finite = abs(rests) < INFINITE_BOUND  # the other weights are zero, but for rounding
        return float(weights[finite] @ rests[finite])


def with_defaults(values: Iterable[float | None], none: float) -> Floats:
    """A tool's bounds or values, in which None stands for `none`."""
    return np.array([none if value is None else value for value in values], float)


def warn_if_both(ignored: str, its_value: object, used: str, value: object) -> None:
    """For one option under two names. None stands for an option that is not given."""
    if its_value is None or value is None or its_value is value:
        return
    plain = np.isscalar(its_value) and np.isscalar(value)
    if not plain or its_value != value:
        shown = f", which is {value!r}," if plain else ""
        message = f"{ignored} and {used} are both given; {used}{shown} is used"
        warnings.warn(message, DlpWarning, stacklevel=3)


def _unseen(options: Mapping[str, Any]) -> float:
    tol = options.get("tol", Options.tol)
    return min(UNSEEN_ROUNDING, tol) if is_positive(tol) else UNSEEN_ROUNDING


def _no_whole_answer(status: Status) -> str:
    none = "no whole answer was found, though one may exist"
    if status in LIMITS:
        return f"{cause_of(status)}; {none}"
    return f"{none}; a time limit makes the search go on"


def _spread(values: Floats, places: Flags) -> Floats:
    whole = np.zeros(places.size)
    whole[places] = values
    return whole


def _conflict(what: str, lower: Floats, upper: Floats) -> str | None:
    """A description of the first bounds that leave no value between them. NaN is an error."""
    if (unknown := np.isnan(lower) | np.isnan(upper)).any():
        raise InputError(
            f"a bound of {what} {unknown.argmax()} is NaN; give a number, or inf for no limit"
        )
    if not (empty := (lower > upper) | _beyond_reach(lower, upper)).any():
        return None
    at = empty.argmax()
    return f"{what} {at} must be at least {lower[at]} and at most {upper[at]}"


def _beyond_reach(lower: Floats, upper: Floats) -> Flags:
    return (lower >= INFINITE_BOUND) | (upper <= -INFINITE_BOUND)


def _uncrossed(lower: Floats, upper: Floats) -> tuple[Floats, Floats, Integers, bool]:
    """Bounds without their conflicts, where they crossed, and whether any was beyond reach."""
    beyond = _beyond_reach(lower, upper)
    crossed = (lower > upper) & ~beyond
    opened = np.where(beyond, -np.inf, lower), np.where(beyond | crossed, np.inf, upper)
    return *opened, np.flatnonzero(crossed), bool(beyond.any())


def _largest_entries(A: Floats | csc_array) -> Floats:
    """The largest magnitude in each row."""
    if isinstance(A, np.ndarray):
        return np.maximum(A.max(axis=1, initial=0.0), -A.min(axis=1, initial=0.0))
    largest = np.zeros(A.shape[0])
    np.maximum.at(largest, A.indices, abs(A.data))
    return largest
