"""`dlp generate`. A family's flags are the keywords of its function in `dlp.generate`."""

from argparse import ArgumentParser, Namespace

import dlp
from dlp.cli import flags
from dlp.cli.exit_code import ExitCode
from dlp.cli.printing import line, summarise

SUMMARY = "write a random LP whose optimum is known"


def _add_golikov(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("the LP")
    group.add_argument("--rows", type=flags.count, metavar="M", required=True, help="such as 500")
    group.add_argument("--cols", type=flags.count, metavar="N", required=True, help="such as 1e7")
    group.add_argument("--density", type=float, help="share of nonzeros in A (default: 0.01)")
    group.add_argument("--gamma", type=float, help="least positive reduced cost (default: 1)")
    group.add_argument("--theta", type=float, help="largest reduced cost (default: 10)")
    group.add_argument(
        "--support", type=flags.count, metavar="K", help="positive entries of x (default: 3 M)"
    )


FAMILIES = {"golikov": ("the random LPs of Golikov, Evtushenko and Mollaverdi", _add_golikov)}


def add_arguments(parser: ArgumentParser) -> None:
    families = parser.add_subparsers(
        title="families", dest="family", metavar="FAMILY", required=True
    )
    for name, (summary, add_parameters) in FAMILIES.items():
        family = families.add_parser(name, help=summary, description=summary)
        family.add_argument("path", metavar="STORE", help="the path or URL to write to")
        add_parameters(family)
        family.add_argument("--seed", type=flags.count, help="of the random numbers (default: 0)")
        flags.add_new_store(family)
        family.add_argument("--threads", type=flags.count, metavar="N", help="(default: up to 8)")
        flags.add_memory_limit(family)
        flags.add_storage_options(family)
        flags.add_reporting(family)


def run(arguments: Namespace) -> ExitCode:
    planted = getattr(dlp.generate, arguments.family)(**flags.keywords(arguments, "family"))
    rows, cols = planted.y.size, planted.x.shape[0]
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
