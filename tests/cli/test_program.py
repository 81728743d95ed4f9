"""What all commands share: help, errors, warnings, signals, pipes and safe printing."""

import os
import re
import signal
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

import dlp
from dlp.cli.generate import FAMILIES
from dlp.cli.program import COMMANDS
from dlp.storage import open_solution, write_solution
from tests.lps import CONTRADICTION, FACTORY

NAMES = [command.__name__.rpartition(".")[2].replace("_", "-") for command in COMMANDS]
HELP_PAGES = ["", *NAMES, *(f"generate {family}" for family in FAMILIES)]
PROGRAM = [sys.executable, "-m", "dlp"]

NEGATIVE = """NAME
ROWS
 N cost
COLUMNS
 x cost -1
BOUNDS
 UP set x -1
ENDATA
"""


def test_version(cli):
    ended = cli("--version")
    assert (ended.code, ended.out) == (0, f"dlp {dlp.__version__}\n")


@pytest.mark.parametrize("page", HELP_PAGES)
def test_the_reference_mentions_every_flag_in_the_help(cli, page):
    reference = (Path(__file__).parents[2] / "docs" / "cli.md").read_text(encoding="utf-8")
    ended = cli(f"{page} --help")
    assert ended.code == 0
    flags = re.compile(r"--[a-z][a-z-]*\b")
    assert set(flags.findall(ended.out.split("\n\n")[0])) <= set(flags.findall(reference))


def test_help_imports_no_heavy_library():
    script = f"""
import contextlib, sys
from dlp.cli import main
for page in {HELP_PAGES}:
    with contextlib.suppress(SystemExit), contextlib.redirect_stdout(None):
        main([*page.split(), "--help"])
print(*sys.modules)
"""
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"dask", "distributed", "numba", "scipy", "zarr"} & set(loaded)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("", "--help"),
        ("optimise factory.zarr", "optimise"),
        ("solve", "PROBLEM"),
        ("solve missing.zarr --json", "does not exist"),
        ("solve missing.mps", "missing.mps"),
        ("solve ''", "empty"),
        ("solve .", "not a dlp store"),
        ("solve factory.zarr --method dantzig", "golikov"),
        ("solve factory.zarr --tol tight", "--tol"),
        ("solve factory.zarr --tol 2", "tol"),
        ("solve factory.zarr --max-iter 2.5", "whole number"),
        ("solve factory.zarr --threads inf", "whole number"),
        ("solve factory.zarr --memory-limit lots", "2GB"),
        ("solve factory.zarr --workers 2 --scheduler s", "not allowed"),
        ("solve factory.zarr --method ipm --beta 1", "golikov"),
        ("solve factory.zarr --set beta", "NAME=VALUE"),
        ("solve factory.zarr --set colour=red", "colour"),
        ("solve factory.zarr --set tol=1e-6", "own flag"),
        ("solve factory.zarr --beta 1 --set beta=2", "own flag"),
        ("solve factory.zarr --time 5", "--time"),
        ("verify factory.zarr factory.zarr", "not a solution"),
        ("info missing.zarr", "does not exist"),
        ("info ''", "empty"),
        ("convert factory.zarr lp.lp", ".mps"),
        ("generate golikov lp.zarr --rows 5", "--cols"),
        ("generate golikov lp.zarr --rows 5 --cols 9 --density 2", "density"),
    ],
)
def test_bad_input_is_one_message_and_creates_nothing(cli, line, cause):
    assert cause in cli(line).refusal
    assert os.listdir() == ["factory.zarr"]


@pytest.mark.parametrize(
    "line",
    [
        "solve nowhere://user:hunter2@bucket/model.mps",
        "convert factory.zarr 'nowhere://bucket/model.mps?signature=hunter2'",
        "info factory.zarr nowhere://user:hunter2@bucket/lp.zarr",
        "info factory.zarr --storage-options secret=hunter2",
        "info factory.zarr --storage-options=secret=hunter2",
        "info factory.zarr --storage-option hunter2",
        "info factory.zarr --storage-option secret hunter2",
        "--storage-option 'secret=hunter2\\' info factory.zarr",
    ],
)
def test_a_refusal_repeats_no_credentials(cli, line):
    """No file system has these URLs' scheme, so nothing can try to connect."""
    assert "hunter2" not in cli(line).refusal


def test_a_warning_is_one_plain_line(cli):
    Path("negative.mps").write_text(NEGATIVE)
    ended = cli("solve negative.mps --quiet")
    (warning,) = ended.err.splitlines()
    assert ended.code == 0
    assert warning.startswith("dlp: warning: negative.mps")


def test_names_cannot_drive_the_terminal(cli):
    name = "\x1b[2J\x9b\r\n\u202eé"
    dlp.write("lp.zarr", replace(CONTRADICTION.problem, name=name, row_names=[name, "b", "c"]))
    for line in ("info lp.zarr", "solve lp.zarr -o sol.zarr", "info sol.zarr", f"info '{name}'"):
        ended = cli(line)
        assert r"\x1b[2J\x9b\r\n\u202eé" in ended.out + ended.err
        assert (ended.out + ended.err).replace("\n", "").isprintable()
    assert cli("info lp.zarr --json").json["name"] == name


def test_a_number_that_json_lacks_is_null(cli):
    dlp.solve(FACTORY.problem, output="sol.zarr")
    spoilt = replace(open_solution("sol.zarr"), objective=float("nan"), summary={})
    write_solution("sol.zarr", spoilt, overwrite=True)
    assert cli("info sol.zarr --json").json["objective"] is None
    assert cli("verify factory.zarr sol.zarr --json").json["claimed_objective"] is None
    assert "nan" in cli("info sol.zarr").out


@pytest.mark.usefixtures("default_sigint")
def test_ctrl_c_during_a_solve_reports_and_writes_the_best_point(cli, monkeypatch):
    monkeypatch.setattr(
        "dlp.monitoring.log.Log.iteration", lambda *_: signal.raise_signal(signal.SIGINT)
    )
    ended = cli("solve factory.zarr --json --output sol.zarr")
    assert (ended.code, ended.json["status"]) == (1, "interrupted")
    assert open_solution("sol.zarr").objective == ended.json["objective"]


@pytest.mark.usefixtures("default_sigint")
def test_ctrl_c_elsewhere_ends_cleanly(cli, monkeypatch):
    monkeypatch.setattr(
        "dlp.storage.builder.StoreBuilder.commit", lambda *_: signal.raise_signal(signal.SIGINT)
    )
    ended = cli("generate golikov lp.zarr --rows 5 --cols 50")
    assert (ended.code, ended.out, ended.err) == (130, "", "dlp: interrupted\n")
    assert os.listdir() == ["factory.zarr"]


def test_a_closed_pipe_is_quiet(cli):
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "wb") as pipe:
        command = [*PROGRAM, "convert", "factory.zarr", "lp.zarr"]
        ended = subprocess.run(command, stdout=pipe, stderr=subprocess.PIPE)
    assert (ended.returncode, ended.stderr) == (141, b"")


def test_a_terminal_that_lacks_a_character_gets_an_escape(cli):
    environment = {**os.environ, "PYTHONIOENCODING": "ascii"}
    command = [*PROGRAM, "convert", "factory.zarr", "é.zarr"]
    assert rb"\xe9.zarr" in subprocess.check_output(command, env=environment)
