"""`dlp explain`."""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import TYPE_CHECKING, Any

import numpy as np

import dlp
from dlp.cli import flags
from dlp.cli.printing import ExitCode, line, summarise, table
from dlp.cli.solve import describe
from dlp.display.text import number
from dlp.model.naming import Names

if TYPE_CHECKING:
    from dlp.analysis.inquiry import Inquiry

SUMMARY = "say why an LP is infeasible or unbounded, or what limits its optimum"

_Explanation = tuple[dict[str, object], Iterable[str]]
"""The fields for a program, which may be generators, and the lines for a person."""


def add_arguments(parser: ArgumentParser) -> None:
    flags.add_problem(parser)
    flags.add_tolerance(parser)
    flags.add_storage_options(parser)
    parser.add_argument(
        "--time-limit", type=float, metavar="SECONDS", help="then the smallest conflict so far"
    )
    parser.add_argument("--warm-start", metavar="PATH", help="start from a stored solution")
    flags.add_resources(parser)
    flags.add_reporting(parser)


def run(arguments: Namespace) -> ExitCode:
    from dlp.analysis.inquiry import inquire

    keywords = flags.keywords(arguments, "problem", "samples", "seed", "warm_start")
    with inquire(flags.problem(arguments), keywords) as inquiry:
        return _explain(inquiry, arguments)


def _explain(inquiry: "Inquiry", arguments: Namespace) -> ExitCode:
    vertex = not inquiry.given.outline.has_squares
    result = inquiry.solve(inquiry.given, vertex=vertex, warm_start=arguments.warm_start)
    explainers = {
        dlp.Status.OPTIMAL: _binding_rows,
        dlp.Status.INFEASIBLE: _conflict,
        dlp.Status.UNBOUNDED: _direction,
    }
    if result.status not in explainers:
        summarise(describe(result), str(result).split("\n"), arguments.json)
        return ExitCode.NOT_SOLVED
    fields, lines = explainers[result.status](inquiry, result)
    head = [line("status", result.status)]
    if result.status is dlp.Status.OPTIMAL:
        head.append(line("objective", number(result.objective)))
    summarise({**describe(result), **fields}, chain(head, [""], lines), arguments.json)
    return ExitCode.SUCCESS


def _binding_rows(inquiry: "Inquiry", result: dlp.Result) -> _Explanation:
    from dlp.analysis.ranges import binding_rows, lines_of

    rows = binding_rows(inquiry, result)
    return {"binding_rows": map(_record, rows)}, lines_of(rows)


def _conflict(inquiry: "Inquiry", result: dlp.Result) -> _Explanation:
    from dlp.analysis.conflicts import search

    found = search(inquiry, result)
    fields = {"conflict": map(_record, found._members()), "irreducible": found.irreducible}
    return fields, found._lines()


def _direction(inquiry: "Inquiry", result: dlp.Result) -> _Explanation:
    assert result._ray is not None
    ray = result._ray.sparse()
    rates = (ray.values / np.abs(ray.values).max()).tolist()
    moving = list(zip(Names.of_columns(inquiry.given).at(ray.indices), rates, strict=True))

    def lines() -> Iterator[str]:
        yield "the objective improves without end as these columns change at these rates"
        yield from table(((f"  {name}", number(rate, 8)) for name, rate in moving), left=1)

    records = (
        {"name": name, "index": index, "rate": rate}
        for (name, rate), index in zip(moving, ray.indices.tolist(), strict=True)
    )
    return {"direction": records}, lines()


def _record(entry: Any) -> dict[str, object]:
    """A tuple has a method `index`, so its field is called `number`."""
    return {"index" if key == "number" else key: value for key, value in entry._asdict().items()}
