"""One period of the core, with the values of its random numbers filled in."""

from typing import Any

import numpy as np
from scipy.sparse import coo_array

from dlp.errors import InputError
from dlp.formats.bounds import first_impossible
from dlp.formats.decimals import with_infinities
from dlp.formats.mps.rows import bounds_of_sides
from dlp.formats.report import quote
from dlp.formats.smps.core import CoreFile, SlotKind
from dlp.formats.smps.periods import Periods
from dlp.formats.smps.stoch import Randomness
from dlp.model.block import Floats, Integers
from dlp.sources.two_stage.scenarios import Values

_OF_COLUMNS = {"c": SlotKind.COST, "lower": SlotKind.LOWER, "upper": SlotKind.UPPER}


class Period:
    """Its rows' entries are `A` in its own columns, and `link` in the core's earlier ones. Both
    store every entry that may be random. The keys of its values are those of `TwoStage`."""

    def __init__(self, number: int, core: CoreFile, periods: Periods, random: Randomness) -> None:
        self.rows = rows = np.flatnonzero(periods.of_rows == number)
        self.columns = columns = np.flatnonzero(periods.of_columns == number)
        self.row_names = [core.row_names[row] for row in rows.tolist()]
        self.column_names = [core.column_names[column] for column in columns.tolist()]
        self.defaults = {key: getattr(core.problem, key)[columns] for key in _OF_COLUMNS}
        self.defaults |= {
            key: getattr(core.problem, key)[rows] for key in ("row_lower", "row_upper")
        }
        self._path = random.path

        own = np.flatnonzero(np.array(random.slots.periods) == number)
        kinds, in_rows, in_columns = np.array(random.slots.listed, np.int64).reshape(-1, 3)[own].T
        in_rows = np.searchsorted(rows, in_rows)
        # For each key that varies: the slots that it takes, and where it puts them.
        self._targets: dict[str, tuple[Integers, Integers]] = {
            key: (own[kinds == kind], np.searchsorted(columns, in_columns[kinds == kind]))
            for key, kind in _OF_COLUMNS.items()
            if (kinds == kind).any()
        }
        is_entry, is_own = kinds == SlotKind.ENTRY, np.isin(in_columns, columns)
        self.matrices: dict[str, coo_array] = {}
        for key, among, picked in (
            ("A", columns, is_entry & is_own),
            ("link", np.flatnonzero(periods.of_columns < number), is_entry & ~is_own),
        ):
            random_entries = in_rows[picked], np.searchsorted(among, in_columns[picked])
            matrix, places = _storing(core.A[:, among].tocsr()[rows].tocoo(), *random_entries)
            self.matrices[key], self.defaults[key] = matrix, matrix.data
            if places.size:
                self._targets[key] = own[picked], places

        of_rows = (kinds == SlotKind.SIDE) | (kinds == SlotKind.RANGE)
        self._moved = moved = np.unique(in_rows[of_rows])
        self._types = core.stated.types[rows[moved]]
        self._stated = [
            (
                values[rows[moved]],
                own[kinds == kind],
                np.searchsorted(moved, in_rows[kinds == kind]),
            )
            for kind, values in (
                (SlotKind.SIDE, core.stated.sides),
                (SlotKind.RANGE, core.stated.ranges),
            )
        ]
        # A bound that is infinite whatever the numbers is held once.
        ranges = _filled(*self._stated[1], np.zeros((1, random.values.size)))
        sides = zip(
            ("row_lower", "row_upper"),
            bounds_of_sides(self._types, np.zeros(1), ranges),
            strict=True,
        )
        self._row_keys = [key for key, bound in sides if np.isfinite(bound).any()]

    @property
    def varying(self) -> frozenset[str]:
        return frozenset([*self._targets, *self._row_keys])

    @property
    def tables(self) -> tuple[Any, ...]:
        """Where the slots go."""
        targets = (part for key, target in self._targets.items() for part in (key, *target))
        return *targets, self._moved, self._types, *self._stated[0], *self._stated[1]

    def filled(self, outcomes: Floats) -> Values:
        """The `varying` keys, from outcomes that have a value for every slot."""
        values = {
            key: _filled(self.defaults[key], slots, places, outcomes)
            for key, (slots, places) in self._targets.items()
        }
        for key in values.keys() - {"lower", "upper"}:
            if not np.isfinite(outcomes[:, self._targets[key][0]]).all():
                raise InputError(f"{self._path}: a coefficient that is drawn overflows; rescale it")
        if values.keys() & {"lower", "upper"}:
            for key in values.keys() & {"lower", "upper"}:
                values[key] = with_infinities(values[key])
            bounds = (values.get(key, self.defaults[key]) for key in ("lower", "upper"))
            self._check_room("column", self.column_names, *bounds)
        if self._moved.size:
            sides, ranges = (_filled(*stated, outcomes) for stated in self._stated)
            lower, upper = bounds_of_sides(self._types, sides, ranges)
            self._check_room("row", [self.row_names[row] for row in self._moved], lower, upper)
            for key in self._row_keys:
                values[key] = np.tile(self.defaults[key], (len(outcomes), 1))
                values[key][:, self._moved] = lower if key == "row_lower" else upper
        return values

    def _check_room(self, per: str, names: list[str], *bounds: Floats) -> None:
        lower, upper = (bound.ravel() for bound in np.broadcast_arrays(*bounds))
        if (bad := first_impossible(lower, upper)) is not None:
            raise InputError(
                f"{self._path}: {per} {quote(names[bad % len(names)])} can take no value in some "
                f"scenario: its lower bound is {lower[bad]} and its upper bound is {upper[bad]}"
            )


def _filled(default: Floats, slots: Integers, places: Integers, outcomes: Floats) -> Floats:
    values = np.tile(default, (len(outcomes), 1))
    values[:, places] = outcomes[:, slots]
    return values


def _storing(matrix: coo_array, rows: Integers, columns: Integers) -> tuple[coo_array, Integers]:
    """The matrix with stored zeros at those of these entries that it lacks, and their places."""
    height = max(matrix.shape[0], 1)
    held, wanted = matrix.col.astype(np.int64) * height + matrix.row, columns * height + rows
    keys = np.union1d(held, wanted)
    data = np.zeros(keys.size)
    data[np.searchsorted(keys, held)] = matrix.data
    stored = coo_array((data, (keys % height, keys // height)), shape=matrix.shape)
    return stored, np.searchsorted(keys, wanted)
