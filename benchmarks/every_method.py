"""Every method but karmarkar on G(100, 10^7) under a limit of 500 MB, screened and not.

    python benchmarks/every_method.py [--cols 10000000] [--steps 300] [--unscreened-steps 3]

Each run has a fresh process. The exit status is 1 if one fails or peaks above the limit.
"""

import argparse
import sys
import tempfile
from pathlib import Path

from measuring import Table, fresh

import dlp
from dlp.engine.profile import peak_rss
from dlp.methods.registry import METHODS
from dlp.support.sizes import format_bytes

LIMIT = 500_000_000
ENDINGS = ("optimal", "inaccurate", "iteration_limit")


def solve(path: Path, method: str, screening: bool, steps: int) -> tuple[str, int, int]:
    result = dlp.solve(path, method, screening=screening, max_iter=steps, memory_limit=LIMIT)
    return result.status, result.iterations, peak_rss()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cols", type=int, default=10**7)
    parser.add_argument("--steps", type=int, default=300)
    parser.add_argument("--unscreened-steps", type=int, default=3)
    args, table = parser.parse_args(), Table()
    with tempfile.TemporaryDirectory() as folder:
        large, small = Path(folder, "large"), Path(folder, "small")
        dlp.generate.golikov(large, 100, args.cols)
        dlp.generate.golikov(small, 100, 20_000)
        for method in (name for name in METHODS if name != "karmarkar"):
            fresh(solve, small, method, True, 30)  # compiling takes memory of its own
            for screening, steps in ((True, args.steps), (False, args.unscreened_steps)):
                status, taken, peak = fresh(solve, large, method, screening, steps)
                what = f"{method}, screening={screening}: {status} ({taken})"
                met = status in ENDINGS and peak <= LIMIT
                table.check(what, format_bytes(peak), f"<= {format_bytes(LIMIT)}", met)
    return int(table.missed)


if __name__ == "__main__":
    sys.exit(main())
