"""Run every benchmark behind the docs, one after another, and keep what each prints.

    DLP_CORPUS=path/to/lps DLP_IMAGES=path/to/images python benchmarks/all.py [NAME ...]

A name selects every benchmark that starts with it. It needs the extra `bench`, about
three hours of an idle machine, and 45 GB in TMPDIR. The exit status is 1 if any benchmark misses a
target, fails, or lacks its data.
"""

import argparse
import os
import shlex
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]

CORPUS, IMAGES = "DLP_CORPUS", "DLP_IMAGES"

TWO_STAGE = "index", "peers", "lands", "storm", "workers", "whole"

SCALE = (
    "-m dlp scale -o {folder}/scaling --overwrite --cols 4e6 --workers 2 --sweep strong=1,2 "
    "--sweep cols=1e6,1.6e7 --sweep rows=250,1000,2000 --sweep density=0.02 --sweep blocks=128"
)


@dataclass(frozen=True)
class Benchmark:
    name: str
    commands: tuple[str, ...]  # Python's arguments, in which {folder} is the one for the output
    data: str | None = None  # the variable that names the folder of its public data


def script(name: str, arguments: str = "", data: str | None = None) -> Benchmark:
    """The part of the name before any hyphen is the script's."""
    return Benchmark(name, (f"benchmarks/{name.partition('-')[0]}.py {arguments}",), data)


def cases(name: str, *words: str) -> list[Benchmark]:
    return [script(f"{name}-{word}", word) for word in words]


def peers(suite: str, data: str | None = None, flags: str = "") -> Benchmark:
    return script(f"peers-{suite}", f"{suite} {flags} --output {{folder}}/peers-{suite}", data)


BENCHMARKS = (
    script("main_job"),
    script("start"),
    script("corpus", data=CORPUS),
    script("extreme"),
    script("squares_exact", data=CORPUS),
    Benchmark("shapes", ("-m benchmarks.shapes --json {folder}/shapes.json",), CORPUS),
    script("projection"),
    *cases("squares", "peers", "cvxpy", "areas", "store"),
    script("simplex", data=CORPUS),
    script("transport_small"),
    *(peers(suite) for suite in ("imports", "kernels", "allocation")),
    *(peers(suite, flags="--exhaustive") for suite in ("big", "degenerate")),
    peers("generated", flags="--exhaustive --time-limit 300"),
    *(peers(suite, CORPUS) for suite in ("small", "real", "large", "unfavourable")),
    *cases("allocation", "growth", "coupons", "matching", "nested", "crossing", "infeasible"),
    *(script(f"two_stage-{word}", word, CORPUS) for word in TWO_STAGE),
    *cases("subproblems", "shapes", "lot_sizing", "retailer"),
    script("squared_groups"),
    *(
        script(f"whole-{word}", word, CORPUS)
        for word in ("proofs", "near", "assignment", "covering")
    ),
    *cases("whole", "equations", "random"),
    script("table"),
    *cases("table_on_workers", "driver", "kills"),
    *cases("writing", "speed", "driver", "solution", "kills"),
    Benchmark("driver_share", ("-m benchmarks.driver_share",)),
    script("transport", data=IMAGES),
    script("generated"),
    *cases("many_rows", "grid", "random"),
    *cases("beyond_memory", "limit", "growth", "boxed", "speedup", "huge"),
    *cases("regression", "statsmodels", "sklearn", "zarr"),
    *cases("cvar", "peers", "regression"),
    script("convert-mps"),
    script("convert-lp", "--format lp --size 500MB"),
    script("convert-lp-transport", "--format lp-transport --size 500MB"),
    script("explain", data=CORPUS),
    *(script(name) for name in ("workers", "faults", "limits", "races", "every_method")),
    script("cholesky", data=CORPUS),
    Benchmark("cost_model", (SCALE, "cluster/cost_model.py {folder}/scaling/scaling.csv")),
    Benchmark("papers", ("benchmarks/papers/all.py",), CORPUS),
    Benchmark(
        "papers-seconds", ("benchmarks/papers/exact_penalty.py --seconds --longest 1000000",)
    ),
)


def run(benchmark: Benchmark, folder: Path) -> str:
    """How it ended. What it prints goes to a file of its name."""
    if benchmark.data and not os.environ.get(benchmark.data):
        return f"not run: {benchmark.data} is not set"
    # A warm-up on a small LP must compile the kernels.
    environment = {"DLP_INTERPRET": "0"} | os.environ
    with (folder / f"{benchmark.name}.txt").open("w") as log:
        for command in benchmark.commands:
            arguments = [word.format(folder=folder) for word in shlex.split(command)]
            ended = subprocess.run(
                [sys.executable, *arguments], cwd=ROOT, env=environment, stdout=log, stderr=log
            )
            if ended.returncode:
                return f"missed a target or failed (exit status {ended.returncode})"
    return "met"


def main() -> int:
    names = [benchmark.name for benchmark in BENCHMARKS]
    parser = argparse.ArgumentParser(
        description=__doc__,
        epilog="\n".join(["benchmarks:", *(f"  {name}" for name in names)]),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("names", nargs="*", metavar="NAME", help="default: all")
    parser.add_argument(
        "--output", type=Path, default=ROOT / "build/benchmarks", help="default: build/benchmarks"
    )
    args = parser.parse_args()
    for wanted in args.names:
        if not any(name.startswith(wanted) for name in names):
            parser.error(f"no benchmark starts with {wanted!r}; --help lists them")
    (folder := args.output.resolve()).mkdir(parents=True, exist_ok=True)

    endings = []
    for benchmark in BENCHMARKS:
        if benchmark.name.startswith(tuple(args.names) or ""):
            print(f"{benchmark.name:26}", end="", flush=True)
            started = time.perf_counter()
            endings.append(run(benchmark, folder))
            print(f"{time.perf_counter() - started:6.0f} s   {endings[-1]}", flush=True)
    print(f"Their output is in {folder}")
    return int(any(ending != "met" for ending in endings))


if __name__ == "__main__":
    sys.exit(main())
