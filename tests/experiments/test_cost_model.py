import csv
import itertools
import json
from dataclasses import asdict, replace

import numpy as np
import pytest

from cluster import cost_model
from cluster.bed import enclosure
from cluster.bed.__main__ import main as bed_main
from cluster.cost_model import PARTS, Machine, Run, Work, fit, predict, project

BASE = Work(500, 10**6, 0.01, 8, 2, 2, True, 5, 40, 40, 6 * 10**7)
PRICES = {  # at which each term takes 10 ms in the base case
    part: {name: 0.01 / count(BASE) for name, count in terms.items()}
    for part, terms in PARTS.items()
}
MACHINE = Machine(
    4, cache=8 * 10**9, read_rate=10**8, link_rate=10**9, latency=1e-3, task_seconds=0
)


def exact_run(work):
    parts = predict(PRICES, work)
    sizes = {"lp_bytes": work.bytes_read, "bytes_to_driver": 10**6}
    return Run(work, {**parts, "seconds": sum(parts.values()), **sizes})


@pytest.fixture(scope="module")
def runs():
    random = np.random.default_rng(0)
    grid = itertools.product((100, 700), (10**6, 10**7), (0.01, 0.04), (1, 4))
    return [
        exact_run(
            Work(m, n, density, blocks, w, w, True, 5, steps, steps, int(10 * m * n * density))
        )
        for m, n, density, w in grid
        for blocks, steps in [random.integers(8, 80, 2).tolist()]
    ]


def test_the_fit_recovers_the_prices_that_made_the_runs(runs):
    for part, prices in fit(runs).items():
        assert prices == pytest.approx(PRICES[part], rel=1e-6, abs=0)


def test_threads_beyond_the_blocks_gain_nothing():
    assert replace(BASE, threads=8).share == replace(BASE, threads=64).share == 1 / 8


def test_a_hop_is_a_round_of_tasks():
    hops = [replace(BASE, blocks=64, threads=threads).hops for threads in (1, 4, 5, 16, 17, 1000)]
    assert hops == [1, 2, 3, 3, 4, 4]
    assert replace(BASE, workers=0).hops == 0


def test_the_scheduler_pays_for_each_task():
    free, dear = (
        project(PRICES, exact_run(BASE), 10**10, 3, replace(MACHINE, task_seconds=price))[0]
        for price in (0, 1)
    )
    assert dear["communication"] - free["communication"] == pytest.approx(BASE.passes * (12 + 4))


def test_an_lp_beyond_the_caches_is_bound_by_storage():
    basis = exact_run(BASE)
    few, cached = project(PRICES, basis, 10**10, 16, replace(MACHINE, read_rate=10**7))
    assert not cached
    assert few["reading"] + few["kernels"] == pytest.approx((600e9 + 4 * 472e9) / 16 / 1e7)
    many, cached = project(PRICES, basis, 10**10, 1024, MACHINE)
    assert cached
    assert many["communication"] > few["communication"]
    assert many["factorisation"] == few["factorisation"]


def write(path, runs):
    lines = [
        {"method": "auto", "status": "optimal", **asdict(run.work), **run.measured} for run in runs
    ]
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, lines[0])
        writer.writeheader()
        writer.writerows(lines)
    return [str(path)]


def test_the_script_checks_the_model_and_marks_the_projection(runs, tmp_path, capsys):
    cost_model.main(write(tmp_path / "scaling.csv", runs))
    check, projection = capsys.readouterr().out.split("### Projection, not measured")
    assert "the largest 0%" in check
    assert projection.count("| 10^") == 8


def test_too_few_cases_are_refused(runs, tmp_path, capsys):
    with pytest.raises(SystemExit):
        cost_model.main(write(tmp_path / "scaling.csv", runs[:3]))
    assert "more sweeps" in capsys.readouterr().err


def test_a_pass_has_a_task_for_each_shard_and_each_sum():
    tasks = [replace(BASE, blocks=64, threads=threads).tasks for threads in (1, 2, 8, 1000)]
    assert tasks == [1, 2 + 1, 8 + 2 + 1, 64 + 16 + 4 + 1]
    moves = [replace(BASE, blocks=64, threads=threads).transfers for threads in (1, 2, 8, 1000)]
    assert moves == [1, 1 + 1, 3 + 1 + 1, 3 + 3 + 3 + 1]


def test_the_bed_is_given_the_fitted_prices(runs, tmp_path, monkeypatch):
    started = []
    monkeypatch.setattr(enclosure, "obstacle", lambda: None)
    monkeypatch.setattr(enclosure, "run", lambda *arguments: started.extend(arguments))
    bed_main(["model", *write(tmp_path / "scaling.csv", runs)])
    layout, (*_, prices, _) = started
    assert layout.workers == 8
    assert json.loads(prices)["kernels"] == pytest.approx(PRICES["kernels"], rel=1e-6, abs=0)
