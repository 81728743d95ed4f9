"""Race two writer processes for one path, and check what they leave.

    python benchmarks/races.py [--races 200] [--kinds problem solution ...] [--s3]

Each kind of store is raced on a new path and on an existing store. A race passes if a writer
succeeds (only one, where neither may overwrite), any other is told of its rival, and the path holds
a winner's data, whole and with nothing left over. `--s3` races on moto's S3 server, on loopback,
and needs the extra "test". The exit status is 1 if any race fails.
"""

import argparse
import logging
import multiprocessing
import random
import re
import sys
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from multiprocessing.connection import Connection
from typing import Any

import fsspec
import numpy as np

import dlp
from dlp import storage
from dlp.model.vector import DenseVector
from dlp.storage.location import locate

KINDS = ("problem", "solution", "checkpoint", "addition")
COLUMNS = 2000
OLD = 3
"""The value in the existing store. The writers' are 1 and 2."""

REASON = re.compile("another (writer|solve)|already holds")
EXPECTED = {"zarr.json", "x", "y", "save-0", "save-1"}


def entries(value: int) -> np.ndarray:
    return value + np.arange(COLUMNS) / COLUMNS


def write(kind: str, path: str, value: int, overwrite: bool, options: Any) -> None:
    x, access = entries(value), {"storage_options": options}
    solution = storage.Solution("optimal", value, DenseVector(x), x, None, None, {}, "problem")
    if kind == "solution":
        storage.write_solution(path, solution, overwrite=overwrite, **access)
    elif kind == "checkpoint":
        checkpoint, sequence = storage.Checkpoint(path, options), 0
        for _ in range(2):
            sequence = checkpoint.write(storage.Save(sequence, solution, None, None)) + 1
    elif kind == "addition" and overwrite:
        with dlp.Writer.append_to(path, **access) as writer:
            writer.append(x, x[None])
    else:
        dlp.write(path, dlp.Problem(x, x[None], 0, 1), overwrite=overwrite, **access)


def read(kind: str, path: str, options: Any) -> list[int]:
    """The value of each part of the store, all of which is read and checked."""
    if kind == "solution":
        parts = [storage.open_solution(path, options).x.dense()]
    elif kind == "checkpoint":
        parts = [save.solution.x.dense() for save in storage.Checkpoint(path, options).saves()]
    else:
        parts = [block.c for block in storage.open_store(path, options).blocks()]
    return [int(part[0]) if np.array_equal(part, entries(int(part[0]))) else -1 for part in parts]


def writer_process(pipe: Connection, value: int, options: Any) -> None:
    while (order := pipe.recv()) is not None:
        kind, path, overwrite, start = order
        time.sleep(max(0.0, start - time.time()))
        try:
            write(kind, path, value, overwrite, options)
            pipe.send(None)
        except Exception as error:
            pipe.send(f"{type(error).__name__}: {error}")


def fault(kind: str, path: str, exists: bool, errors: list[str | None], options: Any) -> str | None:
    winners = [value for value, error in enumerate(errors, 1) if error is None]
    if not winners or (len(winners) == 2 and not exists and kind != "checkpoint"):
        return f"{len(winners)} writers succeeded: {errors}"
    if unclear := [error for error in errors if error and not REASON.search(error)]:
        return f"the message does not say why: {unclear[0]}"
    try:
        values = read(kind, path, options)
    except dlp.StoreError as error:
        return str(error)
    if kind == "addition":
        right = sorted(values) == [*winners, OLD]
    else:
        right = len(values) == 1 + (kind == "checkpoint") and values[0] in winners
    if not right:
        return f"writers {winners} succeeded, but the store holds {values}"
    others = set(locate(path, options).names() or ()) - EXPECTED
    return f"left over: {others}" if len(others) != (kind in ("problem", "addition")) else None


def run(kind: str, exists: bool, races: int, top: str, options: Any, pipes: list[Any]) -> int:
    """The number of races that fail."""
    chance, outcomes = random.Random(0), Counter[str]()
    began = time.perf_counter()
    write(kind, f"{top}/{kind}-{exists}", OLD, False, options)
    duration = time.perf_counter() - began
    for race in range(races):
        path = f"{top}/{kind}-{exists}-{race}"
        if exists:
            write(kind, path, OLD, False, options)
        start = time.time() + 0.005
        for pipe in pipes:  # half start together, and half at any point of each other's work
            pipe.send((kind, path, exists, start + race % 2 * chance.uniform(0, duration)))
        errors = [pipe.recv() for pipe in pipes]
        if (found := fault(kind, path, exists, errors, options)) is not None:
            print(f"  race {race}: {found}")
        outcomes["failed" if found else "one won" if any(errors) else "in turn"] += 1
    counts = "".join(f"{outcomes[name]:>9}" for name in ("one won", "in turn", "failed"))
    print(f"{kind:<12}{'existing' if exists else 'new':<9}{counts}", flush=True)
    return outcomes["failed"]


@contextmanager
def place(s3: bool) -> Iterator[tuple[str, Any]]:
    """A folder or a bucket, and its storage options."""
    if not s3:
        with tempfile.TemporaryDirectory() as folder:
            yield folder, None
        return
    from moto.server import DomainDispatcherApplication, create_backend_app
    from werkzeug.serving import make_server

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    # One request at a time, since moto's objects are not safe to replace while they are read.
    server = make_server("127.0.0.1", 0, DomainDispatcherApplication(create_backend_app))
    threading.Thread(target=server.serve_forever, daemon=True).start()
    options = {
        "key": "dummy",
        "secret": "dummy",
        "endpoint_url": f"http://127.0.0.1:{server.server_port}",
        "config_kwargs": {"proxies": {}},
    }
    fsspec.filesystem("s3", **options).mkdir("races")
    try:
        yield "s3://races", options
    finally:
        server.shutdown()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--races", type=int, default=200)
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=KINDS)
    parser.add_argument("--s3", action="store_true")
    arguments = parser.parse_args()
    context, failures = multiprocessing.get_context("spawn"), 0
    with place(arguments.s3) as (top, options):
        pipes = []
        for value in (1, 2):
            ours, theirs = context.Pipe()
            context.Process(
                target=writer_process, args=(theirs, value, options), daemon=True
            ).start()
            pipes.append(ours)
        print(f"{'store':<12}{'path':<9}{'one won':>9}{'in turn':>9}{'failed':>9}")
        for kind in arguments.kinds:
            for exists in (True,) if kind == "addition" else (False, True):
                failures += run(kind, exists, arguments.races, top, options, pipes)
        for pipe in pipes:
            pipe.send(None)
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
