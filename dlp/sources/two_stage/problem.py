"""A two-stage stochastic program, as a user states it."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, Self

from dlp.display.text import Facts, as_html, as_lines, counted
from dlp.errors import InputError
from dlp.sources.arrays.checks import check_count
from dlp.sources.parts import Maker
from dlp.sources.problem import Problem
from dlp.sources.two_stage.parts import MakeScenarios, PartScenarios, PartSummary, make_part
from dlp.sources.two_stage.scenarios import KEYS, ArrayScenarios, Scenarios, check_total
from dlp.sources.two_stage.source import ExtensiveForm
from dlp.sources.two_stage.stages import Stages

Census = Callable[[MakeScenarios, int], Sequence[PartSummary]]
"""Makes each of so many parts once."""


class TwoStage:
    """Choose x before the scenario is known, and x_s in each scenario s, to minimise

        first.c'x + sum over s of probability[s] * c_s'x_s

    subject to the rows and bounds of `first`, to the bounds of `second` on each x_s, and to
    row_lower_s <= link_s x + A_s x_s <= row_upper_s. Both stages are `Problem`s of one sense, and
    `link` has the second's rows and the first's columns. Each stage's `integer` marks its whole
    columns, the second's in every scenario.

    `scenarios` is a dict of what varies, each with a row for every scenario, in NumPy, Zarr or
    Dask: "probability" (equal if left out), "c", "lower", "upper", "row_lower" and "row_upper";
    and "A" or "link", for values in place of `second.A.data` or `link.data`, or of all entries if
    that matrix is dense. All else is as in `second` and `link`, and is held once. The arrays must
    not change while the problem is in use.

    With `parts`, `scenarios(i)` returns such a dict for each i below that number. It is called on
    several threads or workers at once, as often as needed, and must give the same each time.

    The extensive form has the first stage's rows and columns, and then each scenario's. One named
    "buy" in `second` is named "buy[7]" in scenario 7.
    """

    _scenarios: Scenarios | None = None  # until the parts have been made

    def __init__(
        self,
        first: Problem,
        second: Problem,
        link: Any,
        scenarios: Mapping[str, Any] | Callable[[int], Mapping[str, Any]],
        *,
        parts: int | None = None,
    ) -> None:
        self._given, self._stages = (first, second, link), Stages.of(first, second, link)
        if callable(scenarios) and parts is not None:
            self._parts = check_count(parts, "parts")
            self._make: Any = Maker(partial(make_part, scenarios, self._stages))  # type: ignore[arg-type]
        elif callable(scenarios):
            raise InputError("scenarios is a function; give the number of its parts, as parts=")
        elif parts is not None:
            raise InputError("with parts=, scenarios is a function that takes a part's number")
        else:
            self._scenarios = check_total(ArrayScenarios(scenarios, self._stages))

    @classmethod
    def _of(cls, given: tuple[Problem, Problem, Any], stages: Stages, scenarios: Scenarios) -> Self:
        problem = cls.__new__(cls)
        problem._given, problem._stages, problem._scenarios = given, stages, scenarios
        return problem

    @property
    def first(self) -> Problem:
        return self._given[0]

    @property
    def second(self) -> Problem:
        return self._given[1]

    @property
    def link(self) -> Any:
        return self._given[2]

    @property
    def scenario_count(self) -> int | None:
        """With `parts`, it is None until the problem has been used."""
        return self._scenarios.count if self._scenarios else None

    @property
    def shape(self) -> tuple[int, int] | tuple[None, None]:
        """The numbers of rows and of columns of the extensive form, likewise."""
        if (count := self.scenario_count) is None:
            return None, None
        first, second = self._stages.first, self._stages.second
        return first.rows + count * second.rows, first.cols + count * second.cols

    def __repr__(self) -> str:
        title = "" if self._stages.name is None else f" {self._stages.name!r}"
        first, second = _in_words(self.first.shape), _in_words(self.second.shape)
        return f"<TwoStage{title}: {first}, then {second} in {self._how_many()}>"

    def __str__(self) -> str:
        return as_lines(self._facts())

    def _repr_html_(self) -> str:
        return as_html(self._facts())

    def _facts(self) -> Facts:
        if self._stages.name is not None:
            yield "name", self._stages.name
        yield "objective", "maximize" if self._stages.maximize else "minimize"
        yield "first", _in_words(self.first.shape)
        yield "second", f"{_in_words(self.second.shape)}, in {self._how_many()}"
        if self._scenarios:
            varying = [key for key in KEYS if key in self._scenarios.varying]
            yield "varying", ", ".join(varying) or "nothing"
            yield "in all", _in_words(self.shape)

    def _how_many(self) -> str:
        if (count := self.scenario_count) is None:
            return f"the scenarios of {self._parts:,} parts"
        return counted(count, "scenario")


def awaits_census(problem: object) -> bool:
    return isinstance(problem, TwoStage) and problem._scenarios is None


def extensive_form(problem: TwoStage, census: Census | None = None) -> ExtensiveForm:
    """The `census` is taken if the problem awaits one."""
    if problem._scenarios is None:
        summaries = (census or _in_turn)(problem._make, problem._parts)
        problem._scenarios = check_total(PartScenarios(problem._make, summaries))
    return ExtensiveForm(problem._stages, problem._scenarios)


def _in_turn(make: MakeScenarios, parts: int) -> list[PartSummary]:
    return [PartSummary.of(make(part)) for part in range(parts)]


def _in_words(shape: tuple[Any, Any]) -> str:
    return f"{counted(shape[0], 'row')} x {counted(shape[1], 'column')}"
