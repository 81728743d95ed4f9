"""From a family's stripes to a store, or to an LP that draws them again when they are needed."""

import inspect
import operator
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial, reduce, wraps
from typing import Any, TypedDict, TypeVar, cast

import numpy as np

from dlp.generate import portable
from dlp.generate.drawing import Drawing, Point, StripeSums, on_threads, plan
from dlp.generate.family import FamilyFrame, Planted, Stripe
from dlp.model.block import Block, Floats, Integers, join_vectors
from dlp.model.options import Options
from dlp.model.source import Source
from dlp.model.vector import SparseVector
from dlp.sources.arrays.partition import even_edges
from dlp.sources.arrays.pieces import Piece, recut
from dlp.sources.by_rows import ByRows
from dlp.sources.digest import digest_of
from dlp.sources.generated import Generated, recorded_source
from dlp.sources.header import Header
from dlp.sources.parts import Maker, Parts, Record
from dlp.storage import StorageOptions, StorePath, check_target
from dlp.storage.builder import StoreBuilder
from dlp.storage.manifest import BY_ROWS
from dlp.storage.stored_problem import StoredProblem
from dlp.storage.stored_problem import open as open_problem

Generator = TypeVar("Generator", bound=Callable[..., object])
Found = TypeVar("Found")

Unplanted = StoredProblem | Generated


class Writing(TypedDict, total=False):
    """The keywords that every family passes on."""

    blocks: int | None
    threads: int | None
    workers: int | None
    client: Any
    memory_limit: int | str | None
    overwrite: bool
    storage_options: StorageOptions
    progress: bool


def write_family(
    path: StorePath | None,
    frame: FamilyFrame,
    x: Point,
    draw: Callable[[Stripe], Block],
    finish: Callable[[Floats, float], tuple[Header, Planted]],
    writing: Writing,
) -> Planted:
    """`draw` the stripes. From A x and c'x, `finish` gives the rows' bounds and the optimum."""
    with keeping_workers(path, writing) as kept:
        planted, problem = _make(path, Drawing(frame, x, draw), finish, **kept)
    return replace(planted, problem=problem)


def write_unplanted(
    path: StorePath | None,
    frame: FamilyFrame,
    x: Point,
    draw: Callable[[Stripe], Block],
    header: Callable[[Floats], Header],
    writing: Writing,
) -> Unplanted:
    """The same for an LP whose optimum is not known. `header` is given A x."""
    with keeping_workers(path, writing) as kept:
        _, problem = _make(path, Drawing(frame, x, draw), lambda Ax, _: (header(Ax), None), **kept)
    if path is not None:
        return open_problem(path, writing.get("storage_options"))
    assert problem is not None
    return problem


@contextmanager
def keeping_workers(path: StorePath | None, writing: Writing) -> Iterator[Writing]:
    """The same keywords, under which a family's several steps share the cluster, if there is one.

    Its crew is then the `client`, and has been seen to reach the store.
    """
    workers, client = writing.get("workers"), writing.get("client")
    if workers is None and client is None:
        yield writing
        return
    # Threads are spared the import of the engine.
    from dlp.engine.launch import crew_for
    from dlp.engine.parts import Crew
    from dlp.solver.writing import check_shared

    if isinstance(client, Crew):
        yield writing
        return
    options = Options(**{key: value for key, value in writing.items() if key != "blocks"})  # type: ignore[arg-type]
    if path is not None:
        check_target(path, "problem", options.overwrite, options.storage_options)
    with crew_for(options) as crew:
        if path is not None:
            check_shared(crew, path, options.overwrite, options.storage_options)
        yield writing | {"workers": None, "client": crew}


def summed(frame: FamilyFrame, count: Callable[[Stripe], Integers], kept: Writing) -> Integers:
    """Over all stripes, within `keeping_workers`."""
    total: Integers
    if (crew := kept.get("client")) is None:
        total = reduce(operator.add, map(count, frame.stripes()))
    else:
        total = crew.parts(range(frame.stripe_count)).map(frame.stripe).map(count).sum()
    return total


def _make(
    path: StorePath | None,
    drawing: Drawing,
    finish: Callable[[Floats, float], tuple[Header, Found]],
    *,
    blocks: int | None = None,
    threads: int | None = None,
    workers: int | None = None,
    client: Any = None,
    memory_limit: int | str | None = None,
    overwrite: bool = False,
    storage_options: StorageOptions = None,
    progress: bool = False,
) -> tuple[Found, Generated | None]:
    """Within `keeping_workers`."""
    frame = drawing.frame
    blocks, threads, nbytes = plan(frame, blocks, threads, memory_limit)
    if client is not None:
        from dlp.generate import on_workers

    def kept_of(
        stripes: Sequence[int], keep: Callable[[Block], Any]
    ) -> tuple[list[Any], StripeSums]:
        if client is not None:
            return on_workers.kept_of(client, drawing, stripes, keep)
        kept: list[Any] = []
        return kept, on_threads(drawing, stripes, keep, kept.extend, threads, progress)

    def add(stripes: Iterator[Piece]) -> None:
        for piece in recut(stripes, edges):
            builder.add(piece)

    if path is None:
        return unstored(drawing, kept_of, finish, blocks)
    edges = even_edges(frame.length, blocks)
    with StoreBuilder(path, overwrite, storage_options, frame.layout) as builder:
        if client is None:
            totals = on_threads(drawing, range(frame.stripe_count), Piece, add, threads, progress)
        else:
            totals = on_workers.write_blocks(client, drawing, builder, edges, nbytes)
        header, found = finish(*totals)
        builder.commit(replace(header, name=frame.name))
    return found, None


def family(function: Generator) -> Generator:
    """Make `function` a public family. If it stores no LP, that LP gets its `former` version."""

    @wraps(_documented(function))
    def public(*args: Any, **kwargs: Any) -> object:
        made = function(*args, **kwargs)
        if (source := _unstored_source(made)) is not None:
            quiet = kwargs | {"progress": False, "storage_options": None}
            quiet |= {"workers": None, "client": None}  # only this process has NumPy's arithmetic
            source.former = partial(_drawn_by_numpy, public, args, quiet)
        return made

    return cast(Generator, public)


def _drawn_by_numpy(
    function: Callable[..., object], args: tuple[Any, ...], kwargs: dict[str, Any]
) -> Source | None:
    with portable.numpy_arithmetic():
        return _unstored_source(function(*args, **kwargs))


def _unstored_source(made: object) -> Source | None:
    problem = made.problem if isinstance(made, Planted) else made
    return recorded_source(problem) if isinstance(problem, Generated) else None


def _documented(function: Generator) -> Generator:
    """Show in a family's help what all have in common, with `**writing` spelled out."""
    signature, shared = inspect.signature(function), inspect.signature(_make).parameters
    *own, _ = signature.parameters.values()
    parameters = [*own, *(shared[name] for name in Writing.__annotations__)]
    vars(function)["__signature__"] = signature.replace(parameters=parameters)
    density = "Each entry of A is nonzero with probability `density`; at 1 the blocks are dense.\n"
    where = "the optimum's `problem`" if signature.return_annotation is Planted else "the result"
    function.__doc__ = (
        f"{inspect.getdoc(function)}\n\n{density if 'density' in signature.parameters else ''}"
        f"If `path` is None, nothing is written, and {where} is a `dlp.Generated`.\n"
        "With `workers` or `client`, as for `solve`, the workers draw and write the blocks.\n"
        "Neither they, nor `blocks`, `threads` and `memory_limit`, change the LP."
    )
    return function


def unstored(
    drawing: Drawing,
    kept_of: Callable[[Sequence[int], Callable[[Block], Any]], tuple[list[Any], StripeSums]],
    finish: Callable[[Floats, float], tuple[Header, Found]],
    blocks: int,
) -> tuple[Found, Generated]:
    """The LP with a part for each stripe. Only those that the rows' bounds need are drawn now."""
    frame, draw = drawing.frame, drawing.draw

    def keep(block: Block) -> tuple[Record, tuple[Floats, ...]]:
        bounds = (block.lower, block.upper) if frame.layout == BY_ROWS else ()
        return Record.of(Piece(block)), bounds

    drawn, totals = kept_of(needed := _needed(drawing), keep)
    known, bounds = zip(*drawn, strict=True)
    header, found = finish(*totals)
    records = _all_records(frame, dict(zip(needed, known, strict=True)))
    maker = Maker(lambda index: Piece(draw(frame.stripe(index))))
    source: Source = Parts(maker, records, replace(header, name=frame.name).outline(), None, blocks)
    if header.c is not None:
        fingerprint = digest_of(str(source.fingerprint), header.c, "rows")
        source = ByRows(source, header.c, *map(join_vectors, zip(*bounds, strict=True)))
        source.fingerprint = fingerprint
    return found, Generated._of(source, frame.stripe_count)


def _needed(drawing: Drawing) -> Sequence[int]:
    """The stripes to draw now. The first is always one: it gives sizes, and tells seeds apart."""
    frame, x = drawing.frame, drawing.x
    if isinstance(x, SparseVector) and frame.layout is not BY_ROWS:
        return np.union1d([0], x.indices // frame.stripe_width).tolist()
    return range(frame.stripe_count)


def _all_records(frame: FamilyFrame, known: dict[int, Record]) -> list[Record]:
    first = known[0]

    def estimate(cols: int) -> Record:
        sizes = first.groups, first.nonzeros, first.nbytes
        groups, nonzeros, nbytes = (size * cols // first.cols for size in sizes)
        return Record(first.rows, cols, groups, nonzeros, nbytes, named=False)

    return [known.get(k) or estimate(len(frame.span(k))) for k in range(frame.stripe_count)]
