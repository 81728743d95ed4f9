"""The normal matrix A D A', as a sum over blocks that a pass adds up."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import blas
from scipy.sparse import csr_array

from dlp.kernels.scaled import ScaledMatrix
from dlp.model.block import Floats

SPARSE_ROWS, SPARSE_SHARE = 1000, 1 / 16
"""From so many rows, the sum is held sparse while its upper triangle fills this share of m x m."""


class NormalMatrix(ABC):
    """A D A', for a diagonal D >= 0. How it is held is the business of a backend."""

    @abstractmethod
    def __add__(self, other: "NormalMatrix") -> "NormalMatrix":
        """The sum. It may take over this matrix's memory, but leaves the other as it is."""

    @abstractmethod
    def settle(self) -> None:
        """Finish any work that was put off, and let go of the blocks."""

    @abstractmethod
    def gram(self) -> "Gram":
        """The same matrix by its entries."""

    def diagonal(self) -> Floats:
        return self.gram().upper().diagonal()

    def times(self, v: Floats) -> Floats:
        upper = self.gram().upper()
        if isinstance(upper, np.ndarray):
            return blas.dsymv(1.0, upper.T, v, lower=1) if v.size else v
        return upper @ v + upper.T @ v - upper.diagonal() * v


Assembler = Callable[[ScaledMatrix, Floats], NormalMatrix]
"""Gives a block's term of the sum, from its A and its part of D. It can be sent to a worker."""


class Gram(NormalMatrix):
    """The entries of the upper triangle: sparse if the matrix is large and mostly zero.

    A term is not formed until the sum is needed or settled, and a dense sum then takes it in place,
    so that a whole shard fills one m x m array. Columns of weight zero cost nothing.
    """

    def __init__(
        self, formed: Floats | csr_array | None, *terms: tuple[ScaledMatrix, Floats]
    ) -> None:
        self._formed, self._terms = formed, terms

    @staticmethod
    def of(A: ScaledMatrix, D: Floats) -> "Gram":
        return Gram(None, (A, D))

    def upper(self) -> Floats | csr_array:
        """The sum. If it is an array, it is C-ordered and only its upper triangle counts."""
        total = self._formed
        for A, D in self._terms:
            rows = A.rows.kept.size
            if rows >= SPARSE_ROWS and not isinstance(total, np.ndarray):
                term = A.sparse_gram(D, _most_entries(rows))
                if term is not None:
                    total = _sum(total, term)
                    continue
            if total is None:
                total = np.zeros((rows, rows))
            elif not isinstance(total, np.ndarray):
                total = total.toarray()
            elif not total.flags.owndata:  # it lies in a message, which may be read again
                total = total.copy()
            A.add_gram(total, D)
        assert total is not None
        self._formed, self._terms = total, ()
        return total

    def dense(self) -> Floats:
        """`upper`, as an array."""
        if not isinstance(total := self.upper(), np.ndarray):
            self._formed = total = total.toarray()
        return total

    def gram(self) -> "Gram":
        return self

    def settle(self) -> None:
        self.upper()

    def __add__(self, other: NormalMatrix) -> "Gram":
        other = other.gram()
        if other._formed is None:
            return Gram(self._formed, *self._terms, *other._terms)
        return Gram(_sum(self.upper(), other._formed), *other._terms)

    def __reduce__(self) -> tuple[Any, ...]:
        return Gram, (self.upper(),)


def _sum(first: Floats | csr_array | None, second: Floats | csr_array) -> Floats | csr_array:
    """A new array: a shard's sum may be needed again, by a task that is retried."""
    if first is None:
        return second
    total = first + second
    if isinstance(total, np.ndarray):
        return np.ascontiguousarray(total)
    return total if total.nnz <= _most_entries(total.shape[0]) else total.toarray()


def _most_entries(rows: int) -> int:
    return min(int(SPARSE_SHARE * rows * rows), 1 << 30)  # which int32 can count
