"""The keywords of `solve` that every method shares, checked once."""

import math
import numbers
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from dlp.errors import InputError
from dlp.model.status import Iteration
from dlp.support.sizes import parse_bytes

Path = str | os.PathLike[str]

DEFAULT_GAP = 1e-4
"""A whole answer is optimal once it is within this share of a proven bound."""


@dataclass(frozen=True)
class Options:
    tol: float = 1e-8
    time_limit: float | None = None
    max_iter: int | None = None
    screening: bool = True
    polish: bool = False
    vertex: bool = False
    threads: int | None = None
    workers: int | None = None
    client: Any = None
    memory_limit: int | str | None = None
    warm_start: Any = field(default=None, repr=False)
    checkpoint: Path | None = field(default=None, repr=False)
    output: Path | None = field(default=None, repr=False)
    overwrite: bool = False
    progress: bool = False
    callback: Callable[[Iteration], object] | None = None
    storage_options: Mapping[str, Any] | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        require(_is_real(self.tol) and 0 < self.tol < 1, "tol", self.tol, "a number from 0 to 1")
        if self.time_limit is not None:
            valid = _is_real(self.time_limit) and self.time_limit >= 0
            require(valid, "time_limit", self.time_limit, "a number of seconds")
        for name, least in (("max_iter", 0), ("threads", 1), ("workers", 1)):
            if (count := getattr(self, name)) is not None:
                valid = _is_real(count) and least <= count < math.inf and count == int(count)
                require(valid, name, count, f"a whole number of at least {least}")
                object.__setattr__(self, name, int(count))
        for name in ("screening", "polish", "vertex", "overwrite", "progress"):
            flag = getattr(self, name)
            require(flag in (True, False), name, flag, "True or False")
        valid = self.callback is None or callable(self.callback)
        require(valid, "callback", self.callback, "a function of one argument")
        for name in ("checkpoint", "output"):
            if (path := getattr(self, name)) is not None:
                require(isinstance(path, str | os.PathLike), name, path, "a path or a URL")
        if self.workers is not None and self.client is not None:
            raise InputError("workers starts a cluster and client uses one; give only one of them")
        _ = self.memory_bytes

    @property
    def on_a_cluster(self) -> bool:
        return self.workers is not None or self.client is not None

    @property
    def memory_bytes(self) -> int | None:
        return None if self.memory_limit is None else parse_bytes(self.memory_limit, "memory_limit")


def check_whole(whole: object, gap: Any) -> None:
    require(whole in (True, False), "whole", whole, "True or False")
    require(_is_real(gap) and 0 <= gap < 1, "gap", gap, "a number from 0 to 1")
    if gap != DEFAULT_GAP and not whole:
        raise InputError("gap applies to whole answers; give whole=True, or leave out gap")


def require(valid: bool, name: str, value: object, expected: str) -> None:
    if not valid:
        raise InputError(f"{name} is {value!r}; give {expected}")


def is_positive(value: Any) -> bool:
    return _is_real(value) and 0 < value < math.inf


def _is_real(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)
