"""The figures as Markdown, CSV and a plot."""

import csv
import math
from collections.abc import Iterable, Sequence
from dataclasses import astuple, dataclass, fields
from pathlib import Path

from comparison.race import CUT_OFF, FAILED, OPTIMAL, Entry, best

MET, MISSED, UNDECIDED, NO_TARGET = "met", "MISSED", "undecided", ""

COLOURS = {"dlp": "#0072b2", "HiGHS": "#e69f00", "PDLP": "#009e73", "column generation": "#cc79a7"}


@dataclass(frozen=True)
class Finding:
    work: str
    figure: str
    target: str = ""
    verdict: str = NO_TARGET


def duration(entry: Entry) -> str:
    if entry.status == FAILED:
        return FAILED
    return f"{'over ' if entry.status == CUT_OFF else ''}{significant(entry.seconds)} s"


def significant(value: float) -> str:
    return f"{value:.3g}" if value < 100 else f"{value:,.0f}"


def markdown(findings: Sequence[Finding], entries: Sequence[Entry], preamble: str) -> str:
    parts = [preamble, _table(("Work", "Measured", "Target", "Verdict"), map(astuple, findings))]
    if entries:
        heads = ("LP", "Solver", "Solve", "Cold start", "Peak memory", "Passes", "Residual", "Runs")
        parts.append(_table(heads, map(_cells, entries)))
    return "\n\n".join(parts) + "\n"


def write_csv(path: Path, kind: type, records: Sequence[Finding] | Sequence[Entry]) -> None:
    with open(path, "w", newline="") as file:
        csv.writer(file).writerows([[f.name for f in fields(kind)], *map(astuple, records)])


def plot(path: Path, entries: Sequence[Entry]) -> None:
    """A line for each LP, with each peer at its best. An arrow is a run that was cut off."""
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D

    cases = list(dict.fromkeys(entry.case for entry in entries))
    figure = Figure(figsize=(11, 1.6 + 0.34 * len(cases)), layout="constrained")
    time, memory = figure.subplots(1, 2, sharey=True, width_ratios=(2, 1))
    for line, case in enumerate(cases):
        for place, (solver, colour) in enumerate(COLOURS.items()):
            own = [entry for entry in entries if (entry.case, entry.solver) == (case, solver)]
            # dlp's first entry is the one that the targets judge.
            if (entry := best(own[:1] if solver == "dlp" else own)) is not None:
                style = {"marker": ">" if entry.status == CUT_OFF else "o", "color": colour}
                height = line + 0.12 * (place - 1.5)
                time.plot(entry.seconds, height, **style)
                memory.plot((entry.memory or math.nan) / 1e6, height, **style)
    time.set_yticks(range(len(cases)), cases, parse_math=False)
    time.set_ylim(len(cases) - 0.5, -0.5)
    for axes, label in ((time, "solve time (s)"), (memory, "peak memory (MB)")):
        axes.set(xscale="log", xlabel=label)
        axes.grid(alpha=0.3)
    keys = [(name, "o", colour) for name, colour in COLOURS.items()] + [(CUT_OFF, ">", "grey")]
    handles = [Line2D([], [], ls="", label=name, marker=mark, color=c) for name, mark, c in keys]
    figure.legend(handles=handles, loc="outside upper center", ncols=len(keys), frameon=False)
    figure.savefig(path, dpi=130)


def _cells(entry: Entry) -> tuple[str, ...]:
    remark = "" if entry.status in (OPTIMAL, CUT_OFF, FAILED) else f" ({entry.status})"
    return (
        entry.case,
        f"{entry.solver}, {entry.configuration}",
        duration(entry) + remark,
        "" if entry.cold_seconds is None else f"{significant(entry.cold_seconds)} s",
        "" if entry.memory is None else f"{entry.memory / 1e6:,.0f} MB",
        "" if entry.passes is None else f"{entry.passes:,.0f}",
        "" if entry.residual is None else f"{entry.residual:.0e}",
        str(entry.runs),
    )


def _table(heads: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = (heads, ["---"] * len(heads), *rows)
    return "\n".join(f"| {' | '.join(c.replace('|', '/') for c in line)} |" for line in lines)
