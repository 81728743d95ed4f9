"""`dlp scale`."""

import os
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING

from dlp.cli import flags
from dlp.cli.generate import FAMILIES
from dlp.cli.printing import ExitCode, line, summarise, table, tell
from dlp.errors import InputError
from dlp.model.options import Options
from dlp.model.status import Status
from dlp.support.sizes import format_bytes

if TYPE_CHECKING:
    from dlp.experiments.scaling.study import Findings
    from dlp.experiments.scaling.subjects import Subject
    from dlp.experiments.scaling.trial import Measurement

SUMMARY = "measure how time, traffic and memory change with the workers and the LP"

_SOLVE = ("seconds", "reading", "kernels", "communication", "factorisation", "other")
_JOB = {
    "job": "job_seconds",
    "write": "write_seconds",
    "solve": "seconds",
    "output": "output_seconds",
    "driver CPU": "driver_cpu_seconds",
    "scheduler CPU": "scheduler_cpu_seconds",
    "workers' CPU": "worker_cpu_seconds",
}


def add_arguments(parser: ArgumentParser) -> None:
    source = parser.add_mutually_exclusive_group()
    source.add_argument(
        "problem", nargs="?", metavar="PROBLEM", help="a store, or an MPS, LP or SMPS file"
    )
    source.add_argument(
        "--family", choices=FAMILIES, metavar="NAME", help="of 'dlp generate' (default: golikov)"
    )
    flags.add_folder(parser, required=True)
    parser.add_argument(
        "--sweep",
        dest="sweeps",
        type=_sweep,
        action="append",
        metavar="NAME[=V,V,...]",
        help="strong, weak, blocks, or a size; may be repeated (default: all that the LP has)",
    )
    parser.add_argument(
        "--repeats", type=flags.count, default=3, metavar="K", help="solves a case (default: 3)"
    )

    base = parser.add_argument_group("the base case", "Each sweep varies one thing about it.")
    base.add_argument("--rows", type=flags.count, metavar="M", help="(golikov's default: 500)")
    base.add_argument("--cols", type=flags.count, metavar="N", help="(golikov's default: 2e6)")
    base.add_argument("--density", type=float, help="(golikov's default: 0.01)")
    base.add_argument("--groups", type=flags.count, metavar="N", help="of a family with groups")
    base.add_argument("--samples", type=flags.count, metavar="N", help="of an SMPS model")
    base.add_argument(
        "--family-option",
        dest="family_options",
        action=flags.Assign,
        metavar="NAME=VALUE",
        help="a further keyword of the family, such as k=4; may be repeated",
    )
    base.add_argument("--blocks", type=flags.count, metavar="B", help="(default: of about 20 MB)")
    base.add_argument("--seed", type=flags.count, help="(default: 0)")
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
        metavar="PLACE",
        help="a folder or a URL for the stores, which all hosts share (default: in TMPDIR)",
    )
    flags.add_storage_options(parser)
    flags.add_reporting(parser)


def run(arguments: Namespace) -> ExitCode:
    from dlp.experiments.scaling.cases import SIZES, Case, CaseShape
    from dlp.experiments.scaling.study import Study

    subject = _subject(arguments)
    shape = subject.base(CaseShape(**flags.chosen(arguments, *SIZES, "blocks", "seed")))
    shared = ("screening", "time_limit", "max_iter", "threads", "client", "memory_limit")
    sweeps: dict[str, list[float]] = {}
    for name, values in arguments.sweeps or ():
        sweeps.setdefault(name, []).extend(values)
    study = Study(
        subject,
        Case(shape, arguments.workers),
        sweeps,
        arguments.method,
        Options(**flags.chosen(arguments, *shared, "storage_options")),
        arguments.repeats,
        arguments.scratch and os.path.expanduser(arguments.scratch),
    )
    announce = tell if arguments.progress else lambda _: None
    findings, files = study.run(arguments.output, arguments.overwrite, announce)
    runs = findings.records()
    lines = [
        *table(_rows(findings, ["status", "passes", *_SOLVE, "to driver", "peak"], _solve), left=1),
        "",
        *table(_rows(findings, _JOB, _job), left=1),
        "",
        *(line("written", file) for file in files),
    ]
    summarise({"runs": runs, "files": files}, lines, arguments.json)
    return ExitCode.of(all(run["status"] == Status.OPTIMAL for run in runs))


def _subject(arguments: Namespace) -> "Subject":
    from dlp.experiments.scaling.subjects import FamilySubject, OwnSubject

    if arguments.problem is None:
        return FamilySubject(arguments.family or "golikov", arguments.family_options or {})
    if arguments.family_options:
        raise InputError("--family-option is for a family, and not for a PROBLEM; leave it out")
    return OwnSubject(arguments.problem, arguments.storage_options)


def _sweep(word: str) -> tuple[str, list[float]]:
    name, equals, values = word.partition("=")
    parse = float if name == "density" else flags.count
    try:
        return name, [parse(value) for value in values.split(",")] if equals else []
    except ValueError:
        raise ArgumentTypeError("give numbers between commas, such as 0.01,0.1") from None


def _rows(
    findings: "Findings", header: Iterable[str], cells: Callable[["Measurement"], list[str]]
) -> Iterator[list[str]]:
    from dlp.experiments.scaling.cases import SWEEPS

    yield ["sweep", "value", *header]
    for sweep in findings.sweeps:
        for run in findings.typical(sweep):
            yield [sweep, f"{getattr(run, SWEEPS[sweep]):,}", *cells(run)]


def _solve(run: "Measurement") -> list[str]:
    sizes = run.bytes_to_driver, max(run.driver_peak_bytes, run.worker_peak_bytes or 0)
    return [run.status, f"{run.passes:,}", *_seconds(run, _SOLVE), *map(format_bytes, sizes)]


def _job(run: "Measurement") -> list[str]:
    return _seconds(run, _JOB.values())


def _seconds(run: "Measurement", fields: Iterable[str]) -> list[str]:
    return [f"{getattr(run, field):.3f}" for field in fields]
