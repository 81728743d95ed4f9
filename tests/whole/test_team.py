"""HiGHS's processes: their reports, and their end."""

import math
import subprocess
import sys

import numpy as np
import psutil
import pytest

import dlp
from dlp.whole.highs import team as teams
from dlp.whole.highs.messages import Effort, SearchOrder
from dlp.whole.highs.team import SearchTeam


def knapsack(room):
    """The most of 3 x + 5 y within the room, for x and y from 0 to 2."""
    sizes, effort = np.array([3.0, 5.0]), Effort(100, 60.0, 0.0, 0.0, 1e-6, True, 0)
    pattern = np.arange(3, dtype=np.int32), np.zeros(2, np.int32)
    bounds = np.zeros(1), np.array([room], float), np.zeros(2), np.full(2, 2.0)
    return SearchOrder(-sizes, 0.0, *pattern, sizes, *bounds, np.ones(2, bool), None, effort)


def last_reports(team):
    while team.tickets:
        ticket, report = team.next_report()
        if report.is_last:
            yield ticket, report.bound


def test_reports_come_in_the_order_of_the_orders():
    with SearchTeam.hired(2, in_order=True) as team:
        for room in (7, 12, 15, 2):
            team.submit(room, knapsack(room))
        assert list(last_reports(team)) == [(7, -6), (12, -11), (15, -13), (2, 0)]


def test_a_crash_proves_nothing_and_several_are_an_error(monkeypatch):
    popen = subprocess.Popen
    broken = [sys.executable, "-c", "raise ImportError('no highspy')"]
    monkeypatch.setattr(teams._Child, "_idle", teams.deque())
    monkeypatch.setattr(subprocess, "Popen", lambda _, **rest: popen(broken, **rest))
    with SearchTeam.hired(1, in_order=True) as team:
        for room in range(teams.MOST_CRASHES):
            team.submit(room, knapsack(room))
        reports = last_reports(team)
        assert next(reports) == (0, -math.inf)
        with pytest.raises(dlp.DlpError, match="ImportError: no highspy"):
            list(reports)


def test_a_search_does_not_outlive_a_driver_that_is_killed():
    script = """
import sys
from tests.whole.test_team import SearchTeam, knapsack
with SearchTeam.hired(1, in_order=True) as team:
    team.submit(0, knapsack(7))
    team.next_report()
    print(flush=True)
    sys.stdin.read()
"""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as driver:
        driver.stdout.readline()
        (child,) = psutil.Process(driver.pid).children()
        driver.kill()
    _, alive = psutil.wait_procs([child], timeout=10)
    assert [each for each in alive if each.status() != psutil.STATUS_ZOMBIE] == []
