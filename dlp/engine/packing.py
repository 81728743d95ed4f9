"""A value packed for a wire or a disk, without a copy of its large arrays."""

import io
import pickle
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import cloudpickle  # type: ignore[import-untyped]
import numpy as np
from numpy.typing import NDArray

from dlp.model.block import all_set, constant, footprint, is_constant
from dlp.model.vector import LongVector

Bytes = NDArray[np.uint8]

SMALL_BUFFER = 1 << 16
"""Arrays below this size are copied into the pickle, which is quicker than sending them apart."""


@dataclass(frozen=True, eq=False, repr=False)
class Packed:
    """A pickled value. It is opaque to Dask, which thus does not search, log or import for it."""

    pieces: tuple[Bytes, ...]  # the pickle, and then its large buffers
    vectors: tuple[LongVector, ...] = ()  # left out, so that a sender can put parts in their place

    @classmethod
    def of(cls, value: Any, whole: bool = False) -> "Packed":
        """If `whole`, no vector is left out. One that is `shared` never is."""
        buffers: list[Bytes] = []
        packer = (_Packer if whole else _VectorFinder)(stream := io.BytesIO(), buffers)
        packer.dump(value)
        return cls((np.frombuffer(stream.getvalue(), np.uint8), *buffers), tuple(packer.vectors))

    @property
    def nbytes(self) -> int:
        return sum(piece.size for piece in self.pieces)

    def __sizeof__(self) -> int:
        """Dask uses this to account for memory, and to choose where a task runs."""
        return self.nbytes

    def open(self) -> Any:
        # Dask cuts buffers from one message at any offset, and BLAS needs its operands aligned.
        buffers = [each.copy() if each.ctypes.data % 8 else each for each in self.pieces[1:]]
        return _Unpacker(self, buffers).load()


def compressed(make: Callable[..., Any], *args: Any) -> tuple[Any, ...]:
    """For the `__reduce__` of a value that is mostly repeats, and is make(*args).

    Zstandard's quickest level takes about 2 ms for a MB.
    """
    from numcodecs import Zstd  # type: ignore[import-untyped]

    pieces = Packed.of(args, whole=True).pieces
    return _expanded, (make, [(piece.size, Zstd(1).encode(piece)) for piece in pieces])


def _expanded(make: Callable[..., Any], pieces: list[tuple[int, bytes]]) -> Any:
    from numcodecs import Zstd

    buffers = tuple(np.empty(size, np.uint8) for size, _ in pieces)
    for buffer, (_, code) in zip(buffers, pieces, strict=True):
        Zstd().decode(code, buffer)
    return make(*Packed(buffers).open())


def size_of(value: Any) -> int:
    """About the bytes that `value` holds. No array is copied to learn that."""
    scale = _Scale(stream := io.BytesIO(), buffers := list[Bytes]())
    scale.dump(value)
    return scale.nbytes + stream.tell() + sum(each.size for each in buffers)


class _Packer(cloudpickle.Pickler):  # type: ignore[misc]
    def __init__(self, stream: io.BytesIO, buffers: list[Bytes]) -> None:
        def stays_in_pickle(buffer: pickle.PickleBuffer) -> bool:
            if not (small := buffer.raw().nbytes < SMALL_BUFFER):
                buffers.append(np.frombuffer(buffer.raw(), np.uint8))
            return small

        super().__init__(stream, protocol=5, buffer_callback=stays_in_pickle)
        self.vectors: list[LongVector] = []

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, np.ndarray) and is_constant(value):
            if value.dtype == np.float64:
                return constant, (float(value[0]), value.size)
            if value.dtype == np.bool_ and value[0]:
                return all_set, (value.size,)
        return super().reducer_override(value)


class _Scale(_Packer):
    nbytes = 0

    def reducer_override(self, value: Any) -> Any:
        if not isinstance(value, np.ndarray) or value.dtype.hasobject:
            return super().reducer_override(value)
        self.nbytes += footprint(value)
        return int, ()


class _VectorFinder(_Packer):
    def persistent_id(self, value: Any) -> int | None:
        if not isinstance(value, LongVector) or value.shared:
            return None
        self.vectors.append(value)
        return len(self.vectors) - 1


class _Unpacker(pickle.Unpickler):
    def __init__(self, packed: Packed, buffers: list[Bytes]) -> None:
        super().__init__(io.BytesIO(packed.pieces[0].data), buffers=buffers)
        self._vectors = packed.vectors

    def persistent_load(self, position: int) -> LongVector:
        return self._vectors[position]
