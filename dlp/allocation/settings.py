"""The keywords of `allocate` that say how it runs, checked before a long table is read."""

import dataclasses
import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dlp.allocation.tables import Reading
from dlp.allocation.tables.writing import TableOutput
from dlp.engine.memory import ROW_VECTORS, RUNTIME_BYTES, default_limit, usable_bytes
from dlp.engine.parts import Crew
from dlp.errors import InputError
from dlp.methods.registry import AUTO, make_method
from dlp.model.options import Options, Path, require
from dlp.model.source import Source

SCRATCH_SHARE = 1 / 3
"""The share of the usable memory that goes to sorting the table."""

SCRATCH_BYTES = (4_000_000, 800_000_000)
"""With less, the bookkeeping of tiny pieces outweighs the saving. More makes sorting no faster."""

ROW_BYTES = 400
"""What reading one row may take at its peak, with its id as a Python string."""

BATCH_ROWS = (1 << 10, 1 << 20)
"""The fewest and the most rows that are read at a time. Outside this range, reading is slower."""


@dataclass(frozen=True)
class AllocationSettings:
    options: Options
    method: str
    parameters: Mapping[str, Any]
    reading: Reading
    output: TableOutput | None
    memory: int
    scratch_memory: int
    started: float
    gap: float  # a whole answer this near to its bound, relatively, is optimal

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self.started

    def for_crew(self, crew: Crew) -> "AllocationSettings":
        """For work on this crew, whose workers may have less memory than the driver.

        A checkpoint relies on the same bins whichever workers resume it, so then they stay.
        """
        scratch, reading = self.scratch_memory, self.reading
        if crew.remote and self.options.checkpoint is None:
            while scratch > max(crew.memory, 2 * SCRATCH_BYTES[0]):
                scratch //= 2
                reading = replace(reading, batch_rows=_batch_rows(scratch))
        return replace(self, options=crew.options, scratch_memory=scratch, reading=reading)

    def without_a_cache(self, source: Source) -> Options:
        """For a few passes over the table's LP, whose blocks the crew holds already."""
        block = max(extent.nbytes for extent in source.outline.extents)
        needed = 2 * (RUNTIME_BYTES + block + 8 * ROW_VECTORS * source.outline.rows)
        return replace(self.options, memory_limit=min(needed, self.memory), progress=False)

    def for_solve(self, warm_start: Any) -> dict[str, Any]:
        """The keywords of `solve`. It writes no output of its own, and inherits the deadline."""
        own = {"output": None, "time_limit": None, "warm_start": warm_start}
        return {"method": self.method, **vars(self.options), **self.parameters, **own}


def check_settings(
    keywords: Mapping[str, Any],
    output: Path | None,
    spreadsheet: bool,
    encoding: str | None,
    decimal: str | None,
    started: float,
    gap: float | None = None,
) -> AllocationSettings:
    names = [field.name for field in dataclasses.fields(Options)]
    parameters = {name: value for name, value in keywords.items() if name not in names}
    options = Options(output=output, **{n: keywords[n] for n in names if n in keywords})
    method = parameters.pop("method", AUTO)
    make_method(method, parameters, names)
    if np.ndim(parameters.get("project", 0)):
        raise InputError("allocate cannot project on a vector; give project=0, or leave it out")
    require(spreadsheet in (True, False), "spreadsheet", spreadsheet, "True or False")

    memory = options.memory_bytes or default_limit()
    scratch = min(int(SCRATCH_SHARE * usable_bytes(memory)), SCRATCH_BYTES[1])
    reading = Reading(encoding, decimal, options.storage_options, _batch_rows(scratch))
    target = None
    if options.output is not None:
        how = options.overwrite, spreadsheet, options.storage_options
        target = TableOutput.at(options.output, *how)
    return AllocationSettings(
        options,
        method,
        parameters,
        reading,
        target,
        memory,
        max(scratch, SCRATCH_BYTES[0]),
        started,
        options.tol if gap is None else float(gap),
    )


def _batch_rows(scratch: int) -> int:
    return int(np.clip(scratch // ROW_BYTES, *BATCH_ROWS))
