"""`dlp solve`."""

import inspect
import os
import shlex
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

import dlp
from dlp.cli import flags
from dlp.cli.printing import ExitCode, line, summarise
from dlp.cli.report import ReportPage
from dlp.display.convergence import draw_search
from dlp.display.page import Section
from dlp.errors import InputError

SUMMARY = "solve an LP from a store or a model file"

_HAS_OPTIMUM = {dlp.Status.OPTIMAL: True, dlp.Status.INFEASIBLE: False, dlp.Status.UNBOUNDED: False}

_EXPLAINED = {
    dlp.Status.INFEASIBLE: "an irreducible set of rows and bounds that conflict",
    dlp.Status.UNBOUNDED: "the columns that run away",
}


def add_arguments(parser: ArgumentParser) -> None:
    flags.add_problem(parser)
    flags.add_tolerance(parser)
    flags.add_storage_options(parser)

    method = parser.add_argument_group("method")
    method.add_argument("--method", metavar="NAME", help="such as golikov or ipm (default: auto)")
    flags.add_screening(method)
    flags.add_polish(method)
    method.add_argument(
        "--vertex",
        action="store_true",
        default=None,
        help="go on from the optimum to an optimal basic solution",
    )
    method.add_argument("--beta", type=float, help="golikov: fix the penalty")
    method.add_argument(
        "--project",
        metavar="POINT",
        help="golikov: find the optimum nearest the point in a .npy file; 0 for the least norm",
    )
    method.add_argument(
        "--set",
        dest="parameters",
        action=flags.Assign,
        metavar="NAME=VALUE",
        help="any parameter of the method; may be repeated",
    )

    whole = parser.add_argument_group(
        "whole numbers", "With --time-limit the search goes on until then, or until it has a proof."
    )
    whole.add_argument(
        "--whole",
        action="store_true",
        default=None,
        help="make the integer columns whole, or all columns if none is marked",
    )
    flags.add_gap(whole)

    limits = parser.add_argument_group("limits", "At a limit, or Ctrl-C, the best point is kept.")
    flags.add_limits(limits)

    files = parser.add_argument_group("solutions")
    files.add_argument(
        "-o", "--output", metavar="PATH", help="write the solution: as CSV if .csv, else as Zarr"
    )
    files.add_argument(
        "--overwrite", action="store_true", help="replace an earlier solution or report"
    )
    files.add_argument("--warm-start", metavar="PATH", help="start from a stored solution")
    files.add_argument(
        "--checkpoint", metavar="PATH", help="save progress there, and resume from it if it exists"
    )
    files.add_argument(
        "--report", metavar="FILE.html", help="write a page with convergence, working set and time"
    )

    flags.add_resources(parser)
    flags.add_reporting(parser)


def run(arguments: Namespace, problem: object = None) -> ExitCode:
    """Given a `problem`, the arguments' own is only its title."""
    from dlp.solver.output import reading_back

    if arguments.gap is not None and not arguments.whole:
        raise InputError("--gap applies to whole answers; add --whole, or leave it out")
    keywords = flags.keywords(arguments, "parameters", "report")
    keywords["problem"] = problem or arguments.problem
    for name, value in (arguments.parameters or {}).items():
        if name in keywords or _is_shared(name):
            raise InputError(f"--set cannot give {name}; use its own flag, see 'dlp solve --help'")
        keywords[name] = value
    if isinstance(keywords.get("project"), str):
        keywords["project"] = _read_point(keywords["project"])
    report = ReportPage.asked_for(arguments)
    try:
        with reading_back():
            result = dlp.solve(**keywords)
    except dlp.OutputError as error:
        _show(error.result, report, arguments)  # it may have taken hours
        raise
    _show(result, report if result._has_point else None, arguments)
    return ExitCode.of_result(
        result, result.status == dlp.Status.OPTIMAL or result._answer is not None
    )


def describe(result: dlp.Result) -> dict[str, object]:
    from dlp.solver.output import summary

    return {
        "status": result.status,
        "objective": result.objective,
        **summary(result),
        **({"loss": result.loss} if result._was_searched else {}),
        "has_optimum": _HAS_OPTIMUM.get(result.status),
    }


def _show(result: dlp.Result, report: ReportPage | None, arguments: Namespace) -> None:
    lines = str(result).split("\n")
    if result._has_point and result.status not in _HAS_OPTIMUM and not result._was_searched:
        lines.append(line("feasible", "yes" if result.feasible else "no"))
        lines.append(line("bound", "none" if result.bound is None else f"{result.bound:.12g}"))
    # Without a ray the relaxation is feasible, and `explain` would find no conflict.
    if result._ray is not None and (answer := _EXPLAINED.get(result.status)) is not None:
        sample = flags.chosen(arguments, "samples", "seed").items()
        words = [_quoted(arguments.problem), *(f"--{k} {n}" for k, n in sample if n is not None)]
        lines.append(line("why", f"for {answer}, run: dlp explain {' '.join(words)}"))
    summarise(describe(result), lines, arguments.json)
    if report is not None and result._was_searched:
        shape = "shape", f"{result.y.size:,} rows x {result._x.size:,} columns"
        report.write_page(result, [*result._facts(), shape], _search_sections(result))
    elif report is not None:
        report.write(result)


def _search_sections(result: dlp.Result) -> Iterator[Section]:
    """In place of the binding rows, whose prices would be the relaxation's."""
    if (answer := result._answer) is not None:
        text = "The objective of the best answer so far. No whole x can beat the bound."
        course = result.history, answer, result.bound, result.seconds
        yield Section("Search", text, draw=lambda axes: draw_search(axes, *course))


def _quoted(problem: str) -> str:
    """As one word for a shell, and not as a flag."""
    if "://" in problem:
        from dlp.storage.redaction import redact_url

        return shlex.quote(redact_url(problem))
    return shlex.quote(f"./{problem}" if problem.startswith("-") else problem)


def _is_shared(name: str) -> bool:
    """Whether `dlp.solve` takes this keyword for itself, rather than for a method."""
    parameter = inspect.signature(dlp.solve).parameters.get(name)
    return parameter is not None and parameter.kind is not parameter.VAR_KEYWORD


def _read_point(text: str) -> Any:
    with suppress(ValueError):
        return float(text)
    try:
        return np.lib.format.open_memmap(os.path.expanduser(text), mode="r")
    except OSError as error:
        cause = error.strerror
    except (ValueError, EOFError):
        cause = "not a .npy file of numbers"
    raise InputError(f"--project {text}: {cause}; give 0, or a vector saved by numpy.save")
