"""Tables to allocate from, and their answers from HiGHS, stated apart from dlp's own LP."""

from fractions import Fraction

import numpy as np
import pandas as pd
from scipy.optimize import LinearConstraint, milp
from scipy.sparse import coo_array, vstack

from dlp.allocation import Limit

OFFERS = """user,offer,profit,cost
007,small,3,1
007,large,5,4
7,small,1,1
7,large,6,4
Zoë,small,2,1
Zoë,large,2.5,4
"""
"""With a cost of at most 7, the optimum is 11 2/3: the second user's large offer, the third's
small one, and for the first a third of the way from small to large. A unit of cost is worth 2/3.
The best whole answer gives the first the small offer, for 11."""


def shuffled(columns, random):
    table = pd.DataFrame(columns)
    return table.iloc[random.permutation(len(table))].reset_index(drop=True)


def coupons(users, seed=0, offers=4, **changes):
    """Unequal groups, with floors and ceilings. Returns the table and the keywords."""
    random = np.random.default_rng(seed)
    user, offer = np.nonzero(random.random((users, offers)) < 0.8)
    value = (
        random.beta(2, 8, users)[user] * (1 + offer) ** 0.6 * random.lognormal(0, 0.2, user.size)
    )
    columns = {"user": user * 1000, "offer": offer, "value": value}
    columns["cost"] = (1 + offer) * value * random.uniform(0.5, 1.5, user.size)
    columns["visits"] = random.gamma(2, 1, user.size)
    limits = [
        Limit("cost", upper=0.5 * users),
        Limit("visits", lower=1.9 * users),
        Limit(by="offer", lower=users // 8, upper=0.3 * users),
    ]
    keywords = {"maximize": "value", "group": "user", "limits": limits}
    return shuffled(columns, random), keywords | changes


def assignment(jobs, seed=0, agents=4):
    random = np.random.default_rng(seed)
    job, agent = np.divmod(np.arange(jobs * agents), agents)
    use = random.integers(1, 101, job.size)
    cost = 111 - use + random.integers(-10, 11, job.size)
    table = shuffled({"job": job, "agent": agent, "use": use, "cost": cost}, random)
    limit = Limit("use", by="agent", upper=0.8 / agents * table.groupby("agent").use.sum())
    return table, {"minimize": "cost", "group": "job", "at_least": 1, "limits": [limit]}


def matching(sources, seed=0, destinations=20, k=5):
    """Spend is in proportion to value, so every budget is spent and every group ties."""
    random = np.random.default_rng(seed)
    to = random.random((sources, destinations)).argsort(axis=1)[:, :k]
    value = random.lognormal(-4, 0.75, destinations)[to] * random.lognormal(0, 0.5, (sources, k))
    spend = value * random.lognormal(0, 1, destinations)[to]
    best = np.arange(sources), value.argmax(axis=1)
    budgets = np.bincount(to[best], spend[best], destinations) * random.uniform(
        0.5, 1, destinations
    )
    columns = {"source": np.arange(sources).repeat(k), "to": to, "value": value, "spend": spend}
    table = shuffled({name: column.ravel() for name, column in columns.items()}, random)
    limit = Limit("spend", by="to", upper={key: budgets[key] for key in set(table["to"])})
    return table, {"maximize": "value", "group": "source", "limits": [limit]}


def rows_of(table, keywords):
    """A, lower and upper: for the limits, each by rising key, and then for the groups."""
    limits = list(keywords.get("limits", ()))
    if group := keywords.get("group"):
        least, most = keywords.get("at_least", 0), keywords.get("at_most", 1)
        limits.append(Limit(by=group, lower=least, upper=most))
    blocks, lower, upper, size = [], [], [], len(table)
    for limit in limits:
        keys, rows = np.unique(table[limit.by] if limit.by else np.zeros(size), return_inverse=True)
        entries = table[limit.column].to_numpy(float) if limit.column else np.ones(size)
        blocks.append(coo_array((entries, (rows, np.arange(size)))))
        for bounds, given, none in ((lower, limit.lower, -np.inf), (upper, limit.upper, np.inf)):
            each = [given[key] for key in keys] if hasattr(given, "items") else [given] * keys.size
            bounds += [none if bound is None else bound for bound in each]
    return vstack(blocks, "csr"), np.array(lower, float), np.array(upper, float)


def highs_optimum(table, keywords, whole=False, **options):
    """None if there is no answer."""
    sense = -1 if "maximize" in keywords else 1
    c = sense * table[keywords.get("maximize") or keywords["minimize"]].to_numpy(float)
    rows = LinearConstraint(*rows_of(table, keywords))
    options = {"mip_rel_gap": 0, **options}
    found = milp(c, constraints=rows, bounds=(0, 1), integrality=int(whole), options=options)
    return None if found.x is None else sense * found.fun


def assert_keeps_limits(table, keywords, x):
    A, lower, upper = rows_of(table, keywords)
    assert 0 <= x.min() <= x.max() <= 1
    slack = 1e-7 * (1 + abs(A) @ x)
    assert ((lower - slack <= A @ x) & (A @ x <= upper + slack)).all()


def assert_whole_and_exact(table, keywords, x):
    assert set(x) <= {0, 1}
    A, lower, upper = rows_of(table, keywords)
    A = A[:, np.flatnonzero(x)]
    for i, entries in enumerate(np.split(A.data, A.indptr[1:-1])):
        assert float(lower[i]) <= sum(map(Fraction, entries)) <= float(upper[i])
