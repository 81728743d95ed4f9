"""Fit the cost model of docs/scaling.md to what `dlp scale` measured, check it, and project.

    python cluster/cost_model.py FOLDER/scaling.csv [MORE.csv ...]

It prints Markdown tables, for each method and screening mode that the files hold.
"""

import argparse
import csv
import math
import statistics
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import nnls

from dlp.engine.shards import reduce_tree
from dlp.linalg.normal import expected_bytes
from dlp.model.source import BLOCK_NONZEROS, COLUMN_WEIGHT
from dlp.solver.sizes import batch_for_rounds
from dlp.solver.survey import Shape
from dlp.support.sizes import format_bytes, parse_bytes

LEAST_CASES = 8
PROJECTED_COLUMNS = (10**9, 10**10)
PROJECTED_WORKERS = (16, 64, 256, 1024)

TASK_SECONDS = 1.2e-3
"""The scheduler's CPU time for a task of a pass on 100 workers, with the usual tree of sums, by
benchmarks/workers.py --crowd 100. Small results are added by fewer tasks, and cost about half."""

STATE_BYTES = 200
"""For each column, when a method steps on all of them."""


@dataclass(frozen=True)
class Work:
    """What a solve has to do: all that the model is told."""

    rows: int
    cols: int
    density: float
    blocks: int
    workers: int
    threads: int
    screening: bool
    passes: int
    iterations: int
    factorisations: int
    bytes_read: float

    @property
    def nonzeros(self) -> float:
        return self.rows * self.density * self.cols

    @property
    def share(self) -> float:
        """Of the blocks, what the busiest thread has."""
        return math.ceil(self.blocks / self.threads) / self.blocks

    @property
    def hops(self) -> int:
        """The rounds of tasks in a pass: the shards', and then each level of the tree of sums."""
        shards = [1] * min(self.threads, self.blocks)
        return reduce_tree(shards, lambda terms: 1 + max(terms)) if self.workers else 0

    @property
    def tasks(self) -> int:
        """Those of a pass: one for each shard, and one for each sum in the tree."""
        shards = [1] * min(self.threads, self.blocks)
        return reduce_tree(shards, lambda terms: 1 + sum(terms)) if self.workers else 0

    @property
    def transfers(self) -> int:
        """The results that cross a link one after another in a pass. A sum has one of its terms at
        hand and takes in the others, and the last sum goes to the driver."""
        shards = [0] * min(self.threads, self.blocks)
        return 1 + reduce_tree(shards, lambda terms: max(terms) + len(terms) - 1)

    @property
    def batch(self) -> float:
        """The entries of the columns that a pass may add to the working set."""
        columns = batch_for_rounds(Shape(self.rows, self.cols, 0))
        return self.screening * columns * (self.rows * self.density + COLUMN_WEIGHT)

    @property
    def hessian(self) -> int:
        """The size in doubles of the A D A' that a pass sums: m^2, unless it is held sparse."""
        return (
            0 if self.screening else expected_bytes(self.rows, self.cols, int(self.nonzeros)) // 8
        )


@dataclass(frozen=True)
class Run:
    work: Work
    measured: Mapping[str, float]

    @property
    def seconds(self) -> float:
        return self.measured["seconds"]


Terms = Mapping[str, Callable[[Work], float]]

PARTS: Mapping[str, Terms] = {
    "reading": {
        "byte read": lambda w: w.bytes_read * w.share,
        "block in a pass": lambda w: w.passes * w.blocks * w.share,
    },
    "kernels": {
        "nonzero in a pass": lambda w: w.passes * w.nonzeros * w.share,
        "column in a pass": lambda w: w.passes * w.cols * w.share,
        "block in a pass": lambda w: w.passes * w.blocks * w.share,
        "entry of a result": lambda w: w.passes * (w.batch + w.hessian),
    },
    "communication": {
        "hop": lambda w: w.passes * w.hops,
        "entry of a result, a hop": lambda w: w.passes * w.hops * (w.batch + w.hessian),
    },
    "factorisation": {
        "m^3": lambda w: w.factorisations * w.rows**3,
        "m^2": lambda w: w.factorisations * w.rows**2,
    },
    "other": {
        "solve": lambda w: 1,
        "step": lambda w: w.iterations,
        "m^2 in a step": lambda w: w.iterations * w.rows**2,
        "entry of a batch in a step": lambda w: w.iterations * w.batch,
    },
}
"""Each part of the time is a sum of counts, each with a price in seconds that is to be fitted."""

Prices = Mapping[str, Mapping[str, float]]


@dataclass(frozen=True)
class Machine:
    """What the runs cannot tell of a large cluster, and so has to be assumed."""

    threads: int
    cache: int
    read_rate: int
    link_rate: int
    latency: float
    task_seconds: float


ASSUMED = Machine(4, 8 * 10**9, 200 * 10**6, 10**9, latency=5e-4, task_seconds=TASK_SECONDS)


def read_runs(paths: Iterable[str]) -> dict[str, list[Run]]:
    """For each method and mode, the run of median time of every case that was solved."""
    cases: defaultdict[tuple[object, ...], list[Run]] = defaultdict(list)
    shape = ("rows", "cols", "density", "blocks", "workers", "threads")
    for path in paths:
        with open(path, newline="") as file:
            for line in csv.DictReader(file):
                if line["status"] == "optimal":
                    run = run_of(line)
                    mode = "with screening" if run.work.screening else "without screening"
                    cases[f"`{line['method']}` {mode}", *(line[name] for name in shape)].append(run)
    groups = defaultdict(list)
    for (title, *_), repeats in cases.items():
        median = statistics.median_low(run.seconds for run in repeats)
        groups[str(title)].append(next(run for run in repeats if run.seconds == median))
    return groups


def run_of(line: Mapping[str, str]) -> Run:
    counts = ("rows", "cols", "blocks", "workers", "threads", "passes", "iterations")
    work = Work(
        density=float(line["density"]),
        screening=line["screening"] == "True",
        **{name: int(line[name]) for name in (*counts, "factorisations", "bytes_read")},
    )
    sizes = ("seconds", "lp_bytes", "bytes_to_driver", *PARTS)
    return Run(work, {name: float(line[name]) for name in sizes})


def fit(runs: Sequence[Run]) -> Prices:
    """Nonnegative least squares, with each error taken relative to its run's whole time."""
    seconds, prices = np.array([run.seconds for run in runs]), {}
    for part, terms in PARTS.items():
        counts = np.array([[count(run.work) for count in terms.values()] for run in runs], float)
        counts /= seconds[:, None]
        scale = np.linalg.norm(counts, axis=0)
        scale[scale == 0] = 1.0
        scaled, _ = nnls(counts / scale, np.array([run.measured[part] for run in runs]) / seconds)
        prices[part] = dict(zip(terms, scaled / scale, strict=True))
    return prices


def predict(prices: Prices, work: Work) -> dict[str, float]:
    return {
        part: sum(prices[part][name] * count(work) for name, count in terms.items())
        for part, terms in PARTS.items()
    }


def print_prices(prices: Prices) -> None:
    rows = [(part, name, f"{price:.2g}") for part in prices for name, price in prices[part].items()]
    print_table("Prices", ("Part", "For each", "Seconds"), rows)


def print_check(runs: Sequence[Run]) -> None:
    """Each case against a model that was fitted without it."""
    rows, errors = [], []
    for run in runs:
        work = run.work
        model = sum(predict(fit([other for other in runs if other is not run]), work).values())
        errors.append(model / run.seconds - 1)
        case = (work.rows, work.cols, work.density, work.blocks, work.workers, work.passes)
        times = (f"{run.seconds:.2f}", f"{model:.2f}", f"{errors[-1]:+.0%}")
        rows.append((*(f"{value:,}" for value in case), *times))
    header = ("m", "n", "Density", "B", "Workers", "Passes", "Measured, s", "Model, s", "Error")
    print_table("Check", header, rows)
    sizes = np.abs(errors)
    print(f"The median error is {np.median(sizes):.0%}, and the largest {sizes.max():.0%}.\n")


def project(
    prices: Prices, basis: Run, cols: int, workers: int, machine: Machine
) -> tuple[dict[str, float], bool]:
    """The seconds for the basis's LP with more columns, and whether the workers can cache it."""
    small = basis.work
    size = basis.measured["lp_bytes"] * cols / small.cols
    state = 0 if small.screening else STATE_BYTES * cols
    uncached = max(0.0, size + state - workers * machine.cache)
    weight = cols * max(small.rows * small.density, COLUMN_WEIGHT)
    work = replace(
        small,
        cols=cols,
        blocks=math.ceil(weight / BLOCK_NONZEROS),
        workers=workers,
        threads=workers * machine.threads,
        bytes_read=size + (small.passes - 1) * uncached,
    )
    growth = (work.batch + work.hessian) / (small.batch + small.hessian)
    result_bytes = growth * basis.measured["bytes_to_driver"]
    return on_machine(prices, work, result_bytes, machine), uncached == 0


def on_machine(
    prices: Prices, work: Work, result_bytes: float, machine: Machine
) -> dict[str, float]:
    """The seconds with that storage, network and scheduler. The results are those of all passes."""
    parts = predict(prices, work)
    # Reading ahead hides the kernels behind slow storage.
    waiting = work.bytes_read / work.workers / machine.read_rate - parts["kernels"]
    parts["reading"] = max(parts["reading"], waiting)
    parts["communication"] += work.transfers * result_bytes / machine.link_rate
    parts["communication"] += work.passes * work.hops * machine.latency
    parts["communication"] += work.passes * work.tasks * machine.task_seconds
    return parts


def print_projection(prices: Prices, runs: Sequence[Run], machine: Machine) -> None:
    on_clusters = [run for run in runs if run.work.workers]
    if not on_clusters:
        print("No run was on a cluster, so nothing is projected.\n")
        return
    basis = max(on_clusters, key=lambda run: (run.work.cols, run.work.workers))
    work, rows = basis.work, []
    for cols in PROJECTED_COLUMNS:
        for workers in PROJECTED_WORKERS:
            parts, cached = project(prices, basis, cols, workers, machine)
            seconds = (f"{value:,.1f}" for value in (*parts.values(), sum(parts.values())))
            size = format_bytes(basis.measured["lp_bytes"] * cols / work.cols)
            case = (f"10^{math.log10(cols):.0f}", size, f"{workers:,}", "yes" if cached else "no")
            rows.append((*case, *seconds))
    header = ("n", "LP", "Workers", "Cached", *map(str.capitalize, PARTS), "Total, s")
    print_table("Projection, not measured", header, rows)
    print(
        f"For m = {work.rows:,} at density {work.density:g}, in the {work.passes} passes and "
        f"{work.iterations} steps measured at n = {work.cols:,}.\n"
        f"Each worker is assumed to have {machine.threads} threads and "
        f"{format_bytes(machine.cache)} of cache, to read {format_bytes(machine.read_rate)}/s,\n"
        f"and to have a link of {format_bytes(machine.link_rate)}/s with a round trip of "
        f"{1000 * machine.latency:g} ms. The scheduler is assumed to spend "
        f"{1000 * machine.task_seconds:g} ms on a task.\n"
    )


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    print(f"### {title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(row)} |")
    print()


def main(argv: Sequence[str] | None = None) -> None:
    def size(text: str) -> int:
        return parse_bytes(text, "a size")

    parser = argparse.ArgumentParser(
        description=__doc__.partition("\n")[0],
        formatter_class=argparse.ArgumentDefaultsHelpFormatter,
    )
    parser.add_argument("tables", nargs="+", metavar="CSV", help="written by dlp scale")
    worker = parser.add_argument_group("each worker of the projection")
    worker.add_argument("--threads", type=int, help="one for each core")
    worker.add_argument("--cache", type=size, help="memory for blocks and state")
    worker.add_argument("--read-rate", type=size, help="from the store, a second")
    worker.add_argument("--link-rate", type=size, help="from its peers, a second")
    worker.add_argument("--latency", type=float, help="a round trip, in seconds")
    parser.add_argument("--task-seconds", type=float, help="of the scheduler's time")
    parser.set_defaults(**vars(ASSUMED))
    assumed = vars(parser.parse_args(argv))
    tables, machine = assumed.pop("tables"), Machine(**assumed)
    if machine.threads < 1 or not (machine.latency >= 0 and machine.task_seconds >= 0):
        parser.error("give at least one thread, and times of at least 0")
    try:
        groups = read_runs(tables)
    except OSError as error:
        parser.error(str(error))
    except (KeyError, ValueError, TypeError) as error:
        parser.error(f"not a table of dlp scale: {error}")
    if min(map(len, groups.values()), default=0) < LEAST_CASES:
        parser.error(f"a fit needs {LEAST_CASES} solved cases of each method; run more sweeps")
    for title, runs in groups.items():
        print(f"## Results for {title}\n")
        prices = fit(runs)
        print_prices(prices)
        print_check(runs)
        print_projection(prices, runs, machine)


if __name__ == "__main__":
    main()
