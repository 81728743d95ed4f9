"""Records of numbers and arrays that kernels take by one pointer, and change in place.

Numba copies a tuple of arrays word by word at each call, and counts references to every member.
A long algorithm of short kernels would spend its time on that. Numba's own mutable records cannot
be made without it, and a tiny solve must not import it.

    @struct
    class Stack(Struct):
        items: Floats
        count: int

A kernel may set a number or an array's entries. Only Python may replace an array.
"""

import ctypes
import typing
from typing import Any, ClassVar, TypeVar

import numpy as np

from dlp.support.jit import before_compiling

_NUMBERS: dict[type, Any] = {int: ctypes.c_int64, float: ctypes.c_double, bool: ctypes.c_bool}


class Struct(ctypes.Structure):
    """Numbers start at 0, arrays empty, and inner structs likewise."""

    numbers: ClassVar[dict[str, type]]
    arrays: ClassVar[dict[str, np.dtype[Any]]]  # which have one dimension, and are contiguous
    inner: ClassVar[dict[str, type["Struct"]]]

    def __init__(self, **fields: Any) -> None:
        self.address = ctypes.addressof(self)
        for name, kind in self.inner.items():
            setattr(self, name, kind())
        for name, value in fields.items():
            setattr(self, name, value)

    def reserve(self, size: int, *names: str) -> None:
        """Pad these arrays with zeros, to at least this size."""
        held = self.__dict__
        for name in names:
            if (old := held.get(name)) is None or old.size < size:
                new = np.zeros(size, self.arrays[name])
                if old is not None:
                    new[: old.size] = old
                setattr(self, name, new)

    def members(self) -> list[Any]:
        """Its arrays, and those of the structs within it."""
        own = [self.__dict__[name] for name in self.arrays if name in self.__dict__]
        return own + [array for name in self.inner for array in getattr(self, name).members()]

    def __reduce__(self) -> tuple[Any, ...]:
        """By value, since the addresses mean nothing to a copy."""
        names = *self.numbers, *self.inner, *(self.arrays.keys() & self.__dict__.keys())
        return _rebuilt, (type(self), {name: getattr(self, name) for name in names})


def _rebuilt(kind: type[Struct], fields: dict[str, Any]) -> Struct:
    return kind(**fields)


class _Reference:
    """Keeps a member alive, and its address where kernels look for it. With no `__get__`, reading
    the member is as quick as reading any attribute."""

    def __init__(self, name: str, dtype: np.dtype[Any] | None) -> None:
        self._name, self._dtype = name, dtype
        self._address, self._size = f"_{name}_address", f"_{name}_size"

    def __set__(self, owner: Struct, member: Any) -> None:
        if self._dtype is None:
            address = member.address
        elif member.dtype != self._dtype or member.ndim != 1:
            raise TypeError(f"{self._name} must be a vector of {self._dtype}")
        else:  # from_buffer refuses an array that is read-only or has gaps
            address = ctypes.addressof(ctypes.c_char.from_buffer(member)) if member.size else 0
            setattr(owner, self._size, member.size)
        setattr(owner, self._address, address)
        owner.__dict__[self._name] = member


Kind = TypeVar("Kind", bound=type[Struct])


def struct(kind: Kind) -> Kind:
    """Lay out a `Struct` from its annotations."""
    kind.numbers, kind.arrays, kind.inner = {}, {}, {}
    fields: list[tuple[str, Any]] = []
    for name, annotation in kind.__annotations__.items():
        if annotation in _NUMBERS:
            kind.numbers[name] = annotation
            fields.append((name, _NUMBERS[annotation]))
            continue
        fields.append((f"_{name}_address", ctypes.c_size_t))
        if isinstance(annotation, type) and issubclass(annotation, Struct):
            kind.inner[name] = annotation
        else:
            kind.arrays[name] = np.dtype(_scalar_of(annotation))
            fields.append((f"_{name}_size", ctypes.c_int64))
        setattr(kind, name, _Reference(name, kind.arrays.get(name)))
    kind._fields_ = fields
    return kind


def _scalar_of(annotation: Any) -> Any:
    """The last argument of `NDArray[...]`, however NumPy spells that alias."""
    while arguments := typing.get_args(annotation):
        annotation = arguments[-1]
    return annotation


@before_compiling
def _teach_numba() -> None:
    from dlp.support.struct_types import teach_numba

    teach_numba(Struct)
