"""The cluster that `workers=` starts and closes."""

import asyncio
import os
import signal
import subprocess
import sys
from contextlib import contextmanager

import psutil
import pytest
import threadpoolctl  # noqa: F401  (its import sets a variable, which is not the cluster's doing)

import dlp
from tests.clusters import eventually
from tests.engine import probes
from tests.engine.probes import launched, listening, ramp

# It has no `__main__` guard, and waits after its first step.
SCRIPT = """
import signal, sys
import dlp

def wait(iteration, first=[None]):
    if first and not first.pop():
        print(flush=True)
        sys.stdin.readline()

signal.signal(signal.SIGINT, signal.default_int_handler)
result = dlp.solve(sys.argv[1], "golikov", screening=False, workers=1, callback=wait)
print(result.status, result.x.size)
"""


@contextmanager
def waiting_script(folder, store):
    """The process of the script, in a group of its own, with its worker and its TMPDIR."""
    (script := folder / "script.py").write_text(SCRIPT)
    (scratch := folder / "scratch").mkdir()
    with subprocess.Popen(
        [sys.executable, script, store],
        env={**os.environ, "TMPDIR": str(scratch)},
        text=True,
        start_new_session=True,
        **dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE),
    ) as driver:
        assert driver.stdout.readline() == "\n", driver.stderr.read()
        (worker,) = psutil.Process(driver.pid).children()
        yield driver, worker, scratch


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_ctrl_c_spares_the_workers_and_returns_the_best_point(tmp_path, wide):
    with waiting_script(tmp_path, wide[0]) as (driver, worker, scratch):
        assert os.getpgid(worker.pid) != driver.pid
        os.killpg(driver.pid, signal.SIGINT)
        assert driver.communicate("\n") == ("interrupted 12000\n", "")
    assert has_ended(worker)
    assert list(scratch.iterdir()) == []


def test_workers_and_scratch_files_go_with_a_driver_that_is_killed(tmp_path, wide):
    with waiting_script(tmp_path, wide[0]) as (driver, worker, scratch):
        driver.kill()
        eventually(lambda: has_ended(worker))
    assert list(scratch.iterdir()) == []


def test_the_life_of_a_local_cluster():
    """It starts inside an event loop, as in a notebook; listens on loopback; replaces its dead."""
    this = psutil.Process()
    ports, children, environment = listening(this), set(this.children()), dict(os.environ)

    async def cell():
        with launched(ramp(), workers=1) as (engine, lp):
            (worker,) = set(this.children()) - children
            (scheduler_port,), (worker_port,) = listening(this) - ports, listening(worker)
            assert {scheduler_port.ip, worker_port.ip} == {"127.0.0.1"}
            assert engine.pool.connection.address.endswith(f":{scheduler_port.port}")
            engine.pool.connection.wait_seconds = 120
            x = lp.define(probes.costs, lp.block)
            assert lp.sweep(probes.die_at, lp.block, x, 30, worker.pid) == 1770.0
            assert has_ended(worker)

    asyncio.run(cell())
    assert (listening(this), set(this.children()), dict(os.environ)) == (
        ports,
        children,
        environment,
    )


def test_a_worker_that_cannot_start_is_an_error(monkeypatch):
    monkeypatch.setattr(sys, "executable", "false")
    with pytest.raises(dlp.ClusterError, match="failing to start"), launched(ramp(), workers=1):
        pass
