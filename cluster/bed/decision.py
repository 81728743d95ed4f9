"""The scenario `table`: from a Parquet dataset in S3 to a decision in S3, by `dlp allocate`."""

import math
import os

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import s3fs

from cluster.bed.bed import Bed, Outcome
from cluster.bed.judging import require, require_close
from cluster.bed.layout import BUCKET, SCHEDULER
from cluster.bed.problems import Offers
from dlp.support.sizes import format_bytes

TABLE, DECISION = f"{BUCKET}/offers", f"{BUCKET}/chosen/"

MOST_FOR_HIGHS = 100_000
"""Rows. Beyond them, duality alone proves the optimum."""

TARGET_ROWS = 10**8
"""From this size on, the driver must keep to the three limits below. Its imports outweigh the work
on a small table."""

MOST_CPU_SHARE, MOST_DRIVER_BYTES, MOST_TRAFFIC_SHARE = 0.1, 10**9, 0.01


def s3() -> s3fs.S3FileSystem:
    keys = os.environ["AWS_ACCESS_KEY_ID"], os.environ["AWS_SECRET_ACCESS_KEY"]
    endpoint = os.environ["AWS_ENDPOINT_URL"]
    return s3fs.S3FileSystem(
        key=keys[0], secret=keys[1], endpoint_url=endpoint, use_listings_cache=False
    )


def write_table(offers: Offers) -> int:
    """Its size in bytes."""
    files = s3()
    for number, columns in enumerate(offers.files()):
        pq.write_table(pa.table(columns), buffer := pa.BufferOutputStream())
        files.pipe_file(f"{TABLE}/part-{number:05}.parquet", buffer.getvalue().to_pybytes())
    return files.du(TABLE)


def decide(bed: Bed, rows: int) -> str:
    offers = Offers(math.ceil(rows / Offers.KINDS))
    size = write_table(offers)
    limits = f"budget: cost <= {offers.budget}", f"stock: count(*) by offer <= {offers.stock}"
    command = [
        *("python", "-m", "dlp", "allocate", TABLE, "--maximize=value", "--group=user", "--whole"),
        *(f"--limit={limit}" for limit in limits),
        *(f"--output={DECISION}", "--overwrite", f"--scheduler={SCHEDULER}", "--quiet", "--json"),
    ]
    outcome = bed.run("driver", command)
    require(outcome.status == 0, f"dlp allocate ended with {outcome.status}: {outcome.output}")
    reported = outcome.json()

    prices = {name: limit["price"] for name, limit in reported["limits"].items()}
    stock_prices = [prices["stock"][str(offer)] for offer in range(Offers.KINDS)]
    bound = offers.bound(prices["budget"], stock_prices)
    relaxation = reported["details"]["whole"]["relaxation"]
    seen = require_close(relaxation, bound, "the dual bound")
    if rows <= MOST_FOR_HIGHS:
        seen = require_close(relaxation, offers.optimum(), "HiGHS's optimum")
    chosen = pq.read_table(DECISION.removeprefix("s3://"), filesystem=s3())
    worth, best_row = check_decision(offers, chosen)
    require_close(reported["objective"], worth, "the value of the written rows")
    # A vertex splits at most one user for each limit, and rounding loses no more than those.
    allowed = (Offers.KINDS + 1) * best_row + 1e-7 * bound
    require(bound - worth <= allowed, f"the decision is worth {worth}, and the bound is {bound}")
    seen = f"{rows:,} rows; the bound is {seen}, and the decision {1 - worth / bound:.0e} below it"
    return f"{seen}\n{outcome.table()}\n{_drivers_part(outcome, size, rows >= TARGET_ROWS)}"


def check_decision(offers: Offers, chosen: pa.Table) -> tuple[float, float]:
    """The value of the written decision, if it keeps every limit, and that of its best row."""
    names = "user", "offer", "value", "cost", "share"
    user, offer, value, cost, share = (chosen[name].to_numpy() for name in names)
    require(np.all(share == 1), "a share is not whole")
    require(np.bincount(user).max() == 1, "a user has two offers")
    require(np.bincount(offer).max() <= offers.stock, "an offer is given out beyond its stock")
    require(math.fsum(cost) <= offers.budget, "the cost is beyond the budget")
    for index in range(offers.batches):
        batch, own = offers.batch(index), user % offers.batches == index
        places = user[own] // offers.batches, offer[own]
        same = np.array_equal([batch.value[places], batch.cost[places]], [value[own], cost[own]])
        require(same, "a written row is not a row of the table")
    return math.fsum(value), value.max()


def _drivers_part(outcome: Outcome, table_bytes: int, binding: bool) -> str:
    driver = outcome.usage["driver"]
    total = sum(used.cpu_seconds for name, used in outcome.usage.items() if name != "s3")
    cpu, traffic = driver.cpu_seconds / total, (driver.sent + driver.received) / table_bytes
    text = (
        f"the driver took {cpu:.1%} of the CPU time of all hosts but S3's, held "
        f"{format_bytes(driver.peak_bytes)}, and moved {traffic:.2%} of the table's "
        f"{format_bytes(table_bytes)}"
    )
    met = cpu < MOST_CPU_SHARE and traffic < MOST_TRAFFIC_SHARE
    met &= driver.peak_bytes <= MOST_DRIVER_BYTES
    require(met or not binding, f"the decision is right, but {text}\n{outcome.table()}")
    return text
