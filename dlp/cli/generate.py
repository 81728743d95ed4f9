"""`dlp generate`. A family's flags are the keywords of its function in `dlp.generate`."""

from argparse import REMAINDER, SUPPRESS, Action, ArgumentParser, Namespace
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import dlp
from dlp.cli import flags, solve
from dlp.cli.flags import count
from dlp.cli.printing import ExitCode, line, summarise
from dlp.cli.repeats import Parser, Uses
from dlp.errors import InputError

Flag = Mapping[str, Any]
"""The keywords of `add_argument`."""

SUMMARY = "write a random LP of any size, or solve it without writing it"


@dataclass(frozen=True)
class Family:
    summary: str
    density: float | None  # the function's default, for the help; None if it takes none
    flags: Mapping[str, Flag]
    grouped: bool = False  # its size is a number of groups, and it has no planted optimum


def _number(meaning: str) -> Flag:
    return {"type": float, "help": meaning}


def _count(meaning: str) -> Flag:
    return {"type": count, "metavar": "K", "help": meaning}


def _switch(meaning: str) -> Flag:
    return {"action": "store_true", "help": meaning}


FAMILIES = {
    "golikov": Family(
        "equality rows and x >= 0, after Golikov, Evtushenko and Mollaverdi",
        density=0.01,
        flags={
            "--gamma": _number("least positive reduced cost (default: 1)"),
            "--theta": _number("largest reduced cost (default: 10)"),
            "--support": _count("positive entries of x (default: 3 M)"),
        },
    ),
    "boxed": Family(
        "equality rows and x in the unit box",
        density=1.0,
        flags={
            "--at-upper": _number("of the x on a bound, the share at 1 (default: 0.5)"),
            "--identity": _switch("make the last M columns the identity"),
        },
    ),
    "grid": Family(
        "a minimum-cost flow on a grid of M nodes, with N arcs of capacity 1",
        density=None,
        flags={
            "--at-upper": _number("of the x on a bound, the share at 1 (default: 0.1)"),
            "--diagonals": _switch("join each node to eight neighbours rather than four"),
        },
    ),
    "thesis": Family(
        "equality and >= rows of unit norm, and x in the unit box",
        density=0.05,
        flags={"--inequalities": _count("rows that are >= (default: M / 2)")},
    ),
    "free": Family(
        ">= rows and free x",
        density=0.1,
        flags={"--active": _count("rows with a positive dual (default: M / 2, at most 3 N)")},
    ),
    "tall": Family(
        "very many >= rows and few columns",
        density=0.1,
        flags={
            "--active": _count("rows with a positive dual (default: 3 N, at most M / 2)"),
            "--nonnegative": _switch("x >= 0 rather than free"),
        },
    ),
    "coupons": Family(
        "at most one offer for each of N users, under a budget",
        density=None,
        flags={"--k": _count("offers (default: 8)")},
        grouped=True,
    ),
    "assignment": Family(
        "exactly one agent for each of N jobs, within the agents' capacities",
        density=None,
        flags={"--k": _count("agents (default: 20)")},
        grouped=True,
    ),
    "matching": Family(
        "at most one destination for each of N sources, within the destinations' budgets",
        density=None,
        flags={
            "--k": _count("destinations open to a source (default: 10)"),
            "--m": {**_count("destinations in all (default: 1000)"), "metavar": "M"},
        },
        grouped=True,
    ),
}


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
    parser.add_argument("path", nargs="?", metavar="STORE", help="the path or URL to write to")
    parser.add_argument(
        "--solve",
        action=_SolveFlags,
        nargs=REMAINDER,
        help="solve it, with any flags of 'dlp solve' after this one; STORE may then be left out",
    )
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
    flags.add_cluster(parser)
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


class _SolveFlags(Action):
    """Reads the rest of the line as `dlp solve` would, so that a fault in it shows at once."""

    def __call__(
        self, parser: ArgumentParser, namespace: Namespace, words: Any, flag: str | None = None
    ) -> None:
        # These flags are the solve's own: --threads may differ from that of the generator.
        own = Parser(Uses(), prog=f"{parser.prog} --solve")
        solve.add_arguments(own)
        setattr(namespace, self.dest, own.parse_args([parser.prog.split()[-1], *words]))
        own.uses.check()


def run(arguments: Namespace) -> ExitCode:
    keywords = {"path": None, **flags.keywords(arguments, "family", "solve")}
    if first := keywords.pop("first_storage_options", None):
        keywords["storage_options"] = {**first, **(keywords.get("storage_options") or {})}
    solving = getattr(arguments, "solve", None)
    if keywords["path"] is None and solving is None:
        raise InputError("give a STORE to write to, or --solve to solve the LP without one")
    if solving is not None:
        keywords["progress"] = solving.progress = arguments.progress and solving.progress
        solving.json |= arguments.json
    made = getattr(dlp.generate, arguments.family)(**keywords)
    fields, lines = _describe(arguments, keywords["path"], made)
    if solving is None:
        summarise(fields, lines, arguments.json)
        return ExitCode.SUCCESS

    for name in ("threads", "memory_limit", "storage_options"):
        if getattr(solving, name) is None:
            setattr(solving, name, keywords.get(name))
    if solving.workers is None and solving.client is None:
        solving.workers, solving.client = keywords.get("workers"), keywords.get("client")
    if not solving.json:
        summarise(fields, lines, as_json=False)
    return solve.run(solving, keywords["path"] or getattr(made, "problem", made))


def _describe(
    arguments: Namespace, path: str | None, made: Any
) -> tuple[dict[str, Any], list[str]]:
    fields: dict[str, Any] = {"path": path, "family": arguments.family}
    if FAMILIES[arguments.family].grouped:
        rows, cols = made.shape
        fields.update(rows=rows, cols=cols, groups=arguments.groups, objective=None)
        last = line("groups", f"{arguments.groups:,}")
    else:
        rows, cols = made.rows, made.cols
        fields.update(rows=rows, cols=cols, objective=made.objective)
        label = "planted" if hasattr(arguments, "solve") else "objective"
        last = line(label, f"{made.objective!r} at the planted optimum")
    lines = [line("shape", f"{rows:,} rows x {cols:,} columns"), last]
    return fields, lines if path is None else [line("written", path), *lines]
