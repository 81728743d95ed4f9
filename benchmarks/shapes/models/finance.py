"""Finance, and the selling of seats and attention."""

import numpy as np

import dlp

from .building import Model, Random, scaled, subsets


def _returns(random: Random, days: int, assets: int) -> np.ndarray:
    """Daily returns from a market, six sectors and each asset's own news, with fat tails."""
    sectors = 6
    market = random.normal(0, 0.006, (days, 1)) * random.uniform(0.5, 1.5, assets)
    sector = random.normal(0, 0.004, (days, sectors))[:, np.arange(assets) % sectors]
    news = random.laplace(0, 0.008, (days, assets))
    turbulence = random.lognormal(0, 0.4, (days, 1))
    return random.uniform(0, 1e-3, assets) + turbulence * (market + sector + news)


def cvar(random: Random, scale: float) -> dlp.Problem:
    """The portfolio whose mean loss in the worst 5% of S scenarios is least.

    min var + sum_s excess_s / (0.05 S)
    s.t.   excess_s >= -R_s x - var,   sum x = 1,   mean(R) x >= goal,   0 <= x <= 0.1,   var free
    """
    S, assets = scaled(50_000, scale, 100), 50
    R = _returns(random, S, assets)
    mean = R.mean(axis=0)

    lp = Model()
    x, var = lp.variables(assets, upper=0.1), lp.free(1, cost=1)
    excess = lp.variables(S, cost=1 / (0.05 * S))
    tail = lp.rows(S, lower=0)
    lp.add(tail[:, None], x, R)
    lp.add(tail, var)
    lp.add(tail, excess)
    lp.add(lp.equations(1, 1), x)
    lp.add(lp.rows(1, lower=np.sort(mean)[-20]), x, mean)
    return lp.minimize()


def index_tracking(random: Random, scale: float) -> dlp.Problem:
    """The portfolio of 40 stocks that follows an index of 100 most closely, over T days.

    min sum_t error_t / T   s.t.   -error_t <= R_t x - index_t <= error_t,   sum x = 1
    """
    T, stocks, held = scaled(20_000, scale, 100), 100, 40
    R = _returns(random, T, stocks)
    index = R @ random.dirichlet(np.ones(stocks))

    lp = Model()
    x, error = lp.variables(held), lp.variables(T, cost=1 / T)
    for rows, sign in ((lp.rows(T, lower=index), 1), (lp.rows(T, upper=index), -1)):
        lp.add(rows[:, None], x, R[:, :held])
        lp.add(rows, error, sign)
    lp.add(lp.equations(1, 1), x)
    return lp.minimize()


def arbitrage(random: Random, scale: float) -> dlp.Problem:
    """The cheapest book of call options that loses in no state. One is mispriced: it is unbounded.

    min ask'long - bid'short   s.t.   payoff_s (long - short) >= 0 in each state s
    """
    states, stocks, strikes = scaled(50_000, scale, 200), 8, np.linspace(0.7, 1.3, 5)
    final = random.lognormal(0, 0.25, (states, stocks, 1))
    payoff = np.maximum(final - strikes, 0).reshape(states, -1)
    price = payoff.mean(axis=0)
    price[2] = 0.55 * (price[1] + price[3])  # a call's price must be convex in its strike

    lp = Model()
    no_loss = lp.rows(states, lower=0)[:, None]
    lp.add(no_loss, lp.variables(price.size, cost=1.01 * price), payoff)
    lp.add(no_loss, lp.variables(price.size, cost=-0.99 * price), -payoff)
    return lp.minimize()


def revenue(random: Random, scale: float) -> dlp.Problem:
    """An airline's revenue management: how many seats to sell of each itinerary and fare.

    max fare'x   s.t.   sum_(j that flies leg l) x_j <= seats_l,   0 <= x <= demand
    """
    n, legs = scaled(400_000, scale, 500), scaled(400, np.sqrt(scale))
    route = subsets(random, n, 3, legs)
    flown = random.random((n, 3)) < [0.6, 1, 0.2]
    miles = (random.uniform(200, 1500, legs)[route] * flown).sum(axis=1)
    fare = np.round(miles**0.75 * random.choice([0.8, 1, 1.4, 2, 3.5], n))
    demand = random.gamma(0.7, 1.0, n)
    wanted = np.bincount(route.ravel(), (flown * demand[:, None]).ravel(), legs)

    lp = Model()
    x = lp.variables((n, 1), cost=fare[:, None], upper=demand[:, None])
    lp.add(lp.rows(legs, upper=wanted * random.uniform(0.5, 1.1, legs))[route], x, flown)
    return lp.maximize()


def ads(random: Random, scale: float) -> dlp.Problem:
    """Search advertising: each query's impressions are shared among the advertisers who bid on it.

    max sum_qa bid_qa x_qa   s.t.   sum_a x_qa <= volume_q,   sum_q bid_qa x_qa <= budget_a
    """
    queries, advertisers, bidders = scaled(60_000, scale, 100), scaled(300, np.sqrt(scale)), 6
    who = subsets(random, queries, bidders, advertisers)
    volume = np.ceil(10 * random.pareto(2, (queries, 1)))
    bid = random.lognormal(-1, 0.6, (queries, 1)) * random.lognormal(0, 0.4, who.shape)
    fair_spend = np.bincount(who.ravel(), (bid * volume).ravel(), advertisers) / bidders

    lp = Model()
    x = lp.variables(who.shape, cost=bid)
    lp.add(lp.rows((queries, 1), upper=volume), x)
    lp.add(
        lp.rows(advertisers, upper=fair_spend * random.uniform(0.4, 3, advertisers))[who], x, bid
    )
    return lp.maximize()


def recommendations(random: Random, scale: float) -> dlp.Problem:
    """Each user is shown 3 of 20 candidates, and each item gets a fair exposure. Many scores tie.

    max sum_ui score_ui x_ui
    s.t.   sum_i x_ui = 3,   floor_i <= sum_u x_ui <= ceiling_i,   sum_ui fee_i x_ui <= budget,
           0 <= x <= 1
    """
    users, candidates, slots = scaled(30_000, scale, 50), 20, 3
    per_genre = scaled(100, scale, 3)
    popularity = 1 / np.sqrt(np.arange(1, per_genre + 1))
    rank = random.choice(per_genre, (users, candidates), p=popularity / popularity.sum())
    item, items = rank + per_genre * np.arange(candidates), per_genre * candidates
    score = random.binomial(100, random.beta(2, 4, item.shape)) / 100
    fee = random.uniform(0.5, 1.5, items)[item]
    even = np.bincount(item.ravel(), minlength=items) * slots / candidates  # under a random choice

    lp = Model()
    x = lp.variables(item.shape, cost=score, upper=1)
    lp.add(lp.equations((users, 1), slots), x)
    lp.add(lp.rows(items, lower=even / 3, upper=2 * even.mean())[item], x)
    lp.add(lp.rows(1, upper=0.95 * users * slots * fee.mean()), x, fee)
    return lp.maximize()
