from dataclasses import replace
from fractions import Fraction

import pytest

from tests.oracle import squares
from tests.oracle.simplex import RationalLP

INF = float("inf")

SHARED = [0, 0, 0], [[1, 1, 1]], [1], [1], [-INF, 0, -INF], [INF, INF, 1]


def test_a_total_is_shared_in_inverse_proportion_to_the_squares():
    answer = squares.solve(*SHARED, [1, 2, 4])
    assert answer.x == [Fraction(4, 7), Fraction(2, 7), Fraction(1, 7)]
    assert (answer.y, answer.objective) == ([Fraction(4, 7)], Fraction(2, 7))


def test_a_square_stops_a_ray_only_if_the_ray_moves_its_column():
    arrays = [-1, 0], [[1, -1]], [0], [INF], [0, 0], [INF, INF]
    assert squares.solve(*arrays, [0.5, 0]).objective == -1
    assert squares.solve(*arrays, [0, 0.5]).status == "unbounded"


def test_the_check_refuses_the_optimum_of_other_squares():
    other = replace(squares.solve(*SHARED, [1, 1, 1]), objective=Fraction(7, 18))
    with pytest.raises(ArithmeticError, match="does not hold"):
        squares.check(RationalLP(*SHARED), [1, 2, 4], other)
