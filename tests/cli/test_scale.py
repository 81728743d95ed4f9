import csv
import os
import re
import sys
from pathlib import Path

import pytest

from dlp import ResourceError
from dlp.experiments.scaling import study
from dlp.experiments.scaling.trial import measure

SMALL = "scale -o out --rows 8 --cols 600 --density 0.5 --scratch . --repeats 1"


@pytest.fixture
def quick(monkeypatch):
    """Measure in this process, which has loaded the libraries already."""
    monkeypatch.setattr(study, "measure_apart", measure)


def read_table():
    with open("out/scaling.csv", newline="") as file:
        return list(csv.DictReader(file))


def test_a_sweep_over_local_workers(cli):
    ended = cli(f"{SMALL} --sweep strong=1 --json")
    (run,) = ended.json["runs"]
    assert (ended.code, run["status"], run["workers"]) == (0, "optimal", 1)
    assert min(run["bytes_to_driver"], run["worker_peak_bytes"], run["driver_peak_bytes"]) > 0
    assert read_table() == [{name: str(value) for name, value in run.items()}]
    assert Path("out/strong.png").read_bytes().startswith(b"\x89PNG")
    assert sorted(os.listdir()) == ["factory.zarr", "out"]


@pytest.mark.usefixtures("quick")
def test_a_case_of_two_sweeps_is_measured_once_and_listed_under_both(cli):
    ended = cli(f"{SMALL} --sweep rows=4,8 --sweep cols=6e2 --repeats 2")
    assert ended.code == 0
    assert "case 2 of 2" in ended.err
    assert "factorisation" in ended.out
    table = read_table()
    assert [(line["sweep"], line["rows"]) for line in table[::2]] == [
        ("rows", "4"),
        ("rows", "8"),
        ("cols", "8"),
    ]
    assert table[3]["seconds"] == table[5]["seconds"]


@pytest.mark.usefixtures("quick")
def test_without_matplotlib_there_is_still_the_table(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    ended = cli(f"{SMALL} --sweep blocks=3 --max-iter 1")
    assert "[plot]" in ended.err
    assert os.listdir("out") == ["scaling.csv"]
    assert (ended.code, read_table()[0]["status"]) == (1, "iteration_limit")
    assert "--overwrite" in cli(f"{SMALL} --sweep blocks=3").refusal


def test_a_failure_keeps_the_cases_before_it(cli, monkeypatch):
    def fail_at_eight(trial):
        if trial.case.shape.rows == 8:
            raise ResourceError("no room")
        return measure(trial)

    monkeypatch.setattr(study, "measure_apart", fail_at_eight)
    assert "no room" in cli(f"{SMALL} --sweep rows=4,8 -q").refusal
    assert [line["rows"] for line in read_table()] == ["4"]
    assert sorted(os.listdir()) == ["factory.zarr", "out"]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--sweep size", "strong, weak"),
        ("--sweep rows=1.5", "whole number"),
        ("--sweep density=thin", "numbers"),
        ("--repeats 0", "repeats"),
        ("--method dantzig", "golikov"),
        ("--scratch missing", "not a folder"),
        ("-o s3://bucket/out", "local path"),
        ("-o ''", "empty"),
    ],
)
def test_bad_input_is_refused_before_any_work(cli, flags, cause):
    others = re.sub(rf" {flags.split()[0]} \S+", "", SMALL)
    assert cause in cli(f"{others} {flags}").refusal
    assert os.listdir() == ["factory.zarr"]
