"""From a Parquet table in random order to a written decision, and the memory that it takes.

    python benchmarks/table.py [--rows 1e8] [--memory-limit 2GB] [--text-ids] [--fractional]

The table is of the `coupons` family, with eight rows a user, scattered over the whole file. The
command `dlp allocate --whole` runs in a fresh process, and what it writes is then checked against
the limits. The table takes 3 GB for 10^8 rows, and the command up to 9 GB more, both in TMPDIR.
The exit status is 1 if a target is missed.
"""

import argparse
import contextlib
import io
import json
import math
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from measuring import Table, fresh

from dlp.cli import flags, main
from dlp.engine.profile import peak_rss
from dlp.support.sizes import format_bytes

OFFERS = 8
ROW_GROUP = 1_000_000
MOST_BYTES = 3_000_000_000


def write_table(path: Path, users: int, text_ids: bool) -> None:
    random = np.random.default_rng(0)
    worth, power = random.beta(2, 8, users), random.uniform(0.2, 0.9, users)
    order = np.arange(OFFERS * users, dtype=np.min_scalar_type(OFFERS * users))
    random.shuffle(order)

    def rows(numbers: np.ndarray) -> pa.Table:
        user, offer = np.divmod(numbers.astype(np.int64), OFFERS)
        value = worth[user] * (offer + 1) ** power[user] * random.lognormal(0, 0.2, user.size)
        ids = pa.array(1_000_000_007 * user)
        return pa.table(
            {
                "user": pc.utf8_lpad(ids.cast(pa.string()), 20, "0") if text_ids else ids,
                "offer": offer + 1,
                "value": value,
                "cost": (offer + 1) * value * random.uniform(0.5, 1.5, user.size),
                "visits": random.gamma(2, 1, user.size),
            }
        )

    with pq.ParquetWriter(path, rows(order[:0]).schema) as writer:
        for start in range(0, order.size, ROW_GROUP):
            writer.write_table(rows(order[start : start + ROW_GROUP]))


def bounds(users: int) -> tuple[float, float, float]:
    return 0.15 * users, 0.8 * users, 1.9 * users


def allocate(table: Path, output: Path, users: int, more: list[str]) -> tuple[dict, float, int]:
    stock, budget, visits = bounds(users)
    limits = f"count(*) by offer <= {stock}", f"cost <= {budget}", f"visits >= {visits}"
    words = ["allocate", str(table), "--maximize=value", "--group=user", f"--output={output}"]
    started = time.perf_counter()
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        main([*words, *(f"--limit={limit}" for limit in limits), "--json", *more])
    return json.loads(printed.getvalue()), time.perf_counter() - started, peak_rss()


def worst_excess(output: Path, users: int) -> float:
    """Over all limits and users, as a share of the bound."""
    chosen, (stock, budget, visits) = pq.read_table(output), bounds(users)
    share = chosen["share"].to_numpy()
    most = (
        pc.max(chosen.group_by(key).aggregate([("share", "sum")])["share_sum"]).as_py()
        for key in ("user", "offer")
    )
    spent, reached = (math.fsum(share * chosen[name].to_numpy()) for name in ("cost", "visits"))
    return max(next(most), next(most) / stock, spent / budget, visits / reached) - 1


def run() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=flags.count, default=100_000_000)
    parser.add_argument("--memory-limit", default="2GB")
    parser.add_argument("--text-ids", action="store_true", help="of 20 digits, with leading zeros")
    parser.add_argument("--fractional", action="store_true", help="leave out --whole")
    arguments = parser.parse_args()
    users, whole = arguments.rows // OFFERS, not arguments.fractional
    more = [f"--memory-limit={arguments.memory_limit}", *["--whole"] * whole]

    with tempfile.TemporaryDirectory() as folder:
        path, output = Path(folder, "offers.parquet"), Path(folder, "chosen.parquet")
        fresh(write_table, path, users, arguments.text_ids)
        fields, seconds, peak = fresh(allocate, path, output, users, more)
        table = Table()
        table.note("table", f"{OFFERS * users:,} rows, {format_bytes(path.stat().st_size)}")
        table.note("status", f"{fields['status']}: {fields['message']}")
        table.note("time", f"{seconds:.1f} s, with {fields['passes']} passes")
        solved = fields["feasible"] and fields["bound"] is not None
        table.check("a decision, and the LP's optimum", str(solved), "True", solved)
        if solved:
            excess, most = worst_excess(output, users), 0 if whole else 1e-7
            table.at_most("worst excess in the written rows", excess, most, "{:.1e}".format)
        table.at_most("peak memory", peak, MOST_BYTES, format_bytes)
    return int(table.missed)


if __name__ == "__main__":
    sys.exit(run())
