"""From a family's stripes to a store, or to an LP that draws them again when they are needed."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial, wraps
from typing import Any, TypedDict, TypeVar, cast

import numpy as np

from dlp.generate import portable
from dlp.generate.drawing import Drawing, Point, plan
from dlp.generate.family import FamilyFrame, Planted, Stripe
from dlp.model.block import Block, Floats, join_vectors
from dlp.model.source import Source
from dlp.model.vector import SparseVector
from dlp.sources.arrays.partition import even_edges
from dlp.sources.arrays.pieces import Piece, recut
from dlp.sources.by_rows import ByRows
from dlp.sources.digest import digest_of
from dlp.sources.generated import Generated, recorded_source
from dlp.sources.header import Header
from dlp.sources.parts import Maker, Parts, Record
from dlp.storage import StorageOptions, StorePath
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
    planted, problem = _make(path, frame, x, draw, finish, **writing)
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
    _, problem = _make(path, frame, x, draw, lambda total, _: (header(total), None), **writing)
    if path is not None:
        return open_problem(path, writing.get("storage_options"))
    assert problem is not None
    return problem


def _make(
    path: StorePath | None,
    frame: FamilyFrame,
    x: Point,
    draw: Callable[[Stripe], Block],
    finish: Callable[[Floats, float], tuple[Header, Found]],
    *,
    blocks: int | None = None,
    threads: int | None = None,
    memory_limit: int | str | None = None,
    overwrite: bool = False,
    storage_options: StorageOptions = None,
    progress: bool = False,
) -> tuple[Found, Generated | None]:
    blocks, threads = plan(frame, blocks, threads, memory_limit)
    drawing = Drawing(frame, x, draw, threads, progress)
    if path is None:
        return unstored(drawing, finish, blocks)
    with (
        StoreBuilder(path, overwrite, storage_options, frame.layout) as builder,
        drawing.of(range(frame.stripe_count), Piece) as pieces,
    ):
        for piece in recut(pieces, even_edges(frame.length, blocks)):
            builder.add(piece)
        header, found = finish(*drawing.totals())
        builder.commit(replace(header, name=frame.name))
    return found, None


def family(function: Generator) -> Generator:
    """Make `function` a public family. If it stores no LP, that LP gets its `former` version."""

    @wraps(_documented(function))
    def public(*args: Any, **kwargs: Any) -> object:
        made = function(*args, **kwargs)
        if (source := _unstored_source(made)) is not None:
            quiet = kwargs | {"progress": False, "storage_options": None}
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
        "`blocks`, `threads` and `memory_limit` do not change the LP."
    )
    return function


def unstored(
    drawing: Drawing, finish: Callable[[Floats, float], tuple[Header, Found]], blocks: int
) -> tuple[Found, Generated]:
    """The LP with a part for each stripe. Only those that the rows' bounds need are drawn now."""
    frame, draw = drawing.frame, drawing.draw

    def keep(block: Block) -> tuple[Record, tuple[Floats, ...]]:
        bounds = (block.lower, block.upper) if frame.layout is BY_ROWS else ()
        return Record.of(Piece(block)), bounds

    with drawing.of(needed := _needed(drawing), keep) as drawn:
        known, bounds = zip(*drawn, strict=True)
    header, found = finish(*drawing.totals())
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
