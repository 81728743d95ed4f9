"""Running named trials on the driver's host, and saying how each went."""

import sys
import time
import traceback
from collections.abc import Callable, Collection, Mapping, Sequence

from cluster.bed.bed import Bed

Trial = Callable[[], str]
"""It raises if it fails, and otherwise says what it saw."""


class FailureError(Exception):
    """An answer is wrong, or a fault was not handled as the docs say."""


def require(holds: object, otherwise: str) -> None:
    if not holds:
        raise FailureError(otherwise)


def require_close(found: float, expected: float, what: str, tolerance: float = 1e-7) -> str:
    """Relatively. dlp and HiGHS each solve to a tenth of the default."""
    error = abs(found - expected) / (1 + abs(expected))
    require(error <= tolerance, f"{found!r} is not {what}, {expected!r}")
    return f"within {error:.0e} of {what}"


def chosen(names: Sequence[str], known: Collection[str]) -> Sequence[str]:
    if unknown := [name for name in names if name not in known]:
        print(f"bed: error: no {unknown[0]!r} among {', '.join(known)}", file=sys.stderr)
        sys.exit(2)
    return names or list(known)


def judge(bed: Bed, trials: Mapping[str, Trial]) -> int:
    """The exit status. Each trial begins on a mended bed."""
    failed = 0
    for name, trial in trials.items():
        began = time.monotonic()
        try:
            bed.mend()
            verdict, seen = "ok", trial()
        except Exception as error:
            failed += 1
            cause = str(error) if isinstance(error, FailureError) else traceback.format_exc()
            logs = [f"--- {host}\n{log}" for host in bed.usage() if (log := bed.log(host))]
            verdict, seen = "FAILED", "\n".join([cause, *logs])
        print(f"{name:<15}{verdict:<7}{time.monotonic() - began:4.0f} s  {seen}", flush=True)
    print(f"bed: {len(trials) - failed} passed, {failed} failed", flush=True)
    return int(failed > 0)
