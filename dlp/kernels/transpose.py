"""A'y over sparse columns, which is where a pass spends most of its time.

With a few entries to a column, a plain loop is bound by the mispredicted branch at each column's
end. Here every column is read as a window of a fixed width, with the lanes past its end masked off,
so that the branch is taken only for a column longer than the window. Numba does not vectorise
that, so the window is written in LLVM's portable vector operations.
"""

import functools
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from dlp.kernels.jit import Strided, block_kernel
from dlp.kernels.sparse import Indices
from dlp.model.block import Floats, SparseColumns, is_constant

_LANE, _OFFSET, _DOUBLE = ir.IntType(32), ir.IntType(64), ir.DoubleType()


def transpose_product(matrix: SparseColumns, y: Floats, scale: Floats, base: Floats) -> Floats:
    """base + diag(scale) A'y."""
    uniform = is_constant(matrix.data)
    data = matrix.data[:1].copy() if uniform else np.ascontiguousarray(matrix.data)
    length = matrix.nonzeros / max(1, matrix.cols)
    width = 4 if length <= 2 else 8 if length <= 7 else 16
    return _for_windows(width, uniform)(matrix.indptr, matrix.indices, data, y, scale, base)


@functools.cache
def _for_windows(width: int, uniform: bool) -> Callable[..., Floats]:
    """The kernel for one width. If the matrix is `uniform`, `data` holds its one value."""

    def product(
        indptr: Indices, indices: Indices, data: Floats, y: Floats, scale: Strided, base: Strided
    ) -> Floats:
        out = np.empty(scale.size)
        for j in range(np.uint64(scale.size)):
            k, stop = np.uint64(indptr[j]), np.uint64(indptr[j + np.uint64(1)])
            if stop + np.uint64(width) <= indices.size:
                total = _window(indices, data, y, k, stop - k, width, uniform)
                while k + np.uint64(width) < stop:
                    k += np.uint64(width)
                    total += _window(indices, data, y, k, stop - k, width, uniform)
            else:  # a window would reach past the arrays
                total = 0.0
                for entry in range(k, stop):
                    total += y[indices[entry]] * (1.0 if uniform else data[entry])
            out[j] = base[j] + total * (scale[j] * data[0] if uniform else scale[j])
        return out

    # Numba links by name, so namesakes that were cached by different processes would be confused.
    product.__name__ = product.__qualname__ = f"product_{width}_{'uniform' if uniform else 'any'}"
    return block_kernel(product)


@intrinsic(prefer_literal=True)  # type: ignore[untyped-decorator]
def _window(
    _: Any, indices: Any, data: Any, y: Any, first: Any, length: Any, width: Any, uniform: Any
) -> Any:
    """The sum of y[indices[k]] data[k] over `length` entries from `first`, but at most `width`."""
    lanes = width.literal_value

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        rows, values, duals = (
            context.make_array(kind)(context, builder, array).data
            for kind, array in zip(signature.args[:3], args, strict=False)
        )
        terms = ir.Constant(ir.VectorType(_DOUBLE, lanes), None)
        for lane in range(lanes):
            row = builder.load(builder.gep(rows, [builder.add(args[3], _OFFSET(lane))]))
            dual = builder.load(builder.gep(duals, [builder.zext(row, _OFFSET)]))
            terms = builder.insert_element(terms, dual, _LANE(lane))
        if not uniform.literal_value:
            place = builder.bitcast(builder.gep(values, [args[3]]), terms.type.as_pointer())
            terms = builder.fmul(terms, builder.load(place, align=8))
        ends = builder.insert_element(_vector(_OFFSET, [0] * lanes), args[4], _LANE(0))
        ends = _shuffle(builder, ends, [0] * lanes)
        within = builder.icmp_unsigned("<", _vector(_OFFSET, list(range(lanes))), ends)
        return _sum(builder, builder.select(within, terms, _vector(_DOUBLE, [0.0] * lanes)))

    return numba.float64(indices, data, y, first, length, width, uniform), generate


def _sum(builder: Any, terms: Any) -> Any:
    while half := terms.type.count // 2:
        low, high = (list(range(start, start + half)) for start in (0, half))
        terms = builder.fadd(_shuffle(builder, terms, low), _shuffle(builder, terms, high))
    return builder.extract_element(terms, _LANE(0))


def _shuffle(builder: Any, vector: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, _vector(_LANE, lanes))


def _vector(kind: Any, entries: list[Any]) -> Any:
    return ir.Constant(ir.VectorType(kind, len(entries)), entries)
