"""A problem with squares takes no route that rests on a basis, or on the dual LP."""

from dataclasses import replace

import numpy as np
import pytest

import dlp
from dlp.methods.registry import METHODS
from dlp.solver.plan import Shortcut, plan
from tests.solver.test_plan import AUTO, FACILITIES, SMALL, TRANSPORT


def squared(structure):
    return replace(structure, given=replace(structure.given, has_squares=True))


@pytest.mark.parametrize("structure", [SMALL, FACILITIES, TRANSPORT])
@pytest.mark.parametrize("has_basis", [False, True])
def test_no_plan_pivots(structure, has_basis):
    made = plan(squared(structure), replace(AUTO, warm=has_basis, has_basis=has_basis))
    assert made.method.name in ("golikov", "ipm")
    assert made.shortcut is Shortcut.NONE
    assert made.fallback is None


@pytest.mark.parametrize(
    "keywords",
    [
        {"vertex": True},
        {"method": "golikov", "project": 0},
        *({"method": name} for name in METHODS if name not in ("golikov", "ipm")),
    ],
    ids=str,
)
def test_what_does_not_apply_says_so(keywords):
    problem = dlp.Problem(np.zeros(2), np.ones((1, 2)), 1, 1, quadratic=1)
    with pytest.raises(dlp.InputError, match="does not apply to a problem with squares"):
        dlp.solve(problem, **keywords)
