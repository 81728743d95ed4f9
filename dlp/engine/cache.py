"""What one process keeps between passes, within a budget: blocks, and their per-column state."""

import dataclasses
import os
import pickle
import shutil
import tempfile
import threading
import weakref
from collections import defaultdict
from collections.abc import Set
from typing import Any

import numpy as np

from dlp.block import Block, constant, footprint, is_constant
from dlp.errors import ResourceError


@dataclasses.dataclass(frozen=True)
class _Entry:
    value: Any
    nbytes: int
    path: str | None = None  # set, in place of the value, once spilled


class Cache:
    """Blocks are admitted until the budget is full, and then no more.

    Passes are cyclic, so evicting the least recently used block would miss every time. State
    displaces blocks, which can be read again for nothing; state that still does not fit is spilled.
    """

    def __init__(self, budget: int) -> None:
        self._budget = budget
        self._used = 0
        self._blocks: dict[int, Block] = {}
        self._state: defaultdict[int, dict[int, _Entry]] = defaultdict(dict)
        self._scratch: str | None = None
        self._lock = threading.Lock()

    @property
    def used(self) -> int:
        return self._used

    def block(self, index: int) -> Block | None:
        return self._blocks.get(index)

    def offer_block(self, index: int, block: Block) -> None:
        with self._lock:
            if index not in self._blocks and self._used + block.nbytes <= self._budget:
                self._blocks[index] = block
                self._used += block.nbytes

    def held(self, index: int) -> Set[int]:
        """The keys of the values held for a block."""
        return self._state[index].keys()

    def value(self, index: int, key: int) -> Any:
        entry = self._state[index][key]
        if entry.path is None:
            return entry.value
        with open(entry.path, "rb") as file:
            return pickle.load(file)

    def hold(self, index: int, key: int, value: Any) -> None:
        nbytes = _size(value)
        with self._lock:
            while self._used + nbytes > self._budget and self._blocks:
                self._used -= self._blocks.popitem()[1].nbytes
            fits = self._used + nbytes <= self._budget
            self._used += nbytes if fits else 0
        entry = _Entry(value, nbytes) if fits else _Entry(None, 0, self._spill(index, key, value))
        self._state[index][key] = entry

    def release(self, index: int, keep: Set[int]) -> None:
        """Free a block's values, except those in `keep`."""
        entries = self._state[index]
        for key in entries.keys() - keep:
            entry = entries.pop(key)
            if entry.path is not None:
                os.unlink(entry.path)
            with self._lock:
                self._used -= entry.nbytes

    def clear(self) -> None:
        with self._lock:
            self._blocks.clear()
            self._state.clear()
            self._used = 0
            if self._scratch is not None:
                shutil.rmtree(self._scratch, ignore_errors=True)
                self._scratch = None

    def _spill(self, index: int, key: int, value: Any) -> str:
        try:
            with self._lock:
                if self._scratch is None:
                    self._scratch = tempfile.mkdtemp(prefix="dlp-state-")
                    weakref.finalize(self, shutil.rmtree, self._scratch, ignore_errors=True)
                path = os.path.join(self._scratch, f"{index}-{key}")
            with open(path, "wb") as file:
                _CompactPickler(file, protocol=5).dump(value)
        except OSError as error:
            raise ResourceError(
                f"cannot spill solver state to {tempfile.gettempdir()}: {error.strerror}; "
                "raise memory_limit, or point TMPDIR at a disk with more room"
            ) from error
        return path


class _CompactPickler(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, np.ndarray) and value.dtype == np.float64 and is_constant(value):
            return constant, (float(value[0]), value.size)
        return NotImplemented


def _size(value: Any) -> int:
    if isinstance(value, np.ndarray):
        return footprint(value)
    if dataclasses.is_dataclass(value):
        return sum(map(_size, vars(value).values()))
    return 0
