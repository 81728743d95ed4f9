"""Running the sweeps: measure each case in a folder of its own, and keep the table current."""

import os
import secrets
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from functools import partial

from dlp.engine.launch import keeping_cluster
from dlp.engine.machine import usable_cores
from dlp.errors import InputError
from dlp.experiments.folder import Folder
from dlp.experiments.scaling.cases import Case, plan
from dlp.experiments.scaling.plots import sweep_figure
from dlp.experiments.scaling.subjects import Subject
from dlp.experiments.scaling.team import Team
from dlp.experiments.scaling.trial import Measurement, ScalingTrial, measure_apart, typical
from dlp.methods.registry import make_method
from dlp.model.options import Options
from dlp.sources.arrays.checks import check_count
from dlp.storage.location import locate
from dlp.support.drafts import temporary_folder

TABLE = "scaling.csv"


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
    subject: Subject
    base: Case
    sweeps: Mapping[str, Sequence[float]]
    method: str
    options: Options  # the cases say how many workers, and `client` whose they are
    repeats: int
    scratch: str | None  # a folder or a URL

    def __post_init__(self) -> None:
        make_method(self.method, {}, ())
        check_count(self.repeats, "repeats")
        if self.scratch is not None and not (_is_url(self.scratch) or os.path.isdir(self.scratch)):
            raise InputError(
                f"scratch {self.scratch} is not a folder; give one that all hosts share, or a URL"
            )

    def run(
        self, output: str, overwrite: bool, announce: Callable[[str], object]
    ) -> tuple[Findings, list[str]]:
        """The findings, and the files written. If it breaks off, the table has what was done."""
        findings = Findings(plan(self.base, self.sweeps, self._most_workers(), self.subject.grows))
        folder = Folder(output, [TABLE, *(f"{sweep}.png" for sweep in findings.sweeps)], overwrite)
        cases = list(dict.fromkeys(case for each in findings.sweeps.values() for case in each))
        for number, case in enumerate(cases, 1):
            announce(f"case {number} of {len(cases)}: {case}")
            with self._scratch_folder() as scratch:
                solves = self.method, self.options, self.repeats
                findings.repeats[case] = measure_apart(
                    ScalingTrial(self.subject, case, scratch, *solves)
                )
            folder.write_table(TABLE, findings.records())
        for sweep in findings.sweeps:
            folder.write_plot(f"{sweep}.png", partial(sweep_figure, sweep, findings.typical(sweep)))
        return findings, folder.written

    def _most_workers(self) -> int:
        if self.options.client is None:
            return max(1, usable_cores() // (self.options.threads or 1))
        with keeping_cluster(self.options) as options:
            return len(Team(options.client, None).members)

    @contextmanager
    def _scratch_folder(self) -> Iterator[str]:
        """A new one for each case, so that only one LP is there at a time."""
        if self.scratch is None or not _is_url(self.scratch):
            with temporary_folder("scale", self.scratch) as folder:
                yield folder
            return
        files = locate(self.scratch, self.options.storage_options)
        name = f"dlp-scale-{secrets.token_hex(6)}"
        files.check_writable()
        try:
            yield f"{self.scratch.rstrip('/')}/{name}"
        finally:
            files.remove(name)


def _is_url(place: str) -> bool:
    return "://" in place
