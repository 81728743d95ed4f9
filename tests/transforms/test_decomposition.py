"""Subproblems among plain rows: which are found, and that the sorted copy is the same LP."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.csgraph import connected_components

import dlp
from benchmarks.shapes.models import engineering, logistics, production, statistics
from dlp.model.vector import DenseVector
from dlp.solver.glance import glance_at
from dlp.solver.opening import in_form
from dlp.solver.plan import Form
from dlp.solver.survey import Sought, survey
from dlp.sources.flattened import Flattened
from dlp.sources.problem import as_problem, as_source
from dlp.transforms.decomposition import by_subproblem, find_subproblems
from dlp.transforms.decomposition.forest import MergeForest
from dlp.transforms.decomposition.orders import CLASSES, Order
from dlp.transforms.formulation import Vectors
from dlp.transforms.sorting import SortedCopy
from tests.passes import given_lp
from tests.transforms.planted import BORDER, Planted, planted, same_partition

KINDS = {"linking": (12, 0), "coupling": (0, 7), "both": (12, 7)}
ANY = Sought(True, True, True, True, lambda found: True)
ROOM = 10**9


def surveyed(problem, blocks=3, sought=ANY):
    return survey(given_lp(problem, blocks), sought)


def passes_of(problem, blocks=3, sought=ANY):
    survey(given := given_lp(problem, blocks), sought)
    return given.passes


def found_in(problem, blocks=3):
    """Whether or not they pay."""
    found = given_lp(problem, blocks).search(find_subproblems, None)
    return found and found.value


def with_matrix(A):
    return dlp.Problem(1, sparse.csc_array(A), 0, 1)


@pytest.mark.parametrize("seed", range(4))
def test_the_forest_has_the_components_of_every_threshold(seed):
    random = np.random.default_rng(seed)
    A = sparse.random_array((200, 150), density=0.015, rng=seed, format="csc")
    rows, classes = (random.integers(0, 6, size, np.int32) for size in (200, CLASSES))
    forest = MergeForest(Order(rows, classes))
    for block in as_source(with_matrix(A), 3).blocks():
        forest.add(block.matrix)
    for threshold, found in enumerate(zip(*forest.sizes(), strict=True)):
        left = A * (rows <= threshold)[:, None] * (classes[np.diff(A.indptr)] <= threshold)
        left.eliminate_zeros()
        _, expected = connected_components(left @ left.T)
        sizes = np.bincount(expected)
        assert found == (sizes.max(), sizes @ sizes, sum(sizes == 1), sum(sizes > 1))
        expected[rows > threshold] = BORDER
        assert same_partition(forest.components(threshold), expected)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", KINDS)
def test_the_structure_is_recovered_in_any_order(kind, seed):
    sizes = np.random.default_rng(seed).integers(4, 12, 400)
    lp = planted(*KINDS[kind], sizes, seed=seed).shuffled(seed)
    seen = surveyed(lp.problem)
    assert same_partition(seen.subproblems.value.owners, lp.row_owners)
    own = seen.structure.decomposed.subproblems
    assert (own.count, own.rows, own.coupling > 0) == (400, sizes.sum(), kind != "linking")
    assert own.linking == (kind != "coupling") * np.count_nonzero(lp.column_owners == BORDER)
    assert (
        passes_of(lp.problem) - passes_of(lp.problem, sought=replace(ANY, subproblems=None))
        == ({"linking": 2, "coupling": 3, "both": 4}[kind])
    )


@pytest.mark.parametrize("kind", KINDS)
def test_subproblems_may_differ_a_hundredfold_in_size(kind):
    lp = planted(*KINDS[kind], [3] * 200 + [30] * 30 + [300] * 8).shuffled()
    assert same_partition(found_in(lp.problem).owners, lp.row_owners)


def test_linking_columns_may_be_shorter_than_rows_and_few_to_a_subproblem():
    found = found_in(statistics.barycenter(np.random.default_rng(0), 0.05))
    assert found.sizes.size == 10
    assert found.sizes.min() == found.sizes.max()
    assert not found.coupling


def test_local_columns_may_be_longer_than_the_linking_ones():
    """Each of 30 subproblems has 5 columns in all its 80 rows. A linking column has 30 entries."""
    own = sparse.hstack([np.ones((80, 5)), sparse.eye_array(80)])
    links = sparse.vstack([sparse.eye_array(80, 40)] * 30)
    A = sparse.hstack([links, sparse.block_diag([own] * 30)])
    lp = Planted(with_matrix(A), np.arange(2400) // 80, np.zeros(A.shape[1])).shuffled()
    found = found_in(lp.problem)
    assert same_partition(found.owners, lp.row_owners)
    assert found.linking == 40


def test_coupling_rows_may_be_shorter_than_local_ones():
    """Each of 20 goods goes from a plant through 8 depots to 120 shops. A depot's row for one good
    has 121 entries, and its row for all has 20."""
    through = sparse.kron(sparse.eye_array(8), np.ones((1, 120)))
    shops = sparse.kron(np.ones((1, 8)), sparse.eye_array(120))
    own = sparse.block_array([[sparse.eye_array(8), -through], [None, shops]])
    room = sparse.hstack([sparse.eye_array(8, own.shape[1])] * 20)
    A = sparse.vstack([room, sparse.block_diag([own] * 20)])
    owners = np.append(np.full(8, BORDER), np.arange(20 * 128) // 128)
    lp = Planted(with_matrix(A), owners, np.zeros(A.shape[1])).shuffled()
    assert same_partition(found_in(lp.problem).owners, lp.row_owners)


def test_a_long_row_within_one_subproblem_is_given_back_with_its_slack():
    lp = planted(0, 3, [6] * 400 + [150])
    long = (lp.column_owners == 400).astype(float)[None]
    A = sparse.block_array([[lp.problem.A, None], [long, np.ones((1, 1))]])
    assert same_partition(found_in(with_matrix(A)).owners, np.append(lp.row_owners, 400))


def test_parts_that_nothing_ties_fall_apart_further():
    """The items of each of five machines share only its rows."""
    found = found_in(production.lot_sizing(np.random.default_rng(0), 0.2))
    assert (found.sizes.size, found.sizes.max(), found.linking) == (2000, 12, 0)


def test_a_long_local_column_is_not_taken_for_a_linking_one():
    """It ties 600 rows, and is longer than the coupling rows."""
    lp = planted(0, 3, [6] * 500)
    hub = (lp.row_owners >= 400).astype(float)[:, None]
    found = found_in(with_matrix(sparse.hstack([lp.problem.A, hub])))
    assert same_partition(found.owners, np.minimum(lp.row_owners, 400))


def test_a_block_of_arcs_does_not_hide_subproblems():
    """The middle block has only what is made, with an entry for its item and one for its period."""
    eye, carried = sparse.eye_array(3600), sparse.eye_array(12, k=-1) - sparse.eye_array(12)
    stock = sparse.kron(sparse.eye_array(300), carried)
    A = sparse.block_array(
        [[stock, eye, eye], [None, sparse.hstack([sparse.eye_array(12)] * 300), None]]
    )
    problem = dlp.Problem(1, sparse.csc_array(A), 1, np.inf)
    source = as_source(problem, 3)
    assert glance_at(source).network
    assert surveyed(problem).structure.decomposed.subproblems.count == 300


def test_unused_variables_do_not_swell_the_first_stage():
    lp = planted(12)
    A = sparse.hstack([lp.problem.A, sparse.csc_array((lp.problem.shape[0], 3000))])
    assert found_in(with_matrix(A), blocks=1).linking == 17


def test_bounds_that_are_stated_as_rows_join_the_first_stage():
    lp = planted(12)
    bounds = sparse.eye_array(lp.problem.shape[1])
    found = found_in(with_matrix(sparse.vstack([lp.problem.A, bounds])))
    assert same_partition(found.owners, np.append(lp.row_owners, lp.column_owners))


def chain(rows):
    return with_matrix(sparse.eye_array(rows, rows + 1) + sparse.eye_array(rows, rows + 1, k=1))


WITHOUT_STRUCTURE = {
    "random": lambda random: with_matrix(sparse.random_array((2500, 9000), density=0.002, rng=0)),
    "a chain": lambda random: chain(3000),
    "a Markov decision process": lambda random: engineering.mdp(random, 0.5),
    "paths": lambda random: logistics.paths(random, 0.02),
    "transport": lambda random: logistics.transport(random, 1),
    "few rows": lambda random: planted(12, 0, [6] * 300).problem,
}


@pytest.mark.parametrize("name", WITHOUT_STRUCTURE)
def test_a_glance_dismisses_an_lp_without_the_structure(name):
    problem = WITHOUT_STRUCTURE[name](np.random.default_rng(0))
    without = replace(ANY, subproblems=None)
    assert surveyed(problem, 2).structure == surveyed(problem, 2, without).structure
    assert passes_of(problem, 2) == passes_of(problem, 2, without)


DECLINED = {
    "one holds half the rows": lambda: planted(12, 0, [6] * 300 + [1800]),
    "the border is too large": lambda: planted(0, 700, [4] * 500),
    "few for their linking columns": lambda: planted(200, 0, [200] * 12),
    "few for coupling rows": lambda: planted(0, 7, [50] * 50),
    "two to a coupling row": lambda: planted(0, 75, [20] * 150),
    "a few large among many": lambda: planted(0, 7, [4] * 300 + [400] * 5),
    "a row to each": lambda: planted(0, 7, [1] * 2400),
}


@pytest.mark.parametrize("name", DECLINED)
def test_subproblems_that_do_not_pay_are_declined(name):
    assert surveyed(DECLINED[name]().problem).structure.decomposed is None


def test_subproblems_that_the_solver_would_not_take_are_declined():
    sought = replace(ANY, subproblems=lambda found: not found.coupling)
    assert surveyed(planted(12, 7).problem, sought=sought).structure.decomposed is None
    assert surveyed(planted(12).problem, sought=sought).structure.decomposed is not None


def sorted_copy(problem, memory_limit=ROOM):
    given = given_lp(problem, 3, memory_limit=memory_limit)
    return SortedCopy.of(given, given.search(by_subproblem, found_in(problem)))


def origins(permutation):
    return permutation.origins_of(np.arange(permutation.edges[-1]))


@pytest.mark.parametrize("memory_limit", [ROOM, 1])
@pytest.mark.parametrize("kind", KINDS)
def test_the_copy_is_the_same_lp_in_another_order(kind, memory_limit):
    lp = planted(*KINDS[kind], [5, 9, 16] * 400).shuffled()
    given, made = lp.problem, sorted_copy(lp.problem, memory_limit)
    copy, i, j = made.source, np.append(made.rows, origins(made.local)), origins(made.columns)
    flat = as_problem(Flattened(copy))
    assert (sparse.csc_array(given.A)[:, j][i] != flat.A).nnz == 0
    for name, order in {"c": j, "lower": j, "upper": j, "row_lower": i, "row_upper": i}.items():
        assert np.array_equal(vars(flat)[name], vars(given)[name][order])
    assert copy.resident == (memory_limit == ROOM)
    assert len(copy.outline.extents) >= 4
    if kind != "coupling":
        first_stage = np.flatnonzero(lp.column_owners == BORDER)
        assert j[: copy.outline.linking_columns].tolist() == first_stage.tolist()


def test_an_lp_in_order_stays_so_and_holds_each_matrix_once():
    copy = sorted_copy(planted(12, 0, [5, 9] * 600).problem)
    assert copy.columns is None
    for block in list(copy.source.blocks())[1:]:
        assert block.subproblems.W.indptr.size - 1 == 2 * (5 + 9)


@pytest.mark.parametrize("kind", ["coupling", "linking"])
def test_matrices_that_a_shuffle_has_made_differ_are_held_once(kind):
    lp = planted(*KINDS[kind], [5, 9] * 600)
    A = sparse.lil_array(lp.problem.A)
    if kind == "linking":  # each subproblem's first row meets the same linking column
        A[3:, :12] = 0
        A[3 + np.flatnonzero(np.diff(lp.row_owners[2:])), 0] = 1
    for block in sorted_copy(
        replace(lp, problem=with_matrix(A)).shuffled().problem
    ).source.blocks():
        assert not block.local or block.local.W.indptr.size - 1 == 2 * (5 + 9)


def test_a_point_goes_to_the_copy_and_back():
    problem, random = planted(12, 7, maximize=True).shuffled().problem, np.random.default_rng(0)
    y, x = -random.random(problem.shape[0]), random.random(problem.shape[1])
    seen = survey(given := given_lp(problem, 3), ANY)
    with in_form(given, Form.SUBPROBLEMS_FOUND, surveyed=seen) as (form, *_):
        back = form.back(form.forward(Vectors(DenseVector(x), y)))
    assert np.array_equal(back.x.dense(), x)
    assert np.array_equal(back.y, y)
    assert back.local_duals is None


def test_declared_subproblems_that_interleave_are_sorted_and_keep_their_own_duals():
    lp, random = planted(0, 7, [8] * 1500).shuffled(), np.random.default_rng(0)
    p, source = lp.problem, as_source(lp.declared())
    seen = survey(given_lp(source), ANY)
    assert seen.structure.scattered
    given = Vectors(
        DenseVector(random.random(p.c.size)), np.zeros(7), DenseVector(random.random(12_000))
    )
    scores = []
    for chosen in (Form.AS_GIVEN, Form.SUBPROBLEMS_SORTED):
        with in_form(given_lp(source), chosen, surveyed=seen) as (form, *_):
            scores.append(form.score(given))
            back, blocks = form.back(form.forward(given)), len(form.lp.engines[0].outline.extents)
    assert blocks >= 4
    assert vars(scores[1].residuals) == pytest.approx(vars(scores[0].residuals))
    assert np.array_equal(back.x.dense(), given.x.dense())
    assert np.array_equal(back.local_duals.dense(), given.local_duals.dense())
