"""How long after its time limit, or after Ctrl-C, each entry point returns.

    python benchmarks/limits.py [NAME ...]

Each case is large enough that the stop falls within the phase that it is named for. Ctrl-C is a
real SIGINT, sent by another process. The exit status is 1 if a call is back more than 2 s late, or
if it ends before it is stopped.
"""

import argparse
import os
import signal
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import scipy.sparse

import dlp
from dlp.monitoring.deadline import StoppedError
from dlp.support.compiling import clock

TARGET_SECONDS = 2.0

Call = Callable[..., object]
"""Of `time_limit`. A case makes one from a scratch folder and a share of its full size."""


def sparse_columns(rows: int, cols: int, entries: int) -> scipy.sparse.csc_array:
    random = np.random.default_rng(0)
    layout = random.integers(rows, size=entries * cols), np.arange(cols + 1) * entries
    return scipy.sparse.csc_array((0.1 + random.random(entries * cols), *layout), (rows, cols))


def random_lp(rows: int, cols: int, entries: int) -> dlp.Problem:
    A, random = sparse_columns(rows, cols, entries), np.random.default_rng(1)
    b = A @ random.random(cols)
    return dlp.Problem(1 + random.random(cols), A, b, b)


def model_file(folder: Path, size: float) -> Call:
    with (path := folder / "lp.mps").open("w") as file:
        file.write("NAME\nROWS\n N c\n G r\nCOLUMNS\n")
        lines = "".join(f" x@_{j} c 1.5 r 2.5\n" for j in range(int(100_000 * size)))
        file.writelines(lines.replace("@", str(k)) for k in range(60))
        file.write("RHS\n b r 1\nENDATA\n")
    return partial(dlp.solve, path)


def census(folder: Path, size: float) -> Call:
    def part(k: int) -> dict[str, object]:
        random = np.random.default_rng(k)
        return {"c": random.random(20_000), "A": random.random((10, 20_000))}

    parts = 10_000 if size == 1 else 2
    return lambda **limit: dlp.solve(dlp.Generated(part, parts, 1.0, 1.0), **limit)


def grouping(folder: Path, size: float) -> Call:
    users, random = int(1_000_000 * size), np.random.default_rng(0)
    rows = np.column_stack((random.integers(users, size=4 * users), np.full(4 * users, users)))
    values = np.column_stack((np.ones(4 * users), random.random(4 * users)))
    A = scipy.sparse.csc_array((values.ravel(), rows.ravel(), 2 * np.arange(4 * users + 1)))
    upper = np.append(np.ones(users), users / 10)
    return partial(dlp.solve, dlp.Problem(-random.random(4 * users), A, -np.inf, upper))


def many_rows(rows: int, width: int, entries: int, **keywords: object) -> Callable[..., Call]:
    def case(folder: Path, size: float) -> Call:
        scaled = max(100, int(rows * size))
        return partial(dlp.solve, random_lp(scaled, width * scaled, entries), **keywords)

    return case


def table(rows: int) -> dict[str, np.ndarray]:
    random = np.random.default_rng(0)
    columns = {"user": np.arange(rows) // 5, "key": random.integers(1 + rows // 1000, size=rows)}
    return columns | {"profit": random.random(rows), "cost": random.random(rows)}


def reading_a_table(folder: Path, size: float) -> Call:
    import pyarrow as pa
    import pyarrow.csv

    pyarrow.csv.write_csv(pa.table(table(int(500_000 * size))), folder / "0.csv")
    for k in range(1, 100 if size == 1 else 2):
        os.link(folder / "0.csv", folder / f"{k}.csv")
    budget = dlp.Limit("cost", upper=1000)
    return partial(dlp.allocate, folder, maximize="profit", group="user", limits=budget)


def rounding(folder: Path, size: float) -> Call:
    narrow = dlp.Limit("cost", by="key", lower=80.123, upper=80.12301)
    asked = {"maximize": "profit", "group": "user", "limits": narrow, "whole": True}
    return partial(dlp.allocate, table(int(100_000 * size)), **asked)


def transport(folder: Path, size: float) -> Call:
    points = np.random.default_rng(0).random((2, int(30_000 * size), 20))
    return partial(dlp.transport, None, None, points=tuple(points))


def linprog(folder: Path, size: float) -> Call:
    A = sparse_columns(int(4000 * size), int(12_000 * size), 8)
    arguments = {"c": np.ones(A.shape[1]), "A_ub": -A, "b_ub": -A.sum(axis=1)}
    return lambda **limit: dlp.linprog(**arguments, options=limit)


def regression(folder: Path, size: float) -> Call:
    X = np.random.default_rng(0).normal(size=(int(40_000 * size), 400 if size == 1 else 5))
    y = X[:, 1:].sum(axis=1) + X[:, 0] ** 3
    return lambda **limit: dlp.QuantileRegressor(alpha=0, solver_options=limit).fit(X, y)


def conflict(folder: Path, size: float) -> Call:
    A = sparse_columns(int(4000 * size), int(12_000 * size), 8)
    b = A.sum(axis=1)
    A = scipy.sparse.vstack([A, A.sum(axis=0)[None]])
    lower, upper = np.append(b, -np.inf), np.append(np.full(b.size, np.inf), b.sum() / 2)
    return partial(dlp.conflict, dlp.Problem(0.0, A, lower, upper))


def ranging(folder: Path, size: float) -> Call:
    rows = int(100_000 * size)
    A = scipy.sparse.diags_array([1.0, 0.5], offsets=[0, 1], shape=(rows, rows), format="csc")
    problem = dlp.Problem(1.0, A, 1.0, np.inf)
    return partial(dlp.ranging, problem, dlp.solve(problem))


CASES: dict[str, tuple[Callable[[Path, float], Call], float]] = {  # each with its limit
    "model file": (model_file, 1.0),
    "census": (census, 1.0),
    "grouping": (grouping, 0.3),
    "ordering": (many_rows(200_000, 2, 4, method="ipm"), 2.5),
    "dense factor": (many_rows(9000, 3, 30, method="ipm"), 2.0),
    "conjugate gradients": (many_rows(40_000, 5, 10, method="ipm", memory_limit="600MB"), 2.0),
    "table": (reading_a_table, 1.0),
    "rounding": (rounding, 2.0),
    "transport": (transport, 1.0),
    "linprog": (linprog, 1.0),
    "regression": (regression, 1.0),
    "conflict": (conflict, 1.0),
    "ranging": (ranging, 1.0),
}


def ending_of(call: Call, **limit: float) -> str:
    try:
        outcome = call(**limit)
    except (StoppedError, KeyboardInterrupt) as error:
        return str(error) or type(error).__name__
    return str(getattr(outcome, "message", type(outcome).__name__))


def by_limit(call: Call, seconds: float) -> tuple[float, str]:
    started = time.perf_counter()
    ending = ending_of(call, time_limit=seconds)
    return time.perf_counter() - started - seconds - clock.since(started), ending


def by_ctrl_c(call: Call, seconds: float) -> tuple[float, str]:
    """A thread could not send the signal while a library holds the GIL."""
    send = f"import os, time; time.sleep({seconds}); os.kill({os.getpid()}, {signal.SIGINT:d})"
    with subprocess.Popen([sys.executable, "-S", "-c", send]) as sender:
        started = time.perf_counter()
        ending = ending_of(call)
        sender.kill()
        return time.perf_counter() - started - seconds, ending


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of: {', '.join(CASES)}")
    names = parser.parse_args().names or CASES
    warnings.filterwarnings("ignore", "the fit is not optimal")
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    print(f"{'case':20} {'stop':7} {'after, s':>8} {'late, s':>8}  ending")
    met = True
    for name in names:
        make, seconds = CASES[name]
        with tempfile.TemporaryDirectory() as small, tempfile.TemporaryDirectory() as folder:
            ending_of(make(Path(small), 0.02), time_limit=1)  # imports modules and loads kernels
            call = make(Path(folder), 1)
            for stop, measure in (("limit", by_limit), ("Ctrl-C", by_ctrl_c)):
                late, ending = measure(call, seconds)
                met &= 0 <= late <= TARGET_SECONDS
                print(f"{name:20} {stop:7} {seconds:8.1f} {late:8.2f}  {ending[:70]}", flush=True)
    return int(not met)


if __name__ == "__main__":
    sys.exit(main())
