"""The scenario tree of more than two periods, and its extensive form."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.sparse import coo_array

from dlp.formats.smps.filling import Period
from dlp.formats.smps.stoch import ROOT, Paths
from dlp.model.block import Floats, Integers
from dlp.sources.two_stage.scenarios import PROBABILITY, Values

_VECTORS = ("c", "lower", "upper", "row_lower", "row_upper")


@dataclass(frozen=True)
class Level:
    """The nodes of one period, in the order of their parents."""

    parents: Integers
    probabilities: Floats
    outcomes: Floats  # a value for every slot, of which those needed so far count

    @classmethod
    def root(cls, values: Floats) -> "Level":
        return cls(np.zeros(1, np.int64), np.ones(1), values[None])

    def __len__(self) -> int:
        return self.parents.size

    def branched(self, slots: Integers, outcomes: Floats, probabilities: Floats) -> "Level":
        """The next period's, where every node has each of these outcomes."""
        parents = np.repeat(np.arange(len(self)), len(outcomes))
        values = self.outcomes[parents]
        values[:, slots] = np.tile(outcomes, (len(self), 1))
        return Level(parents, np.outer(self.probabilities, probabilities).ravel(), values)


def levels_of_paths(paths: Paths, values: Floats, periods: int) -> list[Level]:
    """Until it branches, a scenario is at its parent's nodes. The core has nodes of its own."""
    levels, count = [Level.root(values)], paths.parents.size
    table = np.tile(values, (count + 1, 1))  # the core's row is the last, where `ROOT` points
    table[:count, paths.outcomes.slots] = paths.outcomes.values
    nodes = np.zeros(count, np.int64)
    for period in range(1, periods):
        owners = np.append(np.arange(count), ROOT)
        for scenario in np.flatnonzero(paths.branches > period).tolist():
            owners[scenario] = owners[paths.parents[scenario]]
        pairs = np.column_stack([nodes, owners[:count]])
        pairs, nodes = np.unique(pairs, axis=0, return_inverse=True)
        nodes = nodes.ravel()
        weights = np.bincount(nodes, paths.outcomes.probabilities).astype(np.float64)
        levels.append(Level(pairs[:, 0], weights, table[pairs[:, 1]]))
    return levels


def have_one_shape(levels: Sequence[Level]) -> bool:
    """Whether the subtrees below the first of these levels are all alike."""
    count = len(levels[0])
    for above, level in pairwise(levels):
        if len(level) % count:
            return False
        own = level.parents.reshape(count, -1) - len(above) // count * np.arange(count)[:, None]
        if (own != own[0]).any():
            return False
    return True


@dataclass(frozen=True)
class Subtrees:
    """The extensive form of each node of one period with all below it, period after period."""

    values: Values  # with a row for each subtree, and costs weighted given its own node
    A: coo_array
    link: coo_array  # over the core's columns of earlier periods
    row_names: list[str]
    column_names: list[str]
    origins: Integers  # each column's number in the core

    @classmethod
    def of(cls, periods: Sequence[Period], levels: Sequence[Level], top: int) -> "Subtrees":
        """The subtrees of period `top`, which have one shape."""
        count, weights = len(levels[top]), levels[top].probabilities
        parts: dict[str, list[Floats]] = {key: [] for key in (*_VECTORS, "entries")}
        rows, columns, origins = [], [], []
        row_names: list[str] = []
        column_names: list[str] = []
        outer = _columns_before(periods, top)
        # Where each node of the first subtree finds the core's columns. The outer ones come first.
        places = np.zeros(
            (1, 1 + max(period.columns.max(initial=0) for period in periods)), np.int64
        )
        places[:, outer] = np.arange(outer.size)
        for number in range(top, len(periods)):
            period, level = periods[number], levels[number]
            nodes = np.arange(len(level) // count)
            places = places[level.parents[nodes]]
            own = np.arange(nodes.size * period.columns.size).reshape(nodes.size, -1)
            places[:, period.columns] = outer.size + len(column_names) + own
            values = _with_defaults(period, level)
            totals = np.repeat(np.where(weights > 0, weights, 1.0), nodes.size)
            values["c"] = values["c"] * (level.probabilities / totals)[:, None]
            for key in _VECTORS:
                parts[key].append(values[key].reshape(count, -1))
            for key, among in (("A", period.columns), ("link", _columns_before(periods, number))):
                matrix = period.matrices[key]
                parts["entries"].append(values[key].reshape(count, -1))
                rows.append(
                    (len(row_names) + period.rows.size * nodes[:, None] + matrix.row).ravel()
                )
                columns.append(places[:, among[matrix.col]].ravel())
            origins.append(np.tile(period.columns, nodes.size))
            suffixes = [""] if number == top else [f"@{node}" for node in nodes.tolist()]
            row_names += (name + suffix for suffix in suffixes for name in period.row_names)
            column_names += (name + suffix for suffix in suffixes for name in period.column_names)

        whole = {key: np.hstack(pieces) for key, pieces in parts.items()} | {PROBABILITY: weights}
        entries, row, column = whole.pop("entries"), np.concatenate(rows), np.concatenate(columns)
        matrices = []
        for key, kept, first, width in (
            ("A", column >= outer.size, outer.size, len(column_names)),
            ("link", column < outer.size, 0, outer.size),
        ):
            whole[key], coords = entries[:, kept], (row[kept], column[kept] - first)
            matrices.append(coo_array((whole[key][0], coords), shape=(len(row_names), width)))
        return cls(
            whole, matrices[0], matrices[1], row_names, column_names, np.concatenate(origins)
        )


def _columns_before(periods: Sequence[Period], number: int) -> Integers:
    earlier = (period.columns for period in periods[:number])
    return np.sort(np.concatenate([np.empty(0, np.int64), *earlier]))


def _with_defaults(period: Period, level: Level) -> Values:
    same = {key: np.tile(own, (len(level), 1)) for key, own in period.defaults.items()}
    return same | period.filled(level.outcomes)
