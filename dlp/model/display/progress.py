"""A progress bar on standard error, shown only once work has proved to be long."""

import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext

Advance = Callable[[int], object]

QUIET_SECONDS = 1.0


def progress_bar(
    label: str, total: int | None, unit: str, shown: bool
) -> AbstractContextManager[Advance]:
    """It gives a function that advances the bar by a number of units."""
    return _shown(label, total, unit) if shown else nullcontext(lambda _: None)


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
