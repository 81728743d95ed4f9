"""All that commands print. Models and stores come from anywhere, so their text is made safe."""

import json
import math
import re
import sys
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, TextIO

from dlp.display.text import aligned, printable
from dlp.display.text import line as line

table = aligned

_URL = re.compile(r"\S+://\S+")


def summarise(fields: Mapping[str, object], lines: Iterable[str], as_json: bool) -> None:
    """A command's outcome on standard output: the fields for a program, or lines for a person."""
    if as_json:
        print(json.dumps(_strict(fields), allow_nan=False), flush=True)
    else:
        for text in lines:
            _print(text, sys.stdout)


def tell(text: str) -> None:
    """One line on standard error."""
    _print(text, sys.stderr)


def residuals_line(residuals: Mapping[str, float]) -> str:
    return line("residuals", ", ".join(f"{name} {size:.1e}" for name, size in residuals.items()))


def _print(text: str, stream: TextIO | None) -> None:
    if stream is None:  # the process was started with it closed
        return
    escaped = printable(_without_credentials(text))
    encoding = stream.encoding or "utf-8"
    print(escaped.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


def _without_credentials(text: str) -> str:
    if "://" not in text:
        return text
    from dlp.storage.redaction import redact_url

    return _URL.sub(lambda url: redact_url(url[0]), text)


def _strict(value: object) -> Any:
    """JSON has no NaN and no infinity, so they become null."""
    if isinstance(value, Mapping):
        return {key: _strict(member) for key, member in value.items()}
    if isinstance(value, list | tuple | Iterator):
        return [_strict(member) for member in value]
    if isinstance(value, str):
        return _without_credentials(value)
    return None if isinstance(value, float) and not math.isfinite(value) else value
