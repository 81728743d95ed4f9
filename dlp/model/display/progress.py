"""A progress bar on standard error, shown only once work has proved to be long."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Advance = Callable[[int], object]

QUIET_SECONDS = 1.0


@contextmanager
def progress_bar(label: str, total: int | None, unit: str, shown: bool) -> Iterator[Advance]:
    """Yield a function that advances the bar by a number of units."""
    if not shown:
        yield lambda _: None
        return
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
