"""Starting the engine under a formulation."""

from collections.abc import Iterator
from contextlib import contextmanager

from dlp.engine.launch import launch
from dlp.engine.memory import MemoryPlan
from dlp.linalg.system import NewtonSystem
from dlp.model.by_rows import by_rows
from dlp.model.options import Options
from dlp.model.source import Source
from dlp.transforms.dual import Dual
from dlp.transforms.dual_columns import DualColumns, Numbering
from dlp.transforms.formulation import Formulation, Primal


@contextmanager
def formulate(
    source: Source, options: Options, *, dual: bool, newton: bool
) -> Iterator[tuple[Formulation, MemoryPlan]]:
    """`newton` says whether room is needed for the Newton system."""
    columns = source
    if dual:
        rows = by_rows(source)
        numbering = Numbering(rows.outline.row_lower, rows.outline.row_upper)
        columns = DualColumns(rows.original, numbering)
    size = NewtonSystem.memory(columns.outline.rows) if newton else 0
    with launch(columns, options, system_bytes=size) as (engine, plan):
        yield (
            Dual(rows, numbering, engine) if dual else Primal(engine, plan.working_set_bytes),
            plan,
        )
