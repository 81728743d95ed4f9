"""Electric power."""

import numpy as np

import dlp

from .building import Model, Random, scaled


def _daily(periods: int, peak_hour: float) -> np.ndarray:
    """A wave between -1 and 1, over a day."""
    return np.cos(2 * np.pi * (np.arange(periods) / periods - peak_hour / 24))


def charging(random: Random, scale: float, headroom: float = 1.0) -> dlp.Problem:
    """Electric cars charge while they are parked, at least cost, without overloading a feeder.

    min sum_ct price_t x_ct
    s.t.   sum_t x_ct = need_c,   sum_(c on feeder f) x_ct <= limit_f,   0 <= x <= rate

    The limit is `headroom` times the feeder's peak load if every car charged evenly.
    """
    cars, feeders, T, rate = scaled(30_000, scale, 100), scaled(10, np.sqrt(scale), 2), 48, 3.7
    stay = random.integers(5, 14, cars)
    arrival, feeder = random.integers(T - stay + 1), random.integers(feeders, size=cars)
    since = np.arange(T) - arrival[:, None]
    car, t = np.nonzero((since >= 0) & (since < stay[:, None]))
    power = rate * random.uniform(0.15, 0.75, cars)
    even_load = np.zeros((feeders, T))
    np.add.at(even_load, (feeder[car], t), power[car])

    lp = Model()
    x = lp.variables(car.size, cost=0.3 + 0.12 * _daily(T, 18)[t], upper=rate)
    lp.add(lp.equations(cars, power * stay)[car], x)
    limit = headroom * even_load.max(axis=1, keepdims=True)
    lp.add(lp.rows((feeders, T), upper=limit)[feeder[car], t], x)
    return lp.minimize()


def overloaded_feeders(random: Random, scale: float) -> dlp.Problem:
    """`charging` with half the limits. It is infeasible: the day is too short."""
    return charging(random, scale, headroom=0.5)


def batteries(random: Random, scale: float) -> dlp.Problem:
    """A fleet of batteries trades through one connection to the grid, and ends as it began.

    min sum_bt (price_t + wear_b) in_bt - (price_t - wear_b) out_bt
    s.t.   level_bt = level_b,t-1 + eta_b in_bt - out_bt / eta_b,   with t - 1 taken cyclically,
           -line <= sum_b (in_bt - out_bt) <= line,   0 <= in, out <= power_b,
           0 <= level <= capacity_b
    """
    B, T = scaled(3_000, scale), 24
    price = 60 + 30 * _daily(T, 19) + random.normal(0, 8, T)
    power, wear = random.uniform(3, 10, (B, 1)), random.uniform(1, 8, (B, 1))
    eta, hours = random.uniform(0.88, 0.98, (B, 1)), random.uniform(1, 5, (B, 1))
    line = 0.35 * power.sum()

    lp = Model()
    charge = lp.variables((B, T), cost=wear + price, upper=power)
    discharge = lp.variables((B, T), cost=wear - price, upper=power)
    level = lp.variables((B, T), upper=hours * power)
    balance, grid = lp.equations((B, T), 0), lp.rows(T, -line, line)
    lp.add(balance, level)
    lp.add(balance, np.roll(level, 1, axis=1), -1)
    lp.add(balance, charge, -eta)
    lp.add(balance, discharge, 1 / eta)
    lp.add(grid, charge)
    lp.add(grid, discharge, -1)
    return lp.minimize()


def capacity_planning(random: Random, scale: float) -> dlp.Problem:
    """Power plants are built first, and then run in each period t of each of S scenarios.

    min sum_g build_g size_g + sum_st (sum_g fuel_sg run_stg + penalty shed_st) / S
    s.t.   run_stg <= available_stg size_g,   sum_g run_stg + shed_st = demand_st,
           sum_tg carbon_g run_stg <= cap
    """
    S, T, plants, renewable = scaled(1_500, scale), 4, 10, 3
    demand = 100 * random.lognormal(0, 0.15, (S, 1)) * (1 + 0.35 * _daily(T, 18))
    fuel = np.linspace(0, 90, plants) * random.lognormal(0, 0.2, (S, 1, plants))
    available = random.uniform(0.85, 1, (S, T, plants))
    available[..., :renewable] = random.beta(2, 3, (S, T, renewable))
    fuel[..., :renewable] = 0
    carbon = random.uniform(0.3, 1, plants) * (np.arange(plants) >= renewable)
    build = np.r_[random.uniform(80, 110, renewable), np.geomspace(150, 25, plants - renewable)]

    lp = Model()
    size = lp.variables(plants, cost=build)
    run, shed = lp.variables((S, T, plants), cost=fuel / S), lp.variables((S, T), cost=1000 / S)
    within, served = lp.rows(run.shape, upper=0), lp.equations((S, T), demand)
    lp.add(within, run)
    lp.add(within, size, -available)
    lp.add(served[..., None], run)
    lp.add(served, shed)
    lp.add(lp.rows((S, 1, 1), upper=35 * T), run, carbon)
    return lp.minimize()
