"""Measuring one case, in a process of its own so that it inherits nothing from the one before."""

import operator
import os
import pickle
import secrets
import subprocess
import sys
import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import asdict, dataclass, field, replace
from typing import NamedTuple

from dlp.engine.launch import keeping_cluster, recording_passes
from dlp.engine.machine import usable_cores
from dlp.engine.profile import peak_rss
from dlp.errors import DlpError, ResourceError
from dlp.experiments.scaling.cases import Case, CaseShape
from dlp.experiments.scaling.subjects import Subject, Written
from dlp.experiments.scaling.team import Team, forget_peak
from dlp.linalg.backend import recording_factorisations
from dlp.model.options import Options
from dlp.model.status import Timing
from dlp.results.result import Result
from dlp.solve import solve
from dlp.solver.read_write import RELAXED
from dlp.sources.by_rows import as_kept
from dlp.storage import open_store

BLOCKS_TO_A_THREAD = 4
"""Of a warm-up LP, so that every worker takes part, and pricing can go in stages."""

REHEARSAL_STEPS = 5
"""An LP that cannot be made smaller is warmed up on itself, for this many steps."""

_PROGRAM = f"from {__name__} import serve; serve()"


@dataclass(frozen=True)
class Measurement:
    rows: int
    cols: int
    density: float
    blocks: int
    nonzeros: int
    lp_bytes: int
    workers: int  # 0 without a cluster
    threads: int  # that can run shards, over all processes
    method: str
    screening: bool
    status: str
    objective_error: float | None  # relative to the planted optimum, if there is one
    iterations: int
    passes: int
    factorisations: int
    seconds: float  # of the solve, which the next five are the parts of
    reading: float
    kernels: float
    communication: float
    factorisation: float
    other: float
    bytes_read: int
    bytes_to_workers: int
    bytes_to_driver: int
    driver_peak_bytes: int
    worker_peak_bytes: int | None  # None without workers, or if the peak may be of earlier work
    problem: str
    groups: int | None
    samples: int | None
    tasks: int  # the shards of all passes
    write_seconds: float
    output_seconds: float
    job_seconds: float  # writing, solving and output
    driver_cpu_seconds: float  # these three are of the whole job
    scheduler_cpu_seconds: float
    worker_cpu_seconds: float
    write_peak_bytes: int  # the driver's


def typical(repeats: Sequence[Measurement]) -> Measurement:
    """The run of median time. Unlike the medians of the parts, its parts add up."""
    return sorted(repeats, key=lambda run: run.seconds)[(len(repeats) - 1) // 2]


class CpuSeconds(NamedTuple):
    driver: float = 0.0
    scheduler: float = 0.0
    workers: float = 0.0


@dataclass(frozen=True)
class ScalingTrial:
    subject: Subject
    case: Case
    folder: str  # a path or a URL, for its stores
    method: str
    options: Options
    repeats: int


def measure_apart(trial: ScalingTrial) -> list[Measurement]:
    child = subprocess.run(
        [sys.executable, "-P", "-c", _PROGRAM],
        input=pickle.dumps(trial),
        stdout=subprocess.PIPE,
        env={**os.environ, "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
        start_new_session=True,  # at Ctrl-C it is this process that ends it
    )
    if child.returncode != 0:
        raise ResourceError(
            f"the process that solved {trial.case} ended with code {child.returncode}; "
            "if it was killed for its memory, give a lower memory limit"
        )
    outcome = pickle.loads(child.stdout)
    if isinstance(outcome, DlpError):
        raise outcome
    return outcome


def serve() -> None:
    """The child's side of `measure_apart`."""
    answer, sys.stdout = sys.stdout.buffer, sys.stderr
    outcome: list[Measurement] | DlpError
    try:
        outcome = measure(pickle.load(sys.stdin.buffer))
    except DlpError as error:
        outcome = error
    answer.write(pickle.dumps(outcome))
    answer.flush()


def measure(trial: ScalingTrial) -> list[Measurement]:
    """The LP is written once, and then solved as often as there are repeats."""
    local = trial.options.client is None
    asked = replace(trial.options, workers=trial.case.workers if local else None)
    with ExitStack() as stack:
        options, team = stack.enter_context(keeping_cluster(asked)), None
        if options.client is not None:
            team = stack.enter_context(closing(Team(options.client, trial.case.workers)))
            options = replace(options, client=team)
        job = _Job(trial, options, team)
        job.rehearse()
        with job.stage() as writing:
            written = job.write("lp", trial.case.shape)
        return [job.measure(written, writing) for _ in range(trial.repeats)]


@dataclass
class _Stage:
    """What some work took."""

    seconds: float = 0.0
    cpu: CpuSeconds = field(default_factory=CpuSeconds)
    driver_peak: int = 0
    worker_peak: int | None = None


@dataclass(frozen=True)
class _Job:
    trial: ScalingTrial
    options: Options
    team: Team | None

    def rehearse(self) -> None:
        """Load the libraries and the kernels in every process, with a small LP if there is one."""
        subject, shape = self.trial.subject, self.trial.case.shape
        if (small := subject.small(shape)) is not None:
            blocks = BLOCKS_TO_A_THREAD * self._threads
            self.solve(self.write("rehearsal", replace(small, blocks=blocks)).store)
        else:
            self.solve(self.write("rehearsal", replace(shape, blocks=None)).store, REHEARSAL_STEPS)

    def write(self, name: str, shape: CaseShape) -> Written:
        return self.trial.subject.write(f"{self.trial.folder}/{name}", shape, self.options)

    def solve(self, store: str, steps: int | None = None) -> Result:
        output = f"{self.trial.folder}/solution-{secrets.token_hex(4)}"  # replacing one takes time
        options = replace(self.options, output=output, max_iter=steps or self.options.max_iter)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", RELAXED)  # a study times LPs, and gives no answer
            return solve(store, self.trial.method, **vars(options))

    @contextmanager
    def stage(self) -> Iterator[_Stage]:
        team, stage = self.team, _Stage()
        forget_peak()
        # Workers that were started for this case have no peak from before it.
        own_peak = team is not None and (team.forget_peaks() or self.trial.options.client is None)
        before, began = self._cpu_seconds(), time.perf_counter()
        yield stage
        stage.seconds = time.perf_counter() - began
        stage.cpu = CpuSeconds(*map(operator.sub, self._cpu_seconds(), before))
        stage.driver_peak = peak_rss()
        stage.worker_peak = team.peak() if team and own_peak else None

    def measure(self, written: Written, writing: _Stage) -> Measurement:
        trial, options, team = self.trial, self.options, self.team
        with (
            self.stage() as solving,
            recording_passes() as passes,
            recording_factorisations() as factorisations,
        ):
            result = self.solve(written.store)
        store, shape = open_store(written.store, options.storage_options), trial.case.shape
        outline = store.outline
        extents = as_kept(store).outline.extents
        planted, cpu = written.planted, CpuSeconds(*map(operator.add, writing.cpu, solving.cpu))
        return Measurement(
            rows=outline.rows,
            cols=outline.cols,
            density=shape.density or outline.nonzeros / max(1, outline.rows * outline.cols),
            blocks=len(extents),
            nonzeros=int(outline.nonzeros),
            lp_bytes=int(sum(extent.nbytes for extent in extents)),
            workers=len(team.members) if team else 0,
            threads=self._threads,
            method=trial.method,
            screening=options.screening,
            status=str(result.status),
            objective_error=(
                None if planted is None else abs(result.objective - planted) / (1 + abs(planted))
            ),
            iterations=result.iterations,
            passes=result.passes,
            factorisations=len(factorisations),
            seconds=result.seconds,
            **asdict(Timing.of(result.seconds, passes, factorisations)),
            bytes_read=sum(each.bytes_read for each in passes),
            bytes_to_workers=sum(each.bytes_to_workers for each in passes),
            bytes_to_driver=sum(each.bytes_to_driver for each in passes),
            driver_peak_bytes=solving.driver_peak,
            worker_peak_bytes=solving.worker_peak,
            problem=trial.subject.name,
            groups=shape.groups,
            samples=shape.samples,
            tasks=sum(each.tasks for each in passes),
            write_seconds=writing.seconds,
            output_seconds=solving.seconds - result.seconds,
            job_seconds=writing.seconds + solving.seconds,
            driver_cpu_seconds=cpu.driver,
            scheduler_cpu_seconds=cpu.scheduler,
            worker_cpu_seconds=cpu.workers,
            write_peak_bytes=writing.driver_peak,
        )

    @property
    def _threads(self) -> int:
        if self.team is None:
            return self.options.threads or usable_cores()
        return sum(self.team.members.values())

    def _cpu_seconds(self) -> CpuSeconds:
        if self.team is None:
            return CpuSeconds(time.process_time())
        scheduler, workers = self.team.cpu_seconds()
        within = scheduler if self.trial.options.client is None else 0.0  # it is a thread of ours
        return CpuSeconds(time.process_time() - within, scheduler, workers)
