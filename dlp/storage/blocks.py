"""How one block is laid out in a store."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dlp.model.block import (
    Block,
    DenseColumns,
    Flags,
    Floats,
    SparseColumns,
    as_integers,
    index_type,
)
from dlp.model.source import Extent
from dlp.sources.arrays.pieces import Piece, as_squares
from dlp.storage.arrays import (
    FLAG_TYPES,
    FLOAT_TYPES,
    INDEX_TYPES,
    Array,
    ConstantArray,
    Mismatch,
    decode_flags,
    encode_flags,
    encode_names,
    footprint_of,
    narrowed,
    parse_array,
    with_chunks,
)
from dlp.storage.files import METADATA, Files, group_document, join_key
from dlp.storage.groups import StoredGroups, parse_groups, write_groups
from dlp.storage.manifest import BY_COLUMNS, Layout, Manifest, parse_count
from dlp.storage.repeats import (
    ArrayWriter,
    StoredNames,
    Vector,
    arrays_of,
    parse_names,
    parse_vector,
)
from dlp.storage.subproblems import StoredSubproblems, parse_subproblems, write_subproblems


def write_block(writer: ArrayWriter, group: str, piece: Piece, layout: Layout) -> Manifest:
    """Store a block in a new group, and return its entry for the manifest."""
    with writer.batch():
        return _write_arrays(writer, group, piece, layout)


def _write_arrays(writer: ArrayWriter, group: str, piece: Piece, layout: Layout) -> Manifest:
    block, matrix = piece.block, piece.block.matrix
    vectors: dict[str, NDArray[Any]] = {"c": block.c} if layout == BY_COLUMNS else {}
    vectors.update(zip(layout.cut_bounds, (block.lower, block.upper), strict=True))
    if (q := as_squares(block.quadratic)) is not None:
        vectors["quadratic"] = q
    if (flags := as_integers(block.integer)) is not None:
        vectors["integer"] = encode_flags(flags)
    arrays: dict[str, NDArray[Any]] = {}
    if isinstance(matrix, DenseColumns):
        arrays[layout.dense] = matrix.transposed
    else:
        arrays["indptr"] = narrowed(matrix.indptr, matrix.nonzeros)
        arrays["indices"] = narrowed(matrix.indices, max(matrix.rows - 1, 0))
        arrays["data"] = matrix.data
    writer.files.write(join_key(writer.folder, group, METADATA), group_document())
    entry: dict[str, Any] = {
        "start": int(block.start),
        "stop": int(block.stop),
        "layout": "dense" if isinstance(matrix, DenseColumns) else "sparse",
    }
    if own := block.subproblems:  # only a reader of these knows the forms that save repeats
        entry |= {name: writer.once(f"{group}/{name}", a) for name, a in arrays.items()}
        entry |= {
            key: writer.repeating(f"{group}/{key}", a, own.units) for key, a in vectors.items()
        }
        if piece.names is not None:
            entry["names"] = writer.names(f"{group}/names", piece.names, own.units)
        return entry | {"local_rows": write_subproblems(writer, f"{group}/local_rows", piece)}
    if piece.names is not None:
        arrays["names"] = encode_names(piece.names)
    entry |= {name: writer.plain(f"{group}/{name}", a) for name, a in (vectors | arrays).items()}
    if block.groups:
        entry["groups"] = write_groups(writer.files, writer.folder, f"{group}/groups", block.groups)
    return entry


@dataclass(frozen=True)
class StoredSparse:
    rows: int
    indptr: Array
    indices: Array
    data: Array

    @property
    def arrays(self) -> tuple[Array, ...]:
        return self.indptr, self.indices, self.data

    @property
    def nonzeros(self) -> int:
        return self.data.shape[0]

    @property
    def nbytes(self) -> int:
        index_bytes = np.dtype(index_type(self.rows)).itemsize
        return 4 * self.indptr.shape[0] + index_bytes * self.nonzeros + footprint_of(self.data)

    def read(self, files: Files) -> SparseColumns:
        # Kernels check no bounds, and a checksum vouches only for what some program wrote.
        indptr = self.indptr.read(files).astype(np.uint32, copy=False)
        if indptr[0] != 0 or indptr[-1] != self.nonzeros or (indptr[1:] < indptr[:-1]).any():
            raise Mismatch("indptr does not rise from 0 to the number of nonzeros")
        indices = self.indices.read(files)
        if indices.size and int(indices.max()) >= self.rows:
            raise Mismatch("a row index is out of range")
        widened: NDArray[Any] = indices.astype(index_type(self.rows), copy=False)
        return SparseColumns(self.rows, indptr, widened, self.data.read(files))


@dataclass(frozen=True)
class StoredDense:
    transposed: Array

    @property
    def arrays(self) -> tuple[Array, ...]:
        return (self.transposed,)

    @property
    def nonzeros(self) -> int:
        return self.transposed.shape[0] * self.transposed.shape[1]

    @property
    def nbytes(self) -> int:
        return 8 * self.nonzeros

    def read(self, files: Files) -> DenseColumns:
        return DenseColumns(self.transposed.read(files))


@dataclass(frozen=True)
class StoredBlock:
    start: int
    stop: int
    matrix: StoredSparse | StoredDense
    c: Vector
    lower: Vector
    upper: Vector
    names: StoredNames | None
    local: StoredGroups | StoredSubproblems | None
    quadratic: Vector | None
    integer: Vector | None

    @property
    def subproblems(self) -> StoredSubproblems | None:
        return self.local if isinstance(self.local, StoredSubproblems) else None

    @property
    def extent(self) -> Extent:
        costs, own = footprint_of(self.c), self.subproblems
        if own and not isinstance(own.probabilities, ConstantArray | None):
            costs = 8 * (self.stop - self.start)
        nbytes = self.matrix.nbytes + costs + footprint_of(self.lower) + footprint_of(self.upper)
        nbytes += self.local.nbytes if self.local else 0
        nbytes += footprint_of(self.quadratic) if self.quadratic else 0
        nbytes += footprint_of(self.integer) // 8 if self.integer else 0  # a byte for a flag
        numbers = self.local.numbers if self.local else range(0)
        sizes = (own.units, own.nonzeros) if own else ()
        has = {"has_squares": self.quadratic is not None, "has_integers": self.integer is not None}
        return Extent(self.start, self.stop, self.matrix.nonzeros, nbytes, numbers, *sizes, **has)

    @property
    def arrays(self) -> list[Array]:
        vectors = self.c, self.lower, self.upper, self.quadratic, self.integer
        own = arrays_of(*self.matrix.arrays, *vectors, self.names)
        return own + (self.local.arrays if self.local else [])

    def read(self, files: Files) -> Block:
        block, probabilities = self.unweighted(files)
        return Piece(block, probabilities=probabilities).weighted().block

    def integers(self, files: Files) -> Flags | None:
        return decode_flags(self.integer.read(files)) if self.integer else None

    def unweighted(self, files: Files) -> tuple[Block, Floats | None]:
        """The block as it is stored, and any probabilities that multiply its costs."""
        if files.remote:
            names = arrays_of(self.names, self.subproblems.names if self.subproblems else None)
            files = with_chunks(files, (array for array in self.arrays if array not in names))
        c, lower, upper = (array.read(files) for array in (self.c, self.lower, self.upper))
        local = self.local.read(files) if self.local else None
        q = self.quadratic.read(files) if self.quadratic else None
        A, flags = self.matrix.read(files), self.integers(files)
        block = Block(self.start, A, c, lower, upper, local=local, quadratic=q, integer=flags)
        probabilities = self.subproblems.probabilities if self.subproblems else None
        return block, probabilities.read(files) if probabilities else None


def parse_block(
    entry: Manifest, folder: str, rows: int, layout: Layout, linking: int
) -> StoredBlock:
    """`linking` is the LP's number of linking columns."""
    start, stop = parse_count(entry["start"]), parse_count(entry["stop"])
    cols = stop - start
    matrix: StoredSparse | StoredDense
    if entry["layout"] == "dense":
        matrix = StoredDense(parse_array(entry[layout.dense], folder, FLOAT_TYPES, (cols, rows)))
    elif entry["layout"] == "sparse":
        nonzeros = entry["data"]["shape"][0]
        matrix = StoredSparse(
            rows,
            parse_array(entry["indptr"], folder, INDEX_TYPES, (cols + 1,)),
            parse_array(entry["indices"], folder, INDEX_TYPES, (nonzeros,)),
            parse_array(entry["data"], folder, FLOAT_TYPES, (nonzeros,)),
        )
    else:
        raise ValueError(f"{entry['layout']!r} is not a layout")
    lower, upper = (
        parse_vector(entry[key], folder, FLOAT_TYPES, cols) for key in layout.cut_bounds
    )
    c: Vector = ConstantArray(lower.dtype, (cols,), 0.0)
    if layout == BY_COLUMNS:
        c = parse_vector(entry["c"], folder, FLOAT_TYPES, cols)
    names = parse_names(entry["names"], folder, cols) if "names" in entry else None
    local: StoredGroups | StoredSubproblems | None = None
    if "local_rows" in entry:
        local = parse_subproblems(entry["local_rows"], folder, cols, linking)
    elif "groups" in entry:
        local = parse_groups(entry["groups"], folder, cols)
    q, flags = (
        parse_vector(entry[key], folder, types, cols) if key in entry else None
        for key, types in (("quadratic", FLOAT_TYPES), ("integer", FLAG_TYPES))
    )
    return StoredBlock(start, stop, matrix, c, lower, upper, names, local, q, flags)
