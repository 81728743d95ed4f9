"""Names as 128-bit keys, which have one size and so are easy to look up, sort and spill.

The hash is seeded afresh in each process, so no file can be built to collide or to crowd a
table. Among a billion names, two share a key with a probability of about 10^-21.
"""

import os
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dlp.formats.spans import Bytes, Positions, Spans
from dlp.model.block import Flags, Integers
from dlp.support.jit import interpretable, kernel

Keys = NDArray[np.uint64]  # of shape (names, 2)
Slots = NDArray[np.signedinteger[Any]]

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


class KeyNumbering:
    """Numbers keys in the order in which they first come, in a table that grows."""

    BYTES_PER_KEY = 32  # at most: a key with four slots, or with its copy while the table grows

    def __init__(self) -> None:
        self._count = 0
        self._keys = np.empty((0, 2), np.uint64)
        self._slots = np.full(1, ABSENT, np.int32)

    def add(self, keys: Keys) -> tuple[Integers, Integers]:
        """The number of each key, and the positions of those that are the first of their number."""
        if self._count + len(keys) > len(self._keys):
            self._grow(self._count + len(keys))
        numbers, new = np.empty((2, len(keys)), np.int64)
        added = _number(self._keys, self._slots, self._count, keys, numbers, new)
        self._count += added
        return numbers, new[:added]

    def has(self, key: Keys) -> bool:
        return bool(self._slots[_slot(self._keys, self._slots, key[0], key[1])] != ABSENT)

    def _grow(self, count: int) -> None:
        capacity = 1 << count.bit_length()
        del self._slots
        keys = np.empty((capacity, 2), np.uint64)  # which takes memory only as it is filled
        keys[: self._count] = self._keys[: self._count]
        self._keys = keys
        self._slots = np.full(2 * capacity, ABSENT, np.int32 if capacity < 2**31 else np.int64)
        _place(keys, self._slots, self._count)


@kernel
@interpretable
def _slot(keys: Keys, slots: Slots, first: np.uint64, second: np.uint64) -> np.int64:
    """The slot that holds this key's position, or else the free slot where it belongs."""
    mask = slots.size - 1
    slot = np.int64(first & np.uint64(mask))
    while slots[slot] != ABSENT:
        if keys[slots[slot], 0] == first and keys[slots[slot], 1] == second:
            break
        slot = (slot + 1) & mask
    return slot


@kernel
@interpretable
def _probe(keys: Keys, slots: Slots, queries: Keys, insert: bool, found: Integers) -> None:
    for i in range(found.size):
        slot = _slot(keys, slots, queries[i, 0], queries[i, 1])
        if insert and slots[slot] == ABSENT:
            slots[slot] = i
        found[i] = slots[slot]


@kernel
@interpretable
def _place(keys: Keys, slots: Slots, count: int) -> None:
    for i in range(count):
        slots[_slot(keys, slots, keys[i, 0], keys[i, 1])] = i


@kernel
@interpretable
def _number(
    keys: Keys, slots: Slots, count: int, queries: Keys, numbers: Integers, new: Integers
) -> int:
    added = 0
    for i in range(numbers.size):
        slot = _slot(keys, slots, queries[i, 0], queries[i, 1])
        if slots[slot] == ABSENT:
            slots[slot], new[added] = count + added, i
            keys[count + added, 0], keys[count + added, 1] = queries[i, 0], queries[i, 1]
            added += 1
        numbers[i] = slots[slot]
    return added


@kernel
@interpretable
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
