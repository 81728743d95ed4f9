"""Conjugate gradients in place of a factor that fits, but would be very slow."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.linalg import norm

import dlp
from dlp.linalg.backend import Resources, recording_factorisations
from dlp.linalg.system import NewtonSystem
from tests.linalg.terms import terms_of
from tests.passes import notes as notes_of

ROWS = 1200


def choices():
    """The backends of two steps on a matrix whose factor fills, and the log."""
    random, notes, backends = np.random.default_rng(0), [], []
    A = sp.random_array((ROWS, 3 * ROWS), density=4 / ROWS, rng=random)
    system, g = NewtonSystem(Resources(note=notes.append)), np.ones(ROWS)
    terms = terms_of(A, np.ones(3 * ROWS))
    for _ in range(2):
        system.update(terms.summed(system.assembler()), 0.1, terms)
        d = system.solve(g)
        backends.append(type(system.backend).__name__)
    assert norm(A @ (A.T @ d) + 0.1 * d - g) <= 1e-10 * norm(g)
    return backends, notes


def test_a_random_lp_whose_factor_fits_but_takes_a_trillion_flops_is_solved_without_it():
    planted = dlp.generate.golikov(None, 14_000, 42_000, 5 / 14_000)
    with recording_factorisations() as record:
        result = dlp.solve(planted.problem, memory_limit="8GB", threads=1)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(planted.objective, rel=1e-8)
    assert "iterative, because a factor would take as long as" in notes_of(result)
    assert not record


@pytest.fixture
def slow_factors(monkeypatch):
    monkeypatch.setattr("dlp.linalg.tuning.SLOW_FLOPS", 1e6)
    monkeypatch.setattr("dlp.linalg.tuning.ITERATIVE_FLOPS", 100)


def test_a_quick_factor_is_taken():
    assert "Iterative" not in choices()[0]


def test_conjugate_gradients_stand_in_for_a_slow_one(slow_factors):
    backends, (note,) = choices()
    assert backends == ["Iterative", "Iterative"]
    assert "iterative, because a factor would take as long as" in note


def test_they_give_way_to_it_once_they_fall_short(slow_factors, monkeypatch):
    for name in ("tuning.MOST_STEPS", "tuning.DIAGONAL_STEPS"):
        monkeypatch.setattr(f"dlp.linalg.{name}", 2)
    (first, second), notes = choices()
    assert first == "Iterative" != second
    assert "factorised after all" in notes[1]
