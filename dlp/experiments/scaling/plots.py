"""The figure of one sweep: the job's time in its parts, growth, bytes moved and peak memory."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from dlp.display.canvas import COLOURS, GREY, PART_COLOURS, label, new_figure, say_empty
from dlp.experiments.scaling.cases import SWEEPS
from dlp.experiments.scaling.trial import Measurement
from dlp.support.sizes import format_bytes

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Runs = Sequence[Measurement]

_TITLES = {"strong": "Strong scaling", "weak": "Weak scaling"}
_TRAFFIC = {
    "bytes_read": "read from the store",
    "bytes_to_driver": "to the driver",
    "bytes_to_workers": "to workers",
}
_STAGE_COLOURS = {"write_seconds": COLOURS[4], **PART_COLOURS, "output_seconds": COLOURS[5]}
_PEAKS = {"driver_peak_bytes": "driver", "worker_peak_bytes": "largest worker"}


def sweep_figure(sweep: str, runs: Runs) -> "Figure":
    figure, varied = new_figure(2, 2), SWEEPS[sweep]
    title = f"{_TITLES.get(sweep, f'Varying {sweep}')}: {runs[0].problem}"
    figure.suptitle(f"{title}\n{_held_fixed(runs)}", parse_math=False)
    time, growth, traffic, memory = figure.subplots(2, 2).flat
    values = [getattr(run, varied) for run in runs]
    ticks = [f"{value:g}" if varied == "density" else f"{value:,}" for value in values]

    label(time, "Time", varied, "seconds")
    _draw_parts(time, ticks, runs)
    if varied == "workers":
        label(growth, "Speed-up" if sweep == "strong" else "Efficiency", varied)
        _draw_gain(growth, runs, strong=sweep == "strong")
    else:
        label(growth, "Time of a pass", varied, "seconds")
        growth.plot(values, list(map(_a_pass, runs)), "o-", color=COLOURS[0])
    label(traffic, "Bytes moved", varied)
    _draw_bytes(traffic, values, runs, _TRAFFIC)
    _in_whole_decades(traffic)
    label(memory, "Peak memory", varied)
    _draw_bytes(memory, values, runs, _PEAKS)

    for axes in (growth, memory):
        axes.set_ylim(0, 1.1 * axes.get_ylim()[1])
    for axes in (growth, traffic, memory):
        axes.set_xscale("log")
        axes.set_xticks(values, ticks)
        axes.minorticks_off()
        _legend_below(axes)
    if sum(map(len, ticks)) > 30:
        for axes in figure.axes:
            axes.tick_params("x", labelrotation=25)
    return figure


def _held_fixed(runs: Runs) -> str:
    first = runs[0]
    fixed = [
        f"{name} {value:.3g}" if name == "density" else f"{name} {value:,}"
        for name in ("rows", "cols", "density", "blocks", "workers", "threads")
        for value in [getattr(first, name)]
        if {getattr(run, name) for run in runs} == {getattr(first, name)} != {0}
    ]
    method = first.method + ("" if first.screening else " without screening")
    return ", ".join([*fixed, method])


def _a_pass(run: Measurement) -> float:
    return (run.reading + run.kernels + run.communication) / run.passes if run.passes else np.nan


def _draw_parts(axes: "Axes", ticks: Sequence[str], runs: Runs) -> None:
    places, below = range(len(runs)), np.zeros(len(runs))
    for part, colour in _STAGE_COLOURS.items():
        seconds = [getattr(run, part) for run in runs]
        bars = axes.bar(
            places, seconds, 0.6, bottom=below, color=colour, label=part.removesuffix("_seconds")
        )
        below = below + seconds
    notes = [f"{run.passes} passes" if run.status == "optimal" else run.status for run in runs]
    axes.bar_label(bars, notes, fontsize="x-small")
    axes.set_xticks(places, ticks)
    axes.set_ylim(0, 1.5 * below.max())  # room for the legend
    axes.grid(False, axis="x")
    axes.legend(loc="upper center", ncols=3, fontsize="x-small", edgecolor="none")


def _draw_gain(axes: "Axes", runs: Runs, strong: bool) -> None:
    """Relative to the fewest workers. By the pass too, as larger LPs may take more of them."""
    workers = np.array([run.workers for run in runs])
    whole, job = np.array([(run.seconds, run.job_seconds) for run in runs]).T
    a_pass = np.array(list(map(_a_pass, runs)))
    between = np.geomspace(workers[0], workers[-1])
    ideal = between / workers[0] if strong else np.ones_like(between)
    axes.plot(between, ideal, "--", color=GREY, label="ideal")
    axes.plot(workers, a_pass[0] / a_pass, "o-", color=COLOURS[0], label="a pass")
    axes.plot(workers, whole[0] / whole, "o-", color=COLOURS[3], label="the solve")
    axes.plot(workers, job[0] / job, "o-", color=COLOURS[4], label="the job")


def _draw_bytes(
    axes: "Axes", values: Sequence[float], runs: Runs, fields: Mapping[str, str]
) -> None:
    for (field, name), colour in zip(fields.items(), COLOURS, strict=False):
        counts = [getattr(run, field) for run in runs]
        if any(counts):
            axes.plot(values, [count or np.nan for count in counts], "o-", color=colour, label=name)
    axes.yaxis.set_major_formatter(_as_bytes)


def _as_bytes(count: float, _: object) -> str:
    return format_bytes(count)


def _in_whole_decades(axes: "Axes") -> None:
    """A logarithmic axis that spans less would have one tick, or none."""
    if not axes.lines:
        say_empty(axes, "none")
        return
    powers = np.log10(np.concatenate([line.get_ydata() for line in axes.lines]))
    first, last = np.ceil(np.nanmin(powers) - 1.05), np.floor(np.nanmax(powers) + 1.05)
    axes.set(yscale="log", ylim=(10**first, 10**last))
    axes.set_yticks(10 ** np.arange(first, last + 1))
    axes.yaxis.set_major_formatter(_as_bytes)


def _legend_below(axes: "Axes") -> None:
    """Within the axes, no place is sure to be free of lines."""
    if axes.get_legend_handles_labels()[0]:
        place = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.3), "ncols": 3}
        axes.legend(**place, fontsize="x-small", columnspacing=1, frameon=False)
