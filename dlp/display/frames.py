"""Tables for pandas, which is imported only when one is asked for."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from dlp.support.extras import import_extra

if TYPE_CHECKING:
    from pandas import DataFrame


def as_frame(tables: Iterable[Mapping[str, Any]]) -> "DataFrame":
    """These tables end to end, indexed by their column "name"."""
    pandas = import_extra("pandas", "pandas", "a table")
    frames = [pandas.DataFrame(table).astype({"name": str}).set_index("name") for table in tables]
    return pandas.concat(frames)
