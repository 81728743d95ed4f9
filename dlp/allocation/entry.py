"""`allocate`, which checks what it is asked before it imports pyarrow."""

import time
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from dlp.allocation.request import Limit, check_gap, check_request
from dlp.model.options import Path
from dlp.support.extras import import_extra

if TYPE_CHECKING:
    from dlp.allocation.result import Allocation


def allocate(
    table: Any,
    *,
    maximize: str | None = None,
    minimize: str | None = None,
    group: str | None = None,
    at_least: float = 0,
    at_most: float | None = 1,
    limits: Iterable[Limit] | Limit = (),
    whole: bool = False,
    gap: float | None = None,
    output: Path | None = None,
    spreadsheet: bool = False,
    encoding: str | None = None,
    decimal: str | None = None,
    **keywords: Any,
) -> "Allocation":
    """Choose rows of a table, such as an offer for each customer, under shared limits.

    The result is a `Result` whose `x` has each row's share, from 0 to 1, in the table's order.
    Its `limits` give each limit's use and price by name. This needs the extra "tables".

    Args:
        table: the path or URL of a Parquet, CSV or Excel file or of a folder of them, or a
            pandas, Polars, Arrow or Dask table. It may be larger than memory, and in any order.
        maximize, minimize: the column whose total over the chosen rows is the objective.
        group: the column that says whose row it is. Without it, each row stands alone.
        at_least, at_most: how many rows each group gets. None is no ceiling.
        limits: a `dlp.Limit` for each total or count that is bounded.
        whole: make every share 0 or 1, without breaking a limit. No whole answer can beat
            `result.bound`, and the status is optimal only if the objective is within `gap` of it.
        gap: with `whole`, the relative distance from the bound at which the search may stop.
            By default it is `tol`.
        output: write the chosen rows and their shares there, if the shares keep the limits.
            The name ends in .parquet or .csv, and `overwrite=True` replaces an earlier file.
        spreadsheet: in a CSV `output`, mark all text that a spreadsheet would convert, such as 007.
        encoding: of CSV files, if they are neither Unicode nor Windows-1252.
        decimal: the decimal mark of CSV files, "." or ",", if their numbers leave it open.
        **keywords: those of `dlp.solve`, such as `method`, `time_limit` and `memory_limit`.
            `warm_start` is an earlier result, or the path where its `save` has put it.
    """
    started = time.perf_counter()
    request = check_request(maximize, minimize, group, at_least, at_most, limits, whole)
    check_gap(gap, whole)
    import_extra("pyarrow", "tables", "allocating from a table")
    from dlp.allocation.pipeline import run_allocation
    from dlp.allocation.settings import check_settings

    settings = check_settings(keywords, output, spreadsheet, encoding, decimal, started, gap)
    return run_allocation(table, request, settings)
