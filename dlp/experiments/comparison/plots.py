"""The figures of a comparison. A method has the same line in all of them."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from dlp.display.canvas import COLOURS, label, new_figure, say_empty
from dlp.display.convergence import drawable
from dlp.display.text import printable
from dlp.experiments.comparison.statistics import Entries, Entry, performance_ratios

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_DASHES = ("-", "--", "-.")

TITLE_CHARACTERS = 80


def convergence_figure(entries: Sequence[Entry]) -> "Figure":
    """Of every method on one problem."""
    figure = new_figure(2.3)
    figure.suptitle(printable(entries[0].problem)[-TITLE_CHARACTERS:], parse_math=False)
    for axes, clock in zip(figure.subplots(1, 2), ("iteration", "seconds"), strict=True):
        label(axes, f"By {clock}", clock, "largest residual")
        for place, entry in enumerate(entries):
            steps = [step for step in entry.history if not step.auxiliary]
            times = [getattr(step, clock) for step in steps]
            errors = drawable([step.residuals.worst for step in steps])
            name = entry.method if entry.status == "optimal" else f"{entry.method}: {entry.status}"
            last = {"marker": "o", "markersize": 4, "markevery": slice(-1, None)}
            axes.plot(times, errors, label=name, **last, **_line(place))
        if any(np.isfinite(line.get_ydata()).any() for line in axes.lines):
            axes.set(xscale="log", yscale="log")
            _mark_plainly(axes)
        else:
            say_empty(axes, "no iterations")
    _legend(figure)
    return figure


def profile_figure(entries: Entries) -> "Figure":
    figure = new_figure(2.3)
    figure.suptitle("Performance profiles")
    for axes, cost in zip(figure.subplots(1, 2), ("seconds", "passes"), strict=True):
        label(axes, f"By {cost}", "within this factor of the best", "share of problems solved")
        ratios = performance_ratios(entries, cost)
        end = 2 * max(each[np.isfinite(each)].max(initial=2.0) for each in ratios.values())
        for place, (method, each) in enumerate(ratios.items()):
            factors = np.unique([1.0, *each[np.isfinite(each)], end])
            shares = np.searchsorted(np.sort(each), factors, side="right") / each.size
            axes.step(factors, shares, where="post", label=method, **_line(place))
        axes.set_xscale("log", base=2)
        axes.xaxis.set_major_formatter("{x:,.0f}")
        axes.set(xlim=(1, end), ylim=(-0.03, 1.03))
    _legend(figure)
    return figure


def _mark_plainly(axes: "Axes") -> None:
    """matplotlib's own labels collide on a logarithmic axis of about one decade."""
    from matplotlib.ticker import LogLocator

    low, high = axes.get_xlim()
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.minorticks_off()


def _line(place: int) -> dict[str, Any]:
    return {"color": COLOURS[place % len(COLOURS)], "linestyle": _DASHES[place % len(_DASHES)]}


def _legend(figure: "Figure") -> None:
    lines = figure.axes[0].lines
    figure.legend(handles=lines, loc="outside right center", fontsize="small", edgecolor="none")
