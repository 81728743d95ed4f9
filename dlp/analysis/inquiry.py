"""What every question about an LP shares: its source, the user's keywords, and one deadline."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np

from dlp.analysis.elastic import with_row_bounds
from dlp.engine.launch import keeping_cluster, launch
from dlp.engine.lp import LP
from dlp.errors import InputError
from dlp.model.block import Floats
from dlp.model.options import Options
from dlp.model.source import Source
from dlp.model.status import Status
from dlp.monitoring.deadline import Deadline, StoppedError
from dlp.results.result import Result
from dlp.solve import solve
from dlp.solver.read_write import open_to_keep, warn_if_relaxed
from dlp.sources.flattened import Flattened

KEYWORDS = (
    "tol", "time_limit", "screening", "threads", "workers", "client", "memory_limit", "progress",
    "callback", "storage_options",
)  # fmt: skip
"""The keywords of `solve` that apply here."""


@contextmanager
def inquire(problem: Any, keywords: Mapping[str, Any]) -> Iterator["Inquiry"]:
    """All its passes and solves share one deadline, and one cluster if the keywords ask for any.

    If it is stopped with no answer, it raises `StoppedError`, or after Ctrl-C `KeyboardInterrupt`.
    """
    with under_deadline(keywords) as asked, keeping_cluster(asked) as options:
        warn_if_relaxed(problem, source := open_to_keep(problem, options))
        yield Inquiry(source, options)


@contextmanager
def under_deadline(keywords: Mapping[str, Any]) -> Iterator[Options]:
    """The keywords, checked, and their time limit applied as `inquire` describes."""
    for name in sorted(keywords.keys() - set(KEYWORDS)):
        raise InputError(f"{name} does not apply here; the keywords are {', '.join(KEYWORDS)}")
    asked = Options(**keywords)
    try:
        with Deadline(asked.time_limit, progress=asked.progress).applied():
            yield asked
    except StoppedError as stop:
        if stop.status is Status.INTERRUPTED and asked.callback is None:
            raise KeyboardInterrupt from None
        if stop.status is Status.TIME_LIMIT:
            raise StoppedError(stop.status, f"{stop.phase}; raise time_limit") from None
        raise


class Inquiry:
    """`given` is the user's LP, and `source` the same with its local rows after those of A."""

    def __init__(self, given: Source, options: Options) -> None:
        self.given, self.options = given, options

    @cached_property
    def source(self) -> Source:
        return Flattened(self.given) if self.given.outline.local_rows else self.given

    def with_row_bounds(self, lower: Floats, upper: Floats) -> "Inquiry":
        """The same, but for the bounds of the rows of `source`."""
        other = Inquiry(self.given, self.options)
        other.source = with_row_bounds(self.source, lower, upper)
        return other

    def solve(self, source: Source, **more: Any) -> Result:
        """Solve with the user's keywords, under the inquiry's deadline."""
        problem: Any = source
        keywords = {name: getattr(self.options, name) for name in KEYWORDS}
        return solve(problem, **{**keywords, "time_limit": None, **more})

    @contextmanager
    def passes(self) -> Iterator[tuple[LP, int]]:
        """The LP as a minimisation, and the bytes of its columns that the driver may hold."""
        with launch(self.source, self.options) as (engine, plan):
            yield LP.of(engine), plan.working_set_bytes

    def check(self, result: object, status: str) -> None:
        """Raise unless this is a result with this status, and of an LP of this shape."""
        if not isinstance(result, Result):
            raise InputError(f"result is a {type(result).__name__}; give what dlp.solve returned")
        if result._was_searched:
            raise InputError(
                "the result comes from a search in whole numbers, which has no prices, basis or "
                "ray of its own; to ask about the relaxation, solve again without whole=True"
            )
        if result.status != status:
            raise InputError(f"the result is {result.status}; give one that is {status}")
        outline = self.given.outline
        rows = outline.rows, self.source.outline.rows  # a two-stage program's y is over all rows
        if result.y.size not in rows or result._x.size != outline.cols:
            raise InputError(
                f"the result is of an LP of {result.y.size:,} x {result._x.size:,}, but this one "
                f"is {outline.rows:,} x {outline.cols:,}; give the problem that was solved"
            )

    def over_all_rows(self, rows: Floats, local: Floats | None) -> Floats:
        """A result's two vectors as one over the rows of `source`."""
        count = self.source.outline.rows - rows.size
        if local is not None and local.size not in (0, count):
            kind = "local rows" if self.given.outline.subproblems else "groups"
            raise InputError(
                f"the result is of an LP with other {kind}; give the one that was solved"
            )
        return np.append(rows, local if local is not None and local.size else np.zeros(count))
