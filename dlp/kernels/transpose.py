"""A'y over sparse columns, which is where a pass spends most of its time.

With a few entries to a column, a plain loop is bound by the mispredicted branch at each column's
end. Here every column is read as a window of a fixed width, with the lanes past its end masked off,
so that the branch is taken only for a column longer than the window. Numba does not vectorise
that, so the window is written in LLVM's portable vector operations.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from dlp.kernels.sparse import Indices
from dlp.model.block import Floats, SparseColumns, is_constant
from dlp.support.jit import Strided, before_compiling, block_kernel, interpretable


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

    @interpretable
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


def _window(
    indices: Indices, data: Floats, y: Floats, first: Any, length: Any, width: int, uniform: bool
) -> float:
    """The sum of y[indices[k]] data[k] over `length` entries from `first`, but at most `width`."""
    terms = [0.0] * width
    for lane, k in enumerate(range(first, first + min(length, width))):
        terms[lane] = y[indices[k]] if uniform else y[indices[k]] * data[k]
    while half := len(terms) // 2:
        terms = [low + high for low, high in zip(terms[:half], terms[half:], strict=True)]
    return terms[0]


@before_compiling
def _vectorise_window() -> None:
    """Have compiled code do what `_window` does, with all lanes at once."""
    from numba import types
    from numba.extending import lower_builtin, type_callable

    def typer(
        indices: Any, data: Any, y: Any, first: Any, length: Any, width: Any, uniform: Any
    ) -> Any:
        known = isinstance(width, types.Literal) and isinstance(uniform, types.Literal)
        return types.float64 if known else None

    type_callable(_window)(lambda _: typer)
    lower_builtin(_window, types.VarArg(types.Any))(_generate_window)


def _generate_window(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    from llvmlite import ir

    index, offset, double = ir.IntType(32), ir.IntType(64), ir.DoubleType()

    def vector(kind: Any, entries: Sequence[float]) -> Any:
        return ir.Constant(ir.VectorType(kind, len(entries)), list(entries))

    def shuffle(value: Any, lanes: Sequence[int]) -> Any:
        return builder.shuffle_vector(value, value, vector(index, lanes))

    rows, values, duals = (
        context.make_array(kind)(context, builder, array).data
        for kind, array in zip(signature.args[:3], args, strict=False)
    )
    first, length = args[3:5]
    width, uniform = (kind.literal_value for kind in signature.args[5:])
    terms = zeros = vector(double, [0.0] * width)
    for lane in range(width):
        row = builder.load(builder.gep(rows, [builder.add(first, offset(lane))]))
        dual = builder.load(builder.gep(duals, [builder.zext(row, offset)]))
        terms = builder.insert_element(terms, dual, index(lane))
    if not uniform:
        place = builder.bitcast(builder.gep(values, [first]), terms.type.as_pointer())
        terms = builder.fmul(terms, builder.load(place, align=8))
    ends = builder.insert_element(vector(offset, [0] * width), length, index(0))
    within = builder.icmp_unsigned("<", vector(offset, range(width)), shuffle(ends, [0] * width))
    terms = builder.select(within, terms, zeros)
    while half := terms.type.count // 2:
        terms = builder.fadd(shuffle(terms, range(half)), shuffle(terms, range(half, 2 * half)))
    return builder.extract_element(terms, index(0))
