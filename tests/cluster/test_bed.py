"""The bed's own promises. Its scenarios are run by `make bed`."""

import os
import signal
import subprocess
import sys

import numpy as np
import psutil
import pyarrow as pa
import pytest

from cluster.bed import enclosure
from cluster.bed.__main__ import main
from cluster.bed.decision import check_decision
from cluster.bed.judging import FailureError
from cluster.bed.layout import ROOT
from cluster.bed.problems import Offers
from tests.clusters import eventually

PROGRAM = """
import sys
from cluster.bed import enclosure, layout
script = f"touch {sys.argv[1]}/written; setsid sleep 600 & echo up; read line; exit 7"
sys.exit(enclosure.run(layout.Layout(workers=1, bare=True), ["sh", "-c", script]))
"""


def links_and_mounts():
    return set(psutil.net_if_addrs()), {each.mountpoint for each in psutil.disk_partitions(True)}


@pytest.mark.usefixtures("default_sigint")
@pytest.mark.parametrize("ending", [None, signal.SIGINT, signal.SIGKILL])
def test_nothing_outlasts_the_command_or_reaches_the_machine(tmp_path, ending):
    if obstacle := enclosure.obstacle():
        pytest.skip(f"no test bed: {obstacle}")
    links, mounts = links_and_mounts()
    with subprocess.Popen(
        [sys.executable, "-c", PROGRAM, tmp_path],
        cwd=ROOT,
        env={**os.environ, "TMPDIR": str(tmp_path)},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
    ) as process:
        assert process.stdout.readline() == b"up\n"
        started = psutil.Process(process.pid).children(recursive=True)
        assert len(started) > 10
        assert [name[:8] for name in os.listdir(tmp_path)] == ["dlp-bed."]
        assert links_and_mounts() == (links, mounts)
        process.send_signal(ending) if ending else process.stdin.close()
        assert process.wait() == (-ending if ending else 7)

    def gone(each):
        try:
            return each.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    eventually(lambda: all(map(gone, started)))
    assert os.listdir(tmp_path) == []


@pytest.mark.parametrize(("flags", "code", "says"), [([], 2, "cannot"), (["--or-skip"], 0, "skip")])
def test_without_the_right_to_make_namespaces_it_says_so(monkeypatch, capsys, flags, code, says):
    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    assert main(["test", "--short", *flags]) == code
    assert says in (printed := capsys.readouterr().out)
    assert "root" in printed


@pytest.mark.parametrize(
    ("users", "offers", "factor", "cause"),
    [
        ([0, 1], [0, 1], 1, None),
        ([0, 0], [0, 1], 1, "two offers"),
        (range(4), [0] * 4, 1, "stock"),
        (range(20), [7, 6, 5, 4, 3, 2, 1] * 2 + [7, 6, 5, 4, 3, 2], 1, "budget"),
        ([0, 1], [0, 1], 2, "not a row"),
    ],
)
def test_a_wrong_decision_is_caught(users, offers, factor, cause):
    table, rows = Offers(20), (np.array(users), np.array(offers))
    value, cost = factor * table.batch(0).value[rows], table.batch(0).cost[rows]
    columns = [*rows, value, cost, np.ones(len(users))]
    chosen = pa.table(columns, ["user", "offer", "value", "cost", "share"])
    if cause is None:
        assert check_decision(table, chosen) == pytest.approx((value.sum(), value.max()))
    else:
        with pytest.raises(FailureError, match=cause):
            check_decision(table, chosen)
