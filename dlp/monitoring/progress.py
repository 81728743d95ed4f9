"""A progress bar on standard error, shown only once work has proved to be long.

Work that can report its progress can also be stopped. So within a `phase`, a bar heeds the
deadline whether or not it is shown.
"""

import math
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext

from dlp.monitoring.deadline import Phase, current_deadline, current_phase

Advance = Callable[[int], object]

QUIET_SECONDS = 1.0
"""Work that ends sooner shows no bar."""

_UNSEEN: AbstractContextManager[Advance] = nullcontext(lambda _: False)


def progress_bar(
    label: str, total: int | None, unit: str, shown: bool
) -> AbstractContextManager[Advance]:
    """Its value is a function that advances the bar by a number of units, from any thread."""
    phase = current_phase()
    return _heeding(label, total, unit, shown, phase) if shown or phase else _UNSEEN


@contextmanager
def _heeding(
    label: str, total: int | None, unit: str, shown: bool, phase: Phase | None
) -> Iterator[Advance]:
    log = current_deadline().log
    left = math.inf if total is None else total
    if phase is not None:
        phase.heed()
    with _shown(label, total, unit) if shown else _UNSEEN as update:

        def advance(count: int) -> None:
            nonlocal left
            left -= count
            if update(count) and log is not None:
                log.mark_output()
            if phase is not None and left > 0:  # finished work is kept
                phase.heed()

        yield advance


@contextmanager
def _shown(label: str, total: int | None, unit: str) -> Iterator[Advance]:
    from tqdm import tqdm

    with tqdm(
        desc=label,
        total=total,
        unit=unit,
        unit_scale=True,
        file=sys.stderr,
        delay=QUIET_SECONDS,
        leave=False,
        # A log file gets an occasional line rather than a stream of redraws.
        mininterval=0.1 if sys.stderr.isatty() else 10.0,
    ) as bar:
        yield bar.update
