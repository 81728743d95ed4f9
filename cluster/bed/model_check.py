"""What `python -m cluster.bed model` runs: the cost model against 2, 4 and 8 workers.

The prices come from other runs, on loopback. Few cores cannot show that computing is shared out, so
both checks are of what does not depend on them: the time of a solve whose workers wait for capped
links, and the CPU time that the scheduler spends on a pass.
"""

import json
import sys
import time
from dataclasses import replace

import dlp
from cluster import cost_model
from cluster.bed.bed import Bed, control
from cluster.bed.hosts import BedError
from cluster.bed.layout import BUCKET, SCHEDULER, SCRATCH
from cluster.cost_model import Prices, Run, print_table
from dlp.support.sizes import format_bytes

WORKERS = (2, 4, 8)

SHAPE = ("--rows=100", "--density=0.05", "--blocks=16")
"""So few rows that reading outweighs the passes' results, and the same share for every worker."""

READING_SECONDS = 12.0
"""The links are capped so that two workers take this long to read the LP. Then eight still wait for
their links far longer than they compute, even on two cores."""

BYTES_TO_A_COLUMN = 62
"""Of an LP of that shape."""

GRAPH_SECONDS = 3e-3
"""What the scheduler spends on a pass besides its tasks. The model has it in the price of a hop."""

IDLE_SECONDS = 5.0
"""The scheduler is watched for so long with no job, to learn what heartbeats alone cost it."""

MOST_FACTOR = 2.0
"""By which the model may be off. A projection claims no more than an order of magnitude."""

Record = dict[str, object]


def sweep(bed: Bed, name: str, *words: str) -> list[Record]:
    counts = ",".join(map(str, WORKERS))
    places = f"--output={SCRATCH}/{name}", f"--scratch={BUCKET}", f"--scheduler={SCHEDULER}"
    command = ["python", "-m", "dlp", "scale", *words, *places, f"--sweep=strong={counts}"]
    outcome = bed.run("driver", [*command, "--repeats=1", "--quiet", "--json"])
    if outcome.status != 0:
        raise BedError(f"dlp scale ended with {outcome.status}: {outcome.output}")
    return outcome.json()["runs"]


def check_time(bed: Bed, prices: Prices, cols: int) -> list[float]:
    """The model's time over the measured one, for each count of workers."""
    rate = round(BYTES_TO_A_COLUMN * cols / min(WORKERS) / READING_SECONDS)
    bed.cap_links(rate)
    records = sweep(bed, "time", f"--cols={cols}", *SHAPE)
    bed.cap_links(None)
    machine = replace(cost_model.ASSUMED, threads=1, read_rate=rate, link_rate=rate)
    rows, ratios = [], []
    for record in records:
        run = _as_run(record)
        result_bytes = run.measured["bytes_to_driver"]
        model = sum(cost_model.on_machine(prices, run.work, result_bytes, machine).values())
        ratios.append(model / run.seconds)
        times = (run.seconds, model, record["job_seconds"], record["worker_cpu_seconds"])
        measured, modelled, job, cpu = (f"{value:.1f}" for value in times)
        counts = str(run.work.workers), str(run.work.passes)
        rows.append((*counts, measured, modelled, f"{ratios[-1] - 1:+.0%}", job, cpu))
    header = (
        "Workers",
        "Passes",
        "Solve, s",
        "Model, s",
        "Error",
        "Whole job, s",
        "Workers' CPU, s",
    )
    size = format_bytes(run.measured["lp_bytes"])
    print_table(f"{size} in S3, behind links of {format_bytes(rate)}/s", header, rows)
    return ratios


def check_scheduler(bed: Bed) -> list[float]:
    """On a small LP without screening, whose many passes outweigh the opening of the solve."""
    dlp.generate.golikov(store := f"{BUCKET}/small.zarr", 20, 40_000, 0.2, blocks=max(WORKERS))
    rows, ratios = [], []
    records = sweep(bed, "scheduler", store, "--method=golikov", "--no-screening")
    before = bed.usage()["scheduler"]
    time.sleep(IDLE_SECONDS)
    idle = bed.usage()["scheduler"].since(before).cpu_seconds / IDLE_SECONDS
    for record in records:
        work = _as_run(record).work
        measured = (record["scheduler_cpu_seconds"] - idle * record["job_seconds"]) / work.passes
        model = GRAPH_SECONDS + work.tasks * cost_model.ASSUMED.task_seconds
        ratios.append(model / measured)
        times = (f"{1000 * value:.1f}" for value in (measured, model))
        rows.append((str(work.workers), str(work.passes), *times, f"{ratios[-1] - 1:+.0%}"))
    header = ("Workers", "Passes", "Measured, ms", "Model, ms", "Error")
    print_table(
        f"The scheduler's CPU time for a pass, less the {idle:.1%} that it takes when idle",
        header,
        rows,
    )
    return ratios


def _as_run(record: Record) -> Run:
    return cost_model.run_of({name: str(value) for name, value in record.items()})


def prices_from(table: str) -> Prices:
    runs = cost_model.read_runs([table]).get("`auto` with screening", [])
    if len(runs) < cost_model.LEAST_CASES:
        raise ValueError(f"a fit needs {cost_model.LEAST_CASES} cases of auto with screening")
    return cost_model.fit(runs)


def main(prices: Prices, cols: int) -> int:
    bed = control()
    ratios = [*check_time(bed, prices, cols), *check_scheduler(bed)]
    worst = max(max(ratios), 1 / min(ratios))
    print(f"The model is off by a factor of at most {worst:.2f}, and may be by {MOST_FACTOR:g}.")
    return int(worst > MOST_FACTOR)


if __name__ == "__main__":
    sys.exit(main(json.loads(sys.argv[1]), int(sys.argv[2])))
