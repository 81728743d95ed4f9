"""Running every method on every problem, on the same blocks and the same cluster."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

from dlp.engine.launch import keeping_cluster
from dlp.errors import InputError, ResourceError
from dlp.experiments.comparison.plots import convergence_figure, profile_figure
from dlp.experiments.comparison.statistics import (
    MERITS,
    RATE,
    REFUSED,
    Entry,
    PointSummary,
    RankTest,
    improvement_rate,
    rank_tests,
    standing_of,
)
from dlp.experiments.folder import Folder
from dlp.methods.registry import make_method
from dlp.model.options import Options
from dlp.model.source import Source
from dlp.model.status import Status
from dlp.results.result import Result
from dlp.solve import solve
from dlp.solver.read_write import write
from dlp.storage import open_store
from dlp.storage.redaction import redact_place
from dlp.support.drafts import temporary_folder
from dlp.support.suffixes import is_model_file

RUNS, TESTS, PROFILE = "runs.csv", "rank_tests.csv", "profile.png"

REPEAT_BELOW_SECONDS = 30.0
"""A run shorter than this is repeated, since loading kernels or first reads may dominate it."""


@dataclass(frozen=True)
class ComparisonFindings:
    entries: list[Entry]
    tests: list[RankTest]
    files: list[str]


@dataclass(frozen=True)
class Comparison:
    problems: Sequence[str]
    methods: Mapping[str, Mapping[str, Any]]  # each with its parameters
    options: Options

    def run(
        self, output: str | None, overwrite: bool, announce: Callable[[str], object]
    ) -> ComparisonFindings:
        """All input is checked before the first solve. The folder gets each run as it ends."""
        for method, parameters in self.methods.items():
            make_method(method, parameters, ())
        plots = [f"convergence-{number + 1}.png" for number in range(len(self.problems))]
        folder = Folder(output, [RUNS, TESTS, PROFILE, *plots], overwrite)
        entries: list[Entry] = []
        with ExitStack() as stack:
            stores = [stack.enter_context(_stored(each, self.options)) for each in self.problems]
            options = stack.enter_context(keeping_cluster(self.options))
            for problem, store, plot in zip(self.problems, stores, plots, strict=True):
                for entry in self._entries(redact_place(problem), store, options):
                    announce(str(entry))
                    entries.append(entry)
                    folder.write_table(RUNS, [each.record() for each in entries])
                folder.write_plot(plot, partial(convergence_figure, entries[-len(self.methods) :]))
        by_method = {name: [e for e in entries if e.method == name] for name in self.methods}
        tests = rank_tests(by_method, self.options.tol)
        folder.write_table(TESTS, [asdict(test) for test in tests])
        folder.write_plot(PROFILE, partial(profile_figure, by_method))
        return ComparisonFindings(entries, tests, folder.written)

    def _entries(self, name: str, store: str, options: Options) -> Iterator[Entry]:
        source = open_store(store, options.storage_options)
        start = standing_of(source, None)
        for method, parameters in self.methods.items():
            try:
                result = _warm(partial(solve, store, method, **vars(options), **parameters))
            except (InputError, ResourceError) as error:
                yield Entry(name, method, REFUSED, str(error))
            else:
                figures = _figures(result, source, start)
                yield Entry(name, method, result.status, result.message, figures, result.history)


@contextmanager
def _stored(problem: str, options: Options) -> Iterator[str]:
    """A store that opens. A model file is parsed once, so that parsing is in no method's time."""
    if not is_model_file(problem):
        open_store(problem, options.storage_options)
        yield problem
    elif options.client is not None:
        name = redact_place(problem)
        raise InputError(f"a scheduler's workers need {name} as a store; use dlp convert")
    else:
        with temporary_folder("compare") as folder:
            store = os.path.join(folder, "lp.zarr")
            write(store, problem, memory_limit=options.memory_limit)
            yield store


def _warm(attempt: Callable[[], Result]) -> Result:
    result = attempt()
    if result.seconds < REPEAT_BELOW_SECONDS and result.status != Status.INTERRUPTED:
        result = attempt()
    if result.status == Status.INTERRUPTED:
        raise KeyboardInterrupt  # it was meant for the comparison, but the solve caught it
    return result


def _figures(result: Result, source: Source, start: PointSummary) -> dict[str, float]:
    figures = {
        "objective": result.objective,
        **asdict(result.residuals),
        "iterations": result.iterations,
        "passes": result.passes,
        "seconds": result.seconds,
    }
    if result.status not in (Status.INFEASIBLE, Status.UNBOUNDED):  # where the ray is the answer
        end = standing_of(source, result._x)
        figures[RATE] = improvement_rate(start, end, result.seconds)
        figures.update({name: end.merit(eps) for name, eps in MERITS.items()})
    return figures
