"""`dlp demo`."""

import os
from argparse import ArgumentParser, Namespace

import dlp
from dlp.cli import flags
from dlp.cli.printing import ExitCode, line, summarise, tell
from dlp.cli.solve import describe

SUMMARY = "generate an LP of a million columns, solve it and check the answer"

AGREEMENT = 1e-7
"""The two objectives must agree to this, relatively. The default tolerance allows about 2e-8."""


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--rows", type=flags.count, default=500, metavar="M", help="(default: 500)")
    parser.add_argument(
        "--cols", type=flags.count, default=1_000_000, metavar="N", help="(default: 1e6)"
    )
    flags.add_resources(parser)
    flags.add_reporting(parser)


def run(arguments: Namespace) -> ExitCode:
    from dlp.support.drafts import temporary_folder

    rows, cols, progress = arguments.rows, arguments.cols, arguments.progress
    with temporary_folder("demo") as folder:
        store = os.path.join(folder, "lp.zarr")
        if progress:
            tell(f"Writing a random LP of {rows:,} rows and {cols:,} columns to a temporary store.")
        planted = dlp.generate.golikov(
            store, rows, cols, memory_limit=arguments.memory_limit, progress=progress
        )
        if progress:
            tell("Solving it.")
        result = dlp.solve(store, **flags.keywords(arguments, "rows", "cols"))

    error = abs(result.objective - planted.objective) / (1 + abs(planted.objective))
    status, objective, *rest = str(result).split("\n")
    beside = line("planted", f"{planted.objective:.12g} (relative difference {error:.0e})")
    fields = {**describe(result), "rows": rows, "cols": cols, "planted": planted.objective}
    summarise(fields, (status, objective, beside, *rest), arguments.json)
    return ExitCode.of(result.status == dlp.Status.OPTIMAL and error <= AGREEMENT)
