"""The families of `dlp generate`. Each is the function of that name in `dlp.generate`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from dlp.cli.flags import count

Flag = Mapping[str, Any]
"""The keywords of `add_argument`."""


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
