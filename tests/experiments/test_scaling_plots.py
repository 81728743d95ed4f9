from dataclasses import fields

import pytest

from dlp.experiments.scaling.plots import sweep_figure
from dlp.experiments.scaling.trial import Measurement


def run(cols, bytes_read):
    ones = {field.name: 1 for field in fields(Measurement)}
    text = {"method": "ipm", "status": "optimal"}
    moved = {"bytes_read": bytes_read, "bytes_to_workers": 0, "bytes_to_driver": 0}
    return Measurement(**{**ones, **text, **moved, "cols": cols})


@pytest.mark.parametrize("moved", [(8e6, 12e6), (1e6, 1e6), (10, 1e12)])
def test_the_bytes_have_a_scale_and_no_legend_lies_over_a_line(moved):
    figure = sweep_figure("cols", list(map(run, (1000, 2000), moved)))
    figure.draw_without_rendering()
    traffic = figure.axes[2]
    low, high = traffic.get_ylim()
    assert low < min(moved) <= max(moved) < high
    assert sum(low <= tick <= high for tick in traffic.get_yticks()) >= 2
    for axes in figure.axes[2:]:
        assert not axes.get_legend().get_window_extent().overlaps(axes.get_window_extent())
