"""dlp as a solver for Pyomo. Importing this registers it with both of Pyomo's factories."""

import datetime
import importlib.metadata
import time
from collections.abc import Mapping, Sequence
from typing import Any, NoReturn

from pyomo.common.collections import ComponentMap
from pyomo.common.gc_manager import PauseGC
from pyomo.contrib.solver.common.base import Availability, SolverBase
from pyomo.contrib.solver.common.config import BranchAndBoundConfig
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.solution_loader import NoSolutionSolutionLoader, SolutionLoader
from pyomo.contrib.solver.common.util import (
    NoDualsError,
    NoFeasibleSolutionError,
    NoOptimalSolutionError,
    NoReducedCostsError,
)
from pyomo.core import Suffix
from pyomo.core.kernel.block import IBlock
from pyomo.core.kernel.suffix import import_suffix_generator
from pyomo.core.staleflag import StaleFlagManager

from dlp.interfaces.integers import gap_option, warn_of_absolute_gap
from dlp.interfaces.model import ToolPoint, warn_if_both
from dlp.interfaces.pyomo_model import Translation
from dlp.model.status import Status

CONDITIONS = {
    Status.OPTIMAL: TerminationCondition.convergenceCriteriaSatisfied,
    Status.INFEASIBLE: TerminationCondition.provenInfeasible,
    Status.UNBOUNDED: TerminationCondition.unbounded,
    Status.TIME_LIMIT: TerminationCondition.maxTimeLimit,
    Status.ITERATION_LIMIT: TerminationCondition.iterationLimit,
    Status.INTERRUPTED: TerminationCondition.interrupted,
    Status.INACCURATE: TerminationCondition.minStepLength,
    Status.NUMERICAL_ERROR: TerminationCondition.error,
}


@SolverFactory.register("dlp", doc="An exact solver for LPs with very many columns")
class PyomoSolver(SolverBase):
    """Solves a Pyomo model that is linear, but for squares in its objective or for integer
    variables. It is `SolverFactory("dlp")` too.

    It takes Pyomo's `tee`, `time_limit`, `threads` and `rel_gap`. Its `solver_options` are keywords
    of `dlp.solve`, where `vertex` is on by default for an LP, as with a simplex solver.
    """

    CONFIG = BranchAndBoundConfig()

    def available(self) -> Availability:
        return Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        return tuple(int(part) for part in importlib.metadata.version("dlp-solver").split(".")[:3])

    def solve(self, model: Any, **keywords: Any) -> Results:
        results, started = Results(), time.perf_counter()
        results.timing_info.start_timestamp = datetime.datetime.now(datetime.UTC)
        config = self.config(value=keywords, preserve_implicit=True)
        own = {"progress": bool(config.tee), "time_limit": config.time_limit}
        own |= {"threads": config.threads, **gap_option("rel_gap", config.rel_gap)}
        options = own | config.solver_options.value()
        for name, ours in (("time_limit",) * 2, ("threads",) * 2, ("rel_gap", "gap")):
            warn_if_both(name, config[name], f"solver_options[{ours!r}]", options.get(ours))

        StaleFlagManager.mark_all_as_stale()
        with PauseGC():  # or the collector would search the whole model, again and again
            translation = Translation(model)
        answer = translation.solve(options)
        if answer.whole:
            warn_of_absolute_gap("abs_gap", config.abs_gap, "rel_gap")
        point, optimal = answer.point, answer.status is Status.OPTIMAL
        if point is not None and point.feasible:
            results.solution_status = SolutionStatus.optimal if optimal else SolutionStatus.feasible
            loader = _WholeLoader if answer.whole else _Loader
            results.solution_loader = loader(model, translation, point)
            results.incumbent_objective = translation.objective(point.objective)
        else:
            results.solution_status = SolutionStatus.noSolution
            results.solution_loader = NoSolutionSolutionLoader(model, answer.message)
        if answer.bound is not None:
            results.objective_bound = translation.objective(answer.bound)
        ending = Status.ITERATION_LIMIT if answer.gave_up else answer.status
        results.termination_condition = CONDITIONS[ending]
        results.solver_name, results.solver_version = self.name, self.version()
        results.solver_config, results.extra_info.message = config, answer.message
        results.timing_info.wall_time = time.perf_counter() - started

        if config.raise_exception_on_nonoptimal_result and not optimal:
            raise NoOptimalSolutionError()
        if config.load_solutions:
            if results.solution_status is SolutionStatus.noSolution:
                raise NoFeasibleSolutionError()
            results.solution_loader.load_solution()
        return results


class _Loader(SolutionLoader):
    def __init__(self, model: Any, translation: Translation, point: ToolPoint) -> None:
        self._pyomo_model = model  # where the base class looks for suffixes
        self._translation, self._point = translation, point

    def get_number_of_solutions(self) -> int:
        return 1

    def load_import_suffixes(self) -> None:
        if not isinstance(self._pyomo_model, IBlock):
            super().load_import_suffixes()
            return
        # The base class cannot walk a model of pyomo.kernel.
        values = {"dual": self.get_duals, "rc": self.get_reduced_costs}
        for suffix in import_suffix_generator(self._pyomo_model):
            suffix.clear()
            if suffix.local_name in values:
                suffix.update(values.pop(suffix.local_name)())

    def get_vars(self, vars_to_load: Sequence[Any] | None = None) -> Mapping[Any, float]:
        return _chosen(self._translation.variables, self._point.x, vars_to_load)

    def get_reduced_costs(self, vars_to_load: Sequence[Any] | None = None) -> Mapping[Any, float]:
        z = self._translation.sense * self._point.z
        return _chosen(self._translation.variables, z, vars_to_load)

    def get_duals(self, cons_to_load: Sequence[Any] | None = None) -> dict[Any, float]:
        y = self._translation.sense * self._point.y
        found = dict(zip(self._translation.constraints, (y + 0.0).tolist(), strict=True))
        return found if cons_to_load is None else {c: found[c] for c in cons_to_load if c in found}


class _WholeLoader(_Loader):
    """Of an integer model, which has no duals. A model may still declare their suffixes."""

    def load_import_suffixes(self) -> None:
        if isinstance(model := self._pyomo_model, IBlock):
            suffixes = import_suffix_generator(model)
        else:
            suffixes = (s for s in model.component_objects(Suffix, True) if s.import_enabled())
        for suffix in suffixes:
            suffix.clear()

    def get_reduced_costs(self, vars_to_load: Sequence[Any] | None = None) -> NoReturn:
        raise NoReducedCostsError()

    def get_duals(self, cons_to_load: Sequence[Any] | None = None) -> NoReturn:
        raise NoDualsError()


def _chosen(components: Sequence[Any], values: Any, wanted: Sequence[Any] | None) -> Any:
    found = ComponentMap(zip(components, (values + 0.0).tolist(), strict=True))
    return found if wanted is None else ComponentMap((c, found[c]) for c in wanted if c in found)
