"""dlp against HiGHS, PDLP and column generation, each figure beside its target.

    DLP_CORPUS=path/to/lps python benchmarks/peers.py [SUITE ...] [--stores FOLDER]

    imports       what `dlp --help` imports
    small         afiro, against scipy.optimize.linprog
    kernels       a pricing pass against a plain sum; dense A D A' against syrk
    big           G(500, 10^7), against column generation and one A.T @ p
    degenerate    the degenerate G(500, 10^6), against all peers
    real          the real LPs of 20,000 columns or more, against HiGHS
    large         the real LPs of 5,000 rows or more, in 4 GB, against HiGHS
    allocation    coupons, assignment and matching with 100,000 groups, against all peers
    unfavourable  LPs with few rows, and small or square ones, where others may win
    generated     G(500, 10^6) and G(1000, 10^6), against all peers

It needs the extra `bench`. After each suite it writes peers.md, peers.png, targets.csv, runs.csv.
The exit status is 1 unless every target is met.
"""

import argparse
import contextlib
import importlib.metadata
import importlib.util
import os
import platform
import sys
import tempfile
from pathlib import Path

import psutil
from comparison import report
from comparison.race import Entry, Rules
from comparison.report import Finding
from comparison.suites import NEED_CORPUS, NEED_PDLP, SUITES, Bench

LIBRARIES = ("highspy", "matplotlib")

METHOD = """\
Each solver has a process of its own. Figures are medians of {runs} runs, or one run if it takes
over {once_over:g} s. Peers are timed with the model already loaded, and dlp with default settings
after one untimed solve. Comparisons use dlp's first line for each LP; from a store, its time
includes reading. "Cold start" is one whole process: `dlp solve` on the store, with its kernels
cached on disk, or a peer that loads arrays and solves. "Residual" is the worst of primal, dual and
gap, by the same independent check for all. dlp's must be at most 1e-8; a peer's time counts
whatever it is. "Over" marks a run that was cut off: at the limit of {time_limit:g} s, once it
had lost to another configuration of its solver, or once the comparison was decided."""


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("suites", nargs="*", metavar="SUITE", help="default: all")
    add("--stores", type=Path, help="keep generated LPs in this folder, and reuse those there")
    add("--output", type=Path, default=Path("build/peers"), help="default: %(default)s")
    add("--cores", type=int, default=2, help="default: %(default)s")
    add("--runs", type=int, default=3, help="default: %(default)s")
    add("--once-over", type=float, default=3.0, metavar="S", help="run once if slower; default: 3")
    add("--time-limit", type=float, default=90.0, metavar="S", help="for a run; default: 90")
    add("--exhaustive", action="store_true", help="let peers go on after a target is decided")
    add("--seed", type=int, default=0, help="of the generated LPs")
    add("--tiny", action="store_true", help="try the benchmark itself; the figures mean nothing")
    args = parser.parse_args()

    args.suites = args.suites or list(SUITES)
    args.corpus = Path(os.environ["DLP_CORPUS"]) if os.environ.get("DLP_CORPUS") else None
    if unknown := [name for name in args.suites if name not in SUITES]:
        parser.error(f"there is no suite {unknown[0]!r}; choose from {', '.join(SUITES)}")
    needy = [name for name in args.suites if name in NEED_CORPUS]
    if needy and not (args.corpus and (args.corpus / "index.csv").is_file()):
        parser.error(f"for {', '.join(needy)}, set DLP_CORPUS to the folder of public LPs")
    args.libraries = LIBRARIES + ("ortools",) * any(name in NEED_PDLP for name in args.suites)
    if missing := [name for name in args.libraries if importlib.util.find_spec(name) is None]:
        parser.error(f"cannot import {', '.join(missing)}; install the extra `bench`")
    if min(args.cores, args.runs, args.time_limit) <= 0:
        parser.error("--cores, --runs and --time-limit must be positive")
    return args


def confine(cores: int) -> int:
    """Keep this process and its children to some cores, where the system can. Returns how many."""
    if not hasattr(os, "sched_setaffinity"):
        return os.cpu_count() or 1
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores])
    return len(os.sched_getaffinity(0))


def describe_machine(cores: int, libraries: tuple[str, ...]) -> str:
    processor = platform.processor() or platform.machine()
    with contextlib.suppress(OSError, StopIteration):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        processor = next(line for line in lines if "model name" in line).partition(": ")[2]
    names = ("dlp-solver", *libraries, "scipy")
    versions = ", ".join(f"{name} {importlib.metadata.version(name)}" for name in names)
    memory, load = psutil.virtual_memory().total / 1e9, psutil.getloadavg()[0]
    return (
        f"{cores} cores of {processor}, {memory:.0f} GB, load {load:.1f} at the start.\n"
        f"Python {platform.python_version()}, {versions}."
    )


def publish(folder: Path, findings: list[Finding], entries: list[Entry], preamble: str) -> None:
    (folder / "peers.md").write_text(report.markdown(findings, entries, preamble))
    report.write_csv(folder / "targets.csv", Finding, findings)
    report.write_csv(folder / "runs.csv", Entry, entries)
    if entries:
        report.plot(folder / "peers.png", entries)


def main() -> int:
    args = parse_arguments()
    cores, rules = confine(args.cores), Rules(args.runs, args.once_over, args.time_limit)
    preamble = f"{describe_machine(cores, args.libraries)}\n\n{METHOD.format(**vars(rules))}"
    args.output.mkdir(parents=True, exist_ok=True)
    findings: list[Finding] = []
    entries: list[Entry] = []
    with tempfile.TemporaryDirectory() as scratch:
        (stores := args.stores or Path(scratch)).mkdir(parents=True, exist_ok=True)
        bench = Bench(rules, cores, stores, args.corpus, args.seed, args.tiny, args.exhaustive)
        for name in args.suites:
            for item in SUITES[name](bench):
                if isinstance(item, Entry):
                    entries.append(item)
                    line = f"  {item.solver}, {item.configuration}: {report.duration(item)}"
                else:
                    findings.append(item)
                    line = "  ".join(filter(None, vars(item).values()))
                print(line, file=sys.stderr, flush=True)
            publish(args.output, findings, entries, preamble)
    print(report.markdown(findings, entries, preamble), end="")
    return int(any(finding.verdict in (report.MISSED, report.UNDECIDED) for finding in findings))


if __name__ == "__main__":
    sys.exit(main())
