"""Sifting for columns that only the user's oracle knows: solve with those so far, and ask it.

The y of one master LP after another swings widely, and columns that suit one extreme are seldom
of use at the optimum. So the oracle is asked at a mean of y and the earlier prices (Neame's
smoothing). If what it finds there would not help at y itself, it is asked again at y, and only
its word there ends the solve.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Protocol

import numpy as np
import xxhash

from dlp.errors import InputError
from dlp.kernels import matrix
from dlp.kernels.compensated import LAST_DIGITS
from dlp.model.block import Block, Floats
from dlp.model.status import Status
from dlp.monitoring.monitor import Monitor
from dlp.results.result import Result
from dlp.sources.arrays.pieces import Piece, as_sparse
from dlp.sources.generated import Arguments, as_piece

Oracle = Callable[[Floats, bool], Arguments | None]

SMOOTHING = (0.5, 0.0)
"""The earlier prices' share in each question about one y. On cutting stock and assignment, a half
saves a fifth to a quarter of the rounds, and more saves no more."""


class GrowingLP(Protocol):
    """The master problem: the LP over the columns so far."""

    @property
    def sense(self) -> float:
        """-1 for a maximisation."""

    def solve(self, vertex: bool) -> Result: ...

    def add(self, columns: Piece) -> None: ...


class OracleVerdict(Enum):
    OPEN = auto()  # a limit was met, or the master gave nothing to price at
    EXHAUSTED = auto()  # no column would help
    STUCK = auto()  # the oracle goes on giving columns that do not


@dataclass
class CheckedOracle:
    """The oracle, held to its contract."""

    oracle: Oracle
    rows: int
    calls: int = 0

    def __call__(self, y: Floats, feasible: bool) -> Piece | None:
        """If the master is not `feasible`, y is its Farkas ray."""
        self.calls += 1
        answer = self.oracle(y.copy(), feasible)
        try:
            if isinstance(answer, Mapping) and answer.get("quadratic") is not None:
                raise InputError(
                    "there is the key 'quadratic'; an oracle can add only linear columns"
                )
            return None if answer is None else self._checked(as_piece(answer))
        except InputError as error:
            raise InputError(f"in what call {self.calls:,} of price returned, {error}") from None

    def _checked(self, piece: Piece) -> Piece | None:
        block = piece.block
        if not block.cols:
            return None
        if block.matrix.rows != self.rows:
            raise InputError(
                f"A has {block.matrix.rows:,} rows, but the LP has {self.rows:,}; "
                "return whole columns, with an entry for every row"
            )
        if block.local:
            kind = "local rows" if block.subproblems else "groups, which are rows"
            raise InputError(f"there are {kind}; an oracle can add only columns")
        if (away := np.flatnonzero((block.lower > 0) | (block.upper < 0))).size:
            raise InputError(
                f"the bounds of column {away[0]} exclude 0, the value that it has had so far; "
                "put such a column in the problem from the start"
            )
        return piece


@dataclass
class Stabilised:
    """When it has ended, `result` is the master's last, and `verdict` what became of it."""

    monitor: Monitor
    vertex: bool  # whether the answer must be one
    exact: bool  # whether masters are solved to a vertex, whose y holds to the last digit
    verdict: OracleVerdict = OracleVerdict.OPEN
    result: Result = field(init=False)
    _questions: int = 0  # about the present result
    _centre: Floats | None = None  # the prices last asked at
    _seen: set[int] = field(default_factory=set)  # a digest of each column that has been given
    _waiting: list[Piece] = field(default_factory=list)

    def run(self, master: GrowingLP, oracle: CheckedOracle) -> None:
        while (y := self._prices(master)) is not None:
            if not self._review(master, oracle(y, self.result.ray is None)):
                return

    def _prices(self, master: GrowingLP) -> Floats | None:
        if self._questions == 0:
            self.result = master.solve(self.exact)
        result = self.result
        if self.monitor.stopped or result.status not in (Status.OPTIMAL, Status.INFEASIBLE):
            return None
        if (ray := result.ray) is not None:
            self._questions, scaled = len(SMOOTHING), ray / (abs(ray).max(initial=0.0) or 1.0)
            return scaled
        if self._centre is None:
            self._centre, self._questions = result.y, len(SMOOTHING) - 1
        share, self._questions = SMOOTHING[self._questions], self._questions + 1
        self._centre = share * self._centre + (1 - share) * result.y
        return self._centre

    def _review(self, master: GrowingLP, offer: Piece | None) -> bool:
        """Let the offered columns join if they help. False ends the solve."""
        fresh = offer and self._unseen(offer)
        if fresh is not None:
            self._waiting.append(fresh)
            if self._helps(fresh.block, master.sense):
                return self._add_waiting(master)
        if self._questions < len(SMOOTHING):
            return True
        wants_vertex = offer is not None or self.vertex
        if wants_vertex and not self.exact and self.result.status is Status.OPTIMAL:
            self.monitor.note("going on from vertices, whose y is exact")
            self.exact, self._centre = True, None
            return self._add_waiting(master)
        self.verdict = OracleVerdict.EXHAUSTED if offer is None else OracleVerdict.STUCK
        return False

    def _add_waiting(self, master: GrowingLP) -> bool:
        if count := sum(piece.block.cols for piece in self._waiting):
            self.monitor.note(f"{count:,} of the oracle's columns join")
        for piece in self._waiting:
            master.add(piece)
        self._waiting, self._questions = [], 0
        return True

    def _helps(self, block: Block, sense: float) -> bool:
        """Whether any column would move from 0, at the master's own y or along its ray."""
        ray = self.result.ray
        y, c = (sense * self.result.y, sense * block.c) if ray is None else (ray, 0 * block.c)
        z = c - matrix.transpose_product(block.matrix, y)
        terms = abs(c) + matrix.column_magnitudes(block.matrix, y, np.arange(z.size))
        noise = LAST_DIGITS * terms
        return bool((((z < -noise) & (block.upper > 0)) | ((z > noise) & (block.lower < 0))).any())

    def _unseen(self, piece: Piece) -> Piece | None:
        """Its columns that no earlier call gave. A second copy would double a column's bounds."""
        block, A = piece.block, as_sparse(piece.block.matrix)
        numbers = np.column_stack((block.c, block.lower, block.upper, block.whole))
        digests = []
        for j in range(block.cols):
            entries = slice(A.indptr[j], A.indptr[j + 1])
            arrays = numbers[j], A.indices[entries], A.data[entries]
            name = ascii(piece.names and piece.names[j]).encode()
            digests.append(
                xxhash.xxh3_128_intdigest(b"".join([name, *map(np.ndarray.tobytes, arrays)]))
            )
        kept = np.flatnonzero([digest not in self._seen for digest in digests])
        self._seen.update(digests)
        names = piece.names and [piece.names[j] for j in kept.tolist()]
        return Piece(matrix.take(block, kept), names) if kept.size else None
