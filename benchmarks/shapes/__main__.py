"""Solve the suite of shapes at default settings, and give passes, steps, recoveries and seconds.

    python -m benchmarks.shapes                            the working tree, at full scale
    python -m benchmarks.shapes --scale 0.1 --tuning       quickly, and without the cases set aside
    python -m benchmarks.shapes --against main groups cvar     one kind and one case, on two commits
    python -m benchmarks.shapes --compare old.json new.json    two runs that --json saved

The public LPs run if DLP_CORPUS names their folder. The exit status is 1 if a case is unsolved or
wrong, or if a comparison finds a change of status or of optimum.
"""

import argparse
import math
import subprocess
import sys
from collections import defaultdict
from contextlib import ExitStack, closing
from pathlib import Path

from . import report
from .commits import Solver
from .report import Record
from .solving import Run, Settings
from .suite import CASES, KINDS, Case

MOST_TURNS = 5
"""A quick solve is timed up to so many times, since noise is a large part of it."""


def positive(text: str) -> float:
    if not 0 < float(text) < math.inf:
        raise ValueError(text)
    return float(text)


def make_parser() -> argparse.ArgumentParser:
    listing = [
        f"  {kind}: " + " ".join(c.name + "*" * c.aside for c in CASES.values() if c.kind == kind)
        for kind in KINDS
    ]
    parser = argparse.ArgumentParser(
        "python -m benchmarks.shapes",
        description=__doc__,
        epilog="\n".join(["kinds and cases (* is set aside):", *listing]),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("names", nargs="*", metavar="NAME", help="cases or kinds (default: all)")
    add("--tuning", action="store_true", help="leave out the cases that are set aside")
    add("--scale", type=positive, default=Settings.scale, help="of each LP's size (default: 1)")
    add("--seed", type=int, default=Settings.seed, help="of the LPs' data (default: 0)")
    add("--threads", type=int, default=Settings.threads, help="default: %(default)s")
    add(
        "--time-limit",
        type=positive,
        default=Settings.time_limit,
        metavar="SECONDS",
        help="for each solve (default: %(default)g)",
    )
    add("--commit", metavar="REV", help="solve with this commit (default: the working tree)")
    add("--against", metavar="REV", help="solve with this commit too, by turns, and compare")
    add("--json", type=Path, metavar="FILE", help="save the measurements, after each case")
    add("--compare", type=Path, nargs=2, metavar=("OLD", "NEW"), help="saved runs; solves nothing")
    return parser


def chosen(names: list[str], tuning: bool, scale: float) -> list[Case]:
    """The cases to run. It says which others were asked for, and why they cannot."""
    by_reason = defaultdict(list)
    for case in CASES.values():
        named = not names or case.name in names or case.kind in names
        if named and not (tuning and case.aside):
            by_reason[case.why_left_out(scale)].append(case)
    cases = by_reason.pop(None, [])
    for reason, left_out in by_reason.items():
        print(f"Left out ({reason}): {', '.join(case.name for case in left_out)}")
    return cases


def by_turns(solvers: list[Solver], name: str, seconds: float) -> list[Run]:
    """Each solver's fastest run, from as many turns as it takes to fill `seconds`."""
    turns: list[list[Run]] = []
    while len(turns) < MOST_TURNS and sum(turn[0].wall for turn in turns) < seconds:
        turns.append([solver.solve(name) for solver in solvers])
        if any(run.fault for run in turns[-1]):
            return turns[-1]
    return [min(runs, key=lambda run: run.wall) for runs in zip(*turns, strict=True)]


def run_suite(
    cases: list[Case], solvers: list[Solver], settings: Settings, path: Path | None
) -> list[Record]:
    records = [Record(solver.label, settings) for solver in solvers]
    for aside in sorted({case.aside for case in cases}):
        print(f"\n{report.title(aside)}: {records[0].label}, at scale {settings.scale:g}")
        print(report.HEADING, flush=True)
        for case in (case for case in cases if case.aside == aside):
            runs = by_turns(solvers, case.name, seconds=settings.scale)  # a second, at full scale
            for record, run in zip(records, runs, strict=True):
                record.runs[case.name] = run
                if aside:
                    record.aside.append(case.name)
                name = case.name if record is records[0] else f"  at {record.label}"
                print(report.line(name, run), flush=True)
            if path:
                report.save(records, path)
    print()
    return records


def conclude(new: Record, old: Record | None = None) -> int:
    print(*report.summary(new), sep="\n")
    if old:
        print(*report.summary(old), *report.comparison(new, old), sep="\n")
    changed = old is not None and any(report.changes(new, old))
    return int(changed or any(run.fault for run in new.runs.values()))


def main(arguments: list[str] | None = None) -> int:
    parser = make_parser()
    args = parser.parse_intermixed_args(arguments)
    if args.compare:
        try:
            old, new = (report.load(path)[0] for path in args.compare)
        except (OSError, ValueError, LookupError, TypeError) as error:
            parser.error(f"--compare needs two files that --json wrote: {error}")
        if (old.settings.scale, old.settings.seed) != (new.settings.scale, new.settings.seed):
            parser.error("the two runs solved different LPs: their scales or seeds differ")
        return conclude(new, old)

    if unknown := [name for name in args.names if name not in CASES and name not in KINDS]:
        parser.error(f"no case or kind is named {unknown[0]!r}; --help lists them")
    if args.seed < 0 or args.threads < 1:
        parser.error("--seed must be at least 0, and --threads at least 1")
    if args.json and not args.json.parent.is_dir():
        parser.error(f"there is no folder {args.json.parent} for --json")
    if not (cases := chosen(args.names, args.tuning, args.scale)):
        parser.error("no case is left to run")
    settings = Settings(args.scale, args.seed, args.time_limit, args.threads)
    with ExitStack() as stack:
        solvers = []
        for revision in [args.commit, *([args.against] if args.against else [])]:
            try:
                solvers.append(stack.enter_context(closing(Solver(revision, settings))))
            except subprocess.CalledProcessError as error:
                parser.error(f"cannot export {revision!r}: {error.stderr.decode().strip()}")
        return conclude(*run_suite(cases, solvers, settings, args.json))


if __name__ == "__main__":
    sys.exit(main())
