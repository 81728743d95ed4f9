"""Solves whose object store stops answering.

A frozen server thaws only after its test, so a solve that waited for it would outlast `PROMPT`.
"""

import math
import os
import signal
import socket
import threading
import time

import numpy as np
import pytest

import dlp
from dlp.engine import threaded
from dlp.solver import checkpointing
from dlp.storage import Checkpoint, files, open_solution, requests
from tests.clusters import in_process
from tests.lps import DIET, wide_lp
from tests.s3 import bucket, s3_server

__all__ = ["bucket", "s3_server"]

GRACE = 0.5

PROMPT = 12
"""Seconds: far more than the grace, and less than a single request's time-out."""


@pytest.fixture(autouse=True)
def _compiled_and_connected(bucket, monkeypatch):
    """So that neither is taken for an outage, though the grace is short."""
    dlp.solve(DIET.problem, checkpoint=f"{bucket.url}/warm-up", storage_options=bucket.options)
    monkeypatch.setattr(files, "OUTAGE_SECONDS", GRACE)
    monkeypatch.setattr(requests, "RETRY_PAUSES", (0.1, 60))


class Freeze:
    """Freezes the server at the first request with `part` in its path, or when called."""

    def __init__(self, server, part=None, then=lambda: None):
        self._server, self._then, self._at = server, then, None
        if part is not None:
            server.on_request = lambda request: part in request["PATH_INFO"] and self()

    def __call__(self, _=None):
        if self._at is None:
            self._at = time.monotonic()
            self._server.thawed.clear()
            self._then()

    @property
    def seconds(self):
        return time.monotonic() - self._at


def send(number):
    return lambda: os.kill(os.getpid(), number)


@pytest.fixture
def lp(bucket, monkeypatch):
    monkeypatch.setattr(threaded, "SHARD_WORK", 1)
    dlp.write(f"{bucket.url}/lp", DIET.problem, blocks=3, storage_options=bucket.options)
    return f"{bucket.url}/lp"


def test_a_dead_server_does_not_outlast_the_time_limit(bucket):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        options = {**bucket.options, "endpoint_url": f"http://127.0.0.1:{closed.getsockname()[1]}"}
        began = time.monotonic()
        with pytest.raises(dlp.StoreError, match="cannot read"):
            dlp.solve(f"{bucket.url}/lp", time_limit=0.2, storage_options=options)
    assert time.monotonic() - began < PROMPT


@pytest.mark.parametrize("threads", [1, 2])
def test_reading_a_frozen_problem_does_not_outlast_the_time_limit(bucket, lp, threads):
    problem = dlp.open(lp, bucket.options)
    freeze = Freeze(bucket.server, "block-")
    with pytest.raises(dlp.StoreError, match=r"cannot read .*block-.*answer"):
        dlp.solve(problem, time_limit=0.2, threads=threads)
    assert freeze.seconds < PROMPT


@pytest.mark.parametrize(
    ("part", "error"), [("zarr.json", "ClusterError"), ("block-", "StoreError")]
)
def test_workers_that_read_a_frozen_problem_heed_the_time_limit(bucket, lp, part, error):
    problem = dlp.open(lp, bucket.options)
    with in_process(2) as client:
        freeze = Freeze(bucket.server, part)
        with pytest.raises(getattr(dlp, error), match=rf"cannot read .*{part}.*answer"):
            dlp.solve(problem, time_limit=0.2, client=client)
    assert freeze.seconds < PROMPT


@pytest.mark.usefixtures("default_sigint")
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_reading_a_frozen_problem_does_not_outlast_a_signal(bucket, lp, tmp_path, number):
    freeze = Freeze(bucket.server, "block-", send(number))
    with pytest.raises(dlp.StoreError, match=r"cannot read .*block-.*answer"):
        dlp.solve(lp, threads=2, output=tmp_path, storage_options=bucket.options)
    assert freeze.seconds < PROMPT


@pytest.mark.usefixtures("default_sigint")
@pytest.mark.parametrize("job", ["verify", "write"])
def test_ctrl_c_ends_other_work_on_a_frozen_store(bucket, lp, tmp_path, job):
    access = {"storage_options": bucket.options}
    dlp.solve(DIET.problem, output=tmp_path)
    jobs = {
        "verify": lambda: dlp.verify(lp, tmp_path, threads=2, **access),
        "write": lambda: dlp.write(lp, DIET.problem, overwrite=True, **access),
    }
    freeze = Freeze(bucket.server, "block-", send(signal.SIGINT))
    with pytest.raises(KeyboardInterrupt):
        jobs[job]()
    assert freeze.seconds < PROMPT


def test_a_frozen_checkpoint_holds_up_neither_the_steps_nor_a_local_output(bucket, tmp_path):
    freeze, problem = Freeze(bucket.server), wide_lp()
    plain = dlp.solve(problem)
    job = {"checkpoint": f"{bucket.url}/checkpoint", "storage_options": bucket.options}
    with pytest.warns(dlp.DlpWarning, match="checkpoint") as warned:
        result = dlp.solve(problem, output=tmp_path, callback=freeze, **job)
    assert freeze.seconds < PROMPT
    assert "checkpoint was not saved" in str(warned[0].message)
    assert (result.status, result.iterations) == ("optimal", plain.iterations)
    assert open_solution(tmp_path).objective == plain.objective


def test_saves_go_on_after_an_outage(bucket, monkeypatch):
    def outage(record):
        bucket.server.failures = math.inf if record.iteration == 1 else 0

    monkeypatch.setattr(requests, "RETRY_PAUSES", ())
    monkeypatch.setattr(checkpointing, "FREE_SECONDS", math.inf)
    monkeypatch.setattr(files, "OUTAGE_SECONDS", PROMPT)
    url, access = f"{bucket.url}/checkpoint", {"storage_options": bucket.options}
    with pytest.warns(dlp.DlpWarning, match="checkpoint was not saved"):
        dlp.solve(DIET.problem, "ipm", checkpoint=url, callback=outage, **access)
    assert next(Checkpoint(url, **access).saves()).solution.status == "optimal"


def test_a_frozen_output_does_not_outlast_a_signal_and_the_result_is_kept(bucket):
    freeze = Freeze(bucket.server, "/x/c/0", send(signal.SIGTERM))
    with pytest.raises(dlp.OutputError, match="answer") as caught:
        dlp.solve(DIET.problem, output=f"{bucket.url}/output", storage_options=bucket.options)
    assert freeze.seconds < PROMPT
    np.testing.assert_allclose(caught.value.result.x, DIET.x, atol=1e-7)


def test_a_slow_read_from_a_store_that_answers_is_waited_for(bucket, lp, monkeypatch):
    once = threading.Lock()

    def delay(request):
        if "block-" in request["PATH_INFO"] and once.acquire(blocking=False):
            time.sleep(2.5)

    monkeypatch.setattr(files, "OUTAGE_SECONDS", 1.5)
    bucket.server.on_request = delay
    assert dlp.solve(lp, time_limit=1e-3, storage_options=bucket.options).status == "time_limit"
    assert once.locked()
