"""Rows, or columns, that are multiples of each other to the last digit."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_array, csr_array

from dlp.kernels.pricing import HORIZON
from dlp.model.block import Flags, Floats, Integers
from dlp.transforms.presolve.bounds import Interval, Offers, Tightening, finite, products
from dlp.transforms.presolve.columns import limit_duals, put_on_bounds, share
from dlp.transforms.presolve.model import Entries, Model, Step
from dlp.transforms.presolve.tuning import PARALLEL, ROUNDING, SAME_KEY


def duplicate_rows(model: Model) -> None:
    """One of them stays, with the tightest of their bounds."""
    lengths = np.where(model.row_length > 1, model.row_length, 0)
    rows, leaders, ratios = _multiples(model.A.by_rows, lengths, model.has_column, model.rows)
    if rows.size:
        bounds = model.row_lower[rows], model.row_upper[rows]
        offers = Offers(rows, leaders, ratios, *bounds, model.row_terms[rows])
        found = Tightening.of(offers, model.row_lower, model.row_upper)
        model.row_lower[found.targets], model.row_upper[found.targets] = found.lower, found.upper
        np.maximum.at(model.row_terms, leaders, offers.terms / abs(ratios))
        model.drop_rows(rows[found.accepted])
        model.steps.append(_MergedRows(found))


def duplicate_columns(model: Model) -> None:
    """A column is fixed if a cheaper one can always stand in for it, and merged with an equal."""
    A, lengths = model.A.by_rows.T, model.column_length
    followers, leaders, ratios = _multiples(A, lengths, model.has_row, model.columns)
    if not followers.size:
        return
    leaders, groups = np.unique(leaders, return_inverse=True)
    columns = np.concatenate((leaders, followers))
    groups = np.concatenate((np.arange(leaders.size), groups))
    ratios = np.concatenate((np.ones(leaders.size), ratios))

    # In a group, the reduced costs are c - ratio * w for one number w.
    lower, upper = np.full(leaders.size, -np.inf), np.full(leaders.size, np.inf)
    limit_duals(model, columns, groups, ratios, lower, upper)
    prices, sound = model.c[columns] / ratios, (lower <= upper)[groups]
    error = ROUNDING * abs(prices)
    dear, cheap = sound & (prices - error > upper[groups]), sound & (prices + error < lower[groups])
    put_on_bounds(model, columns, *np.where(ratios > 0, (dear, cheap), (cheap, dear)))

    reach = np.maximum(finite(abs(model.lower[columns])), finite(abs(model.upper[columns])))
    order = np.flatnonzero(model.has_column[columns] & (reach <= HORIZON))
    order = order[np.lexsort((prices[order], groups[order]))]
    while order.size > 1:
        equal = (np.diff(groups[order]) == 0) & _agree(prices[order[1:]], prices[order[:-1]])
        if not equal.any():
            return
        # Each run of equals is halved, by merging every other column into the one before it.
        pairs = np.flatnonzero(equal & (_place_in_run(equal)[:-1] % 2 == 0))
        stays, goes = order[pairs], order[pairs + 1]
        _merge(model, columns[stays], columns[goes], ratios[goes] / ratios[stays])
        order = np.delete(order, pairs + 1)


def _multiples(
    A: csr_array | csc_array,
    lengths: Integers,
    present: Flags,
    entries_of: Callable[[Integers], Entries],
) -> tuple[Integers, Integers, Floats]:
    """The rows of A that are multiples of another, that other, which leads them, and the factors.

    The ratio of a row's products with two random vectors is the same for all its multiples.
    """
    lines = np.flatnonzero(lengths)
    first, second = np.random.default_rng(0).uniform(1.0, 2.0, (2, present.size)) * present
    keys = (A @ first)[lines] / (A @ second)[lines]
    order = np.argsort(keys)
    lines, keys = lines[order], keys[order]
    close = (np.diff(keys) <= SAME_KEY * abs(keys[1:])) & (np.diff(lengths[lines]) == 0)
    if not close.any():
        return lines[:0], lines[:0], keys[:0]
    # The lowest number leads, so that the result does not hang on how ties were sorted.
    starts = np.concatenate(([True], ~close))
    leaders = np.minimum.reduceat(lines, np.flatnonzero(starts))[np.cumsum(starts) - 1]
    follows = np.flatnonzero(lines != leaders)
    follows = follows[np.argsort(lines[follows])]
    lines, leaders = lines[follows], leaders[follows]

    own, led = entries_of(lines), entries_of(leaders)
    heads = np.cumsum(lengths[lines]) - lengths[lines]
    ratios = own.value[heads] / led.value[heads]
    same = own.all((own.index == led.index) & _agree(own.value, ratios[own.owner] * led.value))
    return lines[same], leaders[same], ratios[same]


def _agree(first: Floats, second: Floats) -> Flags:
    return abs(first - second) <= PARALLEL * abs(first)


def _place_in_run(linked: Flags) -> Integers:
    """For items of which item k + 1 is `linked[k]` to item k: how many of its run precede each."""
    each = np.arange(linked.size + 1)
    return each - np.maximum.accumulate(np.where(np.concatenate(([False], linked)), 0, each))


def _merge(model: Model, stays: Integers, goes: Integers, ratios: Floats) -> None:
    """x[stays] comes to stand for x[stays] + ratios * x[goes]."""
    kept, gone = (Interval(model.lower[each], model.upper[each]) for each in (stays, goes))
    model.steps.append(_MergedColumns(stays, goes, ratios, kept, gone))
    least, greatest = products(gone.lower, gone.upper, ratios)
    model.lower[stays] += least
    model.upper[stays] += greatest
    model.drop_columns(goes)


@dataclass(frozen=True)
class _MergedRows(Step):
    """The dual goes to the row whose bound it rests on."""

    tightening: Tightening

    def back(self, x: Floats, y: Floats, weight: float) -> None:
        leaders = self.tightening.targets
        y[leaders[self.tightening.hand_back(y[leaders], y)]] = 0.0

    def forward(self, x: Floats, y: Floats) -> None:
        offers, merged = self.tightening.offers, self.tightening.accepted
        np.add.at(y, offers.targets[merged], (offers.coefficients * y[offers.rows])[merged])


@dataclass(frozen=True)
class _MergedColumns(Step):
    stays: Integers
    goes: Integers
    ratios: Floats
    kept: Interval
    gone: Interval

    def back(self, x: Floats, y: Floats, weight: float) -> None:
        total, kept = x[self.stays], self.kept.at(weight)
        x[self.goes] = part = share(total, -self.ratios, kept, self.gone.at(weight))
        x[self.stays] = np.clip(total - self.ratios * part, *kept)

    def forward(self, x: Floats, y: Floats) -> None:
        x[self.stays] += self.ratios * x[self.goes]
