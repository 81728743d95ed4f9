"""Vectors that take no memory while all their entries are equal."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dlp.model.block import Floats, constant, is_constant

_GLANCE = 64
"""Entries that are compared first, since most arrays show at once that they are not constant."""


def all_equal(array: NDArray[Any]) -> bool:
    """Whether `array` has entries, and they are all the same."""
    if array.size == 0 or is_constant(array):
        return array.size > 0
    first = array.flat[0]
    return bool((array.flat[:_GLANCE] == first).all() and (array == first).all())


def compact(vector: Floats) -> Floats:
    """`vector`, as a `constant` if it can be one."""
    return constant(vector[0], vector.size) if all_equal(vector) else vector


def join_vectors(vectors: Sequence[Floats]) -> Floats:
    """A copy of them all, end to end, which is a `constant` if they are the same one."""
    filled = [vector for vector in vectors if vector.size]
    if filled and all(is_constant(vector) and vector[0] == filled[0][0] for vector in filled):
        return constant(filled[0][0], sum(vector.size for vector in filled))
    return np.concatenate(vectors)


def join_offsets(indptrs: Sequence[NDArray[np.uint32]]) -> NDArray[np.uint32]:
    """The `indptr` of several compressed lists, end to end. The caller sees that the last fits."""
    joined, at = np.zeros(1 + sum(indptr.size - 1 for indptr in indptrs), np.uint32), 0
    for indptr in indptrs:
        np.add(indptr, joined[at], out=joined[at : at + indptr.size])
        at += indptr.size - 1
    return joined
