"""The keywords of `allocate` that say how it runs, checked before a long table is read."""

import dataclasses
import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from dlp.allocation.tables import Reading
from dlp.engine.memory import RUNTIME_BYTES, default_limit
from dlp.errors import InputError
from dlp.methods.registry import AUTO, make_method
from dlp.model.options import Options, Path, require

SCRATCH_SHARE = 1 / 3
"""The share of the usable memory that goes to sorting the table."""

MOST_SCRATCH = 800_000_000
"""More bytes than this make the sorting no faster."""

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
    spreadsheet: bool
    memory: int
    scratch_memory: int
    started: float

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self.started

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
    usable = memory - min(RUNTIME_BYTES, memory // 2)
    scratch = min(int(SCRATCH_SHARE * usable), MOST_SCRATCH)
    rows = int(np.clip(scratch // ROW_BYTES, *BATCH_ROWS))
    reading = Reading(encoding, decimal, options.storage_options, rows)
    return AllocationSettings(
        options, method, parameters, reading, spreadsheet, memory, scratch, started
    )
