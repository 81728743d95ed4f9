"""`dlp cluster-check`."""

import math
import os
from argparse import ArgumentParser, Namespace
from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict
from typing import TYPE_CHECKING

from dlp.cli import flags
from dlp.cli.printing import ExitCode, summarise, tell
from dlp.errors import InputError
from dlp.model.options import require
from dlp.support.extras import import_extra
from dlp.support.suffixes import is_model_file

if TYPE_CHECKING:
    from dlp.experiments.checkup.report import ClusterReport

SUMMARY = "see whether a running cluster is fit for a solve, and what to do if it is not"

FINDINGS_SHOWN = 5
"""Of one check and verdict. Every worker of a large cluster may have its own words for a fault."""

KERNEL_PROGRAM = f"from {__name__} import load_kernels; load_kernels()"


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "store", nargs="?", metavar="STORE", help="a path or URL that each worker is to read"
    )
    parser.add_argument(
        "--scheduler", dest="client", metavar="ADDRESS", required=True, help="of the cluster"
    )
    parser.add_argument(
        "--table", metavar="PATH", help="of 'dlp allocate', for each worker to read"
    )
    parser.add_argument(
        "-o", "--output", metavar="PATH", help="a path or URL where each worker is to write"
    )
    parser.add_argument(
        "--expect", type=flags.count, default=1, metavar="N", help="workers at least (default: 1)"
    )
    parser.add_argument(
        "--wait", type=float, metavar="SECONDS", help="for any one answer (default: 30, as a solve)"
    )
    flags.add_storage_options(parser)
    flags.add_reporting(parser)


def run(arguments: Namespace) -> ExitCode:
    from dlp.experiments.checkup.checks import CheckRequest, check_cluster

    store, wait = arguments.store, arguments.wait
    require(arguments.expect >= 1, "--expect", arguments.expect, "at least 1")
    require(wait is None or 0 < wait < math.inf, "--wait", wait, "a positive number of seconds")
    if store and is_model_file(store):
        raise InputError(
            f"{store} is a model file, which only the driver reads; leave it out, or make a store "
            "of it with 'dlp convert'"
        )
    if arguments.table:
        import_extra("pyarrow", "tables", "checking a table")
    request = CheckRequest(
        kernel_program=KERNEL_PROGRAM,
        least_workers=arguments.expect,
        wait_seconds=wait,
        **flags.chosen(arguments, "client", "store", "table", "output", "storage_options"),
    )
    report = check_cluster(request, tell if arguments.progress else lambda _: None)
    summarise({"passed": report.passed, **asdict(report)}, _lines(report), arguments.json)
    return ExitCode.of(report.passed)


def _lines(report: "ClusterReport") -> Iterator[str]:
    from dlp.experiments.checkup.report import some_of

    def row(check: str, verdict: str, text: str) -> str:
        return f"{check:<10}{verdict:<9}{text}"

    total = Counter((each.check, each.verdict) for each in report.findings)
    shown = Counter[tuple[str, str]]()
    for finding in report.findings:
        shown[kind := (finding.check, finding.verdict)] += 1
        if shown[kind] <= FINDINGS_SHOWN:
            where = f"{some_of(finding.hosts)}: " if finding.hosts else ""
            yield row(*kind, where + finding.text)
            yield from [row("", "remedy", finding.remedy)] if finding.remedy else []
        elif shown[kind] == total[kind]:
            yield row(*kind, f"and {total[kind] - FINDINGS_SHOWN:,} more, which --json lists")


def load_kernels() -> None:
    """The jobs of `dlp compile`, in a process that ends as soon as one needs the compiler."""
    from numba.core import event

    from dlp.cli import rehearsal
    from dlp.experiments.checkup.probes import WOULD_COMPILE
    from dlp.support.interpreter import never_interpreting

    class Stop(event.Listener):  # type: ignore[misc]
        def on_start(self, _: object) -> None:
            os._exit(WOULD_COMPILE)  # an exception would be taken for a damaged cache

        on_end = on_start

    with event.install_listener("numba:run_pass", Stop()), never_interpreting():
        for scene in rehearsal.SCENES.values():
            scene()
