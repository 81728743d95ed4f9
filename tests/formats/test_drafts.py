"""The hidden drafts by way of which MPS, CSV and HTML files are written."""

import errno
import fcntl
import os
import signal
import subprocess
import sys

import pytest

import dlp
from dlp.formats.output import create
from tests.lps import DIET

KILLED = """
import os, signal, sys
from dlp.formats.output import create

with create(sys.argv[1], False) as file:
    file.write(b"half")
    os.kill(os.getpid(), signal.SIGKILL)
"""


def refuse(*_):
    raise OSError(errno.ENOTSUP, "Operation not supported")


def test_a_killed_writers_draft_is_removed_and_a_live_ones_is_not(tmp_path):
    with create(tmp_path / "live.csv", False) as file:
        file.write(b"whole")
        killed = subprocess.run([sys.executable, "-c", KILLED, tmp_path / "a.mps"], check=False)
        assert killed.returncode == -signal.SIGKILL
        assert len(os.listdir(tmp_path)) == 2
        dlp.write(tmp_path / "b.mps", DIET.problem)
    assert sorted(os.listdir(tmp_path)) == ["b.mps", "live.csv"]
    assert (tmp_path / "live.csv").read_bytes() == b"whole"


def test_without_locks_a_draft_is_removed_only_when_it_is_old(tmp_path, monkeypatch):
    monkeypatch.setattr(fcntl, "flock", refuse)
    for name in (".dlp-0123456789ab.partial", ".dlp-mine.partial"):
        (tmp_path / name).touch()
        os.utime(tmp_path / name, (0, 0))
    with create(tmp_path / "a", False), create(tmp_path / "b", False):
        pass
    assert sorted(os.listdir(tmp_path)) == [".dlp-mine.partial", "a", "b"]


@pytest.mark.parametrize("links", [True, False])
def test_of_two_writers_of_a_new_file_the_first_to_finish_wins(tmp_path, monkeypatch, links):
    link = os.link if links else refuse

    def finish_just_before(draft, target):
        target.write_bytes(b"first")
        link(draft, target)

    monkeypatch.setattr(os, "link", finish_just_before)
    with (
        pytest.raises(dlp.InputError, match="another writer"),
        create(tmp_path / "a", False) as file,
    ):
        file.write(b"second")
    assert [(file.name, file.read_bytes()) for file in tmp_path.iterdir()] == [("a", b"first")]
