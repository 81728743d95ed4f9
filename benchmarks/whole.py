"""Answers in whole numbers, beside HiGHS alone on all columns.

    python benchmarks/whole.py proofs        air03, mod008, nw14 and rail516, proved optimal
    python benchmarks/whole.py near          rail507 and air05 in 20 s
    python benchmarks/whole.py assignment    six generalised assignment problems in 30 s
    python benchmarks/whole.py covering      3,000 trips and 10^6 duties in 120 s and 2 GB
    python benchmarks/whole.py equations     tables whose keys have equations, with more time
    python benchmarks/whole.py random        1,000 small problems, against enumeration

The first four need DLP_CORPUS. HiGHS runs with presolve and without, and the better counts. Each
run has a process of its own, and dlp's time includes starting HiGHS's. The exit status is 1 if a
target is missed.
"""

import argparse
import math
import statistics
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import psutil
from measuring import Table, fresh, timed_apart, times, watching
from whole_models import BEST_KNOWN, OPTIMA, crews, public, rail_days

import dlp
from dlp.support.sizes import format_bytes

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

OVERRUN = 5.0
"""Seconds past its limit after which HiGHS is stopped from outside, and has no answer."""


def ready_dlp(name: str, limit: float | None):
    """The warm-up loads the kernels, and leaves no process of HiGHS's."""
    by_dlp(problem := public(name), 2)
    for child in psutil.Process().children():
        with suppress(psutil.Error):  # it has just ended
            if "dlp.whole.highs.child" in child.cmdline():
                child.kill()
    time.sleep(0.1)
    return partial(by_dlp, problem, limit)


def by_dlp(problem: object, limit: float | None, **more: object) -> tuple[str, float, float]:
    result = dlp.solve(problem, whole=True, time_limit=limit, **more)
    return str(result.status), result.objective if result.feasible else math.inf, result.bound


def ready_highs(name: str, limit: float, presolve: str):
    import highspy

    problem, highs = public(name), highspy.Highs()
    for option, value in (("output_flag", False), ("presolve", presolve), ("time_limit", limit)):
        highs.setOptionValue(option, value)
    A, cols = problem.A, problem.c.size
    vectors = problem.c, problem.lower, problem.upper, problem.row_lower, problem.row_upper
    entries = A.indptr.astype(np.int32), A.indices.astype(np.int32), A.data
    sizes = cols, A.shape[0], A.nnz, highspy.MatrixFormat.kColwise, highspy.ObjSense.kMinimize
    highs.passModel(*sizes, 0.0, *map(np.array, vectors), *entries, np.ones(cols, np.int32))

    def run() -> tuple[bool, float]:
        highs.run()
        is_optimal = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
        return is_optimal, highs.getInfo().objective_function_value

    return run


def percent(share: float) -> str:
    return f"{100 * share:.3f}%"


def proofs(table: Table) -> None:
    ratios = []
    for name in ("air03", "mod008", "nw14", "rail516"):
        runs = [timed_apart(partial(ready_dlp, name, None), 600) for _ in range(3)]
        seconds = statistics.median(run[0] for run in runs)
        is_right = all(run[1][:2] == ("optimal", OPTIMA[name]) for run in runs)
        table.check(name, f"{runs[0][1][0]}, {seconds:.2f} s", "optimal", is_right)
        best = 300.0
        for presolve in ("off", "on"):
            run = timed_apart(partial(ready_highs, name, best, presolve), best)
            is_proved = not isinstance(run, str) and run[1][0]
            table.note(
                f"  HiGHS, presolve {presolve}", f"{run[0]:.2f} s" if is_proved else "slower"
            )
            best = run[0] if is_proved else best
        ratios.append(best / seconds)
    mean = statistics.geometric_mean(ratios)
    table.check("speed against HiGHS", times(mean), ">= 3x", mean >= 3)


def in_time(table: Table, best: dict[str, int], limit: float, most: float, races: bool) -> None:
    for name, known in best.items():
        seconds, (status, objective, bound) = timed_apart(partial(ready_dlp, name, limit), 600)
        table.note(name, f"{objective:.0f}, bound {bound:.1f}, {status} in {seconds:.1f} s")
        table.at_most("  above the best known", objective / known - 1, most, percent)
        runs = (
            timed_apart(partial(ready_highs, name, limit, presolve), limit + OVERRUN)
            for presolve in ("on", "off")
        )
        theirs = min(math.inf if isinstance(run, str) else run[1][1] for run in runs)
        if races:
            table.check("  HiGHS alone", f"{theirs:.0f}", "dearer", objective < theirs - 0.5)
        else:
            table.note("  HiGHS alone", f"{theirs:.0f}")


def near(table: Table) -> None:
    in_time(table, {name: OPTIMA[name] for name in ("rail507", "air05")}, 20, 0.01, races=False)


def assignment(table: Table) -> None:
    in_time(table, BEST_KNOWN, 30, 0.001, races=True)


def cover(store: Path, limit: float) -> tuple[float, float, float, int]:
    with watching() as peaks:
        started = time.perf_counter()
        _, objective, bound = by_dlp(store, limit, memory_limit="2GB")
    return objective, bound, time.perf_counter() - started, peaks.memory


def covering(table: Table) -> None:
    for make in (rail_days, crews):
        with tempfile.TemporaryDirectory() as folder:
            dlp.write(store := Path(folder, "duties.zarr"), make())
            objective, bound, seconds, peak = fresh(cover, store, 118)
        table.note(make.__name__, f"{objective:.0f}, bound {bound:.1f}, in {seconds:.0f} s")
        table.at_most("  above the bound", objective / bound - 1, 0.03, percent)
        table.at_most("  peak memory, all processes", peak, 2e9, format_bytes)


def equations(table: Table) -> None:
    """Each agent's load must be exactly that of a random assignment."""
    for jobs, agents in ((200, 8), (1000, 40), (2000, 10)):
        random = np.random.default_rng(0)
        job, agent = np.divmod(np.arange(jobs * agents), agents)
        use = random.integers(1, 101, job.size)
        cost = 111 - use + random.integers(-10, 11, job.size)
        used = use * (agent == random.integers(agents, size=jobs)[job])
        loads = dict(enumerate(np.bincount(agent, used)))
        limit = dlp.Limit("use", by="agent", lower=loads, upper=loads)
        rows = {"job": job, "agent": agent, "use": use, "cost": cost}
        for seconds in (None, 20):
            found = dlp.allocate(
                rows,
                minimize="cost",
                group="job",
                at_least=1,
                limits=limit,
                whole=True,
                time_limit=seconds,
            )
            loss = percent(found.loss / found.bound) if found.feasible else "no answer"
            table.note(
                f"{jobs} jobs, {agents} agents, limit {seconds}", f"{loss} in {found.seconds:.1f} s"
            )


def random(table: Table) -> None:
    from tests.whole_programs import faults, small_program

    statuses, wrong = Counter(), 0
    for seed in range(1000):
        result = dlp.solve((program := small_program(seed)).problem, whole=True)
        statuses[str(result.status)] += 1
        wrong += bool(faults(program, result, 1e-4))
    table.note("statuses", dict(statuses))
    table.at_most("with a wrong status, row or bound", wrong, 0, str)


CASES = {case.__name__: case for case in (proofs, near, assignment, covering, equations, random)}


def main() -> int:
    layout = argparse.RawDescriptionHelpFormatter
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=layout)
    parser.add_argument("case", choices=CASES)
    CASES[parser.parse_args().case](table := Table())
    return int(table.missed)


if __name__ == "__main__":
    sys.exit(main())
