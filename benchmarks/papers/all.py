"""The main tables of all five papers, with our figures beside the published ones.

    DLP_CORPUS=<folder> python benchmarks/papers/all.py [--quick]

The exit status is 1 if any of them misses a target.
"""

import argparse
import sys

import barrier
import exact_penalty
import golikov
import huber
import thesis

FULL_SIZES = {
    golikov: "--nonzeros 1e8",
    exact_penalty: "--longest 1000000 --square 2000",
    huber: "--rows 540",
    barrier: "--large",
    thesis: "--sets 1 2 4 5 --polish-rows 800",
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="the smaller sizes only")
    quick = parser.parse_args().quick
    missed = []
    for paper, sizes in FULL_SIZES.items():
        print(f"\n# {paper.__name__}\n", flush=True)
        if paper.main([] if quick else sizes.split()):
            missed.append(paper.__name__)
        if paper is golikov and golikov.main(["--threshold"]):
            missed.append("golikov's threshold")
    print(f"\nMissed: {', '.join(missed)}" if missed else "\nEvery target is met.")
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main())
