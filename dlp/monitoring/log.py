"""The iteration log, on standard error."""

import sys
from time import perf_counter

from dlp.model.status import Iteration

_HEADER = (
    f"{'iter':>6} {'method':<8} {'pass':>5} {'columns':>13} {'objective':>17} "
    f"{'primal':>8} {'dual':>8} {'gap':>8} {'step':>8} {'seconds':>8}"
)

SECONDS_BETWEEN_LINES = 0.25
"""Iterations are printed at most this often, so that a person can follow them."""

LONGEST_SILENCE = 2.0
"""Seconds without a line or a progress bar, after which the log says what is being done."""


class Log:
    """Prints every note, and as many iterations as a person can follow."""

    def __init__(self) -> None:
        self._last_shown: float | None = None
        self._held_back: Iteration | None = None
        self._started = self._last_output = perf_counter()

    def iteration(self, record: Iteration) -> None:
        self._held_back = record
        if self._last_shown is None or record.seconds - self._last_shown >= SECONDS_BETWEEN_LINES:
            self.flush()

    def note(self, text: str) -> None:
        self.flush()
        self._print(text)

    def still(self, phase: str) -> None:
        """Name the phase, if nothing has been shown for a while."""
        if (now := perf_counter()) - self._last_output >= LONGEST_SILENCE:
            self.note(f"{phase}, after {now - self._started:.0f} s")

    def mark_output(self) -> None:
        self._last_output = perf_counter()

    def flush(self) -> None:
        record, self._held_back = self._held_back, None
        if record is None:
            return
        if self._last_shown is None:
            self._print(_HEADER)
        self._last_shown = record.seconds
        errors = record.residuals
        self._print(
            f"{record.iteration:>6} {record.method:<8} {record.passes:>5} {record.columns:>13,} "
            f"{record.objective:>17.9e} {errors.primal:>8.1e} {errors.dual:>8.1e} "
            f"{errors.gap:>8.1e} {record.step:>8.2g} {record.seconds:>8.2f}"
        )

    def _print(self, line: str) -> None:
        self.mark_output()
        print(line, file=sys.stderr, flush=True)
