"""Rows that can go: singleton, redundant, forcing and duplicate ones.

A row that cannot be met stays, for the proof of infeasibility to find.
"""

from dataclasses import dataclass

import numpy as np

from dlp.model.block import Flags, Floats, Integers
from dlp.transforms.presolve.activity import Reach
from dlp.transforms.presolve.bounds import Offers, Tightening
from dlp.transforms.presolve.model import ColumnObjective, LineEntries, Model, Step
from dlp.transforms.presolve.tuning import PARALLEL, SAME_KEY


def singleton_rows(model: Model) -> None:
    """A row of one entry becomes a bound on its column."""
    if (rows := np.flatnonzero(model.row_length == 1)).size:
        entries, bounds = model.rows(rows), (model.row_lower[rows], model.row_upper[rows])
        offers = Offers(rows, entries.index, entries.value, *bounds, model.row_terms[rows])
        model.drop_rows(rows[bound_columns(model, offers)])


def bound_columns(model: Model, offers: Offers) -> Flags:
    """Tighten the columns' bounds, and tell which offers those now stand for."""
    found = Tightening.of(offers, model.lower, model.upper)
    columns = found.targets
    model.lower[columns], model.upper[columns] = found.lower, found.upper
    model.steps.append(_Bounded(found, model.costs(columns), model.columns(columns)))
    return found.accepted


def redundant_and_forcing_rows(model: Model) -> None:
    """A bound that always holds goes, and so does a row that is left with none.

    A bound that can only just be met forces each of the row's columns to one of its own.
    """
    reach = Reach.of(*model.activities(), model.row_lower, model.row_upper, model.row_terms)
    ranged = (model.row_lower < model.row_upper) & (reach.signs == 0)
    model.row_lower[reach.always_above & ranged] = -np.inf
    model.row_upper[reach.always_below & ranged] = np.inf
    model.drop_rows(np.flatnonzero(reach.redundant & model.has_row))
    if (forcing := np.flatnonzero(reach.signs)).size:
        _force(model, forcing, reach.signs[forcing])


def _force(model: Model, rows: Integers, signs: Floats) -> None:
    """A row whose sign is 1 needs its greatest value. Rows that pull a column both ways stay."""
    entries = model.rows(rows)
    rises = entries.value * signs[entries.owner] > 0
    pulled = np.zeros((2, model.c.size), np.bool_)
    pulled[rises.astype(np.int64), entries.index] = True
    agreed = entries.all(~(pulled[0] & pulled[1])[entries.index])
    rows, signs = rows[agreed], signs[agreed]

    entries = model.rows(rows)
    columns, places = np.unique(entries.index, return_inverse=True)
    costs, values = model.costs(columns), np.where(pulled[1], model.upper, model.lower)[columns]
    model.steps.append(_Forced(rows, signs, entries, places, costs, model.columns(columns)))
    model.drop_rows(rows)
    model.fix(columns, values)


def duplicate_rows(model: Model) -> None:
    """Of rows that are multiples of each other, one stays, with the tightest of their bounds."""
    rows, leaders, ratios = _multiples(model)
    if rows.size:
        bounds = model.row_lower[rows], model.row_upper[rows]
        offers = Offers(rows, leaders, ratios, *bounds, model.row_terms[rows])
        found = Tightening.of(offers, model.row_lower, model.row_upper)
        model.row_lower[found.targets], model.row_upper[found.targets] = found.lower, found.upper
        np.maximum.at(model.row_terms, leaders, offers.terms / abs(ratios))
        model.drop_rows(rows[found.accepted])
        model.steps.append(_MergedRows(found))


def _multiples(model: Model) -> tuple[Integers, Integers, Floats]:
    """The rows that are multiples of another, that other, which leads them, and the factors.

    A row's key is the ratio of its products with two random vectors. Its multiples have the same.
    """
    A, lengths, present = model.A.by_rows, model.row_length, model.has_column
    rows = np.flatnonzero(lengths > 1)
    first, second = np.random.default_rng(0).uniform(1.0, 2.0, (2, present.size)) * present
    keys = (A @ first)[rows] / (A @ second)[rows]
    order = np.argsort(keys)
    rows, keys = rows[order], keys[order]
    close = (np.diff(keys) <= SAME_KEY * abs(keys[1:])) & (np.diff(lengths[rows]) == 0)
    if not close.any():
        return rows[:0], rows[:0], keys[:0]
    # The lowest number leads, so that the result does not depend on how ties were sorted.
    starts = np.concatenate(([True], ~close))
    leaders = np.minimum.reduceat(rows, np.flatnonzero(starts))[np.cumsum(starts) - 1]
    follows = np.flatnonzero(rows != leaders)
    follows = follows[np.argsort(rows[follows])]
    rows, leaders = rows[follows], leaders[follows]

    own, led = model.rows(rows), model.rows(leaders)
    heads = np.cumsum(lengths[rows]) - lengths[rows]
    ratios = own.value[heads] / led.value[heads]
    agree = abs(own.value - ratios[own.owner] * led.value) <= PARALLEL * abs(own.value)
    same = own.all((own.index == led.index) & agree)
    return rows[same], leaders[same], ratios[same]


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
class _Bounded(Step):
    """A reduced cost that rests on a bound made from a row becomes that row's dual."""

    tightening: Tightening
    costs: ColumnObjective
    columns: LineEntries

    def back(self, x: Floats, y: Floats, weight: float) -> None:
        self.tightening.hand_back(self.costs.at(x, weight) - self.columns.dot(y), y)


@dataclass(frozen=True)
class _Forced(Step):
    """A row gets the least dual that gives all its columns reduced costs of the right sign.

    Rows that share a column push its reduced cost the same way, so each is settled by itself.
    """

    rows: Integers
    signs: Floats
    entries: LineEntries
    places: Integers  # of each entry's column, among these:
    costs: ColumnObjective
    columns: LineEntries

    def back(self, x: Floats, y: Floats, weight: float) -> None:
        entries, z = self.entries, self.costs.at(x, weight) - self.columns.dot(y)
        needed = entries.largest(self.signs[entries.owner] * z[self.places] / entries.value)
        y[self.rows] = self.signs * np.maximum(needed, 0.0)
