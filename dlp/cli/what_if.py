"""The flags of `dlp allocate` for what follows the allocation itself."""

import math
import re
from argparse import ArgumentParser, _ActionsContainer
from typing import NamedTuple

from dlp.cli import flags, repairing
from dlp.errors import InputError

FILES = ("save_run", "save_model", "report", "plot")
FLAGS = (*FILES, "conflict", "vary", "points", *repairing.FLAGS)

POINTS = 11

_RANGE = re.compile(r"(.*[^\s<>=])\s*(<=|>=|==?)\s*(\S+)\s+to\s+(\S+)", re.IGNORECASE | re.DOTALL)


class BoundRange(NamedTuple):
    name: str
    relation: str
    first: float
    last: float


def add_arguments(parser: ArgumentParser, files: _ActionsContainer) -> None:
    files.add_argument("--save-run", metavar="FILE.json", help="save the prices, for --warm-start")
    files.add_argument("--warm-start", metavar="FILE.json", help="start from a saved run")
    files.add_argument(
        "--save-model", metavar="PATH", help="write the LP: as MPS if .mps, or as a store if .zarr"
    )
    files.add_argument(
        "--report", metavar="FILE.html", help="write a page with the limits, their prices and more"
    )
    curve = parser.add_argument_group("the best total against one limit")
    curve.add_argument(
        "--vary",
        metavar="'RANGE'",
        help="NAME <=|>=|= FIRST to LAST, such as 'cost <= 1e5 to 5e5'",
    )
    curve.add_argument(
        "--points", type=flags.count, metavar="N", help=f"in that range (default: {POINTS})"
    )
    curve.add_argument("--plot", metavar="FILE", help="draw it, as .png, .svg or .pdf")
    group = repairing.add_arguments(
        parser, "a limit's name, such as cost, or for one key 'cost by offer[large]'"
    )
    group.add_argument("--conflict", action="store_true", help="list all limits that conflict")


def bound_range(text: str) -> BoundRange:
    if not (found := _RANGE.fullmatch(text.strip())):
        raise InputError(
            f"--vary: cannot read {text!r}; in quotes, give such as 'cost <= 1e5 to 5e5'"
        )
    first, last = map(_finite, found.groups()[2:])
    if first == last:
        raise InputError(f"--vary: {text!r} is no range; give two different numbers")
    return BoundRange(found[1], found[2], first, last)


def _finite(word: str) -> float:
    try:
        if math.isfinite(value := float(word)):
            return value
    except ValueError:
        pass
    raise InputError(
        f"--vary: {word!r} is not a plain number; write it with a decimal point and no "
        "thousands separator"
    )
