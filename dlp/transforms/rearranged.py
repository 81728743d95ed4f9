"""The user's LP, solved in another arrangement of the same rows and columns.

Groups may become plain rows, or plain rows groups, and columns may change places. No number
changes, so a point has the same residuals in either arrangement.
"""

from abc import ABC, abstractmethod

import numpy as np

from dlp.certify import Point, Ray, RayCheck, Score
from dlp.engine.lp import LP
from dlp.model.basis import Basis
from dlp.model.block import Floats
from dlp.model.source import Source
from dlp.model.vector import DenseVector, LongVector
from dlp.sources.flattened import Flattened
from dlp.transforms.formulation import Formulation, Vectors


class Arrangement(ABC):
    source: Source  # as it is solved
    reason: str  # for the log
    passes = 0  # that it took to make

    @abstractmethod
    def forward(self, point: Vectors) -> Vectors: ...

    @abstractmethod
    def back(self, point: Vectors) -> Vectors: ...

    @abstractmethod
    def back_weights(self, weights: Floats) -> Floats:
        """A vector over the rows of `source`'s A, for those of the user's."""

    def forward_columns(self, vector: LongVector) -> LongVector:
        return vector

    def back_basis(self, basis: Basis) -> Basis:
        return basis


class GroupsAsRows(Arrangement):
    def __init__(self, source: Source, cause: str) -> None:
        self._rows, self._groups = source.outline.rows, source.outline.groups
        self.source, self.passes = Flattened(source), 1
        self.reason = f"taking the {self._groups:,} groups as plain rows, because {cause}"

    def forward(self, point: Vectors) -> Vectors:
        v = np.zeros(self._groups) if point.group_duals is None else point.group_duals.dense()
        return Vectors(point.x, np.concatenate((point.y, v)))

    def back(self, point: Vectors) -> Vectors:
        return Vectors(point.x, point.y[: self._rows], DenseVector(point.y[self._rows :]))

    def back_weights(self, weights: Floats) -> Floats:
        return weights[: self._rows]


class Rearranged(Formulation):
    """`inner` is a formulation of the arrangement's source."""

    def __init__(self, arrangement: Arrangement, inner: Formulation) -> None:
        self.arrangement, self._inner, self.sense = arrangement, inner, inner.sense

    @property
    def lp(self) -> LP:
        return self._inner.lp

    def forward(self, point: Vectors, known: int | None = None) -> Point:
        # New columns may now lie anywhere. They are 0, and are only fitted to their bounds.
        known = None if known is None else self.lp.cols
        return self._inner.forward(self.arrangement.forward(point), known)

    def back(self, point: Point, budget: int | None = None) -> Vectors:
        return self.arrangement.back(self._inner.back(point, budget))

    def back_ray(self, ray: Point) -> Vectors:
        return self.arrangement.back(self._inner.back_ray(ray))

    def back_vertex(self, point: Point, basis: Basis) -> tuple[Vectors, Basis]:
        return self.back(point), self.arrangement.back_basis(basis)

    def row_weights(self, ray: Ray) -> Floats | None:
        return None if ray.weights is None else self.arrangement.back_weights(ray.weights)

    def score(self, point: Vectors, inner: Score | None = None) -> Score:
        return self._inner.score(point if inner else self.arrangement.forward(point), inner)

    def check_row_ray(self, ray: Vectors) -> RayCheck:
        return self._inner.check_row_ray(self.arrangement.forward(ray))

    def check_column_ray(self, d: LongVector) -> RayCheck:
        return self._inner.check_column_ray(self.arrangement.forward_columns(d))
