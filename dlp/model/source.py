"""Where blocks come from: a store, a model file or arrays in memory look alike from above."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from dlp.model.block import Block, Flags, Floats

BLOCK_NONZEROS = 1 << 21
"""The default block size, about 20 MB: reads run at full speed, yet a few fit in little memory."""

COLUMN_WEIGHT = 4
"""A column counts as at least this many nonzeros, for its cost, bounds and solver state."""


@dataclass(frozen=True)
class Extent:
    """What is known of a block without reading it."""

    start: int
    stop: int
    nonzeros: int
    nbytes: int  # in memory, once read
    local_rows: range = range(0)  # the numbers of those that lie in it
    subproblems: int = 0  # that those rows make; 0 if they are groups
    local_nonzeros: int = 0  # of the subproblems, as if none shared a matrix
    has_squares: bool = field(default=False, kw_only=True)
    has_integers: bool = field(default=False, kw_only=True)  # it may have, if it is read lazily

    @classmethod
    def of(cls, block: Block) -> "Extent":
        sizes = block.start, block.stop, block.matrix.nonzeros, block.nbytes
        has = {
            "has_squares": block.quadratic is not None,
            "has_integers": block.integer is not None,
        }
        if own := block.subproblems:
            return cls(*sizes, own.numbers, own.units, own.nonzeros, **has)
        return cls(*sizes, block.local.numbers if block.local else range(0), **has)


@dataclass(frozen=True)
class Outline:
    """All of an LP but its columns. The extents are non-empty and cover 0..cols in order."""

    row_lower: Floats
    row_upper: Floats
    extents: tuple[Extent, ...]
    maximize: bool = False
    offset: float = 0.0
    name: str | None = None
    linking: bool = False  # the subproblems' rows have entries in the first block, which has none

    @property
    def rows(self) -> int:
        return self.row_lower.size

    @property
    def cols(self) -> int:
        return self.extents[-1].stop if self.extents else 0

    @property
    def edges(self) -> list[int]:
        """Where each block starts, and where the last one stops."""
        return [0, *(extent.stop for extent in self.extents)]

    @cached_property
    def nonzeros(self) -> int:
        return sum(extent.nonzeros for extent in self.extents)

    @cached_property
    def local_rows(self) -> int:
        """They are not among the `rows`, nor their entries among the `nonzeros`."""
        return sum(len(extent.local_rows) for extent in self.extents)

    @cached_property
    def subproblems(self) -> int:
        """0 if the local rows are groups."""
        return sum(extent.subproblems for extent in self.extents)

    @cached_property
    def has_squares(self) -> bool:
        return any(extent.has_squares for extent in self.extents)

    @cached_property
    def has_integers(self) -> bool:
        return any(extent.has_integers for extent in self.extents)

    @property
    def linking_columns(self) -> int:
        return self.extents[0].stop if self.linking else 0

    @property
    def merged_cols(self) -> int:
        """About how many columns there are, if those of each unit count as one."""
        return sum(e.subproblems or len(e.local_rows) or e.stop - e.start for e in self.extents)


class Source(ABC):
    """An LP that is read one block at a time, from any thread."""

    outline: Outline

    shared: bool = False
    """Whether a pickled copy reads the same blocks on another host. If not, blocks are sent."""

    resident: bool = False
    """Whether the blocks are in memory already, so that caching them would gain nothing."""

    remote: bool = False
    """Whether a read waits on a network, so that several should be under way at once."""

    lazy: bool = False
    """Whether it reads a user's Zarr or Dask arrays, which other hosts may or may not see."""

    fingerprint: str | None = None
    """A digest of the whole LP, where one is known without reading it."""

    former: Callable[[], "Source | None"] | None = None
    """Makes this LP as earlier releases had it, and so with their fingerprint: with other last
    digits, or with no column marked whole."""

    @abstractmethod
    def read(self, index: int) -> Block:
        """The block of `outline.extents[index]`, with costs in the user's sense."""

    def blocks(self) -> Iterator[Block]:
        return map(self.read, range(len(self.outline.extents)))

    def integers(self, index: int) -> Flags | None:
        """One block's `integer` flags. A source that can give them without the block does so."""
        return self.read(index).integer if self.outline.extents[index].has_integers else None

    def samples(self) -> Sequence[Floats]:
        """If it is `lazy`, a few entries of each such array."""
        return ()

    def row_names(self) -> Sequence[str] | None:
        return None

    def column_names(self, index: int) -> Sequence[str] | None:
        """The names of one block's columns."""
        return None

    def local_row_names(self, index: int) -> Sequence[str] | None:
        """The names of one block's local rows, if they have their own."""
        return None

    def unweighted(self, index: int) -> tuple[Block, Floats | None]:
        """A block of scenarios with their own costs, and the probability that multiplies each
        one's. If none is known, it is the block as it is read."""
        return self.read(index), None
