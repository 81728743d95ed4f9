"""`dlp generate`. A family's flags are the keywords of its function in `dlp.generate`."""

from argparse import SUPPRESS, ArgumentParser, Namespace
from typing import Any

import dlp
from dlp.cli import flags
from dlp.cli.exit_code import ExitCode
from dlp.cli.families import FAMILIES, Family
from dlp.cli.printing import line, summarise

SUMMARY = "write a random LP of any size"


def add_arguments(parser: ArgumentParser) -> None:
    # The flags that all families share may stand on either side of the family's name. Those after
    # it have no defaults, which would undo those before it.
    _add_shared(parser, "first_storage_options")
    families = parser.add_subparsers(
        title="families", dest="family", metavar="FAMILY", required=True
    )
    for name, family in FAMILIES.items():
        own = families.add_parser(
            name, help=family.summary, description=family.summary, argument_default=SUPPRESS
        )
        _add_family(own, family)
        _add_shared(own, "storage_options")


def _add_family(parser: ArgumentParser, family: Family) -> None:
    parser.add_argument("path", metavar="STORE", help="the path or URL to write to")
    lp = parser.add_argument_group("the LP")
    sizes = {"--rows": ("M", "500"), "--cols": ("N", "1e7")}
    for flag, (symbol, usual) in ({"--groups": ("N", "1e6")} if family.grouped else sizes).items():
        lp.add_argument(
            flag, type=flags.count, metavar=symbol, required=True, help=f"such as {usual}"
        )
    if family.density is not None:
        meaning = f"share of nonzeros in A (default: {family.density:g})"
        lp.add_argument("--density", type=float, help=meaning)
    for flag, settings in family.flags.items():
        lp.add_argument(flag, **settings)


def _add_shared(parser: ArgumentParser, storage_options: str) -> None:
    parser.add_argument("--seed", type=flags.count, help="of the random numbers (default: 0)")
    flags.add_new_store(parser)
    parser.add_argument("--threads", type=flags.count, metavar="N", help="(default: up to 8)")
    flags.add_memory_limit(parser)
    parser.add_argument(
        "--storage-option",
        dest=storage_options,
        action=flags.Assign,
        default=None,
        metavar="KEY=VALUE",
        help="for the file system of a URL, such as anon=true; may be repeated",
    )
    flags.add_reporting(parser)


def run(arguments: Namespace) -> ExitCode:
    keywords = flags.keywords(arguments, "family")
    if first := keywords.pop("first_storage_options", None):
        keywords["storage_options"] = {**first, **keywords.get("storage_options", {})}
    made = getattr(dlp.generate, arguments.family)(**keywords)
    fields: dict[str, Any] = {"path": arguments.path, "family": arguments.family}
    if FAMILIES[arguments.family].grouped:
        rows, cols = made.shape
        fields.update(rows=rows, cols=cols, groups=arguments.groups, objective=None)
        last = line("groups", f"{arguments.groups:,}")
    else:
        rows, cols = made.rows, made.cols
        fields.update(rows=rows, cols=cols, objective=made.objective)
        last = line("objective", f"{made.objective!r} at the planted optimum")
    shape = line("shape", f"{rows:,} rows x {cols:,} columns")
    summarise(fields, (line("written", arguments.path), shape, last), arguments.json)
    return ExitCode.SUCCESS
