"""Names as 128-bit keys, which have one size and so are easy to look up, sort and spill.

The hash is seeded afresh in each process, so no file can be built to collide or to crowd a
table. Among a billion names, two share a key with a probability of about 10^-21.
"""

import os

import numpy as np
from numpy.typing import NDArray

from dlp.formats.spans import Bytes, Positions, Spans
from dlp.kernels.jit import kernel
from dlp.model.block import Flags, Integers

Keys = NDArray[np.uint64]  # of shape (names, 2)

KEY_FIELD = ("key", np.uint64, (2,))
ABSENT = -1

_SEED = np.frombuffer(os.urandom(16), np.uint64)


def keys_of(names: Spans) -> Keys:
    keys = np.empty((len(names), 2), np.uint64)
    _hash(names.text, names.starts, names.stops, _SEED, keys)
    return keys


def same_keys(first: Keys, second: Keys) -> Flags:
    return (first[:, 0] == second[:, 0]) & (first[:, 1] == second[:, 1])


class KeyTable:
    """Finds the position of a key among the given ones, by open addressing."""

    def __init__(self, keys: Keys) -> None:
        self._keys = np.ascontiguousarray(keys)
        self._slots = np.full(1 << (2 * len(keys)).bit_length(), ABSENT, np.int64)
        firsts = self._probe(self._keys, insert=True)
        self.repeats: Integers = np.flatnonzero(firsts != np.arange(len(keys)))
        """The positions of keys that equal an earlier one."""

    def find(self, keys: Keys) -> Integers:
        """The first position of each key, or `ABSENT`."""
        return self._probe(np.ascontiguousarray(keys), insert=False)

    def _probe(self, queries: Keys, insert: bool) -> Integers:
        found = np.empty(len(queries), np.int64)
        _probe(self._keys, self._slots, queries, insert, found)
        return found


@kernel
def _probe(keys: Keys, slots: Integers, queries: Keys, insert: bool, found: Integers) -> None:
    mask = slots.size - 1
    for i in range(found.size):
        first, second = queries[i, 0], queries[i, 1]
        slot = np.int64(first) & mask
        while slots[slot] != ABSENT:
            if keys[slots[slot], 0] == first and keys[slots[slot], 1] == second:
                break
            slot = (slot + 1) & mask
        if insert and slots[slot] == ABSENT:
            slots[slot] = i
        found[i] = slots[slot]


@kernel
def _hash(text: Bytes, starts: Positions, stops: Positions, seed: Keys, keys: Keys) -> None:
    for i in range(starts.size):
        first, second = seed[0], seed[1]
        at, stop = np.int64(starts[i]), np.int64(stops[i])
        while at < stop:
            # Text has no zero bytes, so a short last word cannot be mistaken for another.
            word = np.uint64(0)
            for byte in range(at, min(at + 8, stop)):
                word = word << np.uint64(8) | np.uint64(text[byte])
            at += 8
            # Each step permutes the whole state, so no part of the name is forgotten.
            first = _mix(first ^ word) + second
            second = _mix(second ^ _mix(first))
        keys[i, 0], keys[i, 1] = first, second


@kernel
def _mix(word: np.uint64) -> np.uint64:
    """The output permutation of SplitMix64."""
    word = (word ^ word >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ word >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return word ^ word >> np.uint64(31)
