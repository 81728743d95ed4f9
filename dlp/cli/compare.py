"""`dlp compare`."""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from dlp.cli import flags
from dlp.cli.printing import ExitCode, each_warning_once, line, summarise, table, tell
from dlp.errors import InputError
from dlp.model.options import Options
from dlp.model.status import Status

if TYPE_CHECKING:
    from dlp.experiments.comparison.runs import ComparisonFindings
    from dlp.experiments.comparison.statistics import Entry, RankTest

SUMMARY = "run several methods on several problems, and compare them"

_FORMATS = {
    "objective": ".9g",
    "primal": ".0e",
    "dual": ".0e",
    "gap": ".0e",
    "iterations": ",",
    "passes": ",",
    "seconds": ".3f",
    "beta": ".2e",
    "merit_1e-6": ".6g",
}

_NO_OPTIMUM = (Status.INFEASIBLE, Status.UNBOUNDED)
_OF_AN_OPTIMUM = {"objective", "dual", "gap"}

_KEY = (
    "merit_1e-6: the objective plus a penalty on violations above 1e-6; lower is better",
    "beta: how fast that sum fell, per second; higher is better. It is not golikov's beta",
)


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "problems", nargs="+", metavar="PROBLEM", help="stores' paths or URLs, or MPS or LP files"
    )
    flags.add_folder(parser, required=False)
    flags.add_tolerance(parser)
    flags.add_storage_options(parser)

    solves = parser.add_argument_group("each solve")
    solves.add_argument(
        "--methods", default="golikov,ipm", metavar="NAME,NAME,...", help="(default: golikov,ipm)"
    )
    solves.add_argument(
        "--set",
        dest="parameters",
        action=flags.Assign,
        metavar="METHOD.NAME=VALUE",
        help="a parameter of one method, such as golikov.beta=100; may be repeated",
    )
    flags.add_screening(solves)
    flags.add_polish(solves)
    flags.add_limits(solves)

    flags.add_resources(parser)
    flags.add_reporting(parser)


def run(arguments: Namespace) -> ExitCode:
    from dlp.experiments.comparison.runs import Comparison

    own = ("problems", "methods", "parameters", "output", "overwrite", "progress")
    comparison = Comparison(
        list(dict.fromkeys(arguments.problems)),
        _methods(arguments.methods, arguments.parameters or {}),
        Options(**flags.keywords(arguments, *own)),
    )
    announce = tell if arguments.progress else lambda _: None
    with each_warning_once():
        findings = comparison.run(arguments.output, arguments.overwrite, announce)
    fields = {
        "runs": [entry.record() for entry in findings.entries],
        "rank_tests": [asdict(test) for test in findings.tests],
        "files": findings.files,
    }
    summarise(fields, _lines(findings), arguments.json)
    return ExitCode.SUCCESS


def _methods(names: str, parameters: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    methods: dict[str, dict[str, Any]] = {name.strip(): {} for name in names.split(",")}
    for key, value in parameters.items():
        method, _, name = key.partition(".")
        if method not in methods or not name:
            raise InputError(f"--set {key}: give METHOD.NAME=VALUE, for one of --methods {names}")
        methods[method][name] = value
    return methods


def _lines(findings: "ComparisonFindings") -> Iterator[str]:
    yield from table(_run_rows(findings.entries), left=3)
    yield from _KEY
    for entry in findings.entries:
        if not entry.figures:
            yield f"{entry.method} refused {entry.problem}: {entry.message}"
    if findings.tests:
        yield ""
        yield "Signed-rank tests: confidence that two methods differ, negative if the first wins"
        yield from table(_test_rows(findings.tests), left=2)
    if findings.files:
        yield ""
        yield from (line("written", file) for file in findings.files)


def _run_rows(entries: Sequence["Entry"]) -> Iterator[list[str]]:
    yield ["problem", "method", "status", *_FORMATS]
    for entry in entries:
        shown = entry.figures.keys() - (_OF_AN_OPTIMUM if entry.status in _NO_OPTIMUM else set())
        figures = (
            format(entry.figures[name], style) if name in shown else ""
            for name, style in _FORMATS.items()
        )
        yield [entry.problem, entry.method, entry.status, *figures]


def _test_rows(tests: Sequence["RankTest"]) -> Iterator[list[str]]:
    pairs: dict[tuple[str, str], list[str]] = {}
    for test in tests:
        cell = f"{test.confidence:+.3f}" if test.problems else "-"
        pairs.setdefault((test.first, test.second), []).append(cell)
    yield ["first", "second", *dict.fromkeys(test.statistic for test in tests)]
    yield from ([*pair, *cells] for pair, cells in pairs.items())
