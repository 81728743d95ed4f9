"""What a user waits for before any solving: imports, and the compiler.

    python benchmarks/start.py

Every figure is the wall time of a whole process. Python's own bytecode is cached, as after an
install. The large store takes 600 MB in a temporary folder. The exit status is 1 if a target is
missed.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from measuring import Table, times

TINY = """NAME tiny
ROWS
 N cost
 G protein
 G iron
COLUMNS
 oats cost 2 protein 1
 oats iron 1
 beans cost 3 protein 1
 beans iron 3
 fish cost 7 protein 1
RHS
 rhs protein 4 iron 6
ENDATA
"""

HIGHS = """
import sys, highspy
highs = highspy.Highs()
highs.readModel(sys.argv[1])
highs.run()
assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
"""

DLP = "-m", "dlp"


def seconds(cache: Path, *words: object) -> float:
    """Of a Python process, which must succeed, with Numba's cache in this folder."""
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(cache)}
    for name in ("PYTHONDONTWRITEBYTECODE", "DLP_INTERPRET"):
        environment.pop(name, None)
    started = time.perf_counter()
    command = [sys.executable, *map(str, words)]
    subprocess.run(command, env=environment, check=True, capture_output=True)
    return time.perf_counter() - started


def tiny(table: Table, folder: Path, repeats: int) -> None:
    (model := folder / "tiny.mps").write_text(TINY)
    rounds = [
        (
            seconds(folder / "kept", "-c", HIGHS, model),
            seconds(folder / "kept", *DLP, "solve", model),
            seconds(folder / f"empty-{number}", *DLP, "solve", model),
        )
        for number in range(1 + repeats)
    ]
    highs, warm, cold = map(statistics.median, zip(*rounds[1:], strict=True))
    table.note("tiny MPS: highspy, dlp, empty cache", f"{highs:.2f}, {warm:.2f}, {cold:.2f} s")
    table.at_most("dlp against highspy", warm / highs, 5, times)
    table.at_most("the same with an empty cache", cold / highs, 25, times)


def large(table: Table, folder: Path, cols: int) -> None:
    store = folder / "lp.zarr"
    seconds(folder / "kept", *DLP, "generate", "golikov", store, "--rows", 500, "--cols", cols)
    solve = *DLP, "solve", store, "--method", "golikov"
    cold = seconds(folder / "large", *solve)
    warm = min(seconds(folder / "large", *solve) for _ in range(2))
    table.note(f"500 x {cols:,}: warm, with an empty cache", f"{warm:.2f}, {cold:.2f} s")
    table.at_most("compiling", cold - warm, 5.5, "{:.1f} s".format)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--repeats", type=int, default=7)
    parser.add_argument("--cols", type=int, default=10**7)
    parser.add_argument("--ahead", action="store_true", help="also time dlp compile")
    arguments, table = parser.parse_args(), Table()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        tiny(table, folder, arguments.repeats)
        large(table, folder, arguments.cols)
        if arguments.ahead:
            cold, warm = (seconds(folder / "ahead", *DLP, "compile") for _ in range(2))
            table.note("dlp compile: with an empty cache, again", f"{cold:.0f}, {warm:.0f} s")
    return table.missed


if __name__ == "__main__":
    sys.exit(main())
