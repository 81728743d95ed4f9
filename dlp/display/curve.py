"""The figure of a best total against one limit."""

from typing import TYPE_CHECKING

import numpy as np

from dlp.display.canvas import COLOURS, label
from dlp.display.convergence import MARKED_STEPS
from dlp.model.block import Flags, Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_curve(
    axes: "Axes",
    limit: str,
    goal: str,
    bounds: Floats,
    totals: Floats,
    infeasible: Flags,
    own: tuple[float, float] | None,
) -> None:
    """`own` is the point of the run that the curve belongs to."""
    label(axes, "Best total against the limit", limit, goal)
    order = np.argsort(bounds)
    marker = "o" if bounds.size <= MARKED_STEPS else ""
    axes.plot(bounds[order], totals[order], color=COLOURS[0], marker=marker, markersize=4)
    for count, bound in enumerate(bounds[infeasible]):
        axes.axvline(bound, color=COLOURS[3], linestyle=":", label=None if count else "infeasible")
    if own is not None and bounds.min() <= own[0] <= bounds.max():
        axes.plot(*own, "D", color=COLOURS[1], label="this run")
    if np.isnan(totals).all():
        axes.set_yticks([])
    axes.locator_params("x", nbins=6, steps=[1, 2, 2.5, 5, 10])
    for axis in (axes.xaxis, axes.yaxis):
        axis.label.set_parse_math(False)  # a column's name may hold $...$
        axis.set_major_formatter(lambda value, _: f"{round(value, 12) + 0.0:,.10g}")
    if axes.get_legend_handles_labels()[0]:
        axes.legend(fontsize="small")  # with a frame, or its marker would pass for a point
