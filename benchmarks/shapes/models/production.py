"""Making, stocking and scheduling."""

import numpy as np

import dlp

from .building import Model, Random, scaled, subsets


def cutting(random: Random, scale: float) -> dlp.Problem:
    """Gilmore and Gomory's cutting stock: the fewest rolls, each cut by one of many patterns.

    min sum_p x_p   s.t.   sum_p pieces_wp x_p >= ordered_w for each width w
    """
    patterns, widths, roll = scaled(500_000, scale, 500), 60, 560
    width = random.choice(np.arange(80, 260), widths, replace=False)

    lp = Model()
    x, orders = lp.variables(patterns, cost=1), lp.rows(widths, random.integers(20, 400, widths))
    left = np.full(patterns, roll)
    for _ in range(6):  # each pattern tries six pieces, and keeps those that fit
        piece = random.integers(widths, size=patterns)
        fits = width[piece] <= left
        left -= fits * width[piece]
        lp.add(orders[piece], x, fits)
    return lp.minimize()


def crew(random: Random, scale: float) -> dlp.Problem:
    """Crew scheduling: the cheapest pairings that cover every flight.

    min pay'x   s.t.   sum_(p that includes flight f) x_p >= 1
    """
    pairings, flights, longest = scaled(300_000, scale, 500), scaled(500, np.sqrt(scale), 40), 8
    waits = random.integers(1, flights // longest, (pairings, longest))
    flight = (random.integers(flights, size=(pairings, 1)) + waits.cumsum(axis=1)) % flights
    flown = np.arange(longest) < random.integers(3, longest + 1, (pairings, 1))
    minutes = (flown * random.integers(45, 240, flights)[flight]).sum(axis=1)
    pay = 200 + np.maximum(minutes, 300) + np.round(2000 * (flown * waits).sum(axis=1) / flights)

    lp = Model()
    lp.add(lp.rows(flights, lower=1)[flight], lp.variables(pairings, cost=pay)[:, None], flown)
    return lp.minimize()


def blending(random: Random, scale: float) -> dlp.Problem:
    """The cheapest blend of lots of ore whose grade in each element is within its limits.

    min price'x   s.t.   sum x = tons,   low_e tons <= grade_e x <= high_e tons,   0 <= x <= stock
    """
    lots, elements = scaled(200_000, scale, 300), 20
    purity = random.normal(size=lots)
    typical = np.geomspace(0.3, 1e-4, elements)[:, None]
    grade = typical * random.lognormal(-0.3 * purity, 0.5, (elements, lots))
    stock = random.lognormal(3, 0.7, lots)
    tons = 0.1 * stock.sum()

    lp = Model()
    x = lp.variables(lots, cost=80 * random.lognormal(0.2 * purity, 0.15), upper=stock)
    lp.add(lp.equations(1, tons), x)
    lp.add(lp.rows((elements, 1), 0.85 * typical * tons, 1.05 * typical * tons), x, grade)
    return lp.minimize()


def makespan(random: Random, scale: float) -> dlp.Problem:
    """Jobs are shared among unrelated machines, so that the last machine ends soonest.

    min end   s.t.   sum_m x_jm = 1,   sum_j time_jm x_jm <= end
    """
    jobs, machines, able = scaled(50_000, scale, 100), 40, 8
    machine = subsets(random, jobs, able, machines)
    work = random.lognormal(2, 0.8, (jobs, 1)) * random.uniform(0.7, 1.3, machine.shape)

    lp = Model()
    x, end = lp.variables(machine.shape), lp.variables(1, cost=1)
    lp.add(lp.equations((jobs, 1), 1), x)
    load = lp.rows(machines, upper=0)
    lp.add(load[machine], x, work / random.uniform(0.5, 2, machines)[machine])
    lp.add(load, end, -1)
    return lp.minimize()


def lot_sizing(random: Random, scale: float) -> dlp.Problem:
    """Items are made ahead of a peak in demand, since their production lines could not meet it.

    min sum_it (unit_it make_it + holding_i stock_it + penalty_i lost_it)
    s.t.   stock_i,t-1 + make_it + lost_it - stock_it = demand_it,
           sum_(i on line l) hours_i make_it <= capacity_l
    """
    items, T, lines = scaled(10_000, scale, 20), 12, 5
    season = 1 - 0.5 * np.cos(np.pi * np.arange(T) / (T - 2))
    demand = random.lognormal(2.5, 0.7, (items, 1)) * season * random.gamma(6, 1 / 6, (items, T))
    line, hours = np.arange(items) % lines, random.uniform(0.4, 1.6, (items, 1))
    value = random.uniform(5, 15, (items, 1))
    capacity = 1.08 * np.bincount(line, (hours * demand).mean(axis=1))

    lp = Model()
    make = lp.variables((items, T), cost=value * random.uniform(0.85, 1.15, (items, T)))
    stock = lp.variables((items, T), cost=value * random.uniform(0.02, 0.15, (items, 1)))
    lost = lp.variables((items, T), cost=8 * value)
    balance = lp.equations((items, T), demand)
    lp.add(balance[:, 1:], stock[:, :-1])
    lp.add(balance, make)
    lp.add(balance, lost)
    lp.add(balance, stock, -1)
    lp.add(lp.rows((lines, T), upper=capacity[:, None])[line], make, hours)
    return lp.minimize()


def newsvendor(random: Random, scale: float) -> dlp.Problem:
    """Products are ordered on one budget, before it is known which of S demands will come.

    max sum_sp price_p sold_sp / S - cost'order
    s.t.   sold_sp <= order_p,   cost'order <= budget,   0 <= sold <= demand
    """
    S, products = scaled(4_000, scale), 25
    usual, cost = random.uniform(20, 200, products), random.uniform(1, 10, products)
    demand = usual * random.lognormal(random.normal(0, 0.2, (S, 1)), 0.35, (S, products))
    price = cost * random.uniform(1.3, 3, products)

    lp = Model()
    order = lp.variables(products, cost=-cost)
    sold = lp.variables((S, products), cost=price / S, upper=demand)
    in_stock = lp.rows((S, products), upper=0)
    lp.add(in_stock, sold)
    lp.add(in_stock, order, -1)
    lp.add(lp.rows(1, upper=0.8 * cost @ usual), order, cost)
    return lp.maximize()


def forestry(random: Random, scale: float) -> dlp.Problem:
    """Each stand of a forest is shared among plans of felling, for an even flow of timber.

    max sum_sp worth_sp x_sp
    s.t.   sum_p x_sp = area_s,   sum_sp yield_spt x_sp = cut_t,   0.9 <= cut_t+1 / cut_t <= 1.1

    Plan p < T fells in decade p, and again six decades later. Plan T never fells.
    """
    stands, T, rotation = scaled(30_000, scale, 50), 12, 6
    age, fertility = random.uniform(1, 10, (stands, 1)), random.lognormal(6, 0.3, (stands, 1))
    first = fertility * (1 - np.exp(-0.3 * (age + np.arange(T)))) ** 3
    second = fertility * (1 - np.exp(-0.3 * rotation)) ** 3
    discount = 0.75 ** np.arange(T)
    worth = np.c_[first * discount, np.zeros(stands)]
    worth[:, : T - rotation] += second * discount[rotation:]

    lp = Model()
    x = lp.variables((stands, T + 1), cost=worth * random.uniform(20, 40, (stands, 1)))
    cut = lp.variables(T)
    lp.add(lp.equations((stands, 1), random.uniform(1, 20, (stands, 1))), x)
    felled = lp.equations(T, 0)
    lp.add(felled, x[:, :T], first)
    lp.add(felled[rotation:], x[:, : T - rotation], second)
    lp.add(felled, cut, -1)
    for rows, ratio in ((lp.rows(T - 1, lower=0), 0.9), (lp.rows(T - 1, upper=0), 1.1)):
        lp.add(rows, cut[1:])
        lp.add(rows, cut[:-1], -ratio)
    return lp.maximize()
