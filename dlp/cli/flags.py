"""Flags that several commands share.

A flag's `dest` is the library's keyword, and its default is None. So `keywords` passes on just
what was given, and defaults and checks exist once, in the library.
"""

import json
from argparse import Action, ArgumentParser, ArgumentTypeError, Namespace, _ActionsContainer
from typing import Any

from dlp.cli.repeats import Parser

_CONSTANTS = {"true": True, "false": False, "none": None}


def keywords(arguments: Namespace, *without: str) -> dict[str, Any]:
    """The arguments that were given, less those that only the command line acts on."""
    own = {"run", "json", *without}
    return {
        name: value
        for name, value in vars(arguments).items()
        if value is not None and name not in own
    }


def chosen(arguments: Namespace, *names: str) -> dict[str, Any]:
    return {name: getattr(arguments, name) for name in names}


def count(text: str) -> int:
    """A whole number, which may be written as 1e7 or 10_000_000."""
    for parse in (int, float):
        try:
            if (number := parse(text)) % 1 == 0:
                return int(number)
        except ValueError:
            continue
    raise ArgumentTypeError(f"{text!r} is not a whole number")


class Assign(Action):
    """Gathers each KEY=VALUE into a dictionary. A value is JSON if it can be, and else text."""

    def __call__(
        self, parser: ArgumentParser, namespace: Namespace, word: Any, flag: str | None = None
    ) -> None:
        key, equals, text = word.partition("=")
        if not (key and equals):
            parser.error(f"{flag} takes {self.metavar}")  # the word itself may be a secret
        try:
            value = json.loads(text)
        except ValueError:
            value = _CONSTANTS.get(text.lower(), text)
        assert isinstance(parser, Parser)
        parser.uses.note(self, value, key)
        setattr(namespace, self.dest, {**(getattr(namespace, self.dest) or {}), key: value})


def add_problem(parser: ArgumentParser) -> None:
    parser.add_argument(
        "problem", metavar="PROBLEM", help="a store's path or URL, or an MPS, LP or SMPS file"
    )
    add_sample(parser)


def add_sample(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("scenarios", "For a stochastic program in SMPS files.")
    group.add_argument(
        "--samples", type=count, metavar="N", help="draw N scenarios (default: list them all)"
    )
    group.add_argument("--seed", type=count, help="of that sample (default: 0)")


def problem(arguments: Namespace) -> Any:
    """That of `add_problem`, with its sample."""
    from dlp.solver.read_write import with_scenarios

    return with_scenarios(arguments.problem, arguments.samples, arguments.seed, arguments.progress)


def add_tolerance(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--tol", type=float, help="the largest residual that counts as optimal (default: 1e-8)"
    )


def add_gap(group: _ActionsContainer) -> None:
    group.add_argument(
        "--gap",
        type=float,
        help="a whole answer is optimal within this share of a proven bound (default: 1e-4)",
    )


def add_screening(group: _ActionsContainer) -> None:
    group.add_argument(
        "--no-screening",
        dest="screening",
        action="store_false",
        help="work on all columns at every step, rather than on a working set",
    )


def add_polish(group: _ActionsContainer) -> None:
    group.add_argument(
        "--polish",
        action="store_true",
        help="if the method ends short of --tol, go on from its point with golikov or ipm",
    )


def add_limits(group: _ActionsContainer) -> None:
    group.add_argument("--time-limit", type=float, metavar="SECONDS", help="of a whole solve")
    group.add_argument("--max-iter", type=count, metavar="N", help="steps of the method")


def add_folder(parser: ArgumentParser, required: bool) -> None:
    parser.add_argument(
        "-o", "--output", metavar="FOLDER", required=required, help="for the CSV and the plots"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace earlier files there")


def add_resources(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("resources")
    group.add_argument(
        "--threads", type=count, metavar="N", help="in each process (default: every core)"
    )
    add_cluster(group)
    group.add_argument("--memory-limit", metavar="SIZE", help="for each process, such as 2GB")


def add_cluster(group: _ActionsContainer) -> None:
    cluster = group.add_mutually_exclusive_group()
    cluster.add_argument(
        "--workers", type=count, metavar="N", help="start a local cluster of N processes"
    )
    cluster.add_argument(
        "--scheduler", dest="client", metavar="ADDRESS", help="use a running Dask cluster"
    )


def add_memory_limit(parser: ArgumentParser) -> None:
    parser.add_argument("--memory-limit", metavar="SIZE", help="such as 2GB")


def add_new_store(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--blocks", type=count, metavar="B", help="column blocks (default: of about 20 MB each)"
    )
    parser.add_argument(
        "--overwrite", action="store_true", help="replace an earlier one, once this is complete"
    )


def add_storage_options(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--storage-option",
        dest="storage_options",
        action=Assign,
        metavar="KEY=VALUE",
        help="for the file system of a URL, such as anon=true; may be repeated",
    )


def add_reporting(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("reporting")
    group.add_argument(
        "-q", "--quiet", dest="progress", action="store_false", help="no progress bar and no log"
    )
    group.add_argument("--json", action="store_true", help="print the summary as one JSON object")
