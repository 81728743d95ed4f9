"""Sizes in bytes, as people write and read them."""

import math
import numbers
import re

from dlp.errors import InputError

_PREFIXES = "kmgtp"
_SIZE = re.compile(r"\s*(\d*\.?\d+(?:e[+-]?\d+)?)\s*(?:([kmgtp])(i?))?b?\s*", re.IGNORECASE)


def parse_bytes(size: object, name: str) -> int:
    """Bytes from a number, or from text such as "400MB" or "1.5 GiB"."""
    count = math.nan
    if isinstance(size, numbers.Real) and not isinstance(size, bool):
        count = float(size)
    elif isinstance(size, str) and (match := _SIZE.fullmatch(size)):
        number, prefix, binary = match.groups()
        power = _PREFIXES.index(prefix.lower()) + 1 if prefix else 0
        count = float(number) * (1024 if binary else 1000) ** power
    if not 1 <= count < math.inf:
        raise InputError(f"{name} is {size!r}; give a positive number of bytes, or such as '2GB'")
    return int(count)


def format_bytes(count: float) -> str:
    for unit in ("B", "kB", "MB", "GB", "TB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:,.1f} PB"
