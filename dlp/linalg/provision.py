"""What one solve provides for all its Newton systems, whichever method or working set has them."""

import sys
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from typing import Any

from dlp.engine.lp import LP


def _ignore(_: object) -> None:
    pass


@dataclass(frozen=True, eq=False)
class Provision:
    memory: int = sys.maxsize  # the most bytes for a matrix and its inverse, on the driver
    sum_memory: int = sys.maxsize  # the most for one shard's sum of terms, wherever it is made
    claim: Callable[[int], None] = _ignore  # told the bytes in use, so that caches can give way
    note: Callable[[str], None] = _ignore  # writes a line of the log
    # Entered for a method's run on an LP, which decides what else needs memory meanwhile.
    stepping_on: Callable[[LP], AbstractContextManager[object]] = nullcontext
    kept: dict[type, Any] = field(default_factory=dict)  # by a backend, from one run to the next
    _announced: set[str] = field(default_factory=set)

    def announce(self, choice: str, reason: str) -> None:
        """Log a way of solving the system, the first time that it is chosen."""
        if choice not in self._announced:
            self._announced.add(choice)
            self.note(f"Newton system: {choice}, because {reason}")
