"""Writing a result where `output=` says: a solution store, or a CSV file by name."""

import dataclasses
import os
from collections.abc import Iterator

import numpy as np

from dlp import storage
from dlp.block import Floats
from dlp.kernels import matrix
from dlp.options import Options, Path
from dlp.result import Result
from dlp.source import Source
from dlp.status import Status
from dlp.suffixes import compression_suffix


def check_output(options: Options) -> None:
    """Refuse a bad place before the solve, not after it."""
    if options.output is None:
        return
    if _is_csv(options.output):
        from dlp import formats

        formats.check_output(options.output, options.overwrite)
    else:
        storage.check_target(options.output, "solution", options.overwrite, options.storage_options)


def write_output(result: Result, source: Source, options: Options) -> None:
    if options.output is None:
        return
    if _is_csv(options.output):
        _write_csv(options.output, result, source, options.overwrite)
        return
    solution = storage.Solution(
        status=result.status,
        objective=result.objective,
        x=result._x,
        y=result.y,
        row_ray=result.ray if result.status == Status.INFEASIBLE else None,
        column_ray=result._ray if result.status == Status.UNBOUNDED else None,
        summary={**summary(result), "tol": options.tol},
        fingerprint=source.fingerprint,
    )
    storage.write_solution(
        options.output,
        solution,
        overwrite=options.overwrite,
        storage_options=options.storage_options,
    )


def summary(result: Result) -> dict[str, storage.JSON]:
    """How the solve went, apart from its status and objective."""
    return {
        "residuals": dataclasses.asdict(result.residuals),
        "iterations": result.iterations,
        "passes": result.passes,
        "seconds": result.seconds,
        "method": result.method,
        "message": result.message,
    }


def _is_csv(path: Path) -> bool:
    name = os.fspath(path).lower().removesuffix(compression_suffix(path) or "")
    return name.endswith(".csv")


def _write_csv(path: Path, result: Result, source: Source, overwrite: bool) -> None:
    from dlp.formats import write_solution_csv

    activity = np.zeros(source.outline.rows)

    def columns() -> Iterator[tuple[Floats, Floats]]:
        for index in range(len(source.outline.extents)):
            block = source.read(index)
            x = result._x.part(block.start, block.stop)
            activity[:] += matrix.product(block.matrix, x)
            yield x, matrix.reduced_costs(block, result.y)

    write_solution_csv(path, source, columns(), lambda: activity, result.y, overwrite=overwrite)
