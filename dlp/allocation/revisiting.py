"""The LP of a finished allocation, for further questions. The table is read again, unless kept."""

import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import Any

from dlp.allocation.chosen import SolvedTable
from dlp.allocation.formulation import Pins, TableLP, formulate_again
from dlp.allocation.rules import Limits
from dlp.allocation.settings import AllocationSettings, check_settings
from dlp.analysis.inquiry import Inquiry, under_deadline
from dlp.engine.collect import leaving_vectors_with
from dlp.engine.launch import crew_for
from dlp.model.block import Flags
from dlp.model.options import Options
from dlp.monitoring.deadline import phase

INHERITED = ("tol", "screening", "threads", "memory_limit", "progress", "storage_options")
"""The keywords of an allocation that hold for later questions too. A cluster may be gone."""


@dataclass
class Keeper:
    """Holds an allocation's LP and its crew."""

    stack: ExitStack
    pins: Pins
    solved: SolvedTable | None = None
    lp: TableLP | None = None


_keeper: ContextVar[Keeper | None] = ContextVar("keeper", default=None)


@contextmanager
def keeping_the_lp(pins: Pins) -> Iterator[None]:
    """An allocation within keeps its sorted table for the questions that follow it."""
    with ExitStack() as stack:
        stack.callback(_keeper.reset, _keeper.set(Keeper(stack, pins)))
        yield


def current_keeper() -> Keeper | None:
    return _keeper.get()


@dataclass(frozen=True)
class TableModel:
    """All that it takes to state the LP again."""

    solved: SolvedTable
    limits: Limits
    keywords: Mapping[str, Any]

    @classmethod
    def of(cls, solved: SolvedTable, limits: Limits, options: Options) -> "TableModel":
        return cls(solved, limits, {name: getattr(options, name) for name in INHERITED})

    @contextmanager
    def opened(
        self, pinned: Flags | None, keywords: Mapping[str, Any]
    ) -> Iterator[tuple[TableLP, Inquiry]]:
        """With the `pinned` limits among its rows, so that their bounds may change.

        If that is None, it is the LP as the user has stated it.
        """
        with under_deadline({**self.keywords, **keywords}) as options, ExitStack() as stack:
            keeper = current_keeper()
            lp = keeper.lp if keeper and keeper.solved is self.solved else None
            if lp is None or not lp.layout.suits(pinned):
                crew = lp.crew if lp else stack.enter_context(crew_for(options))
                with phase("reading the table again", grace=True):
                    settings = _settings(options).for_crew(crew)
                    lp = formulate_again(self.solved, self.limits, settings, crew, pinned)
            with leaving_vectors_with(lp.crew):
                yield lp, Inquiry(lp.source, replace(lp.crew.options, callback=options.callback))


def _settings(options: Options) -> AllocationSettings:
    given = {name: value for name, value in vars(options).items() if name != "output"}
    return check_settings(given, None, False, None, None, time.perf_counter())
