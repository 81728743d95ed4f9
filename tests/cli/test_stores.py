"""The commands that make and describe stores."""

import inspect
import json
import tempfile
from pathlib import Path

import numpy as np
import pytest
from scipy.sparse import eye_array, random_array

import dlp
from dlp.cli.generate import FAMILIES
from dlp.storage import open_store
from tests.lps import CONTRADICTION, FACTORY, INF, MIXED, sparse
from tests.s3 import KEY, SECRET


def test_generate_passes_every_parameter(cli):
    flags = "--density 0.5 --seed 3 --gamma 0.1 --theta 2 --support 4 --blocks 3 --threads 1"
    fields = cli(f"generate golikov a --rows 5 --cols 2e2 {flags} --memory-limit 1GB --json").json
    planted = dlp.generate.golikov("b", 5, 200, 0.5, 3, gamma=0.1, theta=2, support=4, blocks=3)
    assert open_store("a").fingerprint == open_store("b").fingerprint
    assert (fields["rows"], fields["cols"], fields["objective"]) == (5, 200, planted.objective)


@pytest.mark.parametrize("name", [name for name in dlp.generate.__all__ if name.islower()])
def test_every_family_has_a_flag_for_every_parameter(cli, name):
    parameters = inspect.signature(getattr(dlp.generate, name)).parameters
    usage = cli(f"generate {name} --help").out
    for parameter in parameters.keys() - {"path", "progress", "storage_options"}:
        assert f"--{parameter.replace('_', '-').replace('client', 'scheduler')}" in usage
    assert FAMILIES[name].density == getattr(parameters.get("density"), "default", None)


def test_generate_writes_an_allocation_lp(cli):
    fields = cli("generate matching a --groups 1e2 --k 3 --m 7 --seed 2 --json").json
    dlp.generate.matching("b", 100, k=3, m=7, seed=2)
    assert open_store("a").fingerprint == open_store("b").fingerprint
    assert [fields[key] for key in ("rows", "cols", "groups", "objective")] == [7, 300, 100, None]


def test_generate_solves_without_a_store(cli):
    planted = dlp.generate.golikov("a", 5, 200, 0.5, 3)
    line = "generate golikov --rows 5 --cols 200 --density 0.5 --seed 3"
    fields = cli(f"{line} --json --solve --method ipm -o x.zarr").json
    assert (fields["method"], fields["objective"]) == ("ipm", pytest.approx(planted.objective))
    assert dlp.verify("a", "x.zarr").confirmed
    assert repr(planted.objective) in cli(f"{line} b --solve").out
    assert cli(f"{line} --solve --max-iter 0").code == 1
    assert "or --solve" in cli(line).refusal
    assert "--rows" in cli(f"{line} c --solve --rows 3").refusal
    assert sorted(path.name for path in Path().iterdir()) == ["a", "b", "factory.zarr", "x.zarr"]


def test_shared_flags_may_stand_before_the_family(cli):
    ended = cli("generate -q --json --seed 3 --blocks 2 golikov a --rows 5 --cols 200")
    planted = dlp.generate.golikov("b", 5, 200, seed=3, blocks=2)
    assert (ended.json["objective"], ended.err) == (planted.objective, "")
    assert open_store("a").fingerprint == open_store("b").fingerprint


@pytest.mark.parametrize("family", [name for name in FAMILIES if not FAMILIES[name].grouped])
def test_generate_prints_the_objective_that_solve_finds(cli, family):
    density = "--density 0.5" if FAMILIES[family].density else ""
    lines = cli(f"generate {family} lp.zarr --rows 20 --cols 30 {density}").out.splitlines()
    planted = next(float(line.split()[1]) for line in lines if line.startswith("objective"))
    assert cli("solve lp.zarr --json").json["objective"] == pytest.approx(planted, rel=1e-8)


@pytest.mark.parametrize(
    "command", ["generate golikov lp.zarr --rows 2 --cols 9", "convert factory.zarr lp.zarr"]
)
def test_a_store_is_replaced_only_on_request(cli, command):
    assert cli(command).code == 0
    assert "--overwrite" in cli(command).refusal
    assert cli(f"{command} --overwrite").code == 0


def test_convert_goes_both_ways(cli):
    assert cli("convert factory.zarr lp.mps.gz").code == 0
    assert cli("convert lp.mps.gz lp.zarr --blocks 2 --json").json == {"path": "lp.zarr"}
    assert cli("info lp.zarr --json").json["blocks"] == 2
    assert cli("solve lp.zarr --json").json["objective"] == pytest.approx(FACTORY.objective)


def test_info_on_a_store(cli):
    dlp.write("lp.zarr", sparse(MIXED.problem), blocks=2)
    fields = cli("info lp.zarr --json").json
    expected = {"kind": "problem", "rows": 4, "cols": 5, "nonzeros": 13, "blocks": 2}
    assert fields.items() >= expected.items()
    assert fields["row_kinds"] == {"equal": 1, "at_most": 1, "at_least": 0, "ranged": 1, "free": 1}
    assert "4 rows x 5 columns" in cli("info lp.zarr").out


def test_info_and_convert_with_groups(cli):
    dlp.generate.coupons("lp.zarr", 30)
    fields = cli("info lp.zarr --json").json
    assert (fields["rows"], fields["groups"], fields["newton_order"]) == (10, 30, 10)
    assert "10 rows x 240 columns, 30 groups" in cli("info lp.zarr").out
    assert cli("convert lp.zarr lp.mps").code == 0
    assert cli("info lp.mps --json").json.items() >= {"rows": 40, "groups": 0}.items()


def test_info_on_a_model_file(cli):
    cli("convert factory.zarr lp.mps")
    fields = cli("info lp.mps --json").json
    assert (fields["kind"], fields["sense"], fields["nonzeros"]) == ("model", "maximize", 4)
    assert fields["stored_bytes"] == Path("lp.mps").stat().st_size


def test_convert_keeps_whole_columns_and_info_counts_them(cli):
    dlp.write("lp.mps", dlp.Problem(1, np.ones((1, 3)), 1, INF, integer=[1, 0, 1]))
    assert cli("convert lp.mps lp.zarr").err == ""
    for path, count in (("lp.mps", 2), ("lp.zarr", 2), ("factory.zarr", 0)):
        assert cli(f"info {path} --json").json["whole_columns"] == count
    assert ["whole", "2", "columns"] in map(str.split, cli("info lp.mps").out.splitlines())
    assert "whole" not in cli("info factory.zarr").out


def test_info_on_an_empty_lp(cli):
    dlp.write("lp.zarr", dlp.Problem([], np.empty((0, 0)), [], []))
    assert "0 rows x 0 columns" in cli("info lp.zarr").out


def test_info_on_a_solution(cli):
    dlp.solve(CONTRADICTION.problem, output="sol.zarr")
    fields = cli("info sol.zarr --json").json
    assert (fields["kind"], fields["status"], fields["ray"]) == ("solution", "infeasible", "rows")
    assert "budget" in cli("info sol.zarr").out


def test_info_charges_a_dense_system_only_to_long_columns(cli):
    dlp.write("dense.zarr", dlp.Problem(1.0, random_array((3000, 3000), rng=0), 1, INF))
    assert cli("info dense.zarr --json").json["newton_bytes"] == 24 * 3000**2
    assert "216 MB for the 3,000 x 3,000 system, if it is dense" in cli("info dense.zarr").out
    dlp.write("sparse.zarr", dlp.Problem(1.0, eye_array(3000), 1, INF))
    assert cli("info sparse.zarr --json").json["newton_bytes"] < 100 * 3000
    assert "system, sparse" in cli("info sparse.zarr").out


def test_info_counts_the_rows_that_a_group_ties_together(cli):
    dlp.generate.matching("lp.zarr", 20_000, m=2000)  # 45 pairs of rows for each group
    assert cli("info lp.zarr --json").json["newton_bytes"] == 24 * 2000**2


@pytest.mark.parametrize("broken", [False, True])
def test_demo_leaves_nothing_behind(cli, monkeypatch, tmp_path, broken):
    scratch = tmp_path / "scratch"
    scratch.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    ended = cli(f"demo --rows 30 --cols 20000 --threads {0 if broken else 1}")
    assert ended.code == (2 if broken else 0)
    assert not list(scratch.iterdir())


def test_demo_shows_the_objective_beside_the_planted_one(cli):
    lines = dict(line.split()[:2] for line in cli("demo --rows 30 --cols 2e4").out.splitlines())
    assert float(lines["objective"]) == pytest.approx(float(lines["planted"]), rel=1e-8)


def test_stores_at_a_url(cli, bucket):
    options = " ".join(
        f"--storage-option '{key}={json.dumps(value)}'" for key, value in bucket.options.items()
    )
    lp, solution = f"{bucket.url}/lp.zarr", f"{bucket.url}/sol.zarr"
    commands = {
        f"convert factory.zarr {lp}": 0,
        f"solve {lp} --output {solution}": 0,
        f"verify {lp} {solution}": 0,
        f"info {lp} --json": 0,
        f"info {bucket.url}/missing.zarr": 2,
    }
    for command, code in commands.items():
        ended = cli(f"{command} {options}")
        assert ended.code == code
        assert KEY not in ended.out + ended.err
        assert SECRET not in ended.out + ended.err


def test_info_gives_the_plan_that_a_solve_follows(cli):
    dlp.generate.golikov("lp.zarr", 10, 20_000, 0.3)
    planned = cli("info lp.zarr --plan --json").json["plan"]
    assert planned == dlp.solve("lp.zarr", output="solution").details["plan"]
    assert "golikov, because there are at least 32" in cli("info lp.zarr --plan").out
    assert "plan" not in cli("info lp.zarr --json").json
    assert "--plan is for a problem" in cli("info solution --plan").refusal
