"""A `Struct` as Numba sees it: a pointer, whose attributes are loads at fixed offsets."""

import functools
from typing import Any

import numba
import xxhash
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
    typeof_impl,
    unbox,
)

_WORD = 8
"""The bytes from an array's address to its size."""


class StructType(types.Type):  # type: ignore[misc]
    """Its name has a digest of the layout, so that code for an older one is never loaded."""

    def __init__(self, name: str, fields: dict[str, tuple[int, Any]]) -> None:
        self.fields = fields  # for each, its offset and its type
        super().__init__(f"{name}_{xxhash.xxh32_hexdigest(repr(fields).encode())}")


@functools.cache
def _type_of(kind: Any) -> StructType:
    numbers = {int: types.int64, float: types.float64, bool: types.boolean}
    members = {name: numba.from_dtype(dtype)[::1] for name, dtype in kind.arrays.items()}
    members |= {name: _type_of(inner) for name, inner in kind.inner.items()}
    fields = {name: (getattr(kind, name).offset, numbers[t]) for name, t in kind.numbers.items()}
    fields |= {name: (getattr(kind, f"_{name}_address").offset, t) for name, t in members.items()}
    return StructType(kind.__name__, fields)


def teach_numba(base: type) -> None:
    typeof_impl.register(base)(lambda value, _: _type_of(value.__class__))


def _unbox(_: StructType, value: Any, c: Any) -> Any:
    address = c.pyapi.object_getattr_string(value, "address")
    pointer = c.pyapi.long_as_voidptr(address)
    c.pyapi.decref(address)
    return NativeValue(pointer)


class _Attributes(AttributeTemplate):  # type: ignore[misc]
    key = StructType

    def generic_resolve(self, kind: StructType, name: str) -> Any:
        return kind.fields[name][1] if name in kind.fields else None


def _place(context: Any, builder: Any, pointer: Any, offset: int, kind: Any) -> Any:
    return cgutils.pointer_add(builder, pointer, offset, context.get_data_type(kind).as_pointer())


def _get(context: Any, builder: Any, owner: StructType, pointer: Any, name: str) -> Any:
    def fixed(offset: int, kind: Any) -> Any:
        """No kernel changes an address or a size, so their loads may leave any loop."""
        value = builder.load(_place(context, builder, pointer, offset, kind))
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
        return value

    offset, kind = owner.fields[name]
    if isinstance(kind, StructType):
        return fixed(offset, kind)
    if not isinstance(kind, types.Array):
        return context.unpack_value(builder, kind, _place(context, builder, pointer, offset, kind))
    array = context.make_array(kind)(context, builder)
    width = context.get_constant(types.intp, context.get_abi_sizeof(array.data.type.pointee))
    data, size = fixed(offset, types.CPointer(kind.dtype)), fixed(offset + _WORD, types.intp)
    layout = {"shape": [size], "strides": [width], "itemsize": width}
    context.populate_array(array, data=data, meminfo=None, **layout)
    return array._getvalue()


def _set(context: Any, builder: Any, signature: Any, args: Any, name: str) -> None:
    offset, kind = signature.args[0].fields[name]
    if not isinstance(kind, types.Number | types.Boolean):
        raise TypeError(f"a kernel cannot replace {name}")
    value = context.cast(builder, args[1], signature.args[1], kind)
    context.pack_value(builder, kind, value, _place(context, builder, args[0], offset, kind))


register_model(StructType)(models.OpaqueModel)
unbox(StructType)(_unbox)
infer_getattr(_Attributes)
lower_getattr_generic(StructType)(_get)
lower_setattr_generic(StructType)(_set)
