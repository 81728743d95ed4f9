"""Sums over each group of a block, and what ranks its columns for screening."""

import numpy as np

from dlp.kernels.sparse import Indices
from dlp.model.block import Block, Floats, Grouping, Integers, SparseColumns, constant, is_constant
from dlp.support.jit import Accumulator, Strided, block_kernel

TINY = 1e-100
"""Stands for the norm of a column that has no entry outside its group."""


def as_rows(groups: Grouping) -> Block:
    """The groups as a run of rows, which `by_rows` describes."""
    weights, members = groups.weights, groups.members
    data = constant(weights[0], members.size) if is_constant(weights) else weights[members]
    entries = SparseColumns(weights.size, groups.indptr, members, data)
    return Block(groups.start, entries, constant(0.0, groups.count), groups.lower, groups.upper)


def activities(groups: Grouping, x: Floats) -> Floats:
    return _sums(groups.indptr, groups.members, groups.weights, x)


def sums(groups: Grouping, values: Floats) -> Floats:
    return _sums(groups.indptr, groups.members, constant(1.0, values.size), values)


def to_members(groups: Grouping, values: Floats, others: Floats | float) -> Floats:
    """For each column, its group's value, or else its own among `others`."""
    if is_constant(values) and groups.members.size == groups.weights.size:
        return constant(values[0], groups.members.size)
    out = np.full(groups.weights.size, others, np.float64)
    _to_members(groups.indptr, groups.members, values, out)
    return out


def rank(groups: Grouping, keys: Integers, norms: Floats, slacks: Floats, score: Floats) -> Floats:
    """Turn each member's attraction, in place, into how far y is past making it trade with its key.

    `slacks` has the attraction of the groups' own rows. Nothing moves but together with the key,
    which so ranks just above the best of the others. Returns that rank for each group.
    """
    return _rank(groups.indptr, groups.members, groups.weights, keys, norms, slacks, score)


@block_kernel
def _sums(indptr: Indices, members: Indices, weights: Strided, x: Strided) -> Floats:
    out = np.empty(indptr.size - 1)
    for g in range(out.size):
        total = 0.0
        for k in range(indptr[g], indptr[g + 1]):
            total += weights[members[k]] * x[members[k]]
        out[g] = total
    return out


@block_kernel
def _to_members(indptr: Indices, members: Indices, values: Strided, out: Accumulator) -> None:
    for g in range(values.size):
        for k in range(indptr[g], indptr[g + 1]):
            out[members[k]] = values[g]


@block_kernel
def _rank(
    indptr: Indices,
    members: Indices,
    weights: Strided,
    keys: Integers,
    norms: Floats,
    slacks: Floats,
    score: Accumulator,
) -> Floats:
    ranks = np.empty(keys.size)
    for g in range(keys.size):
        key = keys[g]
        per_weight = norms[key] / abs(weights[key]) if key >= 0 else 0.0
        best = slacks[g] / (per_weight + TINY) if key >= 0 else -np.inf
        for k in range(indptr[g], indptr[g + 1]):
            j = members[k]
            if j != key:
                score[j] /= norms[j] + abs(weights[j]) * per_weight + TINY
                best = max(best, score[j])
        ranks[g] = best
        if key >= 0:
            score[key] = best * (1.0 + 1e-15 if best > 0.0 else 1.0 - 1e-15)
    return ranks
