"""Two-stage stochastic programs, each figure beside its target.

    DLP_CORPUS=path/to/lps python benchmarks/two_stage.py [SUITE ...]

    index     every optimum of index.csv
    peers     five programs, as plain rows and as declared, beside HiGHS and a Benders loop
    lands     all 10^6 scenarios of lands, in 1 GB
    storm     100,000 samples of storm on two workers, in 3 GB in all
    workers   10,000 samples of storm, on two workers against one
    whole     facility location and capacity expansion with a whole first stage, beside HiGHS

All but the last need the SMPS files in the folder `smps` beside the corpus. It needs the extra
`bench`. Beside peers, every run has a fresh process and starts with the model in memory, and dlp
has its default settings, after one untimed solve. HiGHS counts at the quickest of its settings, and
a setting is cut off once it has lost to an earlier one. If all reach the time limit, the ratio is a
lower bound.
The exit status is 1 if a target is missed, or if the optima disagree.
"""

import argparse
import csv
import os
import statistics
import sys
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from comparison.model import Model
from measuring import Table, fresh, times, watching
from scipy import sparse

import dlp
from dlp.solver.two_stage.recourse import StagedSource
from dlp.sources.flattened import Flattened
from dlp.sources.problem import as_problem
from dlp.sources.two_stage.problem import extensive_form
from dlp.support.sizes import format_bytes

PROGRAMS = {
    "storm-1000": None,
    "4node-1024": None,
    "rand0-2000": None,
    "assets-large": None,
    "ssn": 500,
}
"""With the size of the sample, if one is drawn."""

HIGHS = {
    "interior point": {"solver": "ipx", "run_crossover": "off"},
    "dual simplex": {"solver": "simplex"},
    "HiPO": {"solver": "hipo", "run_crossover": "off"},
}

AGREEMENT = 1e-7
MEAN_OVER_HIGHS, EACH_OVER_HIGHS, MEAN_OVER_BENDERS, TWO_WORKERS = 20.0, 4.0, 3.0, 1.7
LANDS_BYTES, STORM_BYTES = 10**9, 3 * 10**9
WHOLE_GAP, WHOLE_BYTES, HIGHS_SECONDS = 1e-4, 10**9, 60.0
PART = 500  # scenarios
TINY = 40  # scenarios, with --tiny


@dataclass(frozen=True)
class Run:
    seconds: float
    status: str
    objective: float
    passes: int | None = None

    def __str__(self) -> str:
        passes = "" if self.passes is None else f", {self.passes} passes"
        return f"{self.seconds:.2f} s{passes}, {self.status} {self.objective:.10g}"

    def reaches(self, optimum: float) -> bool:
        close = abs(self.objective - optimum) <= AGREEMENT * max(1.0, abs(optimum))
        return self.status == "optimal" and close


def program(args: argparse.Namespace, name: str, samples: int | None = None) -> Any:
    samples = TINY if args.tiny else samples
    with warnings.catch_warnings(action="ignore", category=dlp.DlpWarning):
        return dlp.read(args.smps / f"{name}.cor", samples=samples, seed=samples and args.seed)


def plain_rows(declared: dlp.TwoStage) -> Model:
    lp = as_problem(Flattened(extensive_form(declared)))
    vectors = (np.array(v) for v in (lp.c, lp.row_lower, lp.row_upper, lp.lower, lp.upper))
    return Model(lp.A, *vectors, lp.offset)


def timed(problem: Any, **keywords: Any) -> Run:
    started = time.perf_counter()
    result = dlp.solve(problem, **keywords)
    return Run(time.perf_counter() - started, result.status, result.objective, result.passes)


def median_run(solve: Callable[[], Run], repeats: int) -> Run:
    """The first loads the kernels, and does not count."""
    runs = [solve() for _ in range(1 + repeats)][1:]
    return sorted(runs, key=lambda run: run.seconds)[len(runs) // 2]


def run_dlp(args: argparse.Namespace, name: str, plain: bool) -> Run:
    problem = program(args, name, PROGRAMS[name])
    if plain:
        lp = plain_rows(problem)
        vectors = lp.row_lower, lp.row_upper, lp.lower, lp.upper
        problem = dlp.Problem(lp.c, lp.A, *vectors, offset=lp.offset)
    keywords = {"threads": args.threads, "time_limit": args.time_limit}
    return median_run(lambda: timed(problem, **keywords), args.repeats)


def run_highs(args: argparse.Namespace, name: str, setting: str, limit: float) -> Run:
    from comparison import highs

    lp = plain_rows(program(args, name, PROGRAMS[name]))
    try:
        solver = highs.holding(lp, time_limit=limit, threads=args.threads, **HIGHS[setting])
    except ValueError:  # HiPO is not in every build
        return Run(0.0, "absent", np.nan)
    started = time.perf_counter()
    solver.run()
    return Run(time.perf_counter() - started, highs.status(solver), solver.getObjectiveValue())


def run_benders(args: argparse.Namespace, name: str) -> Run:
    from comparison import benders

    declared = program(args, name, PROGRAMS[name])
    weights = StagedSource(extensive_form(declared)).probabilities()
    staged = benders.Staged(
        plain_rows(declared), declared.first.shape, declared.second.shape, weights
    )
    started = time.perf_counter()
    objective, passes = benders.solve(staged, args.threads)
    return Run(time.perf_counter() - started, "optimal", objective, passes)


def best_of_highs(
    args: argparse.Namespace, name: str, optimum: float, table: Table
) -> tuple[float, bool]:
    """Its seconds, and whether they are only the time limit."""
    quickest = None
    for setting in args.highs:
        run = fresh(run_highs, args, name, setting, quickest or args.time_limit)
        table.note(f"  HiGHS, {setting}", run)
        if run.status == "optimal":  # which counts even if it is less exact
            quickest = min(run.seconds, quickest or run.seconds)
            if not run.reaches(optimum):
                table.note("", f"{run.objective - optimum:+.1e} from dlp's optimum")
    return quickest or args.time_limit, quickest is None


def at_least(table: Table, what: str, ratio: float, least: float, bound: bool = False) -> None:
    table.check(what, "over " * bound + times(ratio), f">= {times(least)}", ratio >= least)


def peers(args: argparse.Namespace, table: Table) -> None:
    over_highs, over_benders, any_bound = [], [], False
    for name in args.programs:
        declared, plain = (fresh(run_dlp, args, name, plain) for plain in (False, True))
        table.note(name, "")
        table.check("  dlp, as declared", str(declared), "optimal", declared.status == "optimal")
        table.check(
            "  dlp, as plain rows", str(plain), "the same", plain.reaches(declared.objective)
        )
        if args.highs:
            seconds, bound = best_of_highs(args, name, declared.objective, table)
            over_highs.append(seconds / plain.seconds)
            any_bound |= bound
            at_least(table, "  HiGHS / dlp on plain rows", over_highs[-1], EACH_OVER_HIGHS, bound)
        if args.benders:
            loop = fresh(run_benders, args, name)
            over_benders.append(loop.seconds / plain.seconds)
            table.check("  Benders loop", str(loop), "the same", loop.reaches(declared.objective))
            table.note("  Benders loop / dlp on plain rows", times(over_benders[-1]))
    if over_highs:
        mean = statistics.geometric_mean(over_highs)
        at_least(table, "HiGHS / dlp, geometric mean", mean, MEAN_OVER_HIGHS, any_bound)
    if over_benders:
        mean = statistics.geometric_mean(over_benders)
        at_least(table, "Benders loop / dlp, geometric mean", mean, MEAN_OVER_BENDERS)


def index(args: argparse.Namespace, table: Table) -> None:
    with open(args.smps / "index.csv", newline="") as file:
        lines = [
            line for line in csv.DictReader(file) if not args.tiny or int(line["cols"]) < 10_000
        ]
    for line in lines:
        with warnings.catch_warnings(action="ignore", category=dlp.DlpWarning):
            path = args.smps / f"{line['name']}.cor"
            run = timed(path, threads=args.threads, time_limit=args.time_limit)
        table.check(
            line["name"], str(run), line["objective"], run.reaches(float(line["objective"]))
        )


def within_memory(
    args: argparse.Namespace, name: str, samples: int | None, **keywords: Any
) -> tuple[Run, int]:
    """And the peak, over this process and its workers."""
    with watching() as peaks:
        run = timed(program(args, name, samples), **keywords)
    return run, peaks.memory


def _in_bounded_memory(table: Table, what: str, found: tuple[Run, int], most: int) -> None:
    run, peak = found
    table.check(what, str(run), "optimal", run.status == "optimal")
    table.at_most("  peak memory in all", peak, most, format_bytes)


def lands(args: argparse.Namespace, table: Table) -> None:
    found = fresh(
        within_memory, args, "lands", None, threads=args.threads, memory_limit=LANDS_BYTES
    )
    _in_bounded_memory(table, "lands", found, LANDS_BYTES)


def storm(args: argparse.Namespace, table: Table) -> None:
    each = STORM_BYTES // 4  # for the driver and for either worker, with a margin
    found = fresh(within_memory, args, "storm", 100_000, workers=2, threads=1, memory_limit=each)
    _in_bounded_memory(table, "storm, on two workers", found, STORM_BYTES)


def on_workers(args: argparse.Namespace, count: int) -> Run:
    """Starting them is not timed."""
    from distributed import Client, LocalCluster

    problem = program(args, "storm", 10_000)
    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=count, **local) as cluster, Client(cluster) as client:
        return median_run(lambda: timed(problem, client=client, threads=1), args.repeats)


def workers(args: argparse.Namespace, table: Table) -> None:
    one, two = (fresh(on_workers, args, count) for count in (1, 2))
    table.check("storm, on one worker", str(one), "optimal", one.status == "optimal")
    table.check("storm, on two", str(two), "the same", two.reaches(one.objective))
    at_least(table, "  one / two", one.seconds / two.seconds, TWO_WORKERS)


def with_demands(
    first: dlp.Problem, second: dlp.Problem, link: Any, means: Any, count: int
) -> dlp.TwoStage:
    """They are the lower bounds of the second stage's first rows, and rise and fall together."""

    def part(i: int) -> dict[str, Any]:
        random, size = np.random.default_rng([count, i]), min(PART, count - i * PART)
        lower = np.tile(second.row_lower, (size, 1))
        factors = random.uniform(0.5, 1.5, (size, means.size)) * random.uniform(0.8, 1.2, (size, 1))
        lower[:, : means.size] = means * factors
        return {"row_lower": lower}

    return dlp.TwoStage(first, second, link, part, parts=-(-count // PART))


def facility_location(count: int, seed: int, sites: int = 15, clients: int = 20) -> dlp.TwoStage:
    """Each site is opened or not. Demand that is not met costs a penalty."""
    random = np.random.default_rng(seed)
    means, sizes = random.uniform(5, 35, clients), random.uniform(10, 160, sites)
    sizes *= 3 * means.sum() / sizes.sum()
    rents = random.uniform(0, 27, sites) + random.uniform(30, 33, sites) * np.sqrt(sizes)
    places = random.random((sites, 1, 2)) - random.random((1, clients, 2))
    served = sparse.kron(np.ones((1, sites)), sparse.eye_array(clients))
    sent = sparse.kron(sparse.eye_array(sites), np.ones((1, clients)))
    W = sparse.block_array([[served, sparse.eye_array(clients)], [-sent, None]])
    costs = np.append(10 * np.linalg.norm(places, axis=2), np.full(clients, 30.0))
    first = dlp.Problem(rents, np.ones((1, sites)), 1, None, upper=1, integer=True)
    link = sparse.vstack([sparse.csr_array((clients, sites)), sparse.diags_array(sizes)], "csr")
    return with_demands(first, dlp.Problem(costs, W, 0, None), link, means, count)


def capacity_expansion(count: int, seed: int, nodes: int = 10) -> dlp.TwoStage:
    """Each arc gets any number of modules. All demand must be met, from two sources."""
    random, tails = np.random.default_rng(seed), np.tile(np.arange(nodes), 2)
    heads, each, arcs = (tails + np.repeat([1, 3], nodes)) % nodes, np.eye(nodes), 2 * nodes
    lengths = random.uniform(0.1, 1, arcs)
    flows = np.hstack([each[:, heads] - each[:, tails], each[:, :2]])
    W = sparse.csc_array(np.vstack([flows, -np.eye(arcs, arcs + 2)]))
    first = dlp.Problem(1.5 * lengths, np.ones((1, arcs)), 0, None, integer=True)
    link = 1.5 * sparse.eye_array(nodes + arcs, arcs, k=-nodes, format="csr")
    second = dlp.Problem(np.append(lengths, [1, 2]), W, 0, None)
    return with_demands(first, second, link, random.uniform(0.5, 1.5, nodes), count)


WHOLE_PROGRAMS = {each.__name__: each for each in (facility_location, capacity_expansion)}


def run_whole(args: argparse.Namespace, name: str, count: int) -> tuple[Run, int, int]:
    """With the number of masters, and the peak memory."""
    keywords = {"whole": True, "gap": WHOLE_GAP, "threads": args.threads}
    dlp.solve(WHOLE_PROGRAMS[name](PART, args.seed), max_iter=30, **keywords)  # loads the kernels
    with watching() as peaks:
        problem = WHOLE_PROGRAMS[name](count, args.seed)
        result = dlp.solve(problem, memory_limit=WHOLE_BYTES, **keywords)
    searches = [step for step in result.history if step.method in ("master", "near")]
    masters = sum(step.columns < result.x.size for step in searches)  # the others are passes
    return (
        Run(result.seconds, result.status, result.objective, result.passes),
        masters,
        peaks.memory,
    )


def highs_on_whole(args: argparse.Namespace, name: str, count: int) -> tuple[Run, float]:
    """With its bound."""
    from comparison import highs

    declared = WHOLE_PROGRAMS[name](count, args.seed)
    settings = {"time_limit": HIGHS_SECONDS, "mip_rel_gap": WHOLE_GAP, "threads": args.threads}
    solver, whole = highs.holding(plain_rows(declared), **settings), declared.first.shape[1]
    solver.changeColsIntegrality(whole, np.arange(whole, dtype=np.int32), np.ones(whole, np.uint8))
    started = time.perf_counter()
    solver.run()
    run = Run(time.perf_counter() - started, highs.status(solver), solver.getObjectiveValue())
    return run, solver.getInfo().mip_dual_bound


def whole(args: argparse.Namespace, table: Table) -> None:
    """HiGHS is left out once it has failed to finish with fewer scenarios."""
    for name in WHOLE_PROGRAMS:
        is_in_reach = bool(args.highs)
        for count in [TINY] if args.tiny else args.scenarios:
            run, masters, peak = fresh(run_whole, args, name, count)
            what, figure = f"{name}, {count:,}", f"{run}, {masters} masters"
            table.check(what, figure, "optimal", run.status == "optimal")
            if peak:  # a run may end before the first reading
                table.at_most("  peak memory in all", peak, WHOLE_BYTES, format_bytes)
            if is_in_reach:
                peer, bound = fresh(highs_on_whole, args, name, count)
                slack = WHOLE_GAP * abs(run.objective)
                agrees = bound - slack <= run.objective <= peer.objective + slack
                table.check("  HiGHS on the extensive form", str(peer), "no better", agrees)
                is_in_reach = peer.status == "optimal"


SUITES = {suite.__name__: suite for suite in (index, peers, lands, storm, workers, whole)}


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add, corpus = parser.add_argument, os.environ.get("DLP_CORPUS")
    add("suites", nargs="*", metavar="SUITE", help="default: all")
    add("--smps", type=Path, default=corpus and Path(corpus).parent / "smps", metavar="FOLDER")
    add("--programs", nargs="+", choices=PROGRAMS, default=list(PROGRAMS), help="of `peers`")
    add(
        "--highs", nargs="*", choices=HIGHS, default=list(HIGHS), help="its settings; none skips it"
    )
    add("--scenarios", nargs="+", type=int, default=[100, 1000, 10_000, 100_000], help="of `whole`")
    add("--no-benders", dest="benders", action="store_false", help="skip the Benders loop")
    add("--time-limit", type=float, default=120.0, metavar="S", help="for a run; default: 120")
    add("--threads", type=int, default=2, help="default: %(default)s")
    add("--repeats", type=int, default=3, help="of dlp's solve; the median counts")
    add("--seed", type=int, default=1, help="of the samples")
    add("--tiny", action="store_true", help="try the benchmark itself; the figures mean nothing")
    args, table = parser.parse_args(), Table()
    if unknown := [name for name in args.suites if name not in SUITES]:
        parser.error(f"there is no suite {unknown[0]!r}; choose from {', '.join(SUITES)}")
    if args.suites != ["whole"] and not (args.smps and (args.smps / "index.csv").is_file()):
        parser.error("give the folder of SMPS files as --smps, or set DLP_CORPUS")
    for name in args.suites or SUITES:
        SUITES[name](args, table)
    return int(table.missed)


if __name__ == "__main__":
    sys.exit(main())
