"""`dlp generate`. A family's flags are the keywords of its function in `dlp.generate`."""

from argparse import REMAINDER, SUPPRESS, Action, ArgumentParser, Namespace
from typing import Any

import dlp
from dlp.cli import flags, solve
from dlp.cli.exit_code import ExitCode
from dlp.cli.families import FAMILIES, Family
from dlp.cli.printing import line, summarise
from dlp.cli.repeats import Parser, Uses
from dlp.errors import InputError

SUMMARY = "write a random LP of any size, or solve it without writing it"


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
