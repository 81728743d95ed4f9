"""`dlp scale`."""

import os
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Iterator
from typing import TYPE_CHECKING

from dlp.cli import flags
from dlp.cli.printing import ExitCode, line, summarise, table, tell
from dlp.model.options import Options
from dlp.model.status import Status
from dlp.support.sizes import format_bytes

if TYPE_CHECKING:
    from dlp.experiments.scaling.study import Findings

SUMMARY = "measure how time, traffic and memory change with the workers and the LP"

_PARTS = ("seconds", "reading", "kernels", "communication", "factorisation", "other")


def add_arguments(parser: ArgumentParser) -> None:
    flags.add_folder(parser, required=True)
    parser.add_argument(
        "--sweep",
        dest="sweeps",
        type=_sweep,
        action="append",
        metavar="NAME[=V,V,...]",
        help="strong, weak, cols, rows, density or blocks; may be repeated (default: all)",
    )
    parser.add_argument(
        "--repeats", type=flags.count, default=3, metavar="K", help="solves a case (default: 3)"
    )

    base = parser.add_argument_group("the base case", "Each sweep varies one thing about it.")
    base.add_argument("--rows", type=flags.count, default=500, metavar="M", help="(default: 500)")
    base.add_argument(
        "--cols", type=flags.count, default=2_000_000, metavar="N", help="(default: 2e6)"
    )
    base.add_argument("--density", type=float, default=0.01, help="(default: 0.01)")
    base.add_argument("--blocks", type=flags.count, metavar="B", help="(default: of about 20 MB)")
    base.add_argument("--seed", type=flags.count, default=0, help="(default: 0)")
    base.add_argument(
        "--workers",
        type=flags.count,
        metavar="N",
        help="(default: no cluster, or all of the scheduler's)",
    )

    solves = parser.add_argument_group("each solve")
    solves.add_argument("--method", default="auto", metavar="NAME", help="(default: auto)")
    flags.add_screening(solves)
    flags.add_limits(solves)

    resources = parser.add_argument_group("resources")
    resources.add_argument(
        "--threads", type=flags.count, default=1, metavar="N", help="in each process (default: 1)"
    )
    resources.add_argument(
        "--scheduler", dest="client", metavar="ADDRESS", help="take workers from a running cluster"
    )
    resources.add_argument("--memory-limit", metavar="SIZE", help="for each process, such as 2GB")
    resources.add_argument(
        "--scratch",
        metavar="FOLDER",
        help="for the LPs, where every worker can read them (default: a temporary folder)",
    )
    flags.add_reporting(parser)


def run(arguments: Namespace) -> ExitCode:
    from dlp.experiments.scaling.cases import Case, CaseShape
    from dlp.experiments.scaling.study import Study

    shape = CaseShape(**flags.chosen(arguments, "rows", "cols", "density", "blocks", "seed"))
    shared = ("screening", "time_limit", "max_iter", "threads", "client", "memory_limit")
    sweeps: dict[str, list[float]] = {}
    for name, values in arguments.sweeps or ():
        sweeps.setdefault(name, []).extend(values)
    study = Study(
        Case(shape, arguments.workers),
        sweeps,
        arguments.method,
        Options(**flags.chosen(arguments, *shared)),
        arguments.repeats,
        arguments.scratch and os.path.expanduser(arguments.scratch),
    )
    announce = tell if arguments.progress else lambda _: None
    findings, files = study.run(arguments.output, arguments.overwrite, announce)
    runs = findings.records()
    lines = (*table(_rows(findings), left=1), "", *(line("written", file) for file in files))
    summarise({"runs": runs, "files": files}, lines, arguments.json)
    return ExitCode.of(all(run["status"] == Status.OPTIMAL for run in runs))


def _sweep(word: str) -> tuple[str, list[float]]:
    name, equals, values = word.partition("=")
    parse = float if name == "density" else flags.count
    try:
        return name, [parse(value) for value in values.split(",")] if equals else []
    except ValueError:
        raise ArgumentTypeError("give numbers between commas, such as 0.01,0.1") from None


def _rows(findings: "Findings") -> Iterator[list[str]]:
    from dlp.experiments.scaling.cases import SWEEPS

    yield ["sweep", "value", "status", "passes", *_PARTS, "to driver", "peak"]
    for sweep in findings.sweeps:
        for run in findings.typical(sweep):
            yield [
                sweep,
                f"{getattr(run, SWEEPS[sweep]):,}",
                run.status,
                f"{run.passes:,}",
                *(f"{getattr(run, part):.3f}" for part in _PARTS),
                format_bytes(run.bytes_to_driver),
                format_bytes(max(run.driver_peak_bytes, run.worker_peak_bytes or 0)),
            ]
