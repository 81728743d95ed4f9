"""The ways in which long algebra is cut up give the same answers, and heed the deadline."""

import time

import numpy as np
import pytest
import scipy.sparse

from dlp.kernels import conjugate
from dlp.linalg import dense, tuning
from dlp.linalg import supernodal_kernels as supernodal
from dlp.linalg.backend import Resources
from dlp.linalg.ordering import graph_of, in_a_process, nested_dissection
from dlp.linalg.supernodal import SupernodalCholesky
from dlp.linalg.symbolic import Symbolic
from dlp.linalg.system import NewtonSystem
from dlp.monitoring.deadline import Deadline, StoppedError, phase
from tests.linalg.terms import terms_of


def grid(side):
    line = scipy.sparse.diags_array([-1.0, 2.5, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    return scipy.sparse.kronsum(line, line, "csr")


@pytest.mark.parametrize("width", [1, 7, 30, 64])
def test_panels_give_lapacks_factor(width):
    B = np.random.default_rng(0).normal(size=(30, 40))
    L = np.asfortranarray(np.tril(B @ B.T))
    assert dense._by_panels(L, width)
    assert np.tril(L) == pytest.approx(np.linalg.cholesky(B @ B.T))
    assert not dense._by_panels(np.asfortranarray(np.diag([1.0] * 29 + [-1.0])), width)
    with Deadline(0).applied(), phase("testing"), pytest.raises(StoppedError):
        dense._by_panels(L, width)


def test_a_sparse_factor_in_parts_is_the_same_and_stops_between_them(monkeypatch):
    S, g, real = grid(20), np.arange(400.0), supernodal.factorise
    upper = scipy.sparse.triu(S, format="csr")
    symbolic = Symbolic.of(graph_of(upper))
    monkeypatch.setattr(tuning, "UNBROKEN_FLOPS", symbolic.flops / 10)
    assert S @ SupernodalCholesky(symbolic, upper, None, 0.0).solve(g) == pytest.approx(g)

    done, deadline = [], Deadline()

    def interrupted(*args):
        done.append(deadline.interrupt())
        return real(*args)

    monkeypatch.setattr(supernodal, "factorise", interrupted)
    with deadline.applied(), phase("testing"), pytest.raises(StoppedError):
        SupernodalCholesky(symbolic, upper, None, 0.0)
    assert len(done) == 1


@pytest.mark.parametrize("sum_memory", [10**7, 50_000], ids=["held", "by passes"])
def test_conjugate_gradients_that_may_last_are_stopped_between_steps(sum_memory, monkeypatch):
    monkeypatch.setattr(tuning, "UNBROKEN_FLOPS", 1e5)
    random, g, products = np.random.default_rng(0), np.ones(100), []
    A = scipy.sparse.random_array((100, 3000), density=0.05, rng=random)
    system, terms = (
        NewtonSystem(Resources(0, sum_memory)),
        terms_of(A, np.ones(3000)),
    )
    system.update(terms.summed(system.assembler()), 0.0, terms)
    assert A @ (A.T @ system.solve(g)) == pytest.approx(g)

    deadline, real = Deadline(), conjugate.times

    def interrupted(*args):
        products.append(deadline.interrupt())
        return real(*args)

    monkeypatch.setattr(conjugate, "times", interrupted)
    with deadline.applied(), phase("testing"), pytest.raises(StoppedError):
        system.solve(g)
    assert len(products) == 1


def test_another_process_finds_the_same_order():
    graph = graph_of(scipy.sparse.triu(grid(20), format="csr"))
    assert (in_a_process(nested_dissection, graph) == nested_dissection(graph)).all()


def test_the_process_is_ended_at_the_deadline():
    with Deadline(0.1).applied(), phase("testing"), pytest.raises(StoppedError):
        in_a_process(time.sleep, 600)


def test_a_process_that_fails_leaves_the_call_to_this_one():
    with pytest.raises(ValueError, match="seven"):
        in_a_process(int, "seven")
