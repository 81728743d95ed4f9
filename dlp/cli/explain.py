"""`dlp explain`."""

from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import chain
from typing import TYPE_CHECKING

import numpy as np

import dlp
from dlp.cli import flags, repairing
from dlp.cli.printing import ExitCode, line, summarise, table
from dlp.cli.repairing import record
from dlp.cli.solve import describe
from dlp.display.text import number
from dlp.model.naming import Names

if TYPE_CHECKING:
    from dlp.analysis.inquiry import Inquiry
    from dlp.analysis.movable import Movable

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
    repairing.add_arguments(parser, "a row's name, in which * stands for any text")
    flags.add_resources(parser)
    flags.add_reporting(parser)


def run(arguments: Namespace) -> ExitCode:
    from dlp.analysis.inquiry import inquire
    from dlp.analysis.repairs import movable_rows

    own = "problem", "samples", "seed", "warm_start", *repairing.FLAGS
    chosen = repairing.chosen(arguments)
    with inquire(flags.problem(arguments), flags.keywords(arguments, *own)) as inquiry:
        asked = repairing.is_asked(arguments)
        return _explain(inquiry, arguments, movable_rows(inquiry, chosen) if asked else None)


def _explain(inquiry: "Inquiry", arguments: Namespace, movable: "Movable | None") -> ExitCode:
    vertex = not inquiry.given.outline.has_squares
    result = inquiry.solve(inquiry.given, vertex=vertex, warm_start=arguments.warm_start)
    explainers: dict[dlp.Status, Callable[[Inquiry, dlp.Result], _Explanation]] = {
        dlp.Status.OPTIMAL: _binding_rows,
        dlp.Status.INFEASIBLE: _conflict if movable is None else partial(_repair, movable),
        dlp.Status.UNBOUNDED: _direction,
    }
    if result.status not in explainers:
        summarise(describe(result), str(result).split("\n"), arguments.json)
        return ExitCode.NOT_SOLVED
    fields, lines = explainers[result.status](inquiry, result)
    head = [line("status", result.status)]
    if result.status is dlp.Status.OPTIMAL:
        head.append(line("objective", number(result.objective)))
    elif result.status is dlp.Status.INFEASIBLE and movable is None:
        head.append(line("next", "for the least change of limits that mends it, add --repair"))
    summarise({**describe(result), **fields}, chain(head, [""], lines), arguments.json)
    return ExitCode.SUCCESS


def _binding_rows(inquiry: "Inquiry", result: dlp.Result) -> _Explanation:
    from dlp.analysis.ranges import binding_rows, lines_of

    rows = binding_rows(inquiry, result)
    return {"binding_rows": map(record, rows)}, lines_of(rows)


def _conflict(inquiry: "Inquiry", result: dlp.Result) -> _Explanation:
    from dlp.analysis.conflicts import search

    found = search(inquiry, result)
    return _describe_conflict(found), found._lines()


def _describe_conflict(found: "dlp.Conflict") -> dict[str, object]:
    return {"conflict": map(record, found._members()), "irreducible": found.irreducible}


def _repair(movable: "Movable", inquiry: "Inquiry", result: dlp.Result) -> _Explanation:
    from dlp.analysis.repairs import mend

    found = mend(inquiry, movable)
    rest = {} if found.mends else _describe_conflict(found.conflict)
    return {"repair": {**repairing.describe(found), **rest}}, found._lines()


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
