"""From statements about bounds, made in any order of columns, to the bounds of each block.

The same statements, and the markers among the columns, say which columns are whole.
"""

from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dlp.formats.columns import FileColumns, TapeRange
from dlp.formats.decimals import with_infinities
from dlp.formats.report import Report, quote
from dlp.model.block import Flags, Floats, Integers, as_integers, compact, constant, is_constant
from dlp.support.jit import interpretable, kernel
from dlp.support.scratch import Bins, Scratch


class Kind(IntEnum):
    """What a statement says of a column. Those up to `FIXED` come with a value."""

    LOWER = 1
    UPPER = 2
    FIXED = 3
    NO_LOWER = 4
    NO_UPPER = 5
    FREE = 6
    BINARY = 7
    WITHIN_UNIT = 8  # whatever else was said, stay within [0, 1]
    WHOLE = 16  # a bit, which stands alone or is added to another kind


STATEMENT = np.dtype(
    [("column", np.int64), ("line", np.int64), ("value", np.float64), ("kind", np.int64)]
)

_LOWER, _UPPER = 0, 1
_UNSAID = 0

# The lower and upper bound that each kind sets. NaN leaves a bound alone.
_VALUE = 0.0  # replaced by the statement's value
_EFFECTS = np.full((max(Kind) + 1, 2), np.nan)
_EFFECTS[Kind.LOWER, _LOWER] = _EFFECTS[Kind.UPPER, _UPPER] = _EFFECTS[Kind.FIXED] = _VALUE
_EFFECTS[[Kind.NO_LOWER, Kind.FREE], _LOWER] = -np.inf
_EFFECTS[[Kind.NO_UPPER, Kind.FREE], _UPPER] = np.inf
_EFFECTS[[Kind.BINARY, Kind.WITHIN_UNIT]] = 0.0, 1.0


class Bounds:
    """Call `add` for all statements, then `resolve`, and then `read`."""

    def __init__(
        self, scratch: Scratch, columns: FileColumns, cuts: list[TapeRange], report: Report
    ) -> None:
        self._columns, self._cuts, self._report = columns, cuts, report
        self._stops = np.array([cut.stop.column for cut in cuts], np.int64)
        self._statements = Bins(scratch, STATEMENT, len(cuts))
        self._tape = scratch.tape(np.float64)
        # For each block's lower and upper bounds: their one value, or their place on the tape.
        self._resolved: list[tuple[float | slice, float | slice]] = []
        self._flag_tape = scratch.tape(np.bool_)
        self._whole: list[Flags | slice | None] = []  # flags that take no room, or their place

    def add(self, statements: NDArray[np.void]) -> None:
        """Statements about one column must arrive in the file's order."""
        blocks = np.searchsorted(self._stops, statements["column"], side="right")
        self._statements.add(statements, blocks)

    def resolve(self, *, last_wins: bool) -> None:
        """Apply the statements. Two values for one bound are an error, unless `last_wins`."""
        for index, cut in enumerate(self._cuts):
            lower, upper, whole = self._resolve_block(index, cut, last_wins)
            self._resolved.append((self._keep(lower), self._keep(upper)))
            self._whole.append(self._keep_flags(whole))
        self._statements.close()

    def read(self, index: int) -> tuple[Floats, Floats]:
        lower, upper = (
            self._tape.read(kept.start, kept.stop)
            if isinstance(kept, slice)
            else constant(kept, self._cuts[index].cols)
            for kept in self._resolved[index]
        )
        return lower, upper

    def integers(self, index: int) -> Flags | None:
        kept = self._whole[index]
        return self._flag_tape.read(kept.start, kept.stop) if isinstance(kept, slice) else kept

    def has_integers(self, index: int) -> bool:
        return self._whole[index] is not None

    def nbytes(self, index: int) -> int:
        cols = self._cuts[index].cols
        bounds = sum(8 * cols if isinstance(kept, slice) else 8 for kept in self._resolved[index])
        return bounds + (
            cols if isinstance(self._whole[index], slice) else self.has_integers(index)
        )

    def _keep_flags(self, whole: Flags) -> Flags | slice | None:
        if (flags := as_integers(whole)) is None or is_constant(flags):
            return flags
        self._flag_tape.append(flags)
        return slice(self._flag_tape.size - flags.size, self._flag_tape.size)

    def _keep(self, bounds: Floats) -> float | slice:
        if is_constant(compact(bounds)):
            return float(bounds[0])
        self._tape.append(bounds)
        return slice(self._tape.size - bounds.size, self._tape.size)

    def _resolve_block(
        self, index: int, cut: TapeRange, last_wins: bool
    ) -> tuple[Floats, Floats, Flags]:
        first = cut.start.column
        bounds = np.zeros((2, cut.cols))
        bounds[_UPPER] = np.inf
        set_by = np.full((2, cut.cols), _UNSAID, np.int8)
        lines = np.zeros(cut.cols, np.int64)  # of each column's last statement of a bound
        marked = self._columns.marked(cut)
        whole = marked.copy()

        for statements in self._statements.read(index):
            columns, kinds = statements["column"] - first, statements["kind"] & ~Kind.WHOLE.value
            whole[columns[statements["kind"] >= Kind.WHOLE]] = True
            values = with_infinities(statements["value"])
            clash, repeat = _apply(columns, kinds, values, bounds, set_by)
            np.maximum.at(lines, columns, statements["line"] * (kinds != _UNSAID))
            if clash >= 0:
                line = statements["line"][clash]
                cause = f"a bound of column {self._name(first + columns[clash])} is given twice"
                if not last_wins:
                    raise self._report.error(line, f"{cause}; keep one of the two")
                self._report.warn("bound twice", line, f"{cause}; in such cases the last counts")
            if repeat >= 0:
                name = self._name(first + columns[repeat])
                cause = f"a bound of column {name} is given twice, with the same value"
                self._report.warn("bound repeated", statements["line"][repeat], cause)

        lower, upper = bounds
        unsaid = set_by == _UNSAID
        upper[unsaid[_LOWER] & unsaid[_UPPER] & marked] = 1.0
        opened = np.flatnonzero(unsaid[_LOWER] & (upper < 0))
        lower[opened] = -np.inf
        if opened.size and not self._report.has_warned("negative upper"):
            self._report.warn(
                "negative upper",
                lines[opened[0]],
                f"column {self._name(first + opened[0])} has a negative upper bound and no lower "
                "bound; the lower bound of every such column is taken to be -inf",
            )
        if (bad := first_impossible(lower, upper)) is not None:
            raise self._report.error(
                lines[bad],
                f"column {self._name(first + bad)} can take no value: "
                f"its lower bound is {lower[bad]} and its upper bound is {upper[bad]}",
            )
        return lower, upper, whole

    def _name(self, column: int | np.integer[Any]) -> str:
        return quote(self._columns.name(self._cuts, int(column)))


def first_impossible(lower: Floats, upper: Floats) -> int | None:
    """The first position at which no finite value lies within the bounds."""
    possible = (lower <= upper) & (lower < np.inf) & (upper > -np.inf)
    return None if possible.all() else int(np.argmin(possible))


@kernel
@interpretable
def _apply(
    columns: Integers, kinds: Integers, values: Floats, bounds: Floats, set_by: NDArray[np.int8]
) -> tuple[int, int]:
    """Apply statements in order, and return the first clash and the first repeat, or -1 for none.

    A statement clashes if it overturns a value that was spelled out, or one of its own kind. It is
    a repeat if one of its kind has set the same value.
    """
    clash = repeat = -1
    for i in range(columns.size):
        column, kind = columns[i], kinds[i]
        for side in range(2):
            if np.isnan(_EFFECTS[kind, side]):
                continue
            old, earlier = bounds[side, column], set_by[side, column]
            new = values[i] if kind <= Kind.FIXED.value else _EFFECTS[kind, side]
            if kind == Kind.WITHIN_UNIT.value:
                new = max(old, new) if side == _LOWER else min(old, new)
            elif new == old:
                if repeat < 0 and earlier == kind:
                    repeat = i
            elif clash < 0 and earlier != _UNSAID:
                clash = i if earlier == kind or earlier <= Kind.FIXED.value else -1
            bounds[side, column], set_by[side, column] = new, kind
    return clash, repeat
