"""The first transform: from the user's LP to the minimisation that is solved.

Each is made from an engine that runs on the source in this table.

    Primal          the user's source
    LocalAsRows     `Flattened(source)`
    Rearranged      `SortedCopy.of(...).source`, in `sorting`
    DualOfRows      `TallColumns(...)`, in `dual`
    DualOfComponents    `ComponentColumns(...)`, and another engine on the user's source

Results, checkpoints, warm starts and verification are in the user's terms, and no solver knows
which of these it has.
"""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from dlp import certify
from dlp.certify import Point, Ray, RayCheck, Score
from dlp.certify.passes import supported
from dlp.engine.base import Engine
from dlp.engine.collect import collect
from dlp.engine.lp import LP
from dlp.engine.state import PerBlock
from dlp.kernels import pricing
from dlp.model.basis import Basis
from dlp.model.block import Block, Floats
from dlp.model.vector import DenseVector, LongVector, OverLocalRows, SparseVector
from dlp.transforms.transform import Transform


@dataclass(frozen=True)
class Vectors:
    """A point in the user's terms, which outlives the engine."""

    x: LongVector
    y: Floats
    local_duals: LongVector | None = None  # if the LP has groups; by default the best for y


class Formulation(Transform[Vectors]):
    """A transform that also has points and rays judged on the user's LP.

    It must, since the engine holds that LP only in the form in which it is solved.
    """

    sense: float  # -1 if the user's LP is a maximisation

    @property
    def passes(self) -> int:
        """Over the LP so far, in whichever form."""
        return self.lp.engines[0].passes

    @abstractmethod
    def forward(self, point: Vectors, known: int | None = None) -> Point:
        """If it solved an earlier LP, of `known` columns, x is fitted to the present bounds."""

    def forward_basis(self, point: Vectors, basis: Basis) -> Basis:
        """That of this earlier point. With groups only its size counts, as x shows each one's."""
        return basis

    @abstractmethod
    def back(self, point: Point, budget: int | None = None) -> Vectors:
        """Without the point's support this costs a pass. x beyond `budget` bytes goes to a file."""

    @abstractmethod
    def back_vertex(self, point: Point, basis: Basis) -> tuple[Vectors, Basis]: ...

    @abstractmethod
    def row_weights(self, ray: Ray) -> Floats | None:
        """Each row's share in the proof, if that ray shows the user's LP to be infeasible."""

    @abstractmethod
    def score(self, point: Vectors, inner: Score | None = None) -> Score:
        """On the user's LP. The `inner` score, of the same point on `lp`, may save the pass."""

    @abstractmethod
    def check_row_ray(self, ray: Vectors) -> RayCheck: ...

    @abstractmethod
    def check_column_ray(self, d: LongVector) -> RayCheck: ...

    def _signed(self, y: Floats) -> Floats:
        """Between the user's sense and a minimisation, either way."""
        return _times(y, self.sense)

    def _signed_score(self, score: Score) -> Score:
        return Score(
            self.sense * score.objective + 0.0, score.residuals, score.error, score.scaled_error
        )


class Primal(Formulation):
    """The user's LP as it is, but always as a minimisation.

    A subclass has the same rows and columns in another arrangement. No number changes, so a point
    has the same residuals in either. An x of more than `budget` bytes goes back in a file.
    """

    def __init__(self, engine: Engine, budget: int) -> None:
        self._lp, self.budget = LP.of(engine), budget
        self.sense = -1.0 if engine.outline.maximize else 1.0

    @property
    def lp(self) -> LP:
        return self._lp

    def forward(self, point: Vectors, known: int | None = None) -> Point:
        point = self._arranged(point)
        x = self.lp.spread(point.x)
        if known is not None:
            x = self.lp.derive(_fit, self.lp.block, x, known)
        v = self._over_local_rows(point)
        v = v and self.lp.derive(_times, v, self.sense)
        at_hand = point.x.part(0, self.lp.linking_columns) if known is None else None
        return Point(x, self._signed(point.y), local_duals=v, linking=at_hand)

    def back(self, point: Point, budget: int | None = None) -> Vectors:
        return self._collect(point, self.sense, self.budget if budget is None else budget)

    def back_ray(self, ray: Point) -> Vectors:
        return self._collect(ray, 1.0, self.budget)

    def back_vertex(self, point: Point, basis: Basis) -> tuple[Vectors, Basis]:
        return self.back(point), basis

    def row_weights(self, ray: Ray) -> Floats | None:
        return None if ray.weights is None else self._restored_rows(ray.weights)

    def score(self, point: Vectors, inner: Score | None = None) -> Score:
        return self._signed_score(inner or certify.certify(self.lp, self.forward(point)))

    def check_row_ray(self, ray: Vectors) -> RayCheck:
        ray = self._arranged(ray)
        return certify.check_row_ray(self.lp, ray.y, self._over_local_rows(ray))

    def check_column_ray(self, d: LongVector) -> RayCheck:
        return certify.check_column_ray(self.lp, self.lp.spread(self._arranged_columns(d)))

    def _arranged(self, point: Vectors) -> Vectors:
        """From the user's rows, groups and columns to the engine's."""
        return point

    def _arranged_columns(self, vector: LongVector) -> LongVector:
        return vector

    def _restored(self, point: Vectors) -> Vectors:
        """From the engine's rows, groups and columns to the user's."""
        return point

    def _restored_rows(self, vector: Floats) -> Floats:
        return vector

    def _over_local_rows(self, point: Vectors) -> PerBlock[Floats] | None:
        given = point.local_duals
        return self.lp.spread(OverLocalRows(given)) if given and self.lp.local_rows else None

    def _collect(self, point: Point, sense: float, budget: int) -> Vectors:
        lp, wanted = self.lp, []
        if point.support is None:
            wanted.append((point.x, lp.cols))
        if lp.local_rows:
            block = lp.derive(Block.tangent, lp.block, point.x) if lp.has_squares else lp.block
            v = point.local_duals or lp.derive(certify.best_local_duals, block, point.y)
            v = lp.derive(_as_judged, lp.block, v) if lp.subproblems else v
            wanted.append((lp.derive(_times, v, sense), lp.local_rows))
        found = collect(lp, wanted, budget)
        if point.support is not None:
            nonzeros = map(np.concatenate, zip(*point.support, strict=True))
            found.insert(0, SparseVector(lp.cols, *nonzeros))
        return self._restored(Vectors(found[0], _times(point.y, sense), *found[1:]))


class LocalAsRows(Primal):
    """The user's `rows`, and then each local row as a plain one."""

    def __init__(self, rows: int, engine: Engine, budget: int) -> None:
        super().__init__(engine, budget)
        self._rows = rows

    def _arranged(self, point: Vectors) -> Vectors:
        given = point.local_duals
        v = np.zeros(self.lp.rows - self._rows) if given is None else given.dense()
        return Vectors(point.x, np.concatenate((point.y, v)))

    def _restored(self, point: Vectors) -> Vectors:
        return Vectors(point.x, point.y[: self._rows], DenseVector(point.y[self._rows :]))

    def _restored_rows(self, vector: Floats) -> Floats:
        return vector[: self._rows]


def _times(duals: Floats, sense: float) -> Floats:
    return sense * duals + 0.0  # which turns -0 into 0


def _as_judged(block: Block, v: Floats) -> Floats:
    """`certify` takes a local dual as 0 if its sign has no finite bound to rest on."""
    if (own := block.local) is None:
        return v
    return supported(v, own.lower, own.upper)


def _fit(block: Block, x: Floats, known: int) -> Floats:
    """x within the bounds as they are now. The columns from `known` on are new, and nonbasic."""
    fitted = np.clip(x, block.lower, block.upper)
    if known < block.stop:
        first = max(0, known - block.start)
        fitted[first:] = pricing.nonbasic_by_cost(block)[first:]
    return fitted
