"""Opening whatever a user gives as an LP, reading it, and writing it as a store or an MPS file.

`dlp.formats` is imported only where a model file is involved, so that stores do not pay for it.
"""

import os
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

from dlp.errors import DlpWarning, InputError
from dlp.model.options import Options, Path
from dlp.model.source import Source
from dlp.results.origin import Origin
from dlp.sources.arrays.checks import check_count
from dlp.sources.by_rows import ByRows, as_kept, suits_rows
from dlp.sources.generated import Generated
from dlp.sources.problem import Problem, as_problem, as_source
from dlp.sources.two_stage.problem import TwoStage, awaits_census, extensive_form
from dlp.sources.two_stage.source import ExtensiveForm
from dlp.storage import StorageOptions, StorePath, check_target, open_store, write_store
from dlp.storage.builder import Copying
from dlp.storage.stored_problem import StoredProblem, source_of
from dlp.support.suffixes import LP, SMPS, format_suffix, is_model_file, smps_files

RELAXED = "integer columns are read as continuous: the LP relaxation"


def with_scenarios(
    what: Any, samples: int | None = None, seed: int | None = None, progress: bool = False
) -> Any:
    """The program of an SMPS model, if `what` is the path of one. Anything else is as it was."""
    if isinstance(what, str | os.PathLike) and (files := smps_files(_text(what))):
        from dlp.formats.smps.reader import SmpsModel

        return SmpsModel.read(files, progress).problem(samples, seed)
    if samples is not None or seed is not None:
        raise InputError(
            "samples and seed choose the scenarios of an SMPS model, and this is not the path of "
            "one; leave them out, or name a .cor, .tim or .sto file that lies beside the other two"
        )
    return what


@contextmanager
def open_source(
    what: Problem | TwoStage | StoredProblem | Generated | StorePath | Source,
    storage_options: StorageOptions = None,
    memory_limit: int | str | None = None,
    progress: bool = False,
) -> Iterator[Source]:
    """The blocks of a `Problem`, a `Generated`, a store at a path or URL, or a model file."""
    if isinstance(what := with_scenarios(what, progress=progress), Problem):
        yield as_source(what)
    elif isinstance(what, StoredProblem):
        yield source_of(what)
    elif isinstance(what, Generated):
        from dlp.engine.process import blas_threads
        from dlp.solver.census import source_of_parts  # which needs the engine

        with blas_threads(1):  # as in a pass, or a part's own products might round otherwise
            yield source_of_parts(what, Options(memory_limit=memory_limit, progress=progress))
    elif isinstance(what, TwoStage):
        yield _of_two_stages(what, memory_limit, progress)
    elif isinstance(what, Source):
        yield what
    elif not isinstance(what, str | os.PathLike):
        raise InputError(
            f"cannot read an LP from a {type(what).__name__}; give a dlp.Problem, TwoStage or "
            "Generated, the path or URL of a store, or the path of an MPS, LP or SMPS file"
        )
    elif is_model_file(path := _text(what)):
        from dlp.formats import read_model

        with read_model(path, memory_limit=memory_limit, progress=progress) as model:
            yield model
    else:
        yield open_store(what, storage_options)


def _of_two_stages(
    problem: TwoStage, memory_limit: int | str | None, progress: bool
) -> ExtensiveForm:
    if not awaits_census(problem):
        return extensive_form(problem)
    from dlp.solver.census import after_census  # which needs the engine

    with after_census(problem, Options(memory_limit=memory_limit, progress=progress)):
        return extensive_form(problem)


def write(
    path: StorePath,
    source: Problem | TwoStage | StoredProblem | Generated | StorePath,
    *,
    blocks: int | None = None,
    samples: int | None = None,
    seed: int | None = None,
    overwrite: bool = False,
    threads: int | None = None,
    workers: int | None = None,
    client: Any = None,
    memory_limit: int | str | None = None,
    storage_options: StorageOptions = None,
    progress: bool = False,
) -> None:
    """Write a `Problem`, a `Generated`, a store or a model file to `path`, a block at a time.

    The result is an MPS file if `path` ends in .mps or .qps, perhaps with .gz, .bz2 or .xz, and
    otherwise a store, of `blocks` blocks if that is given. A tall LP is stored by rows.
    `memory_limit`, in bytes or such as "1GB", bounds the memory used to read or write a model file.

    Of a `TwoStage` or an SMPS model it is the extensive form that is written. `samples` and `seed`
    are as for `read`.

    With `workers` or `client`, as for `solve`, the workers make or read the blocks and write them.
    That is if the result is a store, and the source is not in this process's memory or files.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(
            f"cannot write to a {type(path).__name__}; the arguments are write(path, source)"
        )
    if blocks is not None:
        blocks = check_count(blocks, "blocks")
    options = Options(
        threads=threads,
        workers=workers,
        client=client,
        memory_limit=memory_limit,
        progress=bool(progress),
    )
    memory = options.memory_bytes

    # The target is checked first, because reading the source may take minutes.
    if suffix := format_suffix(target := _text(path)):
        from dlp.formats import check_output, write_mps

        if suffix == LP:
            raise InputError(f"{target}: dlp reads LP files but cannot write them; use .mps")
        if suffix in SMPS:
            raise InputError(f"{target}: dlp reads SMPS files but cannot write them; use .mps")
        if blocks is not None:
            raise InputError(f"{target}: an MPS file has no blocks; leave out `blocks`")
        check_output(target, overwrite)
        source = with_scenarios(source, samples, seed, progress)
        with open_source(source, storage_options, memory, progress) as opened:
            write_mps(target, opened, overwrite=overwrite, memory_limit=memory, progress=progress)
        return

    check_target(path, "problem", overwrite, storage_options)
    given: Any = with_scenarios(source, samples, seed, progress)
    if isinstance(given, Problem):
        given, blocks = as_source(given, blocks), None  # cut evenly, by the columns' own weights
    _write_store(
        path,
        given,
        blocks,
        replace(options, overwrite=bool(overwrite), storage_options=storage_options),
    )


def _write_store(path: StorePath, given: Any, blocks: int | None, options: Options) -> None:
    """The engine is imported only where it is needed, so that a plain copy does not pay for it."""
    overwrite, storage_options, crew = options.overwrite, options.storage_options, None
    with ExitStack() as stack:
        if options.on_a_cluster and not _only_the_driver_has(given):
            from dlp.engine.launch import crew_for
            from dlp.solver import writing

            options = (crew := stack.enter_context(crew_for(options))).options
            writing.check_shared(crew, path, overwrite, storage_options)
        if isinstance(given, Generated | TwoStage):
            from dlp.solver.census import after_census

            stack.enter_context(after_census(given, options))
        if isinstance(given, TwoStage):
            given, blocks = extensive_form(given).to_store(blocks), None
        source = stack.enter_context(
            open_source(given, storage_options, options.memory_bytes, options.progress)
        )
        tall = suits_rows(source.outline)
        if crew is not None or (tall and not isinstance(source, ByRows)):
            from dlp.transforms.given import GivenLP

            offered = stack.enter_context(GivenLP.open(source, options))
            source = offered.by_rows if tall else offered.source
        if crew is not None and (copying := Copying.of(source, blocks)).source.shared:
            writing.copy_on_workers(crew, copying, path, overwrite, storage_options)
        else:
            write_store(
                path,
                source,
                blocks=blocks,
                overwrite=overwrite,
                storage_options=storage_options,
                progress=options.progress,
            )


def _only_the_driver_has(given: object) -> bool:
    """Sending its blocks to workers would cost the driver as much as writing them."""
    if isinstance(given, Source):
        kept = as_kept(given)
        return not (kept.shared or kept.lazy)
    return _model_file(given) is not None


def _text(path: StorePath) -> str:
    text = os.fsdecode(path).removeprefix("file://")
    if not text or "\0" in text:
        raise InputError("the path is empty or holds a null character; give a path or a URL")
    return text


def read(
    path: Path | StoredProblem,
    *,
    samples: int | None = None,
    seed: int | None = None,
    storage_options: StorageOptions = None,
    progress: bool = False,
) -> Problem | TwoStage:
    """The LP of an MPS or LP file, or of a store, in memory and with its names.

    For a store that is too large for that, `dlp.open` reads no column.

    An SMPS model gives a `TwoStage`, which makes its scenarios as they are needed: all of them, or
    so many `samples`, drawn by `seed`, which is 0 if left out. With more than two periods, its
    scenarios are the second period's subtrees. If those differ in shape, it gives a `Problem`.
    """
    if (program := with_scenarios(path, samples, seed, progress)) is not path:
        return program
    with open_source(path, storage_options, progress=progress) as source:
        return as_problem(source)


def warn_if_relaxed(problem: object, source: Source) -> None:
    """A bare source comes from dlp itself, which knows that it asks for a relaxation."""
    if not isinstance(problem, Source) and marks_columns(source):
        advice = "for a whole answer, solve with whole=True or run dlp solve --whole"
        warnings.warn(f"{RELAXED}; {advice}", DlpWarning, stacklevel=4)


def marks_columns(source: Source) -> bool:
    """Whether any is marked as whole."""
    blocks = range(len(source.outline.extents))
    return source.outline.has_integers and any(source.integers(i) is not None for i in blocks)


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
    problem = with_scenarios(problem, progress=options.progress)
    if (path := _model_file(problem)) is not None:
        from dlp.formats import read_model

        return read_model(path, memory_limit=options.memory_bytes, progress=options.progress)
    from dlp.solver.census import after_census  # which needs the engine

    with after_census(problem, options), open_source(problem, options.storage_options) as source:
        return source


def _model_file(problem: object) -> str | None:
    if not isinstance(problem, str | os.PathLike):
        return None
    path = os.path.expanduser(os.fsdecode(problem).removeprefix("file://"))
    return path if is_model_file(path) else None
