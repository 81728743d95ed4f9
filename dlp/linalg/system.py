"""The one interface through which a method solves  (A D A' + diag(shift)) d = g.

    system = NewtonSystem(setting.usage())                  # set up, once for many steps
    ADA = form.sweep(system.assembler(), form.A, D)         # as a rule beside other sums
    system.update(ADA, shift)
    d = system.solve(g)                                     # as often as needed

Whether the matrix is dense, sparse or never formed is settled here, anew for each matrix.
"""

import functools
from collections.abc import Iterable

from dlp.errors import ResourceError
from dlp.linalg.backend import Backend, Inverse, NotConvergedError, Usage
from dlp.linalg.dense import Dense
from dlp.linalg.iterative import Iterative
from dlp.linalg.normal import Assembler, NormalMatrix
from dlp.linalg.sparse import Sparse
from dlp.model.block import Floats
from dlp.model.units import format_bytes

BACKENDS: tuple[type[Backend], ...] = (Iterative, Sparse, Dense)
"""In order of preference. Of those that serve a usage, the first says how the matrix is summed,
and the first that a matrix suits solves with it."""


class NewtonSystem:
    shift: float | Floats
    backend: Backend  # the one that has the present matrix

    def __init__(self, usage: Usage) -> None:
        self._backends = [backend(usage) for backend in BACKENDS if backend.serves(usage)]
        self._inverse: Inverse | None = None
        self._provision = usage.provision

    def assembler(self) -> Assembler:
        """Begin a new matrix. The last is let go, so that this one takes its place in memory."""
        self._inverse = None
        return functools.partial(self._backends[0].assemble, memory=self._provision.sum_memory)

    def update(self, matrix: NormalMatrix, shift: float | Floats) -> None:
        """Take the sum of a pass's terms. It is left as it is, and may be given again."""
        self.shift = shift
        self._invert(matrix, self._backends)

    def modify(self, entering: Iterable[Floats], leaving: Iterable[Floats]) -> bool:
        """Add a a' for each entering column a, and subtract it for each leaving one.

        False means that this cannot be done, and that the next solve needs an `update`.
        """
        return self._inverse is not None and self._inverse.modify(entering, leaving)

    def solve(self, g: Floats) -> Floats:
        """d, for a matrix within rounding of the given one, or to the usage's tolerance.

        Dependent rows do no harm if g is consistent. A caller that needs more refines d.
        """
        assert self._inverse is not None, "no matrix has been given"
        try:
            return self._inverse.solve(g)
        except NotConvergedError as failure:
            matrix = failure.matrix
        self._invert(matrix, self._backends[self._backends.index(self.backend) + 1 :])
        return self.solve(g)

    def _invert(self, matrix: NormalMatrix, backends: list[Backend]) -> None:
        self._inverse = None
        for self.backend in backends:
            self._inverse = self.backend.invert(matrix, self.shift)
            if self._inverse is not None:
                return
        raise ResourceError(
            f"the Newton system of {matrix.diagonal().size:,} rows has no factor within the "
            f"{format_bytes(self._provision.memory)} that are left for it; raise memory_limit"
        )
