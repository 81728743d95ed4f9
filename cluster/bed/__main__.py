"""Start a cluster in namespaces of this machine, run something on it, and remove it."""

import argparse
import json
import os
import sys
from collections.abc import Sequence

from cluster.bed import enclosure, provisions
from cluster.bed.hosts import BedError
from cluster.bed.layout import MOST_WORKERS, Layout
from dlp.errors import InputError
from dlp.support.sizes import parse_bytes

SHORT_WORKERS = 2
"""The fewest with which one can fail."""


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m cluster.bed", description=__doc__)
    commands = parser.add_subparsers(dest="name", metavar="COMMAND", required=True)

    def add(name: str, summary: str, sized: bool = True) -> argparse.ArgumentParser:
        own = commands.add_parser(name, help=summary, description=summary)
        own.add_argument(
            "--share",
            type=_folder,
            action="append",
            default=[],
            metavar="FOLDER",
            help="let every host write to this folder of the machine; may be repeated",
        )
        own.add_argument(
            "--or-skip", action="store_true", help="where there can be no bed, say so and succeed"
        )
        if sized:
            _add_sizes(own)
        return own

    test = add("test", "run the scenarios, and check each answer")
    test.add_argument("names", nargs="*", metavar="SCENARIO", help="(default: all)")
    test.add_argument("--short", action="store_true", help="the quick ones, on two workers")
    test.add_argument("--rows", type=_count, default=40_000, help="of the table (default: 4e4)")

    recipes = add("recipes", "run ssh.py and slurm.py against Debian's daemons", sized=False)
    recipes.add_argument("names", nargs="*", metavar="RECIPE", help="ssh or slurm (default: both)")

    model = add("model", "check the cost model on 2, 4 and 8 workers", sized=False)
    model.add_argument("table", metavar="CSV", help="of dlp scale, to fit the model's prices to")
    model.add_argument("--cols", type=_count, default=1_000_000, help="(default: 1e6)")

    run = add("run", "run a command on the driver's host, and print what each host spent")
    run.add_argument("command", nargs="+", metavar="WORD", help="after --, the command")
    return parser.parse_args(argv)


def _add_sizes(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the hosts")
    group.add_argument("--workers", type=_workers, metavar="N", help="(default: 3)")
    group.add_argument("--threads", type=_count, metavar="N", help="of a worker (default: 1)")
    group.add_argument("--memory-limit", type=_size, metavar="SIZE", help="of one (default: 4GB)")
    group.add_argument(
        "--link-rate", type=_size, metavar="SIZE", help="a second into a worker (default: no cap)"
    )
    group.add_argument(
        "--s3-latency", type=_seconds, metavar="SECONDS", help="of each request (default: 0)"
    )


def _folder(text: str) -> str:
    if not os.path.isdir(text):
        raise argparse.ArgumentTypeError(f"{text!r} is not a folder")
    return os.path.realpath(text)


def _count(text: str) -> int:
    if not (number := float(text)) >= 1 or number % 1 != 0:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of at least 1")
    return int(number)


def _workers(text: str) -> int:
    if (count := _count(text)) > MOST_WORKERS:
        raise argparse.ArgumentTypeError(f"there are addresses for {MOST_WORKERS} workers")
    return count


def _seconds(text: str) -> float:
    if not 0 <= (seconds := float(text)) <= 60:
        raise argparse.ArgumentTypeError(f"{text!r} is not from 0 to 60")
    return seconds


def _size(text: str) -> int:
    try:
        return parse_bytes(text, "the size")
    except InputError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def main(argv: Sequence[str] | None = None) -> int:
    arguments = parse(argv)
    if (obstacle := enclosure.obstacle()) is not None:
        print(f"The test bed {'was skipped' if arguments.or_skip else 'cannot run'}: {obstacle}.")
        return 0 if arguments.or_skip else 2

    sizes = ("workers", "threads", "memory_limit", "link_rate", "s3_latency")
    given = {name: value for name in sizes if (value := getattr(arguments, name, None))}
    given["shared"] = arguments.share
    if arguments.name == "recipes":
        return _try_recipes(arguments.names, arguments.share)
    if arguments.name == "model":
        return _check_model(arguments.table, arguments.cols, arguments.share)
    if arguments.name == "run":
        return enclosure.run(Layout(**given), arguments.command, report=True)

    if arguments.short:
        given.setdefault("workers", SHORT_WORKERS)
    words = [*arguments.names, f"--rows={arguments.rows}", *["--short"] * arguments.short]
    return enclosure.run(Layout(**given), ["python", "-m", "cluster.bed.scenarios", *words])


def _check_model(table: str, cols: int, shared: Sequence[str]) -> int:
    from cluster.bed import model_check

    try:
        prices = json.dumps(model_check.prices_from(table))
    except (OSError, KeyError, ValueError, TypeError) as error:
        raise BedError(f"{table} is no table of dlp scale to fit the model to: {error}") from None
    layout = Layout(workers=max(model_check.WORKERS), shared=shared)
    return enclosure.run(layout, ["python", "-m", model_check.__name__, prices, str(cols)])


def _try_recipes(names: Sequence[str], shared: Sequence[str]) -> int:
    provisions.provide()
    shared = [*shared, str(provisions.KERNELS)]
    layout = Layout(workers=2, shared=shared, bare=True, python=str(provisions.PYTHON))
    # A site sets its network interface, as slurm.py says.
    site = ["env", "DASK_JOBQUEUE__SLURM__INTERFACE=eth0"]
    return enclosure.run(layout, [*site, "python", "-m", "cluster.bed.recipes", *names])


if __name__ == "__main__":
    try:
        sys.exit(main())
    except BedError as error:
        print(f"bed: error: {error}", file=sys.stderr)
        sys.exit(2)
    except KeyboardInterrupt:
        sys.exit(130)
