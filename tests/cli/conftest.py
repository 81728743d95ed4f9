import json
import shlex
from dataclasses import dataclass

import pytest

import dlp
from dlp.cli import main
from tests.lps import FACTORY
from tests.s3 import bucket, s3_server

__all__ = ["bucket", "s3_server"]


@dataclass(frozen=True)
class Ended:
    code: int
    out: str
    err: str

    @property
    def json(self):
        """Standard output, which must be one object in strict JSON and nothing else."""
        fields = json.loads(self.out, parse_constant=lambda word: pytest.fail(f"{word} in JSON"))
        assert isinstance(fields, dict)
        return fields

    @property
    def refusal(self):
        """The one line that bad input must lead to."""
        assert (self.code, self.out) == (2, "")
        (message,) = self.err.splitlines()
        assert message.startswith("dlp: error: ")
        return message


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Run a command line in this process, in a folder that holds factory.zarr."""
    monkeypatch.chdir(tmp_path)
    dlp.write("factory.zarr", FACTORY.problem)

    def run(line):
        try:
            code = main(shlex.split(line))
        except SystemExit as stop:
            code = stop.code
        return Ended(code, *capsys.readouterr())

    return run
