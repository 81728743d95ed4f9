import inspect
import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dlp
from dlp.storage import open_solution
from tests.lps import CONTRADICTION, CORRIDOR, FACTORY

SEGMENT = dlp.Problem([1, 1], [[1, 1]], 4, 4)


@pytest.fixture
def calls(monkeypatch):
    """The keywords of each call of `dlp.solve`, which then does none of what they ask."""
    calls, solve = [], dlp.solve

    def record(**keywords):
        calls.append(keywords)
        return solve(FACTORY.problem)

    record.__signature__ = inspect.signature(solve)
    monkeypatch.setattr(dlp, "solve", record)
    return calls


def test_the_summary_and_the_log_go_to_different_streams(cli):
    ended = cli("solve factory.zarr")
    assert ended.code == 0
    assert ended.out.split()[:2] == ["status", "optimal:"]
    assert "iter" in ended.err
    assert cli("solve factory.zarr --quiet").err == ""


def test_json(cli):
    fields = cli("solve factory.zarr --json --method golikov").json
    assert (fields["status"], fields["method"]) == ("optimal", "golikov")
    assert fields["objective"] == pytest.approx(FACTORY.objective)
    assert fields["residuals"].keys() == {"primal", "dual", "gap"}
    assert min(fields["iterations"], fields["passes"], fields["seconds"]) > 0


@pytest.mark.parametrize("known", [CONTRADICTION, CORRIDOR])
def test_no_optimum_is_exit_code_one_and_its_proof_verifies(cli, known):
    dlp.write("lp.mps", known.problem)
    solved, verified = cli("solve lp.mps -o sol.zarr --json"), cli("verify lp.mps sol.zarr --json")
    assert (solved.code, solved.json["status"]) == (1, known.status)
    assert (verified.code, verified.json["status"]) == (0, known.status)


def test_a_limit_is_exit_code_one_and_its_point_does_not_verify(cli):
    solved = cli("solve factory.zarr --max-iter 0 --output sol.zarr --json")
    assert (solved.code, solved.json["status"]) == (1, "iteration_limit")
    verified = cli("verify factory.zarr sol.zarr")
    assert verified.code == 1
    assert "not confirmed" in verified.out


def test_every_keyword_of_solve_has_a_flag(cli, calls):
    cli("solve p --method m --tol 1e-6 --time-limit 1.5 --max-iter 1e3 --no-screening --threads 3")
    cli("solve p --workers 2 --memory-limit 1GB --checkpoint c --warm-start w -o o --overwrite -q")
    cli(
        "solve p --polish --vertex --scheduler s --samples 10 --seed 1 "
        "--storage-option anon=False --storage-option 'a={\"b\": 1}'"
    )
    cli("solve p --whole --gap 0.01")
    given = {name: value for call in calls for name, value in call.items()}
    assert given.keys() == inspect.signature(dlp.solve).parameters.keys() - {
        "price",
        "callback",
        "parameters",
    }
    assert calls[0] == {
        "problem": "p",
        "method": "m",
        "tol": 1e-6,
        "time_limit": 1.5,
        "max_iter": 1000,
        "screening": False,
        "polish": False,
        "threads": 3,
        "overwrite": False,
        "progress": True,
    }
    assert (calls[1]["overwrite"], calls[1]["progress"]) == (True, False)
    assert calls[2]["polish"]
    assert (given["client"], given["storage_options"]) == ("s", {"anon": False, "a": {"b": 1}})


def test_set_passes_any_parameter(cli, calls):
    cli("solve p --beta 2 --set steps=3 --set rate=1e-2 --set rule=a=b --set 'code=\"7\"'")
    expected = {"beta": 2.0, "steps": 3, "rate": 0.01, "rule": "a=b", "code": "7"}
    assert calls[0].items() >= expected.items()


@pytest.mark.parametrize(
    ("flag", "nearest"),
    [("--project 0", (2, 2)), ("--project point.npy", (3, 1)), ("--set project=0", (2, 2))],
)
def test_project(cli, flag, nearest):
    dlp.write("lp.zarr", SEGMENT)
    np.save("point.npy", [5, 3])
    assert cli(f"solve lp.zarr --method golikov {flag} --output sol.zarr").code == 0
    assert_allclose(open_solution("sol.zarr").x.dense(), nearest)


@pytest.mark.parametrize(
    "name", ["missing.npy", "empty.npy", "text.npy", "objects.npy", "long.npy"]
)
def test_a_bad_point_is_refused(cli, name):
    Path("empty.npy").touch()
    Path("text.npy").write_text("1 2 3 4 5 6 7 8 9")
    np.save("objects.npy", np.array([{}, {}]))
    np.save("long.npy", np.ones(3))
    assert "project" in cli(f"solve factory.zarr --method golikov --project {name}").refusal


def test_output_is_replaced_only_on_request(cli):
    assert cli("solve factory.zarr --output sol.csv").code == 0
    assert "windows" in Path("sol.csv").read_text()
    assert "--overwrite" in cli("solve factory.zarr --output sol.csv").refusal
    assert cli("solve factory.zarr --output sol.csv --overwrite").code == 0


def test_the_summary_survives_an_output_that_fails_after_the_solve(cli, monkeypatch):
    def full_disk(*_, **__):
        raise dlp.StoreError("no space left")

    monkeypatch.setattr("dlp.storage.write_solution", full_disk)
    ended = cli("solve factory.zarr --output sol.zarr --json --quiet")
    assert (ended.code, ended.json["status"]) == (2, "optimal")
    assert "no space left" in ended.err


def test_a_checkpoint_is_described_and_a_solution_starts_warm(cli):
    assert cli("solve factory.zarr --checkpoint saved --max-iter 2").code == 1
    assert cli("info saved --json").json["kind"] == "checkpoint"
    assert "2 columns" in cli("info saved").out
    assert cli("solve factory.zarr --checkpoint saved --output sol.zarr").code == 0
    start = "solve factory.zarr --max-iter 0 --json"
    assert cli(start).json["status"] == "iteration_limit"
    warm = cli(f"{start} --warm-start sol.zarr").json
    assert (warm["status"], warm["objective"]) == ("optimal", pytest.approx(FACTORY.objective))


def test_a_damaged_store_is_one_message(cli):
    shutil.rmtree(next(Path("factory.zarr").glob("data-*/block-0/c")))
    assert "damaged" in cli("solve factory.zarr --quiet").refusal


def test_vertex_leaves_the_middle_of_the_optimal_face(cli):
    dlp.write("face.zarr", dlp.Problem(1, [[1, 1, 1]], 3, 3))
    assert cli("solve face.zarr --method ipm --vertex -o sol.zarr").code == 0
    assert sorted(open_solution("sol.zarr").x.dense()) == pytest.approx([0, 0, 3])


@pytest.mark.parametrize("known", [CONTRADICTION, CORRIDOR])
def test_an_lp_without_an_optimum_prints_no_objective(cli, known):
    dlp.write("none.zarr", known.problem)
    labels = [line.split()[0] for line in cli("solve none.zarr -q").out.splitlines()]
    assert not {"objective", "residuals"} & set(labels)
    fields = cli("solve none.zarr -q --json").json
    assert (fields["status"], fields["has_optimum"]) == (known.status, False)
    assert isinstance(fields["objective"], float)  # as readers of the JSON expect
