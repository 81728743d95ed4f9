"""`dlp verify`."""

from argparse import ArgumentParser, Namespace
from dataclasses import asdict

import dlp
from dlp.cli import flags
from dlp.cli.printing import ExitCode, line, residuals_line, summarise

SUMMARY = "check a stored solution, or a ray, against its LP"


def add_arguments(parser: ArgumentParser) -> None:
    flags.add_problem(parser)
    parser.add_argument("solution", metavar="SOLUTION", help="a store from 'dlp solve --output'")
    flags.add_tolerance(parser)
    flags.add_gap(parser)
    flags.add_storage_options(parser)
    flags.add_resources(parser)
    flags.add_reporting(parser)


def run(arguments: Namespace) -> ExitCode:
    keywords = flags.keywords(arguments, "problem", "samples", "seed")
    found = dlp.verify(flags.problem(arguments), **keywords)
    is_unproven = found.feasible and found.bound is not None and found.status == "inaccurate"
    lines = [
        line("verdict", "confirmed" if found.confirmed else "not confirmed"),
        line(
            "status",
            f"{'feasible' if is_unproven else found.status} (claimed: {found.claimed_status})",
        ),
        line("objective", f"{found.objective:.12g} (claimed: {found.claimed_objective:.12g})"),
        residuals_line(asdict(found.residuals)),
    ]
    if found.bound is not None:
        lines.insert(3, line("bound", f"{found.bound:.12g}"))
    if found.message:
        lines.insert(1, line("finding", found.message))
    summarise(asdict(found), lines, arguments.json)
    return ExitCode.of(found.confirmed)
