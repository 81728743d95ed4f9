"""Whole columns in MPS files that dlp writes, in files of many blocks, and in SMPS cores."""

from itertools import product
from math import inf

import numpy as np
import pytest

import dlp
from dlp.formats import read_model, write_mps
from dlp.sources.problem import as_source
from tests.formats.models import differences, read, read_with_highs
from tests.formats.test_smps import CORE, NEEDS, THREE, TIME, saved
from tests.source_checks import flags_of

pytestmark = pytest.mark.filterwarnings("error::dlp.DlpWarning")

BOUNDS = [
    (0, inf),
    (0, 1),
    (0, 7),
    (2, inf),
    (-3, inf),
    (-inf, inf),
    (-inf, -2),
    (4, 4),
    (0.5, 2.5),
]


@pytest.mark.parametrize("lines", [3, 1000])
@pytest.mark.parametrize("blocks", [1, 5])
def test_whole_columns_read_back_with_their_bounds(tmp_path, monkeypatch, blocks, lines):
    monkeypatch.setattr("dlp.formats.mps.writer.LINES_AT_A_TIME", lines)
    bounds, flags = zip(*product(BOUNDS, [True, False, True]), strict=True)
    A = np.arange(2 * len(flags)).reshape(2, -1) % 3
    problem = dlp.Problem(1, A, 1, 5, *np.transpose(bounds), integer=flags)
    write_mps(path := tmp_path / "lp.mps", as_source(problem, blocks))
    theirs = read_with_highs(path)
    assert (theirs.integer, tuple(theirs.bounds.values())) == (list(flags), bounds)
    assert (theirs.dense, differences(read(path), theirs)) == (A.tolist(), [])


def test_whole_linking_columns_read_back_in_highs(tmp_path):
    first = dlp.Problem(1, [[1, 1, 1]], None, 9, integer=[1, 0, 1])
    second = dlp.Problem(1, [[1, 2]], 0, None, integer=[0, 1])
    dlp.write(
        path := tmp_path / "lp.mps", dlp.TwoStage(first, second, [[3, 4, 5]], {"c": np.eye(2)})
    )
    theirs = read_with_highs(path)
    assert (theirs.integer, theirs.upper) == ([1, 0, 1, 0, 1, 0, 1], [inf] * 7)
    assert theirs.dense[1:] == [[3, 4, 5, 1, 2, 0, 0], [3, 4, 5, 0, 0, 1, 2]]


@pytest.mark.parametrize("kind", ["mps", "lp"])
def test_flags_of_a_file_that_goes_to_scratch_space(save, kind):
    cols = range(40_000)
    flags = [j < 10_000 or (j > 25_000 and j % 7 == 0) for j in cols]
    whole = np.flatnonzero(flags)[::-1]
    if kind == "mps":
        lines = ["ROWS", " N c", "COLUMNS", *(f" x{j} c 1" for j in cols), "BOUNDS"]
        lines += [*(f" UI b x{j} 9" for j in whole), "ENDATA"]
    else:
        lines = ["Minimize", *(f" + x{j}" for j in cols), "Subject To", "General"]
        lines += [*(f" x{j}" for j in whole), "End"]
    with read_model(save("\n".join(lines)), memory_limit="4MB") as model:
        assert not model.resident
        assert {extent.has_integers for extent in model.outline.extents} == {True, False}
        assert flags_of(model) == flags


LATE = "INDEP DISCRETE\n B FLOW 1 LAST 0.5\n B FLOW 2 LAST 0.5\n"
CONSTANT = NEEDS + " B COST 1 LATER 0.5\n B COST 2 LATER 0.5\n"


@pytest.mark.parametrize(
    ("stoch", "time", "second"),
    [(NEEDS, TIME, [0, 1]), (CONSTANT, TIME, [0, 1, 0]), (NEEDS + LATE, THREE, [0, 1, 1])],
)
def test_an_smps_core_gives_each_stage_its_flags(tmp_path, monkeypatch, stoch, time, second):
    monkeypatch.chdir(tmp_path)
    core = CORE.replace(" UP BND ", " LI BND       X         1.0\n UI BND ")
    program = dlp.read(saved(stoch, time, core))
    assert (program.first.integer.tolist(), program.second.integer.tolist()) == ([1], second)
