"""Wide subproblems, solved by sifting. The optima come from HiGHS, and proofs are checked."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

import dlp
from dlp.model.block import Block, DenseColumns
from dlp.simplex import tuning, wide
from dlp.simplex.subproblems import duals_at, solve_each
from dlp.simplex.tableau import Outcome
from dlp.sources.subproblems import assemble
from tests.reference import highs
from tests.simplex.test_subproblems import assert_all_right


def block_of(seed, count=4, fault=None):
    """Most columns rest at 0. Some are boxed, free, fixed or empty."""
    random = np.random.default_rng(seed)
    shapes = np.c_[random.integers(3, 9, count), random.integers(150, 300, count)]
    edges = np.r_[[[0, 0]], shapes.cumsum(axis=0)]
    parts = [random.normal(size=shape) * (random.random(shape) < 0.4) for shape in shapes]
    W, (m, n) = sparse.block_diag(parts, format="csc"), edges[-1]
    W.eliminate_zeros()
    kind = random.choice(5, n, p=[0.8, 0.1, 0.05, 0.01, 0.04])
    lower, upper = np.array([[0, 0, -1, -np.inf, 0], [np.inf, 0.2, 1, np.inf, 0]])[:, kind]
    b = W @ np.clip(random.random(n) * (random.random(n) < 0.3), lower, upper)
    c = W.T @ random.normal(size=m) + random.random(n) * (kind != 3) - 0.7 * (kind == 1)
    ends = b - random.choice([0, 1], m), b + random.choice([0, 1], m)
    first = slice(0, edges[1, 1])
    if fault == "infeasible":  # the first row's columns are all boxed, and cannot reach its bound
        touched = np.flatnonzero(parts[0][0])
        lower[touched], upper[touched], ends[0][0], ends[1][0] = 0, 1, 1000, 1000
    if fault == "unbounded":
        c[first] -= 5
    owners = tuple(np.repeat(np.arange(count), sizes) for sizes in shapes.T)
    return Block(
        0, DenseColumns(np.empty((n, 0))), c, lower, upper, local=assemble(W, *ends, owners=owners)
    ), edges


def sifted(block, bases=None, picked=None):
    own, bounds = block.local, (block.lower, block.upper)
    return wide.solve_by_sifting(own, block.c, bounds, (own.lower, own.upper), bases, picked)


@pytest.mark.parametrize("fault", [None, "infeasible", "unbounded"])
@pytest.mark.parametrize("seed", range(4))
def test_each_is_solved_from_cold_and_after_changes(seed, fault):
    block, edges = block_of(seed, fault=fault)
    assert_all_right(block, edges, found := sifted(block))
    assert found.outcomes[0] == Outcome[(fault or "optimal").upper()]
    random, own = np.random.default_rng(seed), block.local
    moves = random.normal(0, 3, own.count)
    moved = replace(block, local=replace(own, lower=own.lower + moves, upper=own.upper + moves))
    assert_all_right(moved, edges, sifted(moved, found.bases))
    dearer = replace(block, c=block.c + random.random(block.c.size) * (block.lower == 0))
    assert_all_right(dearer, edges, sifted(dearer, found.bases))


def test_from_their_own_bases_they_take_no_pivot():
    block, _ = block_of(0)
    first = sifted(block)
    assert (first.pivots > 0, sifted(block, first.bases).pivots) == (True, 0)
    assert duals_at(block.local, block.c, first.bases) == pytest.approx(first.duals, abs=1e-12)


def test_only_those_picked_are_solved():
    block, edges = block_of(1)
    every, some = sifted(block), sifted(block, None, np.array([3, 1]))
    assert np.flatnonzero(some.outcomes).tolist() == [1, 3]
    assert some.x[slice(*edges[1:3, 1])] == pytest.approx(every.x[slice(*edges[1:3, 1])])
    assert not some.x[: edges[1, 1]].any()


def test_one_that_takes_too_many_rounds_gets_all_its_columns(monkeypatch):
    monkeypatch.setattr(tuning, "WIDE_ROUNDS", 1)
    block, edges = block_of(2)
    assert_all_right(block, edges, sifted(block))


def test_a_transport_problem_is_solved_on_a_small_share_of_its_arcs(monkeypatch):
    random, (sources, sinks) = np.random.default_rng(0), (50, 200)
    c = np.linalg.norm(random.random((sources, 1, 2)) - random.random((sinks, 2)), axis=2).ravel()
    ends = (
        sparse.kron(sparse.eye(sources), np.ones((1, sinks))),
        sparse.kron(np.ones((1, sources)), sparse.eye(sinks)),
    )
    W, b = sparse.csc_array(sparse.vstack(ends)), np.repeat([4.0, 1.0], [sources, sinks])
    W.eliminate_zeros()
    widths, solve_whole = [], wide.solve_whole

    def counting(own, *data):
        widths.append(own.columns.size)
        return solve_whole(own, *data)

    monkeypatch.setattr(wide, "solve_whole", counting)
    found = solve_each(assemble(W, b, b), c, (0 * c, np.inf + c), (b, b))
    assert c @ found.x == pytest.approx(highs(dlp.Problem(c, W, b, b)).objective, rel=1e-10)
    assert max(widths) < c.size / 3
