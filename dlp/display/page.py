"""The report of a solve: one HTML page that has no script and fetches nothing."""

import base64
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from string import Template
from typing import TYPE_CHECKING

from dlp.display.canvas import new_figure, render
from dlp.display.convergence import draw_columns, draw_residuals, draw_timing
from dlp.display.text import Facts, as_html, escape
from dlp.model.status import Iteration, Timing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SIGNATURE = '<meta name="generator" content="dlp">'

LISTED_STEPS = 500
"""The page lists at most this many steps: half from the start, and half from the end."""

_PARTS = {
    "reading": "in passes: waiting for blocks",
    "kernels": "in passes: computing, and loading or compiling a kernel at its first use",
    "communication": "in passes: scheduling, transfers and merging",
    "factorisation": "on the driver: the Newton system",
    "other": "on the driver: imports, opening the LP, starting workers, steps on a working set",
}

_PAGE = Template("""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
$signature
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>$title</title>
<style>
body { font: 15px/1.45 system-ui, sans-serif; color: #1a1a1a; background: #fff;
       max-width: 76rem; margin: 2rem auto; padding: 0 1rem; }
h1 { font-size: 1.5rem; overflow-wrap: anywhere; }
h2, summary { font-size: 1.1rem; font-weight: bold; margin: 1.8rem 0 0.5rem; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: 0.15rem 1.2rem 0.15rem 0; text-align: right; vertical-align: top;
         border-bottom: 1px solid #e6e6e6; }
th { white-space: nowrap; }
header td { overflow-wrap: anywhere; }
td:last-child, th:last-child { text-align: left; }
.named td:first-child, .named th:first-child { text-align: left; overflow-wrap: anywhere; }
.named td + td:last-child, .named th:last-child { text-align: right; }
details { overflow-x: auto; }
.plots { display: grid; grid-template-columns: repeat(auto-fit, minmax(19rem, 1fr));
         gap: 1rem; margin-top: 1.8rem; }
.plots img { width: 100%; }
.figure img { max-width: 100%; }
</style>
</head>
<body>
<header>
<h1>$title</h1>
$facts
</header>
<div class="plots">$plots</div>
$sections
</body>
</html>
""")


@dataclass(frozen=True)
class Section:
    heading: str
    text: str
    header: Sequence[str] = ()
    rows: Sequence[Sequence[str]] = ()
    draw: Callable[["Axes"], None] | None = None


def solve_page(
    title: str,
    facts: Facts,
    history: Sequence[Iteration],
    timing: Timing | None,
    *explanations: Section,
) -> str:
    plots = (
        _image("The residuals at each iteration", lambda axes: draw_residuals(axes, history)),
        _image("The columns worked on at each iteration", lambda axes: draw_columns(axes, history)),
        _image("The seconds of each part of the solve", lambda axes: draw_timing(axes, timing)),
    )
    sections = []
    for explanation in explanations:
        sections += [
            f"<h2>{escape(explanation.heading)}</h2>",
            f"<p>{escape(explanation.text)}</p>",
        ]
        if explanation.draw is not None:
            sections.append(
                f'<p class="figure">{_image(explanation.heading, explanation.draw, 1.5)}</p>'
            )
        if explanation.rows:
            sections.append(
                f'<div class="named">{_table(explanation.header, explanation.rows)}</div>'
            )
    if timing is not None:
        parts = [(part, f"{getattr(timing, part):.3f}", text) for part, text in _PARTS.items()]
        sections += ["<h2>Time</h2>", _table(("part", "seconds", "spent"), parts)]
    if history:
        sections += ["<details><summary>Iterations</summary>", _steps(history), "</details>"]
    return _PAGE.substitute(
        signature=SIGNATURE,
        title=escape(title),
        facts=as_html(facts),
        plots="\n".join(plots),
        sections="\n".join(sections),
    )


def _image(description: str, draw: Callable[["Axes"], None], width: float = 1) -> str:
    figure = new_figure(width)
    draw(figure.subplots())
    encoded = base64.b64encode(render(figure, "svg")).decode()
    return f'<img alt="{escape(description)}" src="data:image/svg+xml;base64,{encoded}">'


def _steps(history: Sequence[Iteration]) -> str:
    errors = ("primal", "dual", "gap")
    header = ("iteration", "method", "pass", "columns", "objective", *errors, "seconds", "note")
    if len(history) <= LISTED_STEPS:
        return _table(header, map(_step, history))
    half = LISTED_STEPS // 2
    gap = [*[""] * (len(header) - 1), f"{len(history) - 2 * half:,} iterations are left out"]
    return _table(header, [*map(_step, history[:half]), gap, *map(_step, history[-half:])])


def _step(step: Iteration) -> Sequence[str]:
    errors = step.residuals
    return (
        f"{step.iteration:,}",
        f"{step.method}, for a ray" if step.auxiliary else step.method,
        f"{step.passes:,}",
        f"{step.columns:,}",
        f"{step.objective:.9e}",
        *(f"{error:.1e}" for error in (errors.primal, errors.dual, errors.gap)),
        f"{step.seconds:.2f}",
        step.note,
    )


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def row(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    head = [row("th", header)] if header else []
    return "\n".join(["<table>", *head, *(row("td", r) for r in rows), "</table>"])
