"""`dlp allocate`."""

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING, Any

from dlp.cli import flags, limits
from dlp.cli.exit_code import ExitCode
from dlp.cli.printing import line, summarise
from dlp.cli.solve import describe
from dlp.errors import InputError
from dlp.model.status import Status
from dlp.results.result import OutputError

if TYPE_CHECKING:
    from dlp.allocation.result import Allocation

SUMMARY = "choose rows of a table, such as an offer for each customer, under shared limits"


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
        type=limits.limit,
        action="append",
        default=[],
        metavar="'LIMIT'",
        help=f"{limits.FORM}, such as 'cost <= 5e5', 'cost by offer <= budgets.csv' or "
        "'count(*) by offer >= 100'; may be repeated",
    )
    parser.add_argument(
        "--whole", action="store_true", help="make every share 0 or 1, without breaking a limit"
    )

    files = parser.add_argument_group("files")
    files.add_argument(
        "-o", "--output", metavar="FILE", help="write the chosen rows, as .parquet or .csv"
    )
    files.add_argument("--overwrite", action="store_true", help="replace an earlier output")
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

    solving = parser.add_argument_group("solving")
    solving.add_argument("--method", metavar="NAME", help="such as golikov or ipm (default: auto)")
    flags.add_limits(solving)
    flags.add_tolerance(parser)
    flags.add_storage_options(parser)
    flags.add_resources(parser)
    flags.add_reporting(parser)


def run(arguments: Namespace) -> ExitCode:
    from dlp.allocation import Limit, allocate

    keywords = flags.keywords(arguments, "limits")
    try:
        result = allocate(limits=[Limit(**limit) for limit in arguments.limits], **keywords)
    except OutputError as error:
        _show(error.result, "not written", arguments.json)  # it may have taken hours
        raise
    except InputError as error:
        if getattr(error, "column", None) == "count":
            raise InputError(f"{error}; to count rows, write count(*)") from None
        raise
    output = arguments.output and (arguments.output if result.feasible else "not written")
    _show(result, output, arguments.json)
    rounded = arguments.whole and result.feasible and result.bound is not None
    return ExitCode.of_result(result, result.status == Status.OPTIMAL or rounded)


def _show(result: Any, output: str | None, as_json: bool) -> None:
    own = {"feasible": result.feasible, "bound": result.bound, "loss": result.loss}
    fields = {**describe(result), **own, "limits": _describe_limits(result)}
    lines = [*str(result).split("\n"), *([line("output", output)] if output else [])]
    summarise(fields, lines, as_json)


def _describe_limits(result: "Allocation") -> dict[str, object]:
    from dlp.allocation.tables.keys import key_text

    def by_text(value: Any) -> Any:
        return {key_text(k): v for k, v in value.items()} if isinstance(value, dict) else value

    return {
        name: {field: by_text(value) for field, value in vars(usage).items()}
        for name, usage in result.limits.items()
    }
