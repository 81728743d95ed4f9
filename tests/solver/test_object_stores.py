"""Whole jobs whose every store is at a URL, against an S3 server on loopback."""

import logging
import math
import traceback
from dataclasses import replace

import dask.array
import fsspec
import numpy as np
import pytest
from distributed import Client, LocalCluster

import dlp
from dlp.model.options import Options
from dlp.solver import checkpointing
from dlp.storage import Checkpoint, requests
from tests.lps import DIET, wide_lp
from tests.reference import assert_truthful
from tests.s3 import KEY, SECRET, bucket, s3_server

__all__ = ["bucket", "s3_server"]

WIDE = wide_lp()
REFUSAL = ("403 Forbidden", "AccessDenied", f"{KEY} with {SECRET} may not")


@pytest.fixture(autouse=True)
def no_waiting(monkeypatch):
    monkeypatch.setattr(requests, "RETRY_PAUSES", (0, 0, 0))
    # Only the first point and the last are saved, as each save takes a dozen requests.
    monkeypatch.setattr(checkpointing, "FREE_SECONDS", 0)
    monkeypatch.setattr(checkpointing, "SAVING_SHARE", 0)


def assert_no_credentials(*things):
    text = " ".join(map(str, things))
    assert KEY not in text
    assert SECRET not in text


def test_a_job_stops_resumes_and_starts_another_through_passing_errors(bucket, capsys, caplog):
    caplog.set_level(logging.INFO)
    lp, output, checkpoint = (f"{bucket.url}/{name}" for name in ("lp", "output", "checkpoint"))
    access = {"storage_options": bucket.options}
    dlp.write(lp, DIET.problem, **access)

    def disturb(_):
        bucket.server.failures = 2

    job = {"output": output, "checkpoint": checkpoint, "callback": disturb, "progress": True}
    assert dlp.solve(lp, max_iter=1, **job, **access).status == "iteration_limit"
    assert bucket.server.failures == 0
    result = dlp.solve(lp, **job, **access)
    assert "resuming from save" in result.history[0].note
    assert dlp.verify(lp, output, **access).confirmed
    assert dlp.solve(lp, **job, **access).iterations == 0

    with dlp.Writer.append_to(lp, **access) as writer:
        writer.append([1], [[1], [2]])
    warm = dlp.solve(lp, warm_start=output, **access)
    assert warm.objective == pytest.approx(14, rel=1e-8)

    fs = fsspec.filesystem("s3", use_listings_cache=False, **bucket.options)
    stored = fs.cat(fs.find(bucket.url))
    reprs = dlp.open(lp, **access), Options(**access), result, result.history
    assert_no_credentials(stored, reprs, capsys.readouterr(), caplog.text)


def test_workers_resume_what_threads_began(bucket):
    lp, checkpoint = f"{bucket.url}/lp", f"{bucket.url}/checkpoint"
    dlp.write(lp, WIDE, blocks=2, storage_options=bucket.options)
    changed = replace(WIDE, c=2 * WIDE.c, row_upper=WIDE.row_upper + 1)
    problem = dlp.open(lp, bucket.options).replace(
        c=dask.array.from_array(changed.c, chunks=3000), row_upper=changed.row_upper
    )
    job = {"checkpoint": checkpoint, "storage_options": bucket.options}
    fresh = dlp.solve(changed)
    assert dlp.solve(problem, max_iter=fresh.iterations // 2, **job).status == "iteration_limit"
    result = dlp.solve(problem, workers=2, threads=1, **job)
    assert result.status == "optimal"
    assert result.iterations < fresh.iterations
    assert_truthful(changed, result)


def test_a_scheduler_is_shown_no_credentials(bucket, tmp_path):
    lp = f"{bucket.url}/lp"
    dlp.write(lp, DIET.problem, blocks=2, storage_options=bucket.options)
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            processes=False,
            protocol="tcp",
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        job = {"client": client, "storage_options": bucket.options}
        dlp.solve(lp, max_iter=1, output=tmp_path, **job)
        assert not dlp.verify(lp, tmp_path, **job).confirmed
        assert dlp.solve(lp, warm_start=tmp_path, **job).status == "optimal"
        keys = {transition.key for transition in cluster.scheduler.transition_log}
        assert keys
        assert_no_credentials(keys, client.get_events(), cluster.get_logs())


def test_an_outage_costs_the_saves_and_the_output_but_not_the_result(bucket, monkeypatch):
    monkeypatch.setattr(bucket.server, "failure", REFUSAL)

    def cut_off(_):
        bucket.server.failures = math.inf

    with (
        pytest.warns(dlp.DlpWarning, match="checkpoint was not saved") as warned,
        pytest.raises(dlp.OutputError, match="may not") as caught,
    ):
        dlp.solve(
            DIET.problem,
            checkpoint=f"{bucket.url}/checkpoint",
            output=f"{bucket.url}/output",
            storage_options=bucket.options,
            callback=cut_off,
        )
    np.testing.assert_allclose(caught.value.result.x, DIET.x, atol=1e-7)
    assert_no_credentials(*warned, traceback.format_exception(caught.value))


def test_a_save_that_cannot_be_reached_is_not_taken_for_torn(bucket):
    url = f"{bucket.url}/checkpoint"
    dlp.solve(DIET.problem, max_iter=1, checkpoint=url, storage_options=bucket.options)
    checkpoint = Checkpoint(url, bucket.options)
    bucket.server.failures = math.inf
    with pytest.raises(dlp.StoreError, match="cannot read"):
        next(checkpoint.saves())


def test_a_csv_file_at_a_url_is_refused_without_its_password():
    with pytest.raises(dlp.InputError, match="cannot be written to a URL") as caught:
        dlp.solve(DIET.problem, output="memory://alice:hunter2@host/solution.csv")
    assert "hunter2" not in str(caught.value)
