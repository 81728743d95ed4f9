"""Time the conversion of a large MPS or LP file to a store, against highspy only reading it.

    python benchmarks/convert.py [--format mps|lp|lp-transport] [--size 1GB] [--folder PATH]

A file of a quarter of the size is measured too, to show how time and memory grow. Each figure is
from a fresh process, imports included, with the file in the page cache and the kernels compiled.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

from dlp.support.sizes import format_bytes, parse_bytes

ROWS = 1000
MEMORY_TARGET = 10**9

# The file is made in a process of its own too: a child's peak memory starts at its parent's.
MAKE_MPS = """
import sys
import numpy as np

path, size, rows = sys.argv[1], int(sys.argv[2]), int(sys.argv[3])
random = np.random.default_rng(0)
# A template of 10,000 columns, each with a cost and five entries of 17 digits, and half with an
# upper bound. Each copy of it gets names of its own.
columns, bounds = [], []
for j in range(10_000):
    entries = ["COST", *(f"R{i}" for i in random.choice(rows, 5, replace=False))]
    for row, value in zip(entries, random.uniform(-50, 50, 6).tolist()):
        columns.append(f"    X@_{j}  {row:8}  {value!r}\\n")
for j in random.permutation(10_000)[:5000]:
    bounds.append(f" UP BND  X@_{j}  {random.integers(1, 100)}\\n")
columns, bounds = "".join(columns), "".join(bounds)
copies = max(1, round(size / len((columns + bounds).replace("@", "00000"))))

with open(path, "w") as file:
    file.write("NAME WIDE\\nROWS\\n N  COST\\n")
    file.writelines(f" E  R{i}\\n" for i in range(rows))
    file.write("COLUMNS\\n")
    file.writelines(columns.replace("@", f"{copy:05}") for copy in range(copies))
    file.write("RHS\\n")
    file.writelines(f"    RHS  R{i}  1\\n" for i in range(rows))
    file.write("BOUNDS\\n")
    file.writelines(bounds.replace("@", f"{copy:05}") for copy in random.permutation(copies))
    file.write("ENDATA\\n")
"""

# Columns of the same kind, by rows, with a term on each line as Pyomo and linopy write them.
MAKE_LP = """
import sys
import numpy as np

path, size, rows = sys.argv[1], int(sys.argv[2]), int(sys.argv[3])
random = np.random.default_rng(0)
sums = [""] * (1 + rows)
for j in range(10_000):
    entries = [0, *1 + random.choice(rows, 5, replace=False)]
    for row, value in zip(entries, random.uniform(-50, 50, 6).tolist()):
        sums[row] += f"{value:+} X@_{j}\\n"
bounded = random.permutation(10_000)[:5000]
bounds = "".join(f"0 <= X@_{j} <= {random.integers(1, 100)}\\n" for j in bounded)
copies = max(1, round(size / len(("".join(sums) + bounds).replace("@", "00000"))))

with open(path, "w") as file:
    for row, terms in enumerate(sums):
        file.write(f"R{row}:\\n" if row else "Minimize\\nCOST:\\n")
        file.writelines(terms.replace("@", f"{copy:05}") for copy in range(copies))
        file.write("= 1\\n" if row else "Subject To\\n")
    file.write("Bounds\\n")
    file.writelines(bounds.replace("@", f"{copy:05}") for copy in random.permutation(copies))
    file.write("End\\n")
"""

# Short terms, as PuLP writes them, which make for many more columns in a file of the same size.
MAKE_TRANSPORT = """
import sys
import numpy as np

path, side = sys.argv[1], max(2, round((int(sys.argv[2]) / 46) ** 0.5))
random = np.random.default_rng(0)

def lines(terms):
    return "".join(" ".join(terms[k : k + 5]) + "\\n " for k in range(0, side, 5))

with open(path, "w") as file:
    file.write("Minimize\\nCOST: ")
    for i in range(side):
        costs = random.integers(1, 100, side).tolist()
        file.write(lines([f"+ {cost} x_{i}_{j}" for j, cost in enumerate(costs)]))
    file.write("\\nSubject To\\n")
    for i in range(side):
        file.write(f"from_{i}: " + lines([f"+ x_{i}_{j}" for j in range(side)]) + "<= 1\\n")
        file.write(f"to_{i}: " + lines([f"+ x_{j}_{i}" for j in range(side)]) + ">= 1\\n")
    file.write("End\\n")
"""

FORMATS = {
    "mps": ("model.mps", MAKE_MPS),
    "lp": ("model.lp", MAKE_LP),
    "lp-transport": ("model.lp", MAKE_TRANSPORT),
}

DLP = """
import sys
from dlp.solver.read_write import write

write(sys.argv[2], sys.argv[1])
"""

HIGHS = """
import sys
import highspy

highs = highspy.Highs()
highs.setOptionValue("output_flag", False)
assert highs.readModel(sys.argv[1]) != highspy.HighsStatus.kError
"""


@dataclass(frozen=True)
class Cost:
    seconds: float
    peak_bytes: int

    def __str__(self) -> str:
        return f"{self.seconds:6.1f} s {format_bytes(self.peak_bytes):>8}"


def run(program: str, *arguments: object) -> Cost:
    start = time.perf_counter()
    with subprocess.Popen([sys.executable, "-c", program, *map(str, arguments)]) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"a measured process failed, with wait status {status}")
    unit = 1 if sys.platform == "darwin" else 1024
    return Cost(time.perf_counter() - start, usage.ru_maxrss * unit)


def measure(folder: Path, kind: str, size: int) -> tuple[int, Cost, Cost]:
    """The true size of the file, and the costs of dlp and of highspy."""
    name, make = FORMATS[kind]
    model, store = folder / name, folder / "model.zarr"
    run(make, model, size, ROWS)
    ours = run(DLP, model, store)
    shutil.rmtree(store)
    return model.stat().st_size, ours, run(HIGHS, model)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--format", choices=FORMATS, default="mps", help="(default: mps)")
    parser.add_argument("--size", default="1GB", help="of the file (default: 1GB)")
    parser.add_argument("--folder", help="for the files (default: the temporary folder)")
    arguments = parser.parse_args()
    size = parse_bytes(arguments.size, "--size")

    with tempfile.TemporaryDirectory(dir=arguments.folder) as folder:
        measure(Path(folder), arguments.format, 10**6)  # compiles the kernels
        print(f"{'file':>8}  {'dlp converts':>17}  {'highspy reads':>17}  time ratio  dlp s/GB")
        for part in (size // 4, size):
            nbytes, ours, theirs = measure(Path(folder), arguments.format, part)
            ratio, rate = ours.seconds / theirs.seconds, ours.seconds / nbytes * 1e9
            print(f"{format_bytes(nbytes):>8}  {ours}  {theirs}  {ratio:10.2f}  {rate:8.1f}")
    met = ratio <= 1 and ours.peak_bytes < MEMORY_TARGET
    print(f"As fast as highspy, in under 1 GB of memory: {'yes' if met else 'NO'}")
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
