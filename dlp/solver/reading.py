"""Reading an LP into memory, and reading it again for a result."""

import os
from functools import partial
from typing import Any

from dlp.model.options import Options, Path
from dlp.model.source import Source
from dlp.results.origin import Origin
from dlp.solver.census import after_census
from dlp.solver.convert import open_source
from dlp.sources.problem import Problem, as_problem, as_source
from dlp.storage import StorageOptions
from dlp.storage.stored_problem import StoredProblem
from dlp.support.suffixes import is_model_file


def read(
    path: Path | StoredProblem, *, storage_options: StorageOptions = None, progress: bool = False
) -> Problem:
    """The LP of an MPS or LP file, or of a store, in memory and with its names.

    For a store that is too large for that, `dlp.open` reads no column.
    """
    with open_source(path, storage_options, progress=progress) as source:
        return as_problem(source)


def origin_of(problem: object, source: Source, memory_limit: int | None) -> Origin:
    """`source` is the problem as opened. If that is a copy, the result does not keep it."""
    if isinstance(problem, Problem):
        return Origin(partial(as_source, problem))
    if (path := _model_file(problem)) is not None:
        from dlp.formats import read_model

        return Origin.in_file(path, partial(read_model, memory_limit=memory_limit))
    return Origin.at(source)


def open_to_keep(problem: Any, options: Options) -> Source:
    """A source that needs no closing. A model file's scratch space goes when the source does."""
    if (path := _model_file(problem)) is not None:
        from dlp.formats import read_model

        return read_model(path, memory_limit=options.memory_bytes, progress=options.progress)
    with after_census(problem, options), open_source(problem, options.storage_options) as source:
        return source


def _model_file(problem: object) -> str | None:
    if not isinstance(problem, str | os.PathLike):
        return None
    path = os.path.expanduser(os.fsdecode(problem).removeprefix("file://"))
    return path if is_model_file(path) else None
