"""Starting the engine under a view."""

from collections.abc import Iterator
from contextlib import contextmanager

from dlp.driver.views.direct import DirectView
from dlp.driver.views.through_dual import DualView
from dlp.driver.views.view import View
from dlp.engine.launch import launch
from dlp.linalg.system import NewtonSystem
from dlp.model.by_rows import by_rows
from dlp.model.options import Options
from dlp.model.source import Source
from dlp.transforms.dual_columns import DualColumns, Numbering


@contextmanager
def open_view(source: Source, options: Options, *, dual: bool, newton: bool) -> Iterator[View]:
    """`newton` says whether room is needed for the Newton system."""
    if dual:
        source = by_rows(source)
        numbering = Numbering(source.outline.row_lower, source.outline.row_upper)
        columns = DualColumns(source.original, numbering)
        size = NewtonSystem.memory(columns.outline.rows) if newton else 0
        with launch(columns, options, system_bytes=size) as (engine, plan):
            yield DualView(source, numbering, engine, plan)
    else:
        size = NewtonSystem.memory(source.outline.rows) if newton else 0
        with launch(source, options, system_bytes=size) as (engine, plan):
            yield DirectView(engine, plan)
