"""The figure of one solve: convergence, the working set, and where the time went."""

from collections.abc import Sequence
from itertools import groupby, pairwise
from typing import TYPE_CHECKING

import numpy as np

from dlp.display.canvas import (
    COLOURS,
    GREY,
    PART_COLOURS,
    label,
    legend,
    say_empty,
    showable_figure,
)
from dlp.model.block import Floats
from dlp.model.status import Iteration, Timing

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

DRAWN_RESIDUALS = (1e-16, 1e16)
"""Residuals are clipped to this range, since a logarithmic axis has no place for 0."""

MARKED_STEPS = 40
"""Up to this many iterations are each marked by a dot."""

SEARCH_METHODS = frozenset({"dive", "near", "core", "chains", "rounding", "master"})
"""From the first of these on, each step is a try of a search for a whole answer. Its objective is
the best so far, or NaN."""


def solve_figure(title: str, history: Sequence[Iteration], timing: Timing | None) -> "Figure":
    figure, last = _two_of_three(title, history)
    draw_timing(last, timing)
    return figure


def search_figure(
    title: str,
    history: Sequence[Iteration],
    answer: float | None,
    bound: float | None,
    seconds: float,
) -> "Figure":
    figure, last = _two_of_three(title, history)
    draw_search(last, history, answer, bound, seconds)
    return figure


def drawable(errors: Sequence[float]) -> Floats:
    """What is not finite becomes a gap in the line."""
    return np.where(np.isfinite(errors), np.clip(errors, *DRAWN_RESIDUALS), np.nan)


def draw_residuals(axes: "Axes", history: Sequence[Iteration]) -> None:
    label(axes, "Convergence", "iteration", "residual, as the method estimates it")
    if not _begin(axes, history):
        return
    steps, first_try = [step.iteration for step in history], _first_try(history)
    for name, colour in zip(("primal", "dual", "gap"), COLOURS, strict=False):
        errors = drawable([getattr(step.residuals, name) for step in history])
        errors[[step.auxiliary for step in history]] = np.nan  # they say nothing of this LP
        if name != "gap":  # a try has no other
            errors[first_try:] = np.nan
        axes.plot(steps, errors, color=colour, label=name, marker=_marker(history))
    if any(np.isfinite(line.get_ydata()).any() for line in axes.lines):
        axes.set_yscale("log")
    for before, step in pairwise(history[: first_try + 1]):  # a search changes method at every try
        if step.method != before.method and not step.auxiliary:
            name = "search" if step.method in SEARCH_METHODS else step.method
            axes.axvline(step.iteration, color=GREY, linestyle=":")
            place = axes.get_xaxis_transform()
            axes.text(step.iteration, 1, f" {name}", transform=place, va="top", size="small")
    _shade_auxiliary(axes, history)
    legend(axes)


def draw_columns(axes: "Axes", history: Sequence[Iteration]) -> None:
    label(axes, "Working set", "iteration", "columns")
    if not _begin(axes, history):
        return
    steps, columns = [step.iteration for step in history], [step.columns for step in history]
    axes.step(steps, columns, where="mid", color=COLOURS[0], marker=_marker(history))
    _shade_auxiliary(axes, history)
    axes.set_ylim(0, 1.1 * max(1, *columns))
    axes.locator_params("y", integer=True)
    axes.yaxis.set_major_formatter("{x:,.0f}")


def draw_timing(axes: "Axes", timing: Timing | None) -> None:
    label(axes, "Where the time went", "seconds")
    if timing is None:
        say_empty(axes, "not recorded")
        return
    seconds = [getattr(timing, part) for part in PART_COLOURS]
    bars = axes.barh(list(PART_COLOURS), seconds, color=list(PART_COLOURS.values()))
    axes.bar_label(bars, [f"{part / sum(seconds):.0%}" for part in seconds], padding=3)
    axes.invert_yaxis()
    axes.margins(x=0.2)
    axes.locator_params("x", nbins=5)
    axes.grid(False, axis="y")


def draw_search(
    axes: "Axes",
    history: Sequence[Iteration],
    answer: float | None,
    bound: float | None,
    seconds: float,
) -> None:
    """`answer` and `bound` are those at the end, after so many `seconds`."""
    label(axes, "Best whole answer", "seconds", "objective")
    if answer is None:
        say_empty(axes, "none")
        return
    tries = [(s.seconds, s.objective) for s in history[_first_try(history) :]]
    times, best = np.array([*tries, (seconds, answer)]).T
    is_new = np.append(True, best[1:] != best[:-1]).tolist()
    axes.step(
        times, best, where="post", color=COLOURS[0], marker=".", markevery=is_new, label="answer"
    )
    if bound is not None:
        axes.axhline(bound, color=GREY, linestyle="--", label="final bound")
    axes.set_xlim(left=0)
    legend(axes)


def _two_of_three(title: str, history: Sequence[Iteration]) -> tuple["Figure", "Axes"]:
    figure = showable_figure(3, "result.plot()")
    figure.suptitle(title, parse_math=False)
    residuals, columns, last = figure.subplots(1, 3)
    draw_residuals(residuals, history)
    draw_columns(columns, history)
    return figure, last


def _first_try(history: Sequence[Iteration]) -> int:
    tries = (at for at, step in enumerate(history) if step.method in SEARCH_METHODS)
    return next(tries, len(history))


def _shade_auxiliary(axes: "Axes", history: Sequence[Iteration]) -> None:
    runs = [list(run) for auxiliary, run in groupby(history, lambda s: s.auxiliary) if auxiliary]
    for run in runs:
        name = "looking for a ray" if run is runs[0] else None
        span = run[0].iteration - 0.5, run[-1].iteration + 0.5
        axes.axvspan(*span, color=GREY, alpha=0.25, linewidth=0, label=name)


def _begin(axes: "Axes", history: Sequence[Iteration]) -> bool:
    if history:
        axes.locator_params("x", integer=True, min_n_ticks=1, nbins=6)
    else:
        say_empty(axes, "no iterations")
    return bool(history)


def _marker(history: Sequence[Iteration]) -> str:
    return "." if len(history) <= MARKED_STEPS else ""
