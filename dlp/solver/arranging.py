"""Whether an LP is solved with groups: those that it came with, or those among its rows."""

from dataclasses import dataclass

from dlp.engine.lp import LP
from dlp.engine.machine import usable_cores
from dlp.engine.memory import default_limit, plan_memory
from dlp.engine.threaded import ThreadedEngine
from dlp.methods.method import Method
from dlp.model.options import Options
from dlp.model.source import Source
from dlp.monitoring.deadline import phase
from dlp.sources.by_rows import ByRows
from dlp.sources.flattened import Flattened
from dlp.transforms.detection import find_groups, may_have_groups
from dlp.transforms.regrouping import SortedByGroup, wanted_blocks

FINDING_GROUPS, REGROUPING = "looking for groups", "sorting the columns by group"


@dataclass(frozen=True)
class Arrangement:
    source: Source  # as it is solved
    reason: str  # for the log
    passes: int  # that it took to make


def arrange(
    source: Source, method: Method | None, options: Options, projects: bool
) -> Arrangement | None:
    """None leaves the LP as the user gave it."""
    outline, objector = source.outline, "project" if projects else None
    if method is not None and not method.takes_groups:
        objector = f"method {method.name!r}"
    if not outline.groups:
        hopeless = objector or isinstance(source, ByRows) or not may_have_groups(source)
        return None if hopeless else _regrouped(source, options)
    if objector:
        return _flattened(source, f"{objector} takes no groups")
    if outline.groups < outline.rows:
        return _flattened(source, "they are fewer than the other rows")
    interleaved = 2 * len(outline.extents) <= min(wanted_blocks(outline), outline.groups)
    return _regrouped(source, options) if interleaved and outline.groups > 1 else None


def _flattened(source: Source, cause: str) -> Arrangement:
    reason = f"taking the {source.outline.groups:,} groups as plain rows, because {cause}"
    return Arrangement(Flattened(source), reason, 1)


def _regrouped(source: Source, options: Options) -> Arrangement | None:
    """On the driver's own threads, which is where the copy will be."""
    outline, limit = source.outline, options.memory_bytes or default_limit()
    plan = plan_memory(outline, limit, options.threads or usable_cores())
    with ThreadedEngine(source, plan.threads, plan.working_set_bytes, options.progress) as engine:
        lp = LP(outline.row_lower, outline.row_upper, outline.offset, (engine,))
        found = None
        with phase(FINDING_GROUPS):
            if not outline.groups and (found := find_groups(lp)) is None:
                return None
        with phase(REGROUPING):
            copy = SortedByGroup(lp, found, plan.working_set_bytes, plan.threads)
        reason = "sorting the columns by group, because the groups are interleaved"
        if found is not None:
            reason = f"{found.rows.size:,} of {lp.rows:,} rows share no column, and become groups"
        return Arrangement(copy, reason, engine.passes)
