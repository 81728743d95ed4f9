"""Two-stage programs with a whole first stage. Optima come from HiGHS on an extensive form that is
put together here."""

import highspy
import numpy as np
import pytest
from scipy import sparse

import dlp

INF = np.inf
Status = highspy.HighsModelStatus


def random_program(seed):
    """Binary, general, unbounded and continuous columns; any sense; recourse complete or not."""
    random = np.random.default_rng(seed)
    n, m, cols, rows = (int(random.integers(*span)) for span in ((1, 7), (1, 4), (2, 6), (1, 5)))
    count, sense = int(random.choice([7, 9, 12, 40])), random.choice([1, -1])

    def entries(*shape):
        values = random.integers(-4, 5, shape) * (random.random(shape) < 0.7)
        return values * random.uniform(0.5, 1.5, shape) if seed % 2 else values * 1.0

    def sides(levels, equations):
        kinds = random.random(levels.shape[-1])
        slack = random.uniform(0, 2, levels.shape) * (kinds >= equations)
        return np.where(kinds > 0.6, -INF, levels - slack), np.where(
            abs(kinds - 0.4) < 0.2, INF, levels + slack
        )

    integer = random.random(n) < random.choice([0.5, 1.0])
    integer[0] = True
    lower = random.choice([0, 0, 0, -2.5, -INF], n)
    upper = random.choice([1, 1, 4.5, 9, INF], n)
    x = random.uniform(np.maximum(lower, -3), np.minimum(upper, 5))
    x = np.where(integer, np.trunc(x), x) if random.random() < 0.7 else x
    A, W, T = entries(m, n), entries(rows, cols), entries(rows, n)
    T[0, 0] = T[0, 0] or 1.0
    row_lower, row_upper = sides(T @ x + random.uniform(0, 2, (count, cols)) @ W.T, 0.1)
    q, tops = entries(cols), random.choice([2, 5, 5, INF], cols)
    if random.random() < 0.5:
        W = np.hstack([W, np.eye(rows), -np.eye(rows)])
        q, tops = np.append(q, [9] * 2 * rows), np.append(tops, [INF] * 2 * rows)
    unit = sense * random.choice([1, 1, 1e-3, 1e4])
    kind = {"maximize": bool(sense < 0), "offset": float(unit * random.integers(-5, 5))}
    first = dlp.Problem(
        unit * entries(n), A, *sides(A @ x, 0.1), lower, upper, integer=integer, **kind
    )
    second = dlp.Problem(unit * q, W, row_lower[0], row_upper[0], 0, tops, **kind)
    varying = {
        "row_lower": row_lower,
        "row_upper": row_upper,
        "c": unit * q * random.uniform(0.5, 1.5, (count, q.size)),
        "probability": random.dirichlet(np.ones(count)),
    }
    return first, second, sparse.csr_array(T), varying


def facilities(count, sites=6, clients=5, seed=0):
    """Sites are opened before the demands are known, and all of those must be met."""
    random = np.random.default_rng(seed)
    sizes = random.uniform(2, 5, sites)
    first = dlp.Problem(sizes + 3, np.ones((1, sites)), 1, INF, upper=1, integer=True)
    served = sparse.kron(np.ones((1, sites)), sparse.eye_array(clients))
    W = sparse.vstack([served, sparse.kron(sparse.eye_array(sites), np.ones((1, clients)))])
    upper = np.append(np.full(clients, INF), np.zeros(sites))
    second = dlp.Problem(random.uniform(0, 4, sites * clients), W, -INF, upper)
    link = sparse.vstack([sparse.csr_array((clients, sites)), -sparse.diags_array(sizes)], "csr")
    demands = random.uniform(0.5, 2, (count, clients))
    return first, second, link, {"row_lower": np.hstack([demands, np.full((count, sites), -INF)])}


def extensive(first, second, link, varying):
    count = len(next(iter(varying.values())))
    weights = varying.get("probability", np.full(count, 1 / count))

    def joined(name, weights=1.0):
        each = varying.get(name, np.tile(getattr(second, name), (count, 1)))
        return np.append(getattr(first, name), (each.T * weights).T)

    later = sparse.kron(np.ones((count, 1)), link), sparse.kron(sparse.eye_array(count), second.A)
    A = sparse.block_array([[first.A, None], list(later)], format="csc")
    flags = [
        np.zeros(p.shape[1], bool) if p.integer is None else p.integer for p in (first, second)
    ]
    return dlp.Problem(
        joined("c", weights),
        A,
        *map(joined, ("row_lower", "row_upper", "lower", "upper")),
        offset=first.offset + second.offset,
        maximize=first.maximize,
        integer=np.append(flags[0], np.tile(flags[1], count)),
    )


def by_highs(lp, scale=1.0, whole=True):
    """The status and the optimum. The costs are multiplied by `scale` meanwhile."""
    solver, A = highspy.Highs(), sparse.csc_array(lp.A)
    settings = {"output_flag": False, "mip_rel_gap": 0.0, "mip_abs_gap": 0.0, "presolve": "off"}
    for name, value in {**settings, "mip_feasibility_tolerance": 1e-9, "time_limit": 20.0}.items():
        solver.setOptionValue(name, value)
    sense, bounds = -1 if lp.maximize else 1, (lp.lower, lp.upper, lp.row_lower, lp.row_upper)
    sizes, matrix = (A.shape[1], A.shape[0], A.nnz), (A.indptr, A.indices, A.data)
    flags = (np.asarray(lp.integer) & whole).astype(np.int32)
    solver.passModel(
        *sizes, 1, 1, 0.0, sense * scale * lp.c, *map(np.array, bounds), *matrix, flags
    )
    solver.run()
    return solver.getModelStatus(), float(lp.c @ solver.getSolution().col_value) + lp.offset


def expected(lp):
    """With rational data, a problem that has an answer is unbounded if its relaxation is."""
    status, _ = by_highs(lp, 0.0)
    if status == Status.kInfeasible:
        return "infeasible", None
    assert status == Status.kOptimal
    scale = 1 / (abs(lp.c).max() or 1.0)
    if by_highs(lp, scale, whole=False)[0] != Status.kOptimal:
        return "unbounded", None
    status, optimum = by_highs(lp, 1e3 * scale)
    assert status == Status.kOptimal
    return "optimal", optimum


def assert_answer(lp, result):
    x = result.x
    levels, slack = lp.A @ x, 1e-7 * (1 + abs(lp.A) @ abs(x))
    assert result.feasible
    assert (x[lp.integer] == np.round(x[lp.integer])).all()
    assert ((lp.lower - 1e-8 <= x) & (x <= lp.upper + 1e-8)).all()
    assert ((lp.row_lower - slack <= levels) & (levels <= lp.row_upper + slack)).all()
    assert result.objective == pytest.approx(lp.c @ x + lp.offset, rel=1e-9, abs=1e-9)


def assert_as_highs(lp, result, gap=1e-4):
    status, optimum = expected(lp)
    assert result.status == status
    if status != "infeasible":
        assert_answer(lp, result)
    if status == "optimal":
        sense, noise = -1 if lp.maximize else 1, 1e-7 * (1 + abs(optimum) + abs(lp.c).max())
        assert abs(result.objective - optimum) <= gap * abs(result.objective) + noise
        assert sense * result.bound <= sense * optimum + noise


def methods(result):
    return {step.method for step in result.history}


def solved(problem, **keywords):
    return dlp.solve(problem, **{"whole": True, "threads": 1, **keywords})


@pytest.fixture(scope="module")
def sites():
    parts = facilities(30)
    return dlp.TwoStage(*parts), extensive(*parts), solved(dlp.TwoStage(*parts))


def test_random_programs_of_every_status():
    statuses = set()
    for seed in (*range(12), 33):
        parts, gap = random_program(seed), (1e-4, 0.0, 1e-2)[seed % 3]
        result = solved(dlp.TwoStage(*parts), gap=gap)
        assert_as_highs(extensive(*parts), result, gap)
        statuses.add(result.status)
    assert statuses == {"optimal", "unbounded", "infeasible"}


def test_masters_prove_what_the_relaxation_cannot(sites):
    _, lp, result = sites
    assert_as_highs(lp, result)
    assert {"master", "near"} <= methods(result)
    assert result.details["whole"]["bound_rests_on"] == "search"
    assert (result.scenario(29) == result.x[-30:]).all()


def test_neither_threads_nor_a_store_change_the_answer(sites, tmp_path):
    problem, _, result = sites
    dlp.write(tmp_path / "sites.zarr", problem, blocks=4)
    again = solved(tmp_path / "sites.zarr", threads=2)
    assert (again.first_stage == result.first_stage).all()
    assert "master" in methods(again)
    assert again.objective == pytest.approx(result.objective, rel=1e-12)


def test_limits_return_the_best_answer_so_far(sites):
    problem, lp, full = sites
    steps = 1 + [step.method for step in full.history].index("master")

    def stop(step):
        if step.method == "master":
            raise StopIteration

    for status, limit in (
        ("iteration_limit", {"max_iter": steps}),
        ("interrupted", {"callback": stop}),
    ):
        result = solved(problem, **limit)
        assert (result.status, result.iterations) == (status, steps)
        assert_answer(lp, result)
        assert result.bound <= expected(lp)[1] <= result.objective + 1e-9


@pytest.mark.parametrize("kind", ["result", "first stage"])
def test_a_warm_start_is_the_first_answer(sites, kind):
    problem, lp, full = sites
    start = full if kind == "result" else (full.first_stage, None)
    result = solved(problem, warm_start=start, callback=lambda step: step.method == "rounding")
    assert result.status == "interrupted"
    assert_answer(lp, result)
    assert (result.first_stage == full.first_stage).all()


def test_bounds_with_no_whole_number_between_them():
    first = dlp.Problem([1], [[1]], 0, INF, 0.2, 0.8, integer=True)
    second = dlp.Problem([1], [[1]], 0, INF)
    problem = dlp.TwoStage(first, second, [[1]], {"row_lower": [[1], [2]]})
    assert solved(problem).status == "infeasible"


def test_a_row_that_is_met_only_within_the_tolerance():
    """Three of 0.3333333333 make 1, as they do for `certify`."""
    first = dlp.Problem([1], [[0.3333333333]], 1, INF, integer=True)
    second = dlp.Problem([0.5], [[1]], 0, INF)
    result = solved(dlp.TwoStage(first, second, [[1]], {"row_lower": [[1], [5]]}))
    assert (result.status, result.first_stage[0], result.objective) == ("optimal", 3, 3.5)


def test_a_whole_second_stage_is_searched_as_one_program():
    first, second, link, varying = facilities(4, sites=3, clients=2)
    bounds = second.row_lower, second.row_upper
    parts = first, dlp.Problem(second.c, second.A, *bounds, integer=True), link, varying
    result = solved(dlp.TwoStage(*parts))
    assert_as_highs(extensive(*parts), result)
    assert "master" not in methods(result)


def test_a_few_small_scenarios_are_searched_as_one_program():
    parts = facilities(3)
    result = solved(dlp.TwoStage(*parts))
    assert_as_highs(extensive(*parts), result)
    assert not {"rounding", "master"} & methods(result)


def in_plain_rows(lp, columns, integer):
    """With the columns in this order, and the rows in reverse."""
    A, rows = sparse.csc_array(lp.A)[::-1][:, columns], (lp.row_lower[::-1], lp.row_upper[::-1])
    return dlp.Problem(lp.c[columns], A, *rows, upper=lp.upper[columns], integer=integer[columns])


@pytest.mark.parametrize("is_linking", [True, False])
def test_the_stages_are_found_among_plain_rows(is_linking):
    """One site is continuous, so that a later column can be whole without a change in the count."""
    lp = extensive(*facilities(300, sites=4, clients=3, seed=1))
    integer = np.array(lp.integer)
    integer[0], integer[-1] = False, not is_linking
    lp = in_plain_rows(lp, np.random.default_rng(0).permutation(lp.shape[1]), integer)
    result = solved(lp)
    assert_as_highs(lp, result)
    assert ("rounding" in methods(result)) == is_linking


def test_scenarios_that_fall_apart_give_the_master_a_term_for_each_product():
    random, n, count = np.random.default_rng(0), 6, 30
    first = dlp.Problem(np.full(n, 4.0), random.uniform(1, 3, (1, n)), None, 20, integer=True)
    each = sparse.eye_array(n)
    sales = dlp.Problem(-random.uniform(2, 4, n), each, None, 0)
    parts = first, sales, sparse.csr_array(-3 * each), {"upper": random.uniform(0, 12, (count, n))}
    result = solved(dlp.TwoStage(*parts))
    assert_as_highs(extensive(*parts), result)
    assert min(step.columns for step in result.history if step.method == "master") == 2 * n
