"""Every entry point is stopped at every place where it looks at the clock.

The clock is simulated: each reading is one tick later than the last. A first run, with no limit,
shows at which tick each place is first reached. The limit is then set to fall there, or Ctrl-C is
sent there, and the call must come back with little further work and a truthful result.
"""

import itertools
import math
import pickle
import signal
import sys
import warnings
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pyarrow.csv
import pytest
import scipy.sparse
from scipy.optimize import linear_sum_assignment

import dlp
from dlp.cli import main
from dlp.engine.resident import ResidentEngine
from dlp.engine.threaded import ThreadedEngine
from dlp.monitoring import deadline
from dlp.monitoring.deadline import Deadline, StoppedError, current_deadline, heed, phase
from dlp.whole import chains
from tests.lps import random_lp
from tests.reference import assert_truthful

TICK = 100.0
"""Seconds. It outlasts any grace, and whatever time compiling really takes."""

NEVER = 1e12
CAUSES = {"time_limit": "time ran out", "interrupted": "interrupted"}
MOST_WORK = Counter(_reduce=4, sweep=12, run_chains=1)
"""After the stop: passes, passes over a working set on the driver, and rounds of a search."""

PACKAGE = str(Path(dlp.__file__).parent)


class Clock:
    """It also counts the work that is done from the tick at which the call is to `stop`."""

    def __init__(self):
        self.start()

    def start(self, stop=math.inf, ctrl_c=False):
        self.ticks, self.work, self.stop, self.ctrl_c = 0, Counter(), stop, ctrl_c
        self.places, self.phases = {}, set()

    def perf_counter(self):
        self.ticks += 1
        if self.stop == math.inf:
            self.places.setdefault(place(), self.ticks)
            if (current := deadline.current_phase()) is not None:
                self.phases.add(current.name)
        if self.ctrl_c and self.ticks == self.stop:
            signal.raise_signal(signal.SIGINT)
        return self.ticks * TICK if self.ctrl_c or self.ticks < self.stop else 2 * NEVER + self.late

    @property
    def late(self):
        return (self.ticks - self.stop) * TICK

    def counting(self, function):
        def counted(*args, **keywords):
            self.work[function.__name__] += self.ticks >= self.stop
            return function(*args, **keywords)

        return counted


def place():
    """The phase, and the nearest two lines of dlp that are not the mechanism's own."""
    frame, lines, current = sys._getframe(), [], deadline.current_phase()
    while frame is not None and len(lines) < 2:
        file = frame.f_code.co_filename
        if file.startswith(PACKAGE) and Path(file).stem not in MECHANISM:
            lines.append((Path(file).name, frame.f_lineno))
        frame = frame.f_back
    return current and current.name, *lines


MECHANISM = {"deadline", "monitor", "progress", "base", "lp", "threaded", "workspace"}


@pytest.fixture
def clock(monkeypatch, default_sigint):
    clock = Clock()
    # Each deadline counts from its own first reading, as it does from its start in earnest.
    first = {}

    def seconds(self):
        now = clock.perf_counter()
        return now if self._limit is not None else now - first.setdefault(self, now - TICK)

    monkeypatch.setattr(Deadline, "seconds", property(seconds))
    monkeypatch.setattr(ThreadedEngine, "_reduce", clock.counting(ThreadedEngine._reduce))
    monkeypatch.setattr(ResidentEngine, "sweep", clock.counting(ResidentEngine.sweep))
    monkeypatch.setattr(chains, "run_chains", clock.counting(chains.run_chains))
    return clock


@dataclass
class Case:
    call: Callable  # of the keywords of `dlp.solve`
    check: Callable  # of its outcome and the status that a stop gives
    phases: set = field(default_factory=set)  # that the walk must pass through


def check_result(problem, final="optimal"):
    def check(result, status):
        assert result.status in (status, final)
        if result.status == status:
            assert CAUSES[status] in result.message
        if math.isnan(result.objective):
            assert result.status == status
            assert " while " in result.message
            assert np.isnan(result.x).all()
            assert np.isnan(result.y).all()
            assert result.message in str(pickle.loads(pickle.dumps(result)))
        elif result.status != "infeasible":
            assert_truthful(problem, result)

    return check


def solving(problem, phases=(), given=None, final="optimal", **own):
    def call(**keywords):
        return dlp.solve(problem if given is None else given(), **own, **keywords)

    return Case(call, check_result(problem, final), set(phases))


def wide(rows=5, cols=30_000, seed=0):
    random = np.random.default_rng(seed)
    A = random.random((rows, cols))
    b = A @ (random.random(cols) < 0.002)
    return dlp.Problem(1 + random.random(cols), A, b, b)


def infeasible():
    """x0 >= x1 + 1 >= x2 + 2 ... in a cycle, which no single row shows."""
    A = np.eye(6) - np.roll(np.eye(6), 1, axis=1)
    return dlp.Problem(np.ones(6), A, 1, np.inf)


def a_model_file(folder):
    problem = random_lp(0, 5, 20)
    dlp.write(folder / "lp.mps", problem)
    return solving(problem, {"reading the model"}, lambda: folder / "lp.mps")


def a_census(folder):
    problem = wide(cols=200)

    def part(k):
        return {"c": problem.c[k * 50 : k * 50 + 50], "A": problem.A[:, k * 50 : k * 50 + 50]}

    def generated():
        return dlp.Generated(part, 4, problem.row_lower, problem.row_upper)

    return solving(problem, {"making each part of the LP once"}, generated)


def screening_a_store(folder):
    dlp.write(folder / "lp.zarr", problem := wide(), blocks=4)
    return solving(problem, {"taking a step"}, lambda: folder / "lp.zarr")


def all_columns(folder):
    return solving(
        wide(cols=50), {"scaling the LP", "taking a step"}, method="ipm", screening=False
    )


def groups_among_rows(folder):
    random, users = np.random.default_rng(0), 1200
    each = scipy.sparse.kron(scipy.sparse.eye_array(users), np.ones((1, 2)))
    A = scipy.sparse.vstack([each, random.random((1, 2 * users))], "csc")
    problem = dlp.Problem(-random.random(2 * users), A, -np.inf, np.append(np.ones(users), 200))
    return solving(
        problem, {"looking for groups or subproblems", "sorting the columns"}, method="golikov"
    )


def a_tall_file(folder):
    random = np.random.default_rng(0)
    problem = dlp.Problem(-np.ones(3), random.random((1000, 3)), -np.inf, 1.0)
    dlp.write(folder / "lp.mps", problem)
    return solving(problem, {"transposing the LP"}, lambda: folder / "lp.mps")


def many_rows(folder):
    """A chain, with bounds stated as rows for presolve to remove."""
    n, random = 700, np.random.default_rng(0)
    A = scipy.sparse.diags_array([1.0, 0.7, 0.4], offsets=[0, 1, 2], shape=(n - 2, n))
    A = scipy.sparse.vstack([A, scipy.sparse.eye_array(n)], "csc")
    lower, upper = (
        np.append(np.ones(n - 2), np.zeros(n)),
        np.append(np.full(n - 2, np.inf), [9] * n),
    )
    return solving(dlp.Problem(1 + random.random(n), A, lower, upper), {"presolving"}, method="ipm")


def a_vertex(folder):
    return solving(random_lp(1, 8, 30), {"crossing over to a vertex"}, method="ipm", vertex=True)


def pivots(folder):
    return solving(random_lp(1, 20, 60), set(), vertex=True)


def an_earlier_basis(folder):
    problem = wide(cols=60)
    earlier = dlp.solve(problem, vertex=True)
    changed = problem.replace(c=problem.c[::-1].copy())
    return solving(changed, {"pivoting from the earlier basis"}, warm_start=earlier)


def a_diagnosis(folder):
    return solving(infeasible(), {"looking for a ray"}, method="ipm", final="infeasible")


def assert_optimal_or_stopped(result, optimum, status):
    if result.status == "optimal":
        assert result.objective == pytest.approx(optimum)
    else:
        assert result.status == status
        assert CAUSES[status] in result.message


def an_oracle(folder):
    """Its own solve must not be cut short, or it would find no column."""
    whole = wide(rows=3, cols=40)
    A, c, b = whole.A, whole.c, whole.A.mean(axis=1)
    start = dlp.Problem([100.0] * 3, np.eye(3), b, b)
    optimum = dlp.solve(dlp.Problem([100.0] * 3 + [*c], np.hstack([np.eye(3), A]), b, b)).objective

    def price(y, feasible):
        assert current_deadline().seconds_left is None
        assert not current_deadline().interrupted
        j = (c - y @ A).argmin()
        return {"c": c[[j]], "A": A[:, [j]]} if c[j] - y @ A[:, j] < -1e-7 else None

    def check(result, status):
        assert_optimal_or_stopped(result, optimum, status)

    return Case(lambda **keywords: dlp.solve(start, price=price, **keywords), check)


def an_allocation(folder):
    random, users = np.random.default_rng(0), 60
    table = {"user": np.repeat(np.arange(users), 3), "key": random.integers(3, size=3 * users)}
    table |= {"profit": random.random(3 * users), "cost": random.random(3 * users)}
    pyarrow.csv.write_csv(pyarrow.table(table), path := folder / "table.csv")
    limit, outputs = dlp.Limit("cost", by="key", lower=4.9, upper=5), itertools.count()

    def call(**keywords):
        output = folder / f"{next(outputs)}.csv"
        asked = {"maximize": "profit", "group": "user", "limits": limit, "whole": True}
        return dlp.allocate(path, **asked, gap=0.01, output=output, **keywords), output

    def check(outcome, status):
        result, output = outcome
        assert result.message in str(result)
        assert output.exists() == result.feasible
        assert result.status in (status, "optimal")
        assert (CAUSES[status] in result.message) == (result.status == status)
        if result.feasible:
            costs = np.bincount(table["key"], table["cost"] * result.x)
            assert set(result.x) <= {0, 1}
            assert ((costs >= 4.9) & (costs <= 5)).all()
            assert result.objective == pytest.approx(table["profit"] @ result.x)
        else:
            assert result.status == status
        if math.isnan(result.objective):
            assert (result.x.size, result.limits, result.bound) == (0, {}, None)

    return Case(call, check, {"reading the table", "rounding the shares"})


def a_whole_answer(folder):
    """The relaxation earns over 11, so only a search shows that 10 is the most."""
    problem = dlp.Problem([6, 4, 5, 3], [[3, 3, 4, 6]], 0, 6.9, upper=1, maximize=True)

    def check(result, status):
        assert result.status in (status, "optimal")
        assert (CAUSES[status] in result.message) == (result.status == status)
        assert result.bound is None or result.bound >= 10
        if result.feasible:
            assert set(result.x) <= {0, 1}
            assert (problem.A @ result.x).item() <= 6.9
            assert result.objective == problem.c @ result.x
        assert result.status != "optimal" or result.objective == 10

    def call(**keywords):
        return dlp.solve(problem, whole=True, **keywords)

    return Case(call, check, {"searching for a whole answer"})


def raising(function):
    """What has nothing to give raises, and that is then its outcome."""

    def call(**keywords):
        try:
            return function(**keywords)
        except (StoppedError, KeyboardInterrupt) as error:
            return error

    return call


def is_a_stop(outcome, status):
    if isinstance(outcome, BaseException):
        assert isinstance(outcome, KeyboardInterrupt) == (status == "interrupted")
        assert status == "interrupted" or "time ran out" in str(outcome)
    return isinstance(outcome, BaseException)


def a_conflict(folder):
    def check(found, status):
        if not is_a_stop(found, status):
            assert found.rows.tolist() == [0, 1, 2, 3, 4, 5]
            assert found.irreducible or CAUSES[status] in str(found)

    call = raising(lambda **keywords: dlp.conflict(infeasible(), **keywords))
    return Case(call, check, {"looking for a conflict"})


def ranges(folder):
    problem = dlp.Problem([2, 3, 7], [[1, 1, 1], [1, 3, 1]], [4, 6], np.inf)
    result = dlp.solve(problem)

    def check(found, status):
        if not is_a_stop(found, status):
            assert found.cost_lower == pytest.approx([1, 2, 2])

    call = raising(lambda **keywords: dlp.ranging(problem, result, **keywords))
    return Case(call, check, {"finding the ranges"})


def linprog(folder):
    def check(result, status):
        if not is_a_stop(result, status):
            assert result.fun == pytest.approx(result.x @ [2, 3, 7])
            assert result.fun == pytest.approx(9) if result.success else result.status == 1
            assert result.success or CAUSES[status] in result.message

    A, b = [[-1, -1, -1], [-1, -3, -1]], [-4, -6]
    return Case(raising(lambda **options: dlp.linprog([2, 3, 7], A, b, options=options)), check)


def a_regression(folder):
    X = np.random.default_rng(0).normal(size=(40, 2))

    def call(**options):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            fit = dlp.QuantileRegressor(alpha=0, solver_options=options).fit(X, X @ [2, -1])
        return fit.coef_, "".join(str(warning.message) for warning in caught)

    def check(outcome, status):
        if not is_a_stop(outcome, status):
            coefficients, warned = outcome
            assert np.isfinite(coefficients).all()
            assert CAUSES[status] in warned or coefficients == pytest.approx([2, -1])

    return Case(raising(call), check)


def a_cvxpy_model(folder):
    """The other libraries' solvers go the same way, through `Model.solve`."""
    import cvxpy

    def call(**keywords):
        x = cvxpy.Variable(2, nonneg=True)
        model = cvxpy.Problem(cvxpy.Minimize(x @ [2, 3]), [x[0] + x[1] >= 4, x @ [1, 3] >= 6])
        with warnings.catch_warnings(action="ignore"):  # that the solution may be inaccurate
            model.solve(solver=dlp.CvxpySolver(), **keywords)
        return model

    def check(model, status):
        assert model.status == "user_limit" or model.value == pytest.approx(9)

    return Case(call, check)


def a_transport(folder):
    X, Y = np.random.default_rng(0).random((2, 60, 2))
    cost = ((X[:, None] - Y) ** 2).sum(axis=2)
    optimum = cost[linear_sum_assignment(cost)].mean()

    def check(result, status):
        assert_optimal_or_stopped(result, optimum, status)
        if result.plan.nnz:
            assert result.objective == pytest.approx((result.plan.toarray() * cost).sum())

    def call(**keywords):
        return dlp.transport(None, None, points=(X, Y), metric="sqeuclidean", **keywords)

    return Case(call, check, {"finding a first plan", "pivoting"})


CASES = [
    a_model_file, a_census, screening_a_store, all_columns, groups_among_rows, a_tall_file,
    many_rows, a_vertex, an_earlier_basis, a_diagnosis, an_oracle, an_allocation,
    a_whole_answer, a_conflict, ranges, linprog, a_regression, a_cvxpy_model, a_transport, pivots,
]  # fmt: skip


@pytest.mark.parametrize("make", CASES)
def test_a_limit_or_ctrl_c_holds_wherever_it_falls(make, clock, tmp_path):
    case = make(tmp_path)
    clock.start()
    case.call(time_limit=NEVER, threads=1)
    places, phases = clock.places, clock.phases
    assert case.phases <= phases
    for (where, tick), status in itertools.product(places.items(), CAUSES):
        clock.start(tick, ctrl_c=status == "interrupted")
        outcome = case.call(time_limit=NEVER, threads=1)
        assert clock.work <= MOST_WORK, where
        case.check(outcome, status)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_any_pass_may_be_stopped_as_on_a_cluster_that_falls_silent(monkeypatch, tmp_path):
    dlp.write(store := tmp_path / "lp.zarr", problem := wide(), blocks=4)
    real = ThreadedEngine._reduce

    def reduce(engine, *args):
        if engine.passes > answered:
            current_deadline().interrupt()
            raise StoppedError(dlp.Status.INTERRUPTED, "waiting for the cluster")
        return real(engine, *args)

    monkeypatch.setattr(ThreadedEngine, "_reduce", reduce)
    results, answered = [], 0
    while (result := dlp.solve(store, vertex=True)).status != "optimal":
        check_result(problem)(result, "interrupted")
        results.append(result)
        answered += 1
    assert results[0].message == "interrupted while waiting for the cluster"
    assert results[-1].residuals.worst <= 1e-8
    assert any(result.residuals.worst > 1e-8 for result in results)  # from an earlier round


def test_a_small_problem_has_a_certified_point_at_any_limit(tmp_path):
    dlp.write(tmp_path / "lp.mps", problem := random_lp(0, 5, 20))
    result = dlp.solve(tmp_path / "lp.mps", time_limit=0)
    assert result.status == "time_limit"
    assert result.message.startswith("time ran out")
    assert_truthful(problem, result)


def test_without_a_point_nothing_is_written_or_invented(clock, tmp_path):
    dlp.write(model := tmp_path / "lp.mps", random_lp(0, 5, 20))
    places = {"output": tmp_path / "x.csv", "checkpoint": tmp_path / "saves", "overwrite": True}
    solved = dlp.solve(model, **places)
    before = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    result = dlp.solve(model, time_limit=0, **places)
    assert (result.status, result.message) == ("time_limit", "time ran out while reading the model")
    assert {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()} == before
    assert result.x.size == 0
    assert "objective" not in str(result) + repr(result)
    with pytest.raises(dlp.DlpError, match="no point, because time ran out"):
        result.row_table()
    assert dlp.solve(model, warm_start=result).objective == pytest.approx(solved.objective)


@pytest.mark.parametrize(("command", "code"), [("solve", 1), ("explain", 1)])
def test_a_command_that_runs_out_of_time_says_so(command, code, clock, tmp_path, capsys):
    dlp.write(model := tmp_path / "lp.mps", random_lp(0, 5, 20))
    assert main([command, str(model), "--time-limit", "0"]) == code
    assert "time ran out while reading the model" in "".join(capsys.readouterr())


def test_ctrl_c_before_any_point_is_exit_code_130(clock, tmp_path):
    dlp.write(model := tmp_path / "lp.mps", random_lp(0, 5, 20))
    clock.start(1, ctrl_c=True)
    assert main(["solve", str(model), "--time-limit", str(NEVER)]) == 130


@pytest.mark.parametrize("make", [a_model_file, groups_among_rows, many_rows, an_allocation])
@pytest.mark.parametrize("progress", [True, False])
def test_a_phase_that_lasts_is_shown(make, progress, monkeypatch, tmp_path, capsys):
    case, ticks = make(tmp_path), itertools.count(step=TICK)
    monkeypatch.setattr("dlp.monitoring.log.perf_counter", lambda: next(ticks))
    case.call(progress=progress)
    shown = capsys.readouterr().err
    assert all((f"{name}, after " in shown) == progress for name in case.phases)


def test_the_time_that_imports_take_is_not_taken_from_the_grace(clock, monkeypatch):
    with Deadline(0).applied(), phase("reading", grace=True):
        monkeypatch.setitem(sys.modules, "a_slow_library", math)
        heed()
        with pytest.raises(StoppedError):
            heed()
