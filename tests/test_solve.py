"""`dlp.solve` as a user meets it: what it takes, what it returns, and what it refuses."""

import pickle
import signal
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import dask.array
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.sparse import eye_array

import dlp
from dlp import InputError, Problem, ResourceError, StoreError
from dlp.methods.registry import METHODS
from tests.lps import CONTRADICTION, DIET, FACTORY, INF, dense, negated, random_lp, wide_lp
from tests.reference import assert_solved, assert_truthful

PROBLEM = random_lp(0, rows=12, cols=120)


@pytest.mark.parametrize("name", ["lp.zarr", "lp.mps", "lp.mps.gz"])
def test_a_path_serves_as_the_problem(tmp_path, name):
    dlp.write(tmp_path / name, FACTORY.problem)
    assert_solved(FACTORY.problem, dlp.solve(str(tmp_path / name)), FACTORY)


def test_a_dask_array_serves_as_the_matrix():
    A = dask.array.from_array(dense(PROBLEM).A, chunks=(6, 60))
    assert_solved(PROBLEM, dlp.solve(replace(PROBLEM, A=A)))


def test_solving_writes_nothing_into_the_store(tmp_path):
    def listing():
        return {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*")}

    dlp.write(tmp_path / "lp.zarr", PROBLEM)
    before = listing()
    dlp.solve(tmp_path / "lp.zarr")
    assert listing() == before


def test_a_store_larger_than_the_memory_limit(tmp_path):
    planted = dlp.generate.golikov(tmp_path / "lp.zarr", 20, 60_000, density=1, blocks=20)
    result = dlp.solve(tmp_path / "lp.zarr", memory_limit="8MB")
    assert result.status == "optimal"
    assert result.objective == pytest.approx(planted.objective, rel=1e-8)


@pytest.mark.parametrize("problem", [DIET.problem, negated(DIET.problem)], ids=["min", "max"])
def test_y_is_the_objectives_rate_of_change(problem):
    base = dlp.solve(problem)
    for row, nudge in enumerate(0.01 * np.eye(2)):
        nudged = replace(problem, row_lower=problem.row_lower + nudge)
        rate = (dlp.solve(nudged).objective - base.objective) / 0.01
        assert rate == pytest.approx(base.y[row], abs=1e-4)


def test_a_result_reads_well_and_outlives_pickling():
    result = pickle.loads(pickle.dumps(dlp.solve(wide_lp())))
    assert_solved(wide_lp(), result)
    assert_array_equal(result.x_sparse.toarray(), result.x)
    for text in (str(result), repr(result)):
        assert "optimal" in text
        assert f"{result.objective:.12g}" in text


def test_an_x_with_too_many_nonzeros_for_one_message_still_arrives(monkeypatch):
    monkeypatch.setattr("dlp.certify.passes.SUPPORT_LIMIT", 3)
    for problem in (PROBLEM, wide_lp()):
        assert_solved(problem, dlp.solve(problem))


def test_infeasibility_names_the_rows_at_fault():
    message = dlp.solve(CONTRADICTION.problem).message
    assert [name in message for name in CONTRADICTION.problem.row_names] == [True, True, False]


def test_the_callback_sees_the_history_in_the_users_sense():
    seen = []
    result = dlp.solve(FACTORY.problem, callback=seen.append)
    assert tuple(seen) == result.history
    assert [record.iteration for record in seen] == list(range(1, result.iterations + 1))
    assert seen[-1].objective == pytest.approx(FACTORY.objective)
    assert 0 < seen[0].passes <= seen[-1].passes <= result.passes
    assert 0 < seen[0].seconds <= seen[-1].seconds <= result.seconds


def test_only_progress_prints_and_only_to_standard_error(capsys):
    dlp.solve(PROBLEM)
    assert capsys.readouterr() == ("", "")
    result = dlp.solve(PROBLEM, progress=True)
    printed = capsys.readouterr()
    assert printed.out == ""
    assert result.method in printed.err


def stop_iteration():
    raise StopIteration


def ctrl_c():
    signal.raise_signal(signal.SIGINT)


@pytest.mark.usefixtures("default_sigint")
@pytest.mark.parametrize("interrupt", [stop_iteration, ctrl_c])
def test_an_interruption_returns_the_best_point(interrupt):
    result = dlp.solve(PROBLEM, callback=lambda record: record.iteration == 3 and interrupt())
    assert (result.status, result.iterations) == ("interrupted", 3)
    assert_truthful(PROBLEM, result)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


@pytest.mark.usefixtures("default_sigint")
def test_a_programs_own_signal_handler_is_left_in_place():
    caught = []
    signal.signal(signal.SIGINT, lambda *_: caught.append(True))
    result = dlp.solve(PROBLEM, callback=lambda _: ctrl_c())
    assert (result.status, len(caught)) == ("optimal", result.iterations)


def test_the_time_limit_stops_a_solve_under_way(monkeypatch):
    seen = []
    monkeypatch.setattr(
        "dlp.monitoring.deadline.Deadline.seconds", property(lambda _: 10.0 * len(seen))
    )
    result = dlp.solve(PROBLEM, time_limit=25, callback=seen.append)
    assert (result.status, result.iterations) == ("time_limit", 3)
    assert_truthful(PROBLEM, result)


def test_a_callbacks_own_error_is_not_swallowed():
    with pytest.raises(ZeroDivisionError):
        dlp.solve(PROBLEM, callback=lambda _: 1 / 0)


def test_solves_may_run_side_by_side_in_threads():
    problems = [random_lp(seed, 6, 30) for seed in range(4)]
    with ThreadPoolExecutor(4) as pool:
        for problem, result in zip(problems, pool.map(dlp.solve, problems), strict=True):
            assert_solved(problem, result)


def test_rows_are_refused_only_if_their_vectors_do_not_fit():
    many = Problem(1.0, eye_array(100_000), 1, INF)
    with pytest.raises(ResourceError, match=r"100,000 rows needs 24 MB.* 20 MB; raise memory_l"):
        dlp.solve(many, memory_limit="20MB")
    result = dlp.solve(many, memory_limit="500MB")
    assert (result.status, result.objective) == ("optimal", pytest.approx(100_000))


@pytest.mark.parametrize("method", ["dantzig", "", None, 1e-6])
def test_an_unknown_method_lists_the_known(method):
    with pytest.raises(InputError, match="unknown method") as refusal:
        dlp.solve(PROBLEM, method)
    assert all(name in str(refusal.value) for name in ["auto", *METHODS])


def test_an_unknown_keyword_lists_the_known():
    with pytest.raises(InputError, match="'maxiter'") as refusal:
        dlp.solve(PROBLEM, "golikov", maxiter=5)
    assert all(name in str(refusal.value) for name in ("max_iter", "tol", "beta", "project"))


@pytest.mark.parametrize("keyword", ["beta", "project"])
def test_another_methods_keyword_names_its_owner(keyword):
    with pytest.raises(InputError, match=f"'{keyword}'.*golikov"):
        dlp.solve(PROBLEM, "ipm", **{keyword: 1})


BAD_OPTIONS = {
    "tol": [0, -1, 1, np.nan, "1e-6", None],
    "time_limit": [-1, np.nan, "60"],
    "max_iter": [-1, 2.5, True],
    "threads": [0, "2"],
    "workers": [0],
    "screening": ["no", None],
    "memory_limit": [0, "plenty"],
    "callback": ["print"],
    "output": [3],
}


@pytest.mark.parametrize(
    ("name", "value"), [(name, value) for name in BAD_OPTIONS for value in BAD_OPTIONS[name]]
)
def test_a_bad_option_is_named(name, value):
    with pytest.raises(InputError, match=name):
        dlp.solve(PROBLEM, **{name: value})


def test_workers_and_client_exclude_each_other():
    with pytest.raises(InputError, match="only one"):
        dlp.solve(PROBLEM, workers=2, client=object())


def test_what_is_not_an_lp_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"dlp\.Problem"):
        dlp.solve(np.eye(2))
    with pytest.raises(StoreError, match="does not exist"):
        dlp.solve(tmp_path / "missing.zarr")
    assert not list(tmp_path.iterdir())
