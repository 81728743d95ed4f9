"""The bed's problems, each with its answer from HiGHS or from duality. dlp has no part in those."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

import dlp


def _optimum(c: np.ndarray, **constraints: object) -> float:
    solved = linprog(c, **constraints)
    assert solved.status == 0, solved.message
    return solved.fun


class WideLP:
    """Minimise c'x subject to A x = b and x >= 0."""

    ROWS, COLS, DENSITY = 20, 20_000, 0.2

    def __init__(self) -> None:
        random = np.random.default_rng(0)
        shape, entries = (self.ROWS, self.COLS), random.standard_normal
        self.A = sparse.random_array(shape, density=self.DENSITY, rng=random, data_sampler=entries)
        self.b = entries(self.ROWS)
        self.c = self.A.T @ entries(self.ROWS) + random.uniform(1, 10, self.COLS)

    @property
    def problem(self) -> dlp.Problem:
        return dlp.Problem(self.c, self.A, self.b, self.b)

    @cached_property
    def optimum(self) -> float:
        return _optimum(self.c, A_eq=self.A, b_eq=self.b)


@dataclass(frozen=True)
class Farm:
    """The farmer of Birge and Louveaux, as docs/two-stage.md has it, but minimising the loss."""

    parts: int

    YEARS = 500  # to a part
    PLANTING = np.array([150.0, 230, 260])
    TRADING = np.array([238.0, 210, -170, -150, -36, -10])
    BALANCE = np.array([[1.0, 0, -1, 0, 0, 0], [0, 1, 0, -1, 0, 0], [0, 0, 0, 0, -1, -1]])
    NEEDS = np.array([200.0, 240, 0])
    QUOTAS = np.array([np.inf] * 4 + [6000, np.inf])
    YIELDS = np.array([2.5, 3, 20])
    ACRES = 500

    def part(self, index: int) -> dict[str, np.ndarray]:
        weather = np.random.default_rng([1, index]).uniform(0.6, 1.4, (self.YEARS, 3))
        return {"link": weather * self.YIELDS}

    @property
    def problem(self) -> dlp.TwoStage:
        plant = dlp.Problem(self.PLANTING, np.ones((1, 3)), None, self.ACRES)
        trade = dlp.Problem(self.TRADING, self.BALANCE, self.NEEDS, None, upper=self.QUOTAS)
        link = sparse.csr_array(np.diag(self.YIELDS))
        return dlp.TwoStage(plant, trade, link, self.part, parts=self.parts)

    def optimum(self, planted: np.ndarray | None = None) -> float:
        """Of the extensive form, with the first stage fixed if that is given."""
        yields = np.concatenate([self.part(index)["link"] for index in range(self.parts)])
        years = len(yields)
        link = sparse.kron(np.ones((years, 1)), sparse.eye_array(3)).multiply(yields.reshape(-1, 1))
        balances = sparse.kron(sparse.eye_array(years), self.BALANCE)
        first = [(0, None)] * 3 if planted is None else [(acres, acres) for acres in planted]
        return _optimum(
            np.concatenate([self.PLANTING, np.tile(self.TRADING / years, years)]),
            A_ub=sparse.block_array(
                [[sparse.csr_array(np.ones((1, 3))), None], [-link, -balances]]
            ),
            b_ub=np.concatenate([[self.ACRES * (1 + 1e-9)], np.tile(-self.NEEDS, years)]),
            bounds=first + [(0, quota) for quota in self.QUOTAS] * years,
        )


@dataclass(frozen=True)
class Customers:
    """Some users, with a row for each of them and a column for each offer."""

    users: np.ndarray
    value: np.ndarray
    cost: np.ndarray


@dataclass(frozen=True)
class Offers:
    """Maximise the value of at most one offer for each user, under a budget and a stock of each.

    It is drawn a batch of users at a time, so that any size fits in memory. A batch has every k-th
    user, and a file has one offer of one batch. So no file holds a whole group, or a run of users.
    """

    users: int

    KINDS = 8
    BATCH = 1_000_000  # users

    @property
    def budget(self) -> float:
        return 0.8 * self.users

    @property
    def stock(self) -> int:
        return math.ceil(0.15 * self.users)

    @property
    def batches(self) -> int:
        return math.ceil(self.users / self.BATCH)

    def batch(self, index: int) -> Customers:
        random, users = (
            np.random.default_rng([2, index]),
            np.arange(index, self.users, self.batches),
        )
        sizes, column, shape = (
            np.arange(1, self.KINDS + 1),
            (users.size, 1),
            (users.size, self.KINDS),
        )
        value = random.beta(2, 8, column) * sizes ** random.uniform(0.2, 0.9, column)
        value *= random.lognormal(0, 0.2, shape)
        return Customers(users, value, sizes * value * random.uniform(0.5, 1.5, shape))

    def files(self) -> Iterator[dict[str, np.ndarray]]:
        for index in range(self.batches):
            batch = self.batch(index)
            for offer in range(self.KINDS):
                order = np.random.default_rng([3, index, offer]).permutation(batch.users.size)
                yield {
                    "user": batch.users[order],
                    "offer": np.full(order.size, offer),
                    "value": batch.value[order, offer],
                    "cost": batch.cost[order, offer],
                }

    def bound(self, budget_price: float, stock_prices: Sequence[float]) -> float:
        """No decision is worth more, whatever prices of at least 0 are given: weak duality."""
        budget_price, stock_prices = max(budget_price, 0), np.maximum(stock_prices, 0)
        total = budget_price * self.budget + stock_prices.sum() * self.stock
        for batch in map(self.batch, range(self.batches)):
            gains = batch.value - budget_price * batch.cost - stock_prices
            total += gains.max(axis=1, initial=0).sum()
        return total

    def optimum(self) -> float:
        """Of the LP, if it has one batch."""
        (batch,) = map(self.batch, range(self.batches))
        each_user = sparse.kron(sparse.eye_array(self.users), np.ones((1, self.KINDS)))
        each_offer = sparse.kron(np.ones((1, self.users)), sparse.eye_array(self.KINDS))
        return -_optimum(
            -batch.value.ravel(),
            A_ub=sparse.vstack([each_user, each_offer, batch.cost.reshape(1, -1)]),
            b_ub=[*[1] * self.users, *[self.stock] * self.KINDS, self.budget],
            method="highs-ipm",
        )
