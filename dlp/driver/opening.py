"""Starting the engine under a formulation."""

from collections.abc import Iterator
from contextlib import contextmanager

from dlp.engine.launch import launch
from dlp.engine.lp import LP
from dlp.engine.memory import MemoryPlan
from dlp.linalg.normal import expected_bytes
from dlp.linalg.provision import Provision
from dlp.model.by_rows import by_rows
from dlp.model.monitor import Monitor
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
    outline = columns.outline
    size = expected_bytes(outline.rows, outline.cols, outline.nonzeros) if newton else 0
    with launch(columns, options, system_bytes=size) as (engine, plan):
        yield (
            Dual(rows, numbering, engine) if dual else Primal(engine, plan.working_set_bytes),
            plan,
        )


def provide(lp: LP, plan: MemoryPlan, monitor: Monitor) -> Provision:
    """For the solve's Newton systems. The cache gets what they turn out not to need."""

    def claim(nbytes: int) -> None:
        lp.engines[0].resize_cache(plan.cache_beside(nbytes))

    return Provision(plan.system_bytes, plan.sum_bytes, claim, monitor.note)
