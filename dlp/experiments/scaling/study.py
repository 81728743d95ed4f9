"""Running the sweeps: write each LP, measure its cases, remove it, and keep the table current."""

import os
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import partial

from dlp import generate
from dlp.engine.launch import keeping_cluster
from dlp.engine.machine import usable_cores
from dlp.errors import InputError
from dlp.experiments.folder import Folder
from dlp.experiments.scaling.cases import Case, CaseShape, plan
from dlp.experiments.scaling.plots import sweep_figure
from dlp.experiments.scaling.trial import Measurement, ScalingTrial, measure_apart, typical
from dlp.linalg.tuning import SPARSE_ROWS
from dlp.methods.registry import make_method
from dlp.model.options import Options
from dlp.sources.arrays.checks import check_count
from dlp.storage import open_store
from dlp.support.drafts import temporary_folder

TABLE = "scaling.csv"

REHEARSAL_COLUMNS = 20_000
"""The warm-up LP's columns: enough to be screened, and so to load the kernels that a case uses."""


@dataclass
class Findings:
    sweeps: Mapping[str, Sequence[Case]]
    repeats: dict[Case, list[Measurement]] = field(default_factory=dict)

    def typical(self, sweep: str) -> list[Measurement]:
        return [typical(self.repeats[case]) for case in self.sweeps[sweep]]

    def records(self) -> list[dict[str, object]]:
        """Of every solve so far. A case that is in several sweeps is listed under each."""
        return [
            {"sweep": sweep, "repeat": repeat, **asdict(run)}
            for sweep, cases in self.sweeps.items()
            for case in cases
            for repeat, run in enumerate(self.repeats.get(case, ()), 1)
        ]


@dataclass(frozen=True)
class Study:
    base: Case
    sweeps: Mapping[str, Sequence[float]]
    method: str
    options: Options  # the cases say how many workers, and `client` whose they are
    repeats: int
    scratch: str | None

    def __post_init__(self) -> None:
        make_method(self.method, {}, ())
        check_count(self.repeats, "repeats")
        if self.scratch is not None and not os.path.isdir(self.scratch):
            raise InputError(
                f"scratch {self.scratch} is not a folder; give one that every worker can read"
            )

    def run(
        self, output: str, overwrite: bool, announce: Callable[[str], object]
    ) -> tuple[Findings, list[str]]:
        """The findings, and the files written. If it breaks off, the table has what was done."""
        findings = Findings(plan(self.base, self.sweeps, self._most_workers()))
        folder = Folder(output, [TABLE, *(f"{sweep}.png" for sweep in findings.sweeps)], overwrite)
        cases = list(dict.fromkeys(case for each in findings.sweeps.values() for case in each))
        for number, trial in enumerate(self._trials(cases), 1):
            announce(f"case {number} of {len(cases)}: {trial.case}")
            findings.repeats[trial.case] = measure_apart(trial)
            folder.write_table(TABLE, findings.records())
        for sweep in findings.sweeps:
            folder.write_plot(f"{sweep}.png", partial(sweep_figure, sweep, findings.typical(sweep)))
        return findings, folder.written

    def _most_workers(self) -> int:
        if self.options.client is None:
            return max(1, usable_cores() // (self.options.threads or 1))
        from dlp.experiments.scaling.team import Team

        with keeping_cluster(self.options) as options:
            return len(Team(options.client, None).members)

    def _trials(self, cases: Sequence[Case]) -> Iterator[ScalingTrial]:
        """Cases that share an LP come together, so that only one is on disk at a time."""
        by_shape: defaultdict[CaseShape, list[Case]] = defaultdict(list)
        for case in cases:
            by_shape[case.shape].append(case)
        for shape, sharing in by_shape.items():
            with temporary_folder("scale", self.scratch) as folder:
                store, rehearsal = (os.path.join(folder, name) for name in ("lp", "rehearsal"))
                planted = self._write(store, shape)
                self._write(rehearsal, _small(shape, len(open_store(store).outline.extents)))
                for case in sharing:
                    yield ScalingTrial(
                        case, store, planted, rehearsal, self.method, self.options, self.repeats
                    )

    def _write(self, path: str, shape: CaseShape) -> float:
        limit = self.options.memory_limit
        return generate.golikov(path, **asdict(shape), memory_limit=limit).objective


def _small(shape: CaseShape, blocks: int) -> CaseShape:
    """In as many blocks, so that the same workers take part."""
    rows, cols = min(shape.rows, SPARSE_ROWS), min(shape.cols, REHEARSAL_COLUMNS)
    return replace(shape, rows=rows, cols=cols, blocks=blocks)
