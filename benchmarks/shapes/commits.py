"""Solves by the dlp of any commit, each commit in one process that lasts for the whole suite.

The suite is always this checkout's, so that all commits get the same LPs. Run as a module, this
file is that process: it reads a case's name from each line, and answers with a `Run` in JSON.
"""

import gc
import io
import itertools
import json
import os
import select
import subprocess
import sys
import tarfile
import tempfile
from contextlib import ExitStack, suppress
from dataclasses import asdict
from pathlib import Path

import dlp

from .solving import Run, Settings, built, measure
from .suite import CASES

ROOT = Path(__file__).resolve().parents[2]

GRACE = 600
"""Seconds to build an LP and compile kernels. A process that overruns its limit by more is hung."""


def git(*arguments: str) -> bytes:
    return subprocess.run(["git", *arguments], cwd=ROOT, check=True, capture_output=True).stdout


def export(revision: str) -> Path:
    """A folder with the commit's `dlp/`. It is kept, so that its kernels compile only once."""
    commit = git("rev-parse", "--verify", "--end-of-options", f"{revision}^{{commit}}")
    folder = ROOT / "build/shapes" / commit.decode().strip()
    folder.mkdir(parents=True, exist_ok=True)
    if not (folder / "dlp").exists():
        with (
            tarfile.open(fileobj=io.BytesIO(git("archive", folder.name, "dlp"))) as archive,
            tempfile.TemporaryDirectory(dir=folder) as draft,
        ):
            archive.extractall(draft, filter="data")
            Path(draft, "dlp").rename(folder / "dlp")
    return folder


class Solver:
    """The process for a commit, or with None for the working tree. It is replaced if it dies."""

    def __init__(self, revision: str | None, settings: Settings) -> None:
        self._tree = ROOT if revision is None else export(revision)
        self.label = "the working tree" if revision is None else self._tree.name[:7]
        self._settings = settings
        self._process: subprocess.Popen[str] | None = None
        self._resources = ExitStack()

    def solve(self, name: str) -> Run:
        process = self._process = self._process or self._start()
        with suppress(BrokenPipeError):
            process.stdin.write(f"{name}\n")
            process.stdin.flush()
        if not select.select([process.stdout], [], [], 2 * self._settings.time_limit + GRACE)[0]:
            fault = "the solve ignored its time limit"
        elif line := process.stdout.readline():
            return Run(**json.loads(line))
        else:
            fault = f"the process ended with status {process.wait()}"
        self.close()
        return Run("error", fault)

    def close(self) -> None:
        self._process = None
        with suppress(BrokenPipeError):
            self._resources.close()

    def _start(self) -> subprocess.Popen[str]:
        environment = os.environ | {
            "PYTHONPATH": os.pathsep.join(map(str, (self._tree, ROOT))),
            "DLP_INTERPRET": "0",
            # The parent removes the stores, so that a process that is killed leaves none.
            "TMPDIR": self._resources.enter_context(tempfile.TemporaryDirectory()),
        }
        arguments = [str(self._tree), json.dumps(asdict(self._settings))]
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, *arguments],
            env=environment,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        self._resources.enter_context(process)
        self._resources.callback(process.kill)
        return process


def _serve(tree: Path, settings: Settings) -> None:
    if Path(dlp.__file__).parents[1] != tree:
        sys.exit(f"dlp was imported from {dlp.__file__}, and not from {tree}")
    answers, sys.stdout = sys.stdout, sys.stderr  # a print in dlp must not pass for an answer
    for name, requests in itertools.groupby(map(str.strip, sys.stdin)):
        with built(CASES[name], settings) as instance:
            for _ in requests:
                run = measure(CASES[name], instance, settings)
                print(json.dumps(asdict(run)), file=answers, flush=True)
        del instance
        gc.collect()
        gc.freeze()  # or the collection before each solve would search all loaded kernels


if __name__ == "__main__":
    with suppress(KeyboardInterrupt):
        _serve(Path(sys.argv[1]), Settings(**json.loads(sys.argv[2])))
