"""Families that are written to no store."""

import pickle

import numpy as np
import pytest

from dlp import generate
from dlp.generate.family import FamilyFrame
from dlp.solver.read_write import open_source
from dlp.storage import open_store
from tests.groupings import gather_groups
from tests.source_checks import gather

pytestmark = pytest.mark.usefixtures("narrow_stripes")


def contents(source):
    outline = source.outline
    rows = outline.row_lower, outline.row_upper, outline.maximize, outline.name
    return [vars(gather(source)), gather_groups(source), rows]


def opened(made):
    with open_source(getattr(made, "problem", made)) as source:
        return source


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("golikov", (3, 2000, 0.5)),
        ("boxed", (5, 300)),
        ("grid", (9, 300)),
        ("thesis", (9, 300)),
        ("free", (9, 300)),
        ("tall", (300, 4, 0.5)),
        ("coupons", (40,)),
        ("assignment", (40,)),
        ("matching", (40,)),
    ],
)
def test_it_is_the_lp_that_would_be_stored(tmp_path, name, arguments):
    family = getattr(generate, name)
    stored, made = family(tmp_path, *arguments), family(None, *arguments, blocks=3)
    assert getattr(made, "objective", None) == getattr(stored, "objective", None)
    source, expected = opened(made), contents(open_store(tmp_path))
    np.testing.assert_equal(contents(source), expected)
    sent = getattr(source, "original", source)
    np.testing.assert_equal(contents(pickle.loads(pickle.dumps(sent))), contents(sent))
    fingerprints = (opened(family(None, *arguments, seed=seed)).fingerprint for seed in (0, 1))
    assert [each == source.fingerprint for each in fingerprints] == [True, False]


def test_only_the_stripes_that_the_right_hand_side_needs_are_drawn_beforehand(monkeypatch):
    drawn, stripe = [], FamilyFrame.stripe
    monkeypatch.setattr(FamilyFrame, "stripe", lambda frame, k: drawn.append(k) or stripe(frame, k))
    planted = generate.golikov(None, 4, 75_000, 0.5)  # in stripes of 75 columns
    assert sorted(drawn) == sorted({0, *planted.x.coords[0] // 75})
    assert planted.problem.shape == (4, 75_000)
    assert opened(planted).outline.nonzeros == pytest.approx(150_000, rel=0.2)
    assert len(drawn) <= 13
