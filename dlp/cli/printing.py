"""All that commands print, and their exit codes. Text from a model or a store is made safe."""

import json
import math
import re
import sys
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from enum import IntEnum
from typing import Any, TextIO

from dlp.display.text import aligned, printable
from dlp.display.text import line as line
from dlp.model.status import Status
from dlp.results.result import Result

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


@contextmanager
def each_warning_once() -> Iterator[None]:
    """For a command of many solves. Python forgets what it has shown whenever a filter changes."""
    show, seen = warnings.showwarning, set()

    def show_if_new(message: Warning | str, *rest: Any, **more: Any) -> None:
        if str(message) not in seen:
            seen.add(str(message))
            show(message, *rest, **more)

    with warnings.catch_warnings():
        warnings.showwarning = show_if_new
        yield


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


class ExitCode(IntEnum):
    SUCCESS = 0
    NOT_SOLVED = 1
    BAD_INPUT = 2
    # As a shell reports a death by SIGINT and by SIGPIPE.
    ABORTED = 130
    CLOSED_PIPE = 141

    @classmethod
    def of(cls, solved: bool) -> "ExitCode":
        return cls.SUCCESS if solved else cls.NOT_SOLVED

    @classmethod
    def of_result(cls, result: Result, solved: bool) -> "ExitCode":
        aborted = result.status is Status.INTERRUPTED and not result._has_point
        return cls.ABORTED if aborted else cls.of(solved)
