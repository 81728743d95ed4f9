"""`dlp allocate`."""

import re
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from itertools import chain, starmap
from typing import TYPE_CHECKING, Any

from dlp.cli import flags, what_if
from dlp.cli.printing import ExitCode, line, summarise
from dlp.cli.solve import describe
from dlp.errors import InputError
from dlp.model.status import Status
from dlp.results.result import OutputError

if TYPE_CHECKING:
    from dlp.allocation.result import Allocation
    from dlp.cli.follow_up import FollowUp

SUMMARY = "choose rows of a table, such as an offer for each customer, under shared limits"

FORM = "[NAME:] [BOUND <=] COLUMN|count(*) [by KEY] <=|>=|= BOUND"

_QUOTED = r'"[^"]*"'
# Quoted text is passed over, and so is what follows a URL's scheme, which may hold a "=".
_RELATION = re.compile(rf"{_QUOTED}|://[^\s<>]*|(<=|>=|==?|[<>])")
_SUBJECT = re.compile(rf"({_QUOTED}|.+?)(?:\s+by\s+(.+))?", re.IGNORECASE)
_COUNT = re.compile(r"count\s*\(\s*\*?\s*\)", re.IGNORECASE)
_NAME = re.compile(r'([^"<>=:]+):\s+(.*)')
_NUMBER_IN_DOUBT = re.compile(r"[-+]?[\d.]*\d[, ][\d., ]*|[-+]?\d+(\.\d{3}){2,}")

_SIDES = {"<=": ["upper"], ">=": ["lower"], "=": ["lower", "upper"], "==": ["lower", "upper"]}


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "table", metavar="TABLE", help="a Parquet, CSV or Excel file, a folder of them, or a URL"
    )
    sense = parser.add_mutually_exclusive_group(required=True)
    for flag in ("--maximize", "--minimize"):
        sense.add_argument(flag, metavar="COLUMN", help="its total over the chosen rows")
    parser.add_argument("--group", metavar="COLUMN", help="says whose row it is, such as user")
    parser.add_argument("--at-least", type=float, metavar="N", help="rows a group (default: 0)")
    parser.add_argument("--at-most", type=float, metavar="N", help="rows a group (default: 1)")
    parser.add_argument(
        "--limit",
        dest="limits",
        type=limit,
        action="append",
        default=[],
        metavar="'LIMIT'",
        help=f"{FORM}, such as 'cost <= 5e5', 'cost by offer <= budgets.csv' or "
        "'count(*) by household <= 1'; may be repeated",
    )
    parser.add_argument(
        "--whole", action="store_true", help="make every share 0 or 1, without breaking a limit"
    )
    parser.add_argument(
        "--gap",
        type=float,
        help="with --whole, stop this near to the bound, such as 0.01 for 1%% (default: --tol)",
    )

    files = parser.add_argument_group("files")
    files.add_argument(
        "-o",
        "--output",
        metavar="PATH",
        help="write the chosen rows to a path or a URL: as .parquet or .csv, or as a folder of "
        "Parquet files if it ends in /",
    )
    files.add_argument("--overwrite", action="store_true", help="replace earlier outputs")
    files.add_argument(
        "--spreadsheet",
        action="store_true",
        help="in a CSV output, mark all text that a spreadsheet would convert, such as 007",
    )
    files.add_argument("--encoding", metavar="NAME", help="of CSV files, such as cp1251")
    files.add_argument(
        "--decimal", metavar="MARK", help="of CSV files, . or , if their numbers leave it open"
    )
    files.add_argument(
        "--checkpoint", metavar="PATH", help="save progress there, and resume from it if it exists"
    )

    what_if.add_arguments(parser, files)

    solving = parser.add_argument_group("solving")
    solving.add_argument("--method", metavar="NAME", help="such as golikov or ipm (default: auto)")
    flags.add_limits(solving)
    flags.add_tolerance(parser)
    flags.add_storage_options(parser)
    flags.add_resources(parser)
    flags.add_reporting(parser)


def run(arguments: Namespace) -> ExitCode:
    from dlp.allocation import Limit, allocate
    from dlp.support.extras import import_extra

    limits = [Limit(**each) for each in arguments.limits]
    import_extra("pyarrow", "tables", "allocating from a table")
    from dlp.cli.follow_up import FollowUp

    follow_up = FollowUp.asked_for(arguments, limits)
    with follow_up.keeping():
        try:
            result = allocate(limits=limits, **flags.keywords(arguments, "limits", *what_if.FLAGS))
        except OutputError as error:
            _show(error.result, "not written", arguments.json)  # it may have taken hours
            raise
        except InputError as error:
            if getattr(error, "column", None) == "count":
                raise InputError(f"{error}; to count rows, write count(*)") from None
            raise
        output = arguments.output and (
            _shown(arguments.output) if result.feasible else "not written"
        )
        try:
            follow_up.run(result)
        finally:
            _show(result, output, arguments.json, follow_up)
    # A search for whole answers is meant to use all of its time.
    searched = result.bound is not None or result.status is Status.TIME_LIMIT
    answered = result.status is Status.OPTIMAL or (result._is_whole_answer and searched)
    return ExitCode.of_result(result, answered and follow_up.is_complete)


def _shown(output: str) -> str:
    from dlp.storage.redaction import redact_place

    return redact_place(output)


def _show(
    result: Any, output: str | None, as_json: bool, follow_up: "FollowUp | None" = None
) -> None:
    from dlp.allocation.result import NEXT

    if as_json:  # the limits may have millions of keys
        own = {"feasible": result.feasible, "bound": result.bound, "loss": result.loss}
        further = follow_up.fields() if follow_up else {}
        summarise(
            {**describe(result), **own, "limits": _describe_limits(result), **further}, (), True
        )
        return
    facts = [fact for fact in result._facts() if fact[0] != NEXT]
    facts += follow_up.facts if follow_up else []
    facts += [("output", output)] if output else []
    summarise({}, chain(starmap(line, facts), follow_up.lines() if follow_up else ()), False)


def _describe_limits(result: "Allocation") -> dict[str, object]:
    from dlp.allocation.tables.keys import key_text

    def by_text(value: Any) -> Any:
        return {key_text(k): v for k, v in value.items()} if isinstance(value, dict) else value

    return {
        name: {field: by_text(value) for field, value in vars(usage).items()}
        for name, usage in result.limits.items()
    }


def limit(text: str) -> dict[str, Any]:
    """The arguments of a `dlp.Limit`."""
    named = _NAME.fullmatch(text.strip())
    name, rest = named.groups() if named else (None, text)
    words, start = [], 0
    for found in _RELATION.finditer(rest):
        if found[1]:
            words += [rest[start : found.start()].strip(), found[1]]
            start = found.end()
    match [*words, rest[start:].strip()]:
        case [subject, relation, bound] if relation in _SIDES and subject and bound:
            bounds = dict.fromkeys(_SIDES[relation], bound)
        case [lower, "<=", subject, "<=", upper] if lower and subject and upper:
            bounds = {"lower": lower, "upper": upper}
        case _:
            raise ArgumentTypeError(
                f"cannot read {text!r}; in quotes, give such as 'cost <= 5e5', "
                "'cost by offer <= budgets.csv' or '100 <= count(*) by offer <= 900'"
            )
    parts = _SUBJECT.fullmatch(" ".join(subject.splitlines()))
    assert parts is not None
    column = None if _COUNT.fullmatch(parts[1]) else _unquoted(parts[1])
    by = parts[2] and _unquoted(parts[2])
    values = {side: _bound(word, by) for side, word in bounds.items()}
    return {"column": column, "by": by, "name": name, **values}


def _bound(word: str, by: str | None) -> float | str:
    try:
        return float(word)
    except ValueError:
        if _NUMBER_IN_DOUBT.fullmatch(word):
            advice = "write it with a decimal point and no thousands separator"
        elif by is None:
            advice = "give one, or for a file of bounds, put 'by KEY' after the column"
        else:
            return _unquoted(word)
    raise ArgumentTypeError(f"{word!r} is not a plain number; {advice}")


def _unquoted(word: str) -> str:
    return word[1:-1] if re.fullmatch(_QUOTED, word) else word
