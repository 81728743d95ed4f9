import os
import signal
import subprocess
import sys

from dlp.support.drafts import temporary_folder

KILLED = """
import os, signal, sys
from dlp.support.drafts import temporary_folder

with temporary_folder("test", sys.argv[1]) as folder:
    os.makedirs(os.path.join(folder, "lp.zarr", "data"))
    os.kill(os.getpid(), signal.SIGKILL)
"""


def test_only_a_killed_owners_folder_is_removed(tmp_path):
    (tmp_path / "dlp-my-notes").mkdir()
    with temporary_folder("test", tmp_path) as live:
        killed = subprocess.run([sys.executable, "-c", KILLED, tmp_path], check=False)
        assert killed.returncode == -signal.SIGKILL
        assert len(os.listdir(tmp_path)) == 3
        with temporary_folder("other", tmp_path):
            pass
        assert set(os.listdir(tmp_path)) == {"dlp-my-notes", os.path.basename(live)}
    assert os.listdir(tmp_path) == ["dlp-my-notes"]
