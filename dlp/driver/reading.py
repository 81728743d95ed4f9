"""Reading an LP into memory, and reading it again for a result."""

import os
from functools import partial

from dlp.driver.convert import open_source
from dlp.model.options import Path
from dlp.model.origin import Origin
from dlp.model.problem import Problem, as_source
from dlp.model.source import Source
from dlp.model.suffixes import is_model_file
from dlp.model.whole import as_problem
from dlp.storage import StorageOptions
from dlp.storage.stored_problem import StoredProblem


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
    if isinstance(problem, str | os.PathLike) and is_model_file(os.fsdecode(problem)):
        from dlp.formats import ModelFile, read_model

        if isinstance(source, ModelFile):
            return Origin.in_file(source.path, partial(read_model, memory_limit=memory_limit))
    return Origin(lambda: source)
