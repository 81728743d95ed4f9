"""The flags that ask for a repair, which `explain` and `allocate` share, and its JSON."""

from argparse import ArgumentParser, Namespace, _ActionsContainer
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dlp.analysis.movable import Chosen
    from dlp.analysis.repairs import Repair

MOVES = ("move", "move_lower", "move_upper")
FLAGS = ("repair", *MOVES)


def add_arguments(parser: ArgumentParser, name: str) -> _ActionsContainer:
    group = parser.add_argument_group(
        "if it is infeasible",
        f"NAME is {name}. A limit with a greater WEIGHT moves less readily (default: 1).",
    )
    group.add_argument(
        "--repair", action="store_true", help="find the least change of limits that mends it"
    )
    for flag, what in (("", "bounds"), ("-lower", "lower bound"), ("-upper", "upper bound")):
        group.add_argument(
            f"--move{flag}",
            type=_weighted,
            action="append",
            metavar="NAME[=WEIGHT]",
            help=f"repair, and let this limit's {what} move; may be repeated",
        )
    return group


def _weighted(text: str) -> tuple[str, float]:
    name, _, weight = text.rpartition("=")
    try:
        return (name.rstrip(), float(weight)) if name else (text, 1.0)
    except ValueError:
        return text, 1.0


def is_asked(arguments: Namespace) -> bool:
    return any(getattr(arguments, flag) for flag in FLAGS)


def choices(arguments: Namespace) -> dict[str, Any]:
    """The keywords of a `repair`."""
    return {flag: (given := getattr(arguments, flag)) and dict(given) for flag in MOVES}


def chosen(arguments: Namespace) -> "Chosen | None":
    from dlp.analysis.movable import Chosen

    return Chosen.of(*choices(arguments).values())


def describe(found: "Repair") -> dict[str, object]:
    own = {"mends": found.mends, "least": found.least, "objective": found.objective}
    return {**own, "changes": map(record, found.changes)}


def record(entry: Any) -> dict[str, object]:
    """A tuple has a method `index`, so its field is called `number`."""
    return {"index" if key == "number" else key: value for key, value in entry._asdict().items()}
