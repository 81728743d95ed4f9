"""The lines of a solution's CSV file. Any workers format them, and the driver only appends."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from typing import Any, TypeVar

import numpy as np

from dlp.engine.parts import Crew
from dlp.formats.output import LINES_AT_A_TIME
from dlp.formats.solution_csv import CsvLines, Shortfall, write_solution_csv
from dlp.kernels import matrix
from dlp.model.block import Floats, Integers, constant
from dlp.model.naming import Names, column_names
from dlp.model.options import Path
from dlp.model.source import Source
from dlp.model.status import Status
from dlp.model.vector import LongVector, OverLocalRows
from dlp.results.evaluation import Evaluation
from dlp.results.result import Result
from dlp.solver.long_vectors import travels
from dlp.sources.by_rows import ByRows, as_kept
from dlp.sources.local_names import all_row_names

Value = TypeVar("Value")

Terms = tuple[Integers, Floats]
"""The nonzeros of one block's share of a product."""


def write_csv(
    path: Path, result: Result, source: Source, overwrite: bool, crew: Crew | None
) -> None:
    """A line for each column (value, reduced cost), then for each row (activity, dual).

    Of a search for a whole answer, what is only the relaxation's is NaN.
    """
    point = Evaluation(source, result._x, result.y, result._local_duals)
    lines, shortfall = _SolutionLines(point), None
    if result._was_searched:
        lines = replace(lines, has_values=result.feasible, has_duals=False)
    if result.status is Status.INFEASIBLE and result.ray is not None:
        lines = replace(lines, row_ray=result.ray, local_ray=result._local_ray)
    elif result.status is not Status.OPTIMAL:
        lines = replace(lines, column_ray=result._ray)
    if result.status is not Status.OPTIMAL:
        shortfall = Shortfall(result.status, has_duals=result._ray is None)
    outline = source.outline
    if outline.rows + outline.cols + outline.local_rows <= LINES_AT_A_TIME:
        crew = None
    table = _Table(lines, shortfall, crew)
    write_solution_csv(path, table.texts(), shortfall, table.is_ascii(), overwrite)


@dataclass(frozen=True)
class _SolutionLines:
    """Each method concerns one block, and may run on a worker."""

    point: Evaluation
    row_ray: Floats | None = None
    column_ray: LongVector | None = None
    local_ray: LongVector | None = None  # the local rows' part of the row ray
    has_values: bool = True
    has_duals: bool = True

    def shown(
        self, kind: str, names: Sequence[str], values: Floats, duals: Floats, ray: Floats | None
    ) -> CsvLines:
        missing = constant(np.nan, values.size)
        values, duals = values if self.has_values else missing, duals if self.has_duals else missing
        return CsvLines(kind, names, values, duals, ray)

    def columns(self, index: int) -> tuple[CsvLines, Terms]:
        """With their share of A x."""
        point, block = self.point, self.point.source.read(index)
        x = point.x.part(block.start, block.stop)
        z = point.less_local_terms(block, matrix.reduced_costs(block.tangent(x), point.y))
        return self.of_columns(index, x, z), _nonzeros(matrix.product(block.matrix, x))

    def of_columns(self, index: int, x: Floats, z: Floats) -> CsvLines:
        source = self.point.source
        ray = self.column_ray.of(source.outline.extents[index]) if self.column_ray else None
        return self.shown("column", column_names(source, index), x, z, ray)

    def local_rows(self, index: int) -> tuple[CsvLines, None]:
        extent, part = self.point.source.outline.extents[index], self.point.local_part(index)
        ray = None if self.row_ray is None else np.zeros(len(extent.local_rows))
        ray = OverLocalRows(self.local_ray).of(extent) if self.local_ray else ray
        numbers = self.point.y.size + np.arange(extent.local_rows.start, extent.local_rows.stop)
        names = self._row_names.at(numbers)
        return self.shown("row", names, part.activities, part.duals, ray), None

    @cached_property
    def _row_names(self) -> Names:
        return all_row_names(self.point.source)


class _Table:
    """Without a crew, the driver does all."""

    def __init__(
        self, lines: _SolutionLines, shortfall: Shortfall | None, crew: Crew | None
    ) -> None:
        self._lines, self._shortfall, self._crew = lines, shortfall, crew
        source = lines.point.source
        self._stored = as_kept(source)
        self._blocks = range(len(self._stored.outline.extents))
        vectors = lines.point.x, lines.point.local_duals, lines.column_ray, lines.local_ray
        self._portable = self._stored.shared and all(map(travels, filter(None, vectors)))

    def is_ascii(self) -> bool:
        """Whether all names are."""
        own = "".join(self._stored.row_names() or ()).isascii()
        return own and all(self._of_blocks(_has_ascii_names))

    def texts(self) -> Iterator[bytes]:
        lines, source, y = self._lines, self._lines.point.source, self._lines.point.y
        activity = np.zeros(y.size)
        if isinstance(source, ByRows):
            yield from self._columns_by_rows(source, activity)
        else:
            for texts, (rows, terms) in self._formatted(
                lines.columns, self._blocks, self._portable
            ):
                activity[rows] += terms
                yield from texts

        names = Names.listed("row", y.size, source.row_names())

        def of_rows(start: int) -> tuple[CsvLines, None]:
            run = slice(start, stop := min(start + LINES_AT_A_TIME, y.size))
            ray = None if lines.row_ray is None else lines.row_ray[run]
            own = names.at(np.arange(start, stop))
            return lines.shown("row", own, activity[run], y[run], ray), None

        local = [index for index, each in enumerate(source.outline.extents) if each.local_rows]
        for texts, _ in chain(
            self._formatted(of_rows, range(0, y.size, LINES_AT_A_TIME), portable=False),
            self._formatted(lines.local_rows, local, self._portable),
        ):
            yield from texts

    def _columns_by_rows(self, source: ByRows, activity: Floats) -> Iterator[bytes]:
        """They are few. Fills in the rows' `activity`."""
        lines, z = self._lines, source.c.copy()
        products = self._of_blocks(_products_of_rows, lines.point.x.dense(), lines.point.y)
        for rows, (activities, terms) in zip(self._stored.outline.extents, products, strict=True):
            activity[rows.start : rows.stop] = activities
            z -= terms
        for index, extent in enumerate(source.outline.extents):
            own = lines.of_columns(index, lines.point.x.of(extent), z[extent.start : extent.stop])
            yield from own.texts(self._shortfall)

    def _of_blocks(self, function: Callable[..., Value], *args: Any) -> Iterator[Value]:
        """function(index, source, *args) for each block as it is stored."""
        if self._crew is None or not self._stored.shared:
            return (function(index, self._stored, *args) for index in self._blocks)
        return self._crew.parts(self._blocks).map(function, self._stored, *args).stream()

    def _formatted(
        self, make: Callable[[int], tuple[CsvLines, Value]], items: Sequence[int], portable: bool
    ) -> Iterator[tuple[Iterable[bytes], Value]]:
        """The texts of the lines that `make` gives for each item, and what it gives beside them.

        Unless `make` is `portable`, it runs on the driver, and the workers are sent its lines.
        """
        crew = self._crew
        if crew is not None and portable:
            made = crew.parts(items).map(make)
        elif crew is not None and len(items) > 1:
            made = crew.sent(len(items), lambda position: make(items[position]))
        else:
            return ((lines.texts(self._shortfall), rest) for lines, rest in map(make, items))
        return made.map(_as_texts, self._shortfall).stream()


def _has_ascii_names(index: int, source: Source) -> bool:
    given = source.column_names(index), source.local_row_names(index)
    return all("".join(names or ()).isascii() for names in given)


def _products_of_rows(index: int, source: Source, x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Of a block of rows: their activities, and their share of A'y."""
    rows = source.read(index)
    activities = matrix.transpose_product(rows.matrix, x)
    return activities, matrix.product(rows.matrix, y[rows.start : rows.stop])


def _as_texts(made: tuple[CsvLines, Value], shortfall: Shortfall | None) -> tuple[list[Any], Value]:
    """In arrays, which travel without being copied."""
    return [np.frombuffer(text, np.uint8) for text in made[0].texts(shortfall)], made[1]


def _nonzeros(vector: Floats) -> Terms:
    return (rows := np.flatnonzero(vector)), vector[rows]
