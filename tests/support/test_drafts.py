import json
import os
import signal
import subprocess
import sys
import threading
from pathlib import Path

import pytest

from dlp.support import drafts
from dlp.support.drafts import draft_of, temporary_folder
from dlp.support.owner import OWNER, Claim, Owner, has_ended
from tests.mounts import MOUNTS, on_another_host

DAY = 24 * 3600

KILLED = """
import os, pathlib, signal, sys
from dlp.support.drafts import draft_of, temporary_folder

with temporary_folder("test", sys.argv[1]) as folder, draft_of(pathlib.Path(sys.argv[1], "a")) as a:
    os.makedirs(os.path.join(folder, "lp.zarr", "data"))
    a.write_text("half")
    os.kill(os.getpid(), signal.SIGKILL)
"""


def sweep(parent):
    with temporary_folder("other", parent):
        pass
    return set(os.listdir(parent))


@pytest.mark.parametrize("mount", MOUNTS)
def test_only_what_a_killed_owner_left_is_removed(tmp_path, monkeypatch, mount):
    mount(monkeypatch)
    mine = {"dlp-my-notes", "dlp-my-file"}
    (tmp_path / "dlp-my-notes").mkdir()
    (tmp_path / "dlp-my-file").touch()
    for name in mine:
        os.utime(tmp_path / name, (0, 0))
    with temporary_folder("test", tmp_path) as live:
        killed = subprocess.run([sys.executable, "-c", KILLED, tmp_path], check=False)
        assert killed.returncode == -signal.SIGKILL
        assert len(os.listdir(tmp_path)) == 5
        assert sweep(tmp_path) == {*mine, os.path.basename(live)}
    assert set(os.listdir(tmp_path)) == mine


@pytest.mark.parametrize("clock_ahead", [0, 3600, 30 * DAY, -30 * DAY])
def test_another_host_leaves_what_is_in_use(tmp_path, clock_ahead):
    with temporary_folder("test", tmp_path) as folder, draft_of(tmp_path / "a") as draft:
        draft.write_text("half")
        with on_another_host(clock_ahead):
            assert sweep(tmp_path) == {Path(folder).name, draft.parent.name}
        assert draft.read_text() == "half"


def test_another_hosts_folder_goes_after_a_day_without_a_sign(tmp_path):
    (folder := tmp_path / "dlp-test-left").mkdir()
    with on_another_host():
        claim = Claim(folder)
    for age, left in ((0.9 * DAY, {folder.name}), (1.1 * DAY, set())):
        then = tmp_path.stat().st_mtime - age
        os.utime(claim.path, (then, then))
        assert sweep(tmp_path) == left


def test_an_owner_gives_signs_for_as_long_as_it_works(tmp_path, monkeypatch):
    touched = threading.Event()
    monkeypatch.setattr(drafts, "TOUCH_SECONDS", 0.001)
    with temporary_folder("test", tmp_path) as folder:
        signature = Path(folder, OWNER)
        monkeypatch.setattr(os, "utime", lambda path: path == signature and touched.set())
        assert touched.wait(60)


def test_a_free_lock_tells_of_another_container_only_on_this_kernel():
    fields = json.loads(Owner().signature())
    kernel = fields["machine"].split()[0]
    container = json.dumps({**fields, "machine": f"{kernel} pid:[1]"}).encode()
    host = json.dumps({**fields, "machine": "another pid:[1]"}).encode()
    assert has_ended(container, lock_is_free=True)
    assert not has_ended(container)
    assert not has_ended(host, lock_is_free=True)


@pytest.mark.parametrize("signature", [b"", b'{"mach', b"[]", b'{"machine": 1}', b"\xff"])
def test_a_signature_that_cannot_be_read_proves_nothing(signature):
    assert not has_ended(signature, lock_is_free=True)
