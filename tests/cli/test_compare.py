import csv
import os
import signal
import sys
from pathlib import Path

import pytest

import dlp
from dlp.experiments.comparison import runs as comparison
from dlp.methods.projected_newton import karmarkar
from tests.clusters import in_process
from tests.lps import CONTRADICTION, DIET, FACTORY


def read(path):
    with open(path, newline="", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def test_every_method_runs_on_every_problem(cli):
    dlp.write("diet.mps", DIET.problem)
    ended = cli("compare factory.zarr diet.mps -o out --json -q")
    runs = ended.json["runs"]
    assert (ended.code, ended.err) == (0, "")
    assert [run["method"] for run in runs] == ["golikov", "ipm"] * 2
    optima = [FACTORY.objective] * 2 + [DIET.objective] * 2
    assert [run["objective"] for run in runs] == pytest.approx(optima)
    assert runs[-1]["merit_1e-3"] == pytest.approx(DIET.objective)
    assert read("out/runs.csv") == [{k: str(v) for k, v in run.items()} for run in runs]
    assert len(read("out/rank_tests.csv")) == len(ended.json["rank_tests"]) == 5
    for plot in ("convergence-1", "convergence-2", "profile"):
        assert Path(f"out/{plot}.png").read_bytes().startswith(b"\x89PNG")


def test_a_refusal_and_an_lp_with_no_optimum_have_no_merit(cli, monkeypatch):
    monkeypatch.setattr(karmarkar, "BYTES_PER_ENTRY", 10**15)
    name = "=$\\é{$.zarr"  # a formula to a spreadsheet, and broken mathematics to matplotlib
    dlp.write(name, CONTRADICTION.problem)
    ended = cli(f"compare '{name}' --methods karmarkar,ipm -o out")
    assert ended.code == 0
    assert "beta: how fast" in ended.out
    assert f"karmarkar refused {name}" in ended.out
    assert [(run["problem"], run["status"], run["beta"]) for run in read("out/runs.csv")] == [
        (f"'{name}", "refused", ""),
        (f"'{name}", "infeasible", ""),
    ]


def test_limits_and_a_methods_parameters_reach_the_solves(cli, monkeypatch):
    calls = []

    def solve(store, method, **keywords):
        calls.append((method, keywords.get("beta"), keywords["screening"]))
        return dlp.solve(store, method, **keywords)

    monkeypatch.setattr(comparison, "solve", solve)
    ended = cli("compare factory.zarr --set golikov.beta=7 --no-screening --max-iter 1 --json")
    assert set(calls) == {("golikov", 7, False), ("ipm", None, False)}
    assert {run["iterations"] for run in ended.json["runs"]} == {1}
    assert os.listdir() == ["factory.zarr"]


def test_on_a_scheduler(cli):
    with in_process(workers=1) as client:
        address = client.scheduler.address
        ended = cli(f"compare factory.zarr --methods ipm --scheduler {address} --json")
        assert client.run(lambda dask_worker: dask_worker.state.executed_count).popitem()[1] > 0
    assert ended.json["runs"][0]["status"] == "optimal"


@pytest.mark.usefixtures("default_sigint")
def test_ctrl_c_ends_the_comparison_and_keeps_the_runs_so_far(cli, monkeypatch):
    def solve(store, method, **keywords):
        if method == "ipm":
            keywords["callback"] = lambda _: signal.raise_signal(signal.SIGINT)
        return dlp.solve(store, method, **keywords)

    monkeypatch.setattr(comparison, "solve", solve)
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert cli("compare factory.zarr --methods golikov,ipm,auto -o out").code == 130
    assert [run["method"] for run in read("out/runs.csv")] == ["golikov"]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("missing.zarr", "does not exist"),
        ("missing.mps", "missing.mps"),
        ("--methods ipm,dantzig", "dantzig"),
        ("--set beta=1", "METHOD.NAME"),
        ("--set ipm.beta=1", "golikov"),
        ("--tol 2", "tol"),
    ],
)
def test_bad_input_is_refused_before_any_solve(cli, words, cause):
    assert cause in cli(f"compare factory.zarr {words} -o out").refusal
    assert os.listdir() == ["factory.zarr"]
