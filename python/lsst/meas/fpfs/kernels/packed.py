"""Named tuples that are converted for compiled functions once, and not at every call.

Numba takes a microsecond or two over each array that it is passed, which is much when a cell needs dozens.
Its own typed list would serve, but that counts references, and is compiled anew in every process.
"""

from __future__ import annotations

__all__ = ["Packed"]

import operator
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import (
    NativeValue,
    box,
    intrinsic,
    lower_builtin,
    models,
    register_model,
    type_callable,
    unbox,
)

from .jit import kernel

_ROOM = 4096  # Bytes for each item.


class _PackedType(types.Type):
    def __init__(self, item: Any) -> None:
        self.item = item
        super().__init__(name=f"FpfsPacked({item})")


register_model(_PackedType)(models.OpaqueModel)


@unbox(_PackedType)
def _unbox(kind: Any, packed: Any, call: Any) -> Any:
    address = call.pyapi.object_getattr_string(packed, "address")
    pointer = call.pyapi.long_as_voidptr(address)
    call.pyapi.decref(address)
    return NativeValue(pointer)


@box(_PackedType)
def _box(kind: Any, pointer: Any, call: Any) -> Any:
    """Give Python the type alone, which it would be slow to work out."""
    return call.pyapi.unserialize(call.pyapi.serialize_object(kind))


def _slot(context: Any, builder: Any, start: Any, index: Any, item: Any) -> Any:
    layout = context.get_value_type(item)
    if context.get_abi_sizeof(layout) > _ROOM:
        raise TypeError(f"{item} is too large to pack.")
    return cgutils.pointer_add(builder, start, builder.mul(index, index.type(_ROOM)), layout.as_pointer())


@type_callable(operator.getitem)
def _type_getitem(typing_context: Any) -> Any:
    return lambda packed, index: packed.item if isinstance(packed, _PackedType) else None


@lower_builtin(operator.getitem, _PackedType, types.Integer)
def _read(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    index = context.cast(builder, values[1], signature.args[1], types.intp)
    return builder.load(_slot(context, builder, values[0], index, signature.return_type))


@intrinsic
def _write(typing_context: Any, start: Any, index: Any, item: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _slot(context, builder, values[0], values[1], item))
        return values[0]

    return _PackedType(item)(types.voidptr, types.intp, item), generate


@kernel
def _pack(memory: np.ndarray, index: int, item: Any) -> Any:
    """Write an item, and return numba's type for a `Packed` of such."""
    return _write(memory.ctypes.data, index, item)  # type: ignore[call-arg]


class Packed[T]:
    """Items that a compiled function can take at no cost. It can index them, unchecked, and no more.

    Parameters
    ----------
    items
        One or more, of one type to numba: arrays, numbers, or tuples of those. The arrays are not copied.
    """

    def __init__(self, items: Iterable[T]) -> None:
        self._items: Sequence[T] = tuple(items)  # These keep the arrays alive.
        self._memory = np.empty((len(self._items), _ROOM), dtype=np.uint8)
        kinds = {_pack(self._memory, n, item) for n, item in enumerate(self._items)}
        if len(kinds) != 1:
            raise TypeError(f"Packed items must have one type, not {kinds}.")
        self.address, self._numba_type_ = self._memory.ctypes.data, kinds.pop()

    def __getitem__(self, index: int) -> T:
        return self._items[index]
