from time import perf_counter
from types import SimpleNamespace

import numba
import numpy as np
import pytest

import dlp
from dlp.support import compiling
from dlp.support.compiling import CompileClock
from dlp.support.jit import kernel


class Time:
    now = 0.0

    def __call__(self):
        return self.now


@pytest.fixture
def time(monkeypatch):
    monkeypatch.setattr(compiling, "perf_counter", time := Time())
    return time


def wait(clock, time, seconds):
    with clock.running():
        time.now += seconds
        clock.announce()


def test_waits_that_overlap_count_once_and_only_from_the_start(time):
    clock = CompileClock()
    with clock.running():
        time.now = 2
        wait(clock, time, 3)
        assert clock.since(1) == 4
    time.now = 10
    clock.add(2)
    time.now = 11
    clock.add(5)  # of which only one second is new
    time.now = 20
    assert [clock.since(started) for started in (0, 4, 9, 15)] == [8, 4, 2, 0]


def test_a_spell_is_announced_once_when_it_has_lasted_a_second(time, caplog):
    clock, told = CompileClock(), []
    for pause in (0, 5, 5, 100, 0):
        time.now += pause
        clock.announce()  # as when the user's own functions are compiled
        wait(clock, time, 0.6)
        told.append(len(caplog.records))
    assert told == [0, 1, 1, 1, 2]
    assert "dlp compile" in caplog.text


def square(a):
    return a * a


def test_compiling_is_announced_and_loading_is_not(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(compiling, "ANNOUNCE_AFTER", 0.0)
    for _ in range(2):
        monkeypatch.setattr(compiling.clock, "_announced", False)
        assert kernel(square)(3) == 9
        assert len(caplog.records) == 1


@pytest.mark.parametrize(("compiles", "status"), [(True, "optimal"), (False, "time_limit")])
def test_compiling_does_not_count_against_the_time_limit(compiles, status, time, monkeypatch):
    def stall(_):
        if compiles:
            wait(clock, time, 1e4)
        else:
            time.now += 1e4

    time.now = perf_counter() + 100  # later than the solve's start
    monkeypatch.setattr("dlp.monitoring.deadline.time", SimpleNamespace(perf_counter=time))
    monkeypatch.setattr("dlp.monitoring.deadline.clock", clock := CompileClock())
    problem = dlp.Problem([2, 3, 7], [[1, 1, 1], [1, 3, 1]], [4, 6], np.inf)
    assert dlp.solve(problem, time_limit=1e3, callback=stall).status == status
