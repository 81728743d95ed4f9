"""Measuring one case, in a process of its own so that it inherits nothing from the one before."""

import os
import pickle
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING

from dlp.engine.launch import keeping_cluster, recording_passes
from dlp.engine.machine import usable_cores
from dlp.engine.profile import peak_rss
from dlp.errors import DlpError, ResourceError
from dlp.experiments.scaling.cases import Case
from dlp.experiments.scaling.team import forget_peak
from dlp.linalg.backend import recording_factorisations
from dlp.model.options import Options
from dlp.model.status import Timing
from dlp.solve import solve
from dlp.storage import open_store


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
    objective_error: float  # relative to the planted optimum
    iterations: int
    passes: int
    factorisations: int
    seconds: float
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


def typical(repeats: Sequence[Measurement]) -> Measurement:
    """The run of median time. Unlike the medians of the parts, its parts add up."""
    return sorted(repeats, key=lambda run: run.seconds)[(len(repeats) - 1) // 2]


if TYPE_CHECKING:
    from dlp.experiments.scaling.team import Team

_PROGRAM = f"from {__name__} import serve; serve()"


@dataclass(frozen=True)
class ScalingTrial:
    case: Case
    store: str
    planted: float
    rehearsal: str  # a small store like it, whose solve loads the kernels in every process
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
    local = trial.options.client is None
    asked = replace(trial.options, workers=trial.case.workers if local else None)
    with keeping_cluster(asked) as options:
        team = None
        if options.client is not None:
            from dlp.experiments.scaling.team import Team

            team = Team(options.client, trial.case.workers)
            options = replace(options, client=team)
        solve(trial.rehearsal, trial.method, **vars(options))
        return [_measure_once(trial, options, team) for _ in range(trial.repeats)]


def _measure_once(trial: ScalingTrial, options: Options, team: "Team | None") -> Measurement:
    forget_peak()
    # Workers that were started for this case have no earlier peak to forget.
    own_peak = team is not None and (team.forget_peaks() or trial.options.client is None)
    with recording_passes() as passes, recording_factorisations() as factorisations:
        result = solve(trial.store, trial.method, **vars(options))
    outline = open_store(trial.store).outline
    return Measurement(
        rows=outline.rows,
        cols=outline.cols,
        density=trial.case.shape.density,
        blocks=len(outline.extents),
        nonzeros=int(outline.nonzeros),
        lp_bytes=int(sum(extent.nbytes for extent in outline.extents)),
        workers=len(team.members) if team else 0,
        threads=sum(team.members.values()) if team else options.threads or usable_cores(),
        method=trial.method,
        screening=options.screening,
        status=str(result.status),
        objective_error=abs(result.objective - trial.planted) / (1 + abs(trial.planted)),
        iterations=result.iterations,
        passes=result.passes,
        factorisations=len(factorisations),
        seconds=result.seconds,
        **asdict(Timing.of(result.seconds, passes, factorisations)),
        bytes_read=sum(each.bytes_read for each in passes),
        bytes_to_workers=sum(each.bytes_to_workers for each in passes),
        bytes_to_driver=sum(each.bytes_to_driver for each in passes),
        driver_peak_bytes=peak_rss(),
        worker_peak_bytes=team.peak() if team and own_peak else None,
    )
