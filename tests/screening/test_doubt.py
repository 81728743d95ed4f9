"""How one sample of edges sets the scope of the next. The figures are worked by hand."""

import numpy as np
import pytest

from dlp.kernels import matrix
from dlp.model.block import Block
from dlp.screening.candidates import Selection
from dlp.screening.doubt import DualMove, Scope
from dlp.screening.sampling import Sample
from dlp.screening.working_set import WorkingSet


def sample_with(activity):
    none = np.empty(0)
    block = Block(0, matrix.unit_columns(2, none.astype(int), none), none, none, none)
    columns = Selection(none.astype(int), block, none, none, none)
    return Sample(WorkingSet(columns, np.array(activity, float), 0.0), none)


def after(stiffness):
    """A step of (1, -2), for which the sample has foretold dy' A dx = 10."""
    move = DualMove(np.array([1.0, -2.0]), np.array([100.0, 100.0]), 10.0)
    return Scope(1.0, 5.0, np.array([3.0, 3.0]), stiffness=stiffness, last=move)


@pytest.mark.parametrize(
    ("activity", "before", "expected"),
    [
        ([102, 96], 2.0, 2.0),
        ([102.5, 90], 2.0, 3.0),  # 2.25 times as much
        ([102.4, 98], 2.0, 1.6),  # 0.64 times
        ([101, 100], 1.0, 1.0),  # a sample is never made softer than it is
        ([900, 100], 7.0, 8.0),
    ],
)
def test_samples_get_stiffer_as_the_true_activity_outruns_theirs(activity, before, expected):
    assert after(before).calibrated(sample_with(activity)).stiffness == pytest.approx(expected)


def test_a_box_reaches_farther_where_y_last_went():
    assert (after(1.0).room(1.0).tolist(), after(1.0).room(-1.0).tolist()) == ([4.5, 3], [3, 6])
