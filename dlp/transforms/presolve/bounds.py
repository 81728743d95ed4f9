"""Bounds that rows offer to a column, or to another row, and the duals that go back to them."""

from dataclasses import dataclass

import numpy as np

from dlp.model.block import Flags, Floats, Integers
from dlp.transforms.presolve.tuning import ROUNDING


@dataclass(frozen=True)
class Offers:
    """Row `rows[k]` says that lower[k] <= coefficients[k] * (item `targets[k]`) <= upper[k]."""

    rows: Integers
    targets: Integers
    coefficients: Floats
    lower: Floats
    upper: Floats
    terms: Floats  # the magnitude of what has been subtracted from those bounds


@dataclass(frozen=True)
class Tightening:
    """The tightest bounds of each target. Offers that conflict are left for the proof to find."""

    offers: Offers
    accepted: Flags
    targets: Integers  # each once, rising
    lower: Floats
    upper: Floats
    sources: Integers  # the offer that gave each lower bound, then each upper one; or -1

    @classmethod
    def of(cls, offers: Offers, lower: Floats, upper: Floats) -> "Tightening":
        """`lower` and `upper` are indexed by the offers' targets."""
        targets, places = np.unique(offers.targets, return_inverse=True)
        own = np.stack((lower[targets], -upper[targets]))
        low, high = quotients(offers.lower, offers.upper, offers.coefficients)
        best, sources = own.copy(), np.full(own.shape, -1)
        for side, offered in enumerate((low, -high)):
            np.maximum.at(best[side], places, offered)
            gives = np.flatnonzero((offered == best[side, places]) & (offered > own[side, places]))
            sources[side, places[gives]] = gives

        terms = np.append(offers.terms / abs(offers.coefficients), 0.0)[sources]
        error = ROUNDING * (terms + finite(abs(best))).sum(axis=0)
        width = -best.sum(axis=0)
        conflict = ~(width >= -error)
        best[:, conflict], sources[:, conflict] = own[:, conflict], -1
        point = np.clip(np.where(sources[0] < 0, best[0], -best[1]), own[0], -own[1])
        lower, upper = np.where(abs(width) <= error, point, (best[0], -best[1]))
        return cls(offers, ~conflict[places], targets, lower, upper, sources)

    def hand_back(self, multipliers: Floats, y: Floats) -> Flags:
        """Add to y each target's multiplier that rests on an offered bound, and tell which."""
        source = np.where(multipliers > 0, self.sources[0], self.sources[1])
        handed = source >= 0
        source = source[handed]
        y[self.offers.rows[source]] += multipliers[handed] / self.offers.coefficients[source]
        return handed


def products(lower: Floats, upper: Floats, factor: Floats) -> tuple[Floats, Floats]:
    """The bounds of a value times a factor, which is not 0."""
    first, second = lower * factor, upper * factor
    return np.minimum(first, second), np.maximum(first, second)


def quotients(lower: Floats, upper: Floats, divisor: Floats) -> tuple[Floats, Floats]:
    first, second = lower / divisor, upper / divisor
    return np.minimum(first, second), np.maximum(first, second)


def summed(places: Integers, values: Floats, size: int) -> Floats:
    """The sum of the values at each place."""
    return np.bincount(places, values, size).astype(np.float64, copy=False)


def finite(values: Floats) -> Floats:
    return np.where(np.isinf(values), 0.0, values)


def difference(first: Floats, second: Floats, terms: Floats) -> Floats:
    """first - second, but 0 where that is no more than the rounding error of its terms."""
    exact = first - second
    return np.where(abs(exact) <= ROUNDING * terms, 0.0, exact)


@dataclass(frozen=True)
class Interval:
    lower: Floats
    upper: Floats

    def at(self, weight: float) -> tuple[Floats, Floats]:
        """The bounds of a point if the weight is 1, and those of a ray if it is 0."""
        if weight:
            return self.lower, self.upper
        return self.lower - finite(self.lower), self.upper - finite(self.upper)
