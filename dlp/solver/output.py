"""Writing a result where `output=` says: a solution store, or a CSV file by name."""

import dataclasses
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from dlp import storage
from dlp.engine.collect import brought_home
from dlp.engine.parts import Crew
from dlp.errors import ClusterError, DlpError, DlpWarning, InputError, StoreError
from dlp.model.options import Options, Path
from dlp.model.source import Source
from dlp.model.status import Status
from dlp.model.vector import LongVector
from dlp.monitoring.deadline import StoppedError, impatiently
from dlp.results.result import OutputError, Result
from dlp.solver.long_vectors import WorkersEncoder, is_long
from dlp.solver.verification import PROOFS
from dlp.sources.digest import file_digest
from dlp.storage.solution import solution_vectors
from dlp.support.suffixes import is_csv

_reads_back: ContextVar[bool] = ContextVar("reads_back", default=False)


@contextmanager
def reading_back() -> Iterator[None]:
    """Within, a result reads its long vectors from the store that workers have written, so that
    they never cross the driver. That is for a command: a program's result must outlive its output.
    """
    token = _reads_back.set(True)
    try:
        yield
    finally:
        _reads_back.reset(token)


@dataclass(frozen=True)
class Output:
    """With a checkpoint, a solve may replace the output that it wrote itself on an earlier run."""

    path: Path
    options: Options
    checkpoint: storage.Checkpoint | None

    def check(self) -> None:
        """Refuse a bad place before the solve, not after it."""
        location = storage.location_of(self.path)
        if self.checkpoint is not None and _overlap(location, self.checkpoint.location):
            raise InputError(
                f"output and checkpoint share {min(location, self.checkpoint.location)}; "
                "give each a path of its own"
            )
        overwrite = self._own_receipt() is not None or self.options.overwrite
        if is_csv(self.path):
            from dlp import formats

            formats.check_output(location if "://" in location else self.path, overwrite)
        else:
            storage.check_target(self.path, "solution", overwrite, self.options.storage_options)

    def write(
        self, result: Result, source: Source, problem: str | None, crew: Crew | None = None
    ) -> Result:
        """`problem` is the digest that the checkpoint knows it by."""
        try:
            receipt = self._own_receipt()
            if receipt is None or receipt.problem != problem:
                result = self._write(result, source, self.options.overwrite, crew)
            elif receipt.status in PROOFS and (receipt.vertex or result.basis is None):
                return result  # the answer is there already, with the account of its own run
            else:
                result = self._write(result, source, True, crew)
        except DlpError as error:
            objective = f"with objective {result.objective:.12g}, " if result._ray is None else ""
            raise OutputError(
                f"the solve ended as {result.status}, {objective}"
                f"but its output was not written: {error}",
                result,
            ) from error
        self._leave_receipt(result, problem)
        return result

    @cached_property
    def _receipt(self) -> storage.Receipt | None:
        """Read before the solve, so that the output does not depend on reaching the checkpoint."""
        return None if self.checkpoint is None else self.checkpoint.read_receipt()

    def _own_receipt(self) -> storage.Receipt | None:
        """The checkpoint's receipt, if it is for what lies at the path now, and for this `tol`."""
        receipt = self._receipt
        if receipt is None or receipt.tol != self.options.tol:
            return None
        return receipt if receipt.digest == self._digest() else None

    def _leave_receipt(self, result: Result, problem: str | None) -> None:
        if self.checkpoint is None or problem is None:
            return
        try:
            if (digest := self._digest()) is not None:
                tol, vertex = float(self.options.tol), result.basis is not None
                receipt = storage.Receipt(problem, tol, result.status, digest, vertex)
                with impatiently():
                    self.checkpoint.write_receipt(receipt)
        except StoreError as error:
            message = f"the output is written, but its checkpoint does not know that: {error}"
            warnings.warn(message, DlpWarning, stacklevel=2)

    def _digest(self) -> str | None:
        if not is_csv(self.path):
            return storage.solution_digest(self.path, self.options.storage_options)
        with suppress(OSError):
            return file_digest(storage.location_of(self.path))
        return None

    def _write(self, result: Result, source: Source, overwrite: bool, crew: Crew | None) -> Result:
        """If the cluster fails now, the driver writes a point that it holds."""
        if crew is not None and crew.remote:
            try:
                return self._write_by(crew, result, source, overwrite)
            except (ClusterError, StoppedError):
                if any(vector.shared for vector in _vectors_of(result).values()):
                    raise
        return self._write_by(None, result, source, overwrite)

    def _write_by(
        self, crew: Crew | None, result: Result, source: Source, overwrite: bool
    ) -> Result:
        if is_csv(self.path):
            from dlp.solver.csv_output import write_csv

            write_csv(self.path, result, source, overwrite, crew)
            return result
        solution = as_solution(result, source, self.options.tol)
        stored = storage.write_solution(
            self.path,
            solution,
            overwrite=overwrite,
            storage_options=self.options.storage_options,
            encoder=None if crew is None else WorkersEncoder(crew),
        )
        if not _reads_back.get():
            return result
        names = {id(vector): name for name, vector in solution_vectors(solution).items()}
        away = {
            field: v for field, v in _vectors_of(result).items() if v.shared and is_long(v.size)
        }
        written: Any = {field: stored[names[id(v)]] for field, v in away.items()}
        return dataclasses.replace(result, **written)


def at_home(result: Result, budget: int) -> Result:
    """With vectors that outlast the cluster, of which at most `budget` bytes each are in memory."""
    vectors = _vectors_of(result).items()
    away = {field: v for field, v in vectors if v.shared}
    copies: Any = {field: brought_home(vector, budget) for field, vector in away.items()}
    return dataclasses.replace(result, **copies) if copies else result


def _vectors_of(result: Result) -> dict[str, LongVector]:
    fields = "_x", "_ray", "_local_duals", "_local_ray"
    return {field: vector for field in fields if (vector := getattr(result, field))}


def as_solution(result: Result, source: Source, tol: float) -> storage.Solution:
    return storage.Solution(
        status=result.status,
        objective=result.objective,
        x=result._x,
        y=result.y,
        row_ray=result.ray if result.status == Status.INFEASIBLE else None,
        column_ray=result._ray if result.status == Status.UNBOUNDED else None,
        summary={**summary(result), "tol": tol},
        fingerprint=source.fingerprint,
        basis=result.basis,
        local_duals=result._local_duals,
        local_ray=result._local_ray,
        subproblems=source.outline.subproblems > 0,
    )


def summary(result: Result) -> dict[str, storage.JSON]:
    """How the solve went, apart from its status and objective."""
    return {
        "feasible": result.feasible,
        "bound": result.bound,
        "residuals": dataclasses.asdict(result.residuals),
        "iterations": result.iterations,
        "passes": result.passes,
        "seconds": result.seconds,
        "method": result.method,
        "message": result.message,
        "details": result.details,
    }


def _overlap(first: str, second: str) -> bool:
    """Whether two locations are the same, or one lies within the other."""
    shorter, longer = sorted(f"{location.replace(os.sep, '/')}/" for location in (first, second))
    return longer.startswith(shorter)
