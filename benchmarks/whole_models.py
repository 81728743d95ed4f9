"""Problems in whole numbers: the public ones, and crew scheduling of any size."""

import gzip
import os
from pathlib import Path

import numpy as np
from scipy.sparse import csc_array

import dlp

OPTIMA = {
    "air03": 340_160,
    "air05": 26_374,
    "mod008": 307,
    "nw14": 61_844,
    "rail507": 174,
    "rail516": 182,
}
"""With every column 0 or 1."""

BEST_KNOWN = {
    "c201600": 18_802,
    "c801600": 16_285,
    "d201600": 97_825,
    "d801600": 97_034,
    "e201600": 180_645,
    "e801600": 176_820,
}
"""Of Yagiura, Ibaraki and Glover's generalised assignment problems."""


def public(name: str) -> dlp.Problem:
    """With plain rows, as a file has them."""
    corpus = Path(os.environ["DLP_CORPUS"])
    if name in BEST_KNOWN:
        return _assignment(corpus.parent / "assignment" / f"{name}.txt.gz")
    read = dlp.read(corpus / "wide" / f"{name}.mps.gz")
    return dlp.Problem(read.c, read.A, read.row_lower, read.row_upper, upper=1, integer=True)


def _assignment(path: Path) -> dlp.Problem:
    numbers = np.array(gzip.decompress(path.read_bytes()).split(), float)
    agents, jobs = numbers[:2].astype(int)
    cost, use = numbers[2:-agents].reshape(2, -1)
    agent, job = np.divmod(columns := np.arange(agents * jobs), jobs)
    places = np.append(agent, agents + job), np.tile(columns, 2)
    A = csc_array((np.append(use, np.ones(columns.size)), places))
    lower = np.append(np.full(agents, -np.inf), np.ones(jobs))
    upper = np.append(numbers[-agents:], np.ones(jobs))
    return dlp.Problem(cost, A, lower, upper, upper=1, integer=True)


def crews(trips: int = 3000, duties: int = 1_000_000, seed: int = 0) -> dlp.Problem:
    """Cover a day's trips by duties, as in the Italian railways' problems.

    The stations lie on a ring. A duty is up to 12 trips within 11 hours, each of them one of the
    next few from where the last one ends. It costs 1 if it takes under 5 hours, and otherwise 2.
    """
    random, stations, choices = np.random.default_rng(seed), max(2, trips // 100), 6
    origin, hops = random.integers(stations, size=trips), random.choice([-2, -1, 1, 2], trips)
    leaves = random.normal(random.choice([8, 13, 18], trips), 2.5) % 24
    lasts = abs(hops) * random.lognormal(-0.7, 0.5, trips)
    connects = (origin + hops)[:, None] % stations == origin
    waits = np.where(connects, (leaves - (leaves + lasts)[:, None]) % 24, np.inf)
    following = np.argsort(waits, axis=1)[:, :choices]

    path, hours = np.empty((12, duties), np.int32), np.empty((12, duties))
    path[0] = np.arange(duties) % trips
    hours[0] = lasts[path[0]]
    for k in range(1, 12):
        path[k] = following[path[k - 1], random.integers(choices, size=duties)]
        hours[k] = hours[k - 1] + waits[path[k - 1], path[k]] + lasts[path[k]]
    used = hours <= 11 * random.random(duties) ** 0.25
    used[0] = True
    indptr = np.append(0, used.sum(axis=0).cumsum())
    A = csc_array((np.ones(indptr[-1]), path.T[used.T], indptr), (trips, duties))
    A.sort_indices()
    cost = np.where((hours * used).max(axis=0, where=used, initial=0) < 5, 1.0, 2.0)
    return dlp.Problem(cost, A, 1, np.inf, upper=1, integer=True)


def rail_days(days: int = 6, duties: int = 1_000_000, seed: int = 0) -> dlp.Problem:
    """rail507 on several days. Each day has all its duties, and the others are copies whose later
    trips are on the next day. So the relaxation's optimum is that of rail507 for each day."""
    day, random = public("rail507"), np.random.default_rng(seed)
    (trips, own), crossing = day.A.shape, duties - days * day.c.size
    copied = np.append(np.tile(np.arange(own), days), random.integers(own, size=crossing))
    first_day = np.append(np.arange(days).repeat(own), random.integers(days, size=crossing))
    A = csc_array(day.A)[:, copied]
    lengths = np.diff(A.indptr)
    before_midnight = np.where(np.arange(duties) < days * own, lengths, random.integers(1, lengths))
    is_late = np.arange(A.nnz) >= np.repeat(A.indptr[:-1] + before_midnight, lengths)
    rows = A.indices + trips * ((first_day.repeat(lengths) + is_late) % days)
    A = csc_array((A.data, rows, A.indptr), (days * trips, duties))
    A.sort_indices()
    return dlp.Problem(day.c[copied], A, 1, np.inf, upper=1, integer=True)
