"""Rows that say no more than bounds do: singleton, redundant and forcing rows.

A row that cannot be met stays, for the proof of infeasibility to find.
"""

from dataclasses import dataclass

import numpy as np

from dlp.model.block import Flags, Floats, Integers
from dlp.transforms.presolve.activity import Reach
from dlp.transforms.presolve.bounds import Offers, Tightening
from dlp.transforms.presolve.model import Entries, Model, Step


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
    model.steps.append(_Bounded(found, model.c[columns], model.columns(columns)))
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
    costs, values = model.c[columns], np.where(pulled[1], model.upper, model.lower)[columns]
    model.steps.append(_Forced(rows, signs, entries, places, costs, model.columns(columns)))
    model.drop_rows(rows)
    model.fix(columns, values)


@dataclass(frozen=True)
class _Bounded(Step):
    """A reduced cost that rests on a bound made from a row becomes that row's dual."""

    tightening: Tightening
    costs: Floats
    columns: Entries

    def back(self, x: Floats, y: Floats, weight: float) -> None:
        self.tightening.hand_back(weight * self.costs - self.columns.dot(y), y)


@dataclass(frozen=True)
class _Forced(Step):
    """A row gets the least dual that gives all its columns reduced costs of the right sign.

    Rows that share a column push its reduced cost the same way, so each is settled by itself.
    """

    rows: Integers
    signs: Floats
    entries: Entries
    places: Integers  # of each entry's column, among these:
    costs: Floats
    columns: Entries

    def back(self, x: Floats, y: Floats, weight: float) -> None:
        entries, z = self.entries, weight * self.costs - self.columns.dot(y)
        needed = entries.largest(self.signs[entries.owner] * z[self.places] / entries.value)
        y[self.rows] = self.signs * np.maximum(needed, 0.0)
