"""`dlp generate`. A family's flags are the keywords of its function in `dlp.generate`."""

from argparse import ArgumentParser, Namespace

import dlp
from dlp.cli import flags
from dlp.cli.exit_code import ExitCode
from dlp.cli.families import FAMILIES, Family
from dlp.cli.printing import line, summarise

SUMMARY = "write a random LP whose optimum is known"


def add_arguments(parser: ArgumentParser) -> None:
    families = parser.add_subparsers(
        title="families", dest="family", metavar="FAMILY", required=True
    )
    for name, family in FAMILIES.items():
        own = families.add_parser(name, help=family.summary, description=family.summary)
        _add_family(own, family)


def _add_family(parser: ArgumentParser, family: Family) -> None:
    parser.add_argument("path", metavar="STORE", help="the path or URL to write to")
    lp = parser.add_argument_group("the LP")
    lp.add_argument("--rows", type=flags.count, metavar="M", required=True, help="such as 500")
    lp.add_argument("--cols", type=flags.count, metavar="N", required=True, help="such as 1e7")
    if family.density is not None:
        meaning = f"share of nonzeros in A (default: {family.density:g})"
        lp.add_argument("--density", type=float, help=meaning)
    lp.add_argument("--seed", type=flags.count, help="of the random numbers (default: 0)")
    for flag, settings in family.flags.items():
        lp.add_argument(flag, **settings)
    flags.add_new_store(parser)
    parser.add_argument("--threads", type=flags.count, metavar="N", help="(default: up to 8)")
    flags.add_memory_limit(parser)
    flags.add_storage_options(parser)
    flags.add_reporting(parser)


def run(arguments: Namespace) -> ExitCode:
    planted = getattr(dlp.generate, arguments.family)(**flags.keywords(arguments, "family"))
    rows, cols = planted.rows, planted.cols
    fields = {
        "path": arguments.path,
        "family": arguments.family,
        "rows": rows,
        "cols": cols,
        "objective": planted.objective,
    }
    lines = (
        line("written", arguments.path),
        line("shape", f"{rows:,} rows x {cols:,} columns"),
        line("objective", f"{planted.objective!r} at the planted optimum"),
    )
    summarise(fields, lines, arguments.json)
    return ExitCode.SUCCESS
