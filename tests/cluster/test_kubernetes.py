"""The recipe's Job, with dlp's real exit codes under its rules. No Kubernetes runs here."""

import functools
import shlex
import signal
import socket
from pathlib import Path

import dask
import pytest
import yaml

import dlp
from tests.cli.conftest import cli  # noqa: F401

RECIPE = Path(__file__).parents[2] / "cluster" / "kubernetes.yaml"
(JOB,) = (each["spec"] for each in yaml.safe_load_all(RECIPE.read_text()) if each["kind"] == "Job")
(DRIVER,) = JOB["template"]["spec"]["containers"]

COMMAND = shlex.join(
    word.replace("s3://your-bucket/", "")
    for word in DRIVER["command"][1:]
    if not word.startswith("--scheduler")
)


def is_run_again(code, evicted=False):
    """As Kubernetes documents a pod failure policy: the first rule that matches decides."""
    if code == 0:
        return False
    for rule in JOB["podFailurePolicy"]["rules"]:
        if codes := rule.get("onExitCodes"):
            assert codes["containerName"] == DRIVER["name"]
            matches = (code in codes["values"]) == (codes["operator"] == "In")
        else:
            matches = evicted and "DisruptionTarget" in [c["type"] for c in rule["onPodConditions"]]
        if matches:
            return rule["action"] != "FailJob"
    return JOB["backoffLimit"] > 0


@pytest.fixture
def job(cli):  # noqa: F811
    return lambda words="": cli(f"{COMMAND} --json {words}")


def test_the_driver_has_a_memory_limit_and_only_the_job_restarts_it():
    assert dask.utils.parse_bytes(DRIVER["resources"]["limits"]["memory"] + "B") >= 10**9
    assert JOB["template"]["spec"]["restartPolicy"] == "Never"


@pytest.mark.parametrize(
    ("c", "row_upper", "words", "status"),
    [
        ([1, 2], None, "", "optimal"),
        ([-1, 2], None, "", "unbounded"),
        ([1, 2], [9, -1], "", "infeasible"),
        ([1, 2], None, "--method ipm --max-iter 1", "iteration_limit"),
    ],
)
def test_a_status_is_final(job, c, row_upper, words, status):
    dlp.write("lp.zarr", dlp.Problem(c, [[1, 1], [1, 2]], [1, -5], row_upper))
    ended = job(words)
    assert ended.json["status"] == status
    assert not is_run_again(ended.code)


def test_an_evicted_driver_is_run_again_and_finishes(job, monkeypatch):
    planted = dlp.generate.golikov("lp.zarr", 10, 3000, 0.5)

    def evict(step):
        if step.iteration == 2:
            signal.raise_signal(signal.SIGTERM)

    with monkeypatch.context() as patch:
        patch.setattr(dlp, "solve", functools.partial(dlp.solve, callback=evict))
        ended = job("--method golikov")
    assert ended.json["status"] == "interrupted"
    assert is_run_again(ended.code, evicted=True)
    assert job("--method golikov").json["objective"] == pytest.approx(planted.objective)


def test_a_missing_scheduler_or_a_kill_is_run_again(job):
    dlp.generate.golikov("lp.zarr", 10, 3000, 0.5)
    with socket.socket() as closed, dask.config.set({"dlp.cluster-wait": 0.2}):
        closed.bind(("127.0.0.1", 0))
        ended = job(f"--scheduler tcp://127.0.0.1:{closed.getsockname()[1]}")
    assert "no scheduler answered" in ended.err
    assert is_run_again(ended.code)
    assert is_run_again(128 + signal.SIGKILL)
