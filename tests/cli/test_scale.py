import csv
import json
import os
import re
import sys
from pathlib import Path

import pytest

import dlp
from dlp import ResourceError
from dlp.cli.generate import FAMILIES
from dlp.experiments.scaling import study
from dlp.experiments.scaling.cases import CaseShape
from dlp.experiments.scaling.subjects import USUAL_SIZES, FamilySubject
from dlp.experiments.scaling.trial import measure
from dlp.storage.location import locate
from tests.formats.test_smps import saved

SMALL = "scale -o out --rows 8 --cols 600 --density 0.5 --scratch . --repeats 1"
ANY = "scale -o out --scratch . --repeats 1 --json"

RELEASED_COLUMNS = """
sweep repeat rows cols density blocks nonzeros lp_bytes workers threads method screening status
objective_error iterations passes factorisations seconds reading kernels communication factorisation
other bytes_read bytes_to_workers bytes_to_driver driver_peak_bytes worker_peak_bytes
""".split()  # noqa: SIM905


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
    assert min(run[f"{who}_cpu_seconds"] for who in ("driver", "scheduler", "worker")) > 0
    assert read_table() == [{name: "" if v is None else str(v) for name, v in run.items()}]
    assert list(run)[: len(RELEASED_COLUMNS)] == RELEASED_COLUMNS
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


@pytest.fixture
def tables_only(quick, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)


def test_every_family_has_its_usual_sizes():
    assert USUAL_SIZES.keys() == FAMILIES.keys()
    for name in FAMILIES:
        assert FamilySubject(name, {}).base(CaseShape()).given.items() > USUAL_SIZES[name].items()


@pytest.mark.usefixtures("tables_only")
@pytest.mark.parametrize(
    ("words", "shapes", "planted"),
    [
        ("tall --cols 3 --density 1 --sweep rows=1200", [(1200, 3)], True),
        ("grid --rows 9 --sweep cols=90 --family-option diagonals=true", [(9, 90)], True),
        ("assignment --sweep groups=40,80 --family-option k=3", [(3, 120), (3, 240)], False),
    ],
)
def test_other_families(cli, words, shapes, planted):
    ended = cli(f"{ANY} --family {words}")
    assert ended.code == 0
    assert [(run["rows"], run["cols"]) for run in ended.json["runs"]] == shapes
    for run in ended.json["runs"]:
        assert run["problem"] == words.split()[0]
        assert run["objective_error"] < 1e-7 if planted else run["objective_error"] is None


@pytest.mark.usefixtures("tables_only")
def test_a_store_is_copied_into_other_blocks_and_is_left_as_it_was(cli, bucket):
    dlp.generate.golikov("lp.zarr", 8, 600, 0.5, blocks=1)
    before = sorted(Path("lp.zarr").rglob("*"))
    options = " ".join(f"--storage-option '{k}={json.dumps(v)}'" for k, v in bucket.options.items())
    ended = cli(f"{ANY.replace('.', bucket.url)} lp.zarr --sweep blocks=3 {options}")
    assert [(run["blocks"], run["cols"]) for run in ended.json["runs"]] == [(3, 600)]
    assert (ended.code, sorted(Path("lp.zarr").rglob("*"))) == (0, before)
    assert locate(bucket.url, bucket.options).names() == []


@pytest.mark.usefixtures("quick")
def test_the_samples_of_a_two_stage_program(cli):
    saved("INDEP NORMAL\n B NEED 6 1")
    assert "samples" in cli(f"{ANY} m.cor").refusal
    ended = cli(f"{ANY} m.cor --samples 10 --sweep samples=10,30")
    assert [(run["samples"], run["cols"]) for run in ended.json["runs"]] == [(10, 21), (30, 61)]
    assert ended.code == 0
    assert Path("out/samples.png").exists()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--family coupons --cols 5", "takes no --cols"),
        ("--family grid --sweep density", "no sweep 'density'"),
        ("--family boxed --family-option k=3", "at_upper"),
        ("--family fancy", "golikov"),
        ("factory.zarr --family boxed", "not allowed"),
        ("factory.zarr --sweep weak", "strong, blocks"),
        ("factory.zarr --samples 5", "takes no --samples"),
        ("factory.zarr --family-option k=3", "for a family"),
        ("missing.zarr", "does not exist"),
    ],
)
def test_what_an_lp_does_not_have_is_refused(cli, words, cause):
    assert cause in cli(f"{ANY} {words}").refusal
    assert os.listdir() == ["factory.zarr"]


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
