"""Files that other programs wrote."""

from dataclasses import replace
from math import inf

import pulp
import pytest

from tests import corpus
from tests.formats.models import differences, highs_with, read_quietly, read_with_highs
from tests.formats.samples import FREE, SAMPLE


@pytest.mark.parametrize("writer", ["writeMPS", "writeLP"])
def test_pulp(tmp_path, writer):
    problem = pulp.LpProblem("plan", pulp.LpMaximize)
    variable = getattr(problem, "add_variable", pulp.LpVariable)
    a, b = variable("a", 0, 4), variable("b")
    c, d = variable("c", cat="Binary"), variable("d_with_a_long_name", 1, cat="Integer")
    e = variable("e", None, -2)
    problem += 3 * a - b + 0.5 * c - d + e
    problem += a + b <= 5, "first"
    problem += b - 2 * c + d + e == -1, "second"
    getattr(problem, writer)(str(tmp_path / "model"))

    model = read_quietly(tmp_path / "model")
    assert (model.maximize, model.c) == (True, [3, -1, 0.5, -1, 1])
    assert model.dense == [[1, 1, 0, 0, 0], [0, 1, -2, 1, 1]]
    assert (model.row_names, model.row_bounds) == (["first", "second"], [(-inf, 5), (-1, -1)])
    assert list(model.bounds.values()) == [(0, 4), (-inf, inf), (0, 1), (1, inf), (-inf, -2)]
    assert model.integer == [False, False, True, True, False]


def test_highs_mps(tmp_path, save):
    highs_with(save(FREE, "in.mps")).writeModel(str(tmp_path / "out.mps"))
    assert not differences(read_quietly(tmp_path / "out.mps"), SAMPLE)


def test_highs_lp(tmp_path, save):
    """HiGHS writes a ranged row as two, so the sample's range is left out."""
    highs = highs_with(save(FREE.replace("RANGES\n rng span 2\n", ""), "in.mps"))
    highs.writeModel(str(tmp_path / "out.lp"))
    expected = replace(SAMPLE, row_upper=[4, inf, 2])
    assert not differences(read_quietly(tmp_path / "out.lp"), expected)


@corpus.each_model(lambda model: model.nonzeros <= 6000 or model.name == "ken-18")
def test_public_models_read_as_in_highs(model):
    ours = read_quietly(model.path)
    assert ours.A.shape == (model.rows, model.cols)
    assert not differences(ours, read_with_highs(model.path))
