"""The BOUNDS section of an MPS file, whose columns are looked up when the file has been read.

Those of the squares are looked up with them, since the directory can be gone through only once.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from dlp.formats.bounds import STATEMENT, Bounds, Kind
from dlp.formats.columns import FileColumns, TapeRange
from dlp.formats.decimals import parse_numbers
from dlp.formats.directory import Directory
from dlp.formats.keys import ABSENT, KEY_FIELD, KeyTable, keys_of
from dlp.formats.mps.cards import Cards, FirstNamedSet
from dlp.formats.report import Report, quote
from dlp.formats.spans import Spans, code
from dlp.formats.squares import Squares
from dlp.model.block import Flags, Floats, Integers
from dlp.support.scratch import Bins, Scratch, Tape

_KINDS = {
    "LO": Kind.LOWER,
    "UP": Kind.UPPER,
    "FX": Kind.FIXED,
    "MI": Kind.NO_LOWER,
    "PL": Kind.NO_UPPER,
    "FR": Kind.FREE,
    "BV": Kind.BINARY,
    "LI": Kind.LOWER,
    "UI": Kind.UPPER,
}
_SQUARE = 0  # the kind of a query that is no bound
_INTEGER_TYPES = [code("BV"), code("LI"), code("UI")]
_SEMICONTINUOUS_TYPES = [code("SC"), code("SI")]
_SHAPE = f"a bound's type ({', '.join(_KINDS)}), a set's name if any, a column and a value"

_QUERY = np.dtype(
    [
        KEY_FIELD,
        ("line", np.int64),
        ("value", np.float64),
        ("name_start", np.int64),
        ("name_bytes", np.int32),
        ("kind", np.int32),
    ]
)

_KEY = np.dtype([KEY_FIELD])


class BoundsSection:
    """Files each bound under the part of the directory that holds its column."""

    def __init__(self, directory: Directory, scratch: Scratch, report: Report) -> None:
        self.first_set = FirstNamedSet("BOUNDS")
        self._directory, self._scratch, self._report = directory, scratch, report
        self._queries = Bins(scratch, _QUERY, directory.part_count)
        self._names = scratch.tape(np.uint8)  # for the columns that turn out to be undeclared
        self._has_idle_values: bool | None = None
        self._has_squares = False

    def read(self, cards: Cards) -> None:
        types = cards.field(0).codes()
        if (semi := np.flatnonzero(np.isin(types, _SEMICONTINUOUS_TYPES))).size:
            line, first = cards.lines[semi[0]], cards.whole(semi[0])
            raise self._report.not_linear(line, "semi-continuous columns", first)
        kinds = np.select([types == code(word) for word in _KINDS], list(_KINDS.values()))
        valued = kinds <= Kind.FIXED
        cards.require((kinds > 0) & (cards.counts >= 2 + valued) & (cards.counts <= 4), _SHAPE)

        named = self._names_a_set(cards, valued)
        members = np.flatnonzero(self.first_set.members(cards, named, 1))
        kinds[np.isin(types, _INTEGER_TYPES)] += Kind.WHOLE

        values = np.zeros(members.size)
        # A value that the type has no use for must still be a number.
        with_value = (cards.counts == 3 + named)[members]
        owners = members[with_value]
        values[with_value] = cards.numbers(cards.field(2 + named[owners], owners), owners)
        names = cards.field(1 + named[members], members)
        self._ask(names, cards.lines[members], values, kinds[members])

    def add_squares(self, names: Spans, lines: Integers, values: Floats) -> None:
        self._has_squares = True
        self._ask(names, lines, values, _SQUARE)

    def _ask(self, names: Spans, lines: Integers, values: Floats, kinds: Integers | int) -> None:
        queries = np.zeros(len(names), _QUERY)
        queries["key"] = keys = keys_of(names)
        queries["line"], queries["value"], queries["kind"] = lines, values, kinds
        queries["name_bytes"] = names.sizes
        queries["name_start"] = self._names.size + np.cumsum(names.sizes + 1) - (names.sizes + 1)
        self._names.append(names.lines())
        self._queries.add(queries, self._directory.part_of(keys))

    def resolve(self, columns: FileColumns, squares: Squares) -> tuple[list[TapeRange], Bounds]:
        """Match bounds to columns by name, add the columns that are missing, and finish them all.

        On the way, refuse a column that reappears, and hand `squares` their entries.
        """
        statements = self._scratch.tape(STATEMENT)
        undeclared = Undeclared(_QUERY, self._names, self._scratch)
        reappearances: list[int] = []
        for number, part in enumerate(self._directory.parts()):
            reappearances += part.positions[part.table.repeats[:1]].tolist()
            for queries in self._queries.read(number):
                found = part.table.find(queries["key"])
                if (absent := found == ABSENT).any():
                    undeclared.add(queries[absent])
                    queries, found = queries[~absent], found[~absent]
                statements.append(_statements(queries, part.positions[found]))
        self._queries.close()
        bounded = columns.count  # the columns from this one on have not been named under BOUNDS
        for queries, numbers in undeclared.declare(columns):
            names, is_square = undeclared.names(queries), queries["kind"] == _SQUARE
            unknown = is_square & (numbers >= bounded) & ~np.isin(numbers, numbers[~is_square])
            for at in np.flatnonzero(unknown)[:1]:
                cause = f"column {quote(names.string(at))} is not declared under COLUMNS"
                raise self._report.error(queries["line"][at], cause)
            bounded = columns.count
            if not is_square.all():
                self._announce(names.select(~is_square), queries["line"][~is_square])
            statements.append(_statements(queries, numbers))
        self._names.close()

        cuts = columns.finish()
        if reappearances:
            column = min(reappearances)
            raise self._report.error(
                columns.line(column),
                f"column {quote(columns.name(cuts, column))} reappears after other columns; "
                "put all of a column's entries together",
            )
        bounds = Bounds(self._scratch, columns, cuts, self._report)
        for _, batch in statements.batches():
            if self._has_squares:
                own, batch = batch[batch["kind"] == _SQUARE], batch[batch["kind"] != _SQUARE]
                squares.add(own["column"], own["line"], own["value"])
            bounds.add(batch)
        statements.close()
        bounds.resolve(last_wins=False)
        return cuts, bounds

    def _announce(self, undeclared: Spans, lines: Integers) -> None:
        """Warn of these columns, unless one is the set's name on a line that lacks its column."""
        if (slips := np.flatnonzero(self.first_set.is_named(undeclared))).size:
            cause = f"the bound names its set, {quote(undeclared.string(slips[0]))}, but no column"
            raise self._report.error(lines[slips[0]], cause)
        self._report.warn(
            "undeclared",
            lines[0],
            f"column {quote(undeclared.string(0))} is not declared under COLUMNS; every such "
            "column is added, with no cost and no entries",
        )

    def _names_a_set(self, cards: Cards, valued: Flags) -> Flags:
        named = cards.counts >= 3 + valued
        # `BV a 1` may be set a and column 1, or column a and a value that means nothing.
        unclear = np.flatnonzero(~valued & (cards.counts == 3))
        if unclear.size and self._has_idle_values is None:
            self._has_idle_values = self._is_idle_value(cards, unclear[:1], valued)
        if self._has_idle_values:
            named[unclear] = np.isnan(parse_numbers(cards.field(2, unclear)))
        return named

    def _is_idle_value(self, cards: Cards, card: Integers, valued: Flags) -> bool:
        """Whether the last of a card's three fields is a value, and not a column."""
        first, last = cards.word(card[0], 1), cards.word(card[0], 2)
        if np.isnan(parse_numbers(cards.field(2, card))[0]) or last in self._directory:
            return False
        if first in self._directory:
            return True
        if valued.any():  # the column is undeclared, but these show whether sets have names
            return bool((cards.counts[valued] == 3).all())
        cause = f"either {quote(first)} or {quote(last)} is the column; declare it under COLUMNS"
        raise cards.error(card[0], cause)


def _statements(queries: NDArray[np.void], columns: NDArray[np.int64]) -> NDArray[np.void]:
    statements = np.empty(queries.size, STATEMENT)
    statements["column"] = columns
    for field in ("line", "value", "kind"):
        statements[field] = queries[field]
    return statements


class Undeclared:
    """Takes their bounds in any order, and numbers them in the order of their first mention.

    A bound has a `key`, a `line`, and the `name_start` and `name_bytes` of its column in `names`.
    """

    def __init__(self, bound: np.dtype[np.void], names: Tape, scratch: Scratch) -> None:
        self._names = names
        self._stretch = 2 * scratch.batch(bound)  # of `names`, where each takes two bytes or more
        self._stretches = 1 + names.size // self._stretch
        self._bounds = Bins(scratch, bound, self._stretches)
        self._keys = scratch.tape(_KEY)  # of the columns added so far

    def add(self, bounds: NDArray[np.void]) -> None:
        self._bounds.add(bounds, bounds["name_start"] // self._stretch)

    def declare(self, columns: FileColumns) -> Iterator[tuple[NDArray[np.void], Integers]]:
        """Add them as empty columns. Yields the bounds in the file's order, with their columns."""
        first = columns.count
        for stretch in range(self._stretches):
            if not (parts := list(self._bounds.read(stretch))):
                continue
            bounds = np.concatenate(parts)
            bounds = bounds[np.argsort(bounds["line"])]
            table = KeyTable(bounds["key"])
            mentions = table.find(bounds["key"])  # the first bound here on the same column
            numbers = np.full(bounds.size, ABSENT)
            for start, earlier in self._keys.batches():
                found = table.find(earlier["key"])
                numbers[found[found != ABSENT]] = first + start + np.flatnonzero(found != ABSENT)
            is_new = (mentions == np.arange(bounds.size)) & (numbers == ABSENT)
            if (new := bounds[is_new]).size:
                numbers[is_new] = columns.count + np.arange(new.size)
                columns.begin(self.names(new), new["line"], np.zeros(new.size, np.bool_))
                self._keys.append(new[["key"]])
            yield bounds, numbers[mentions]
        self._bounds.close()
        self._keys.close()

    def names(self, bounds: NDArray[np.void]) -> Spans:
        """The columns of some bounds of one stretch, in the file's order."""
        origin = int(bounds["name_start"][0])
        starts = (bounds["name_start"] - origin).astype(np.int32)
        stops = starts + bounds["name_bytes"]
        # Read-only like a file's text, so that the kernels need no second signature.
        text = self._names.read(origin, origin + int(stops[-1])).tobytes()
        return Spans(np.frombuffer(text, np.uint8), starts, stops)
