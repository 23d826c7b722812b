"""A numba value of 32 floats, held in vector registers.

LLVM will not vectorize an FFT butterfly by itself, so kernels spell it out with
this type. It compiles for any processor. Read as complex, the first 16 lanes
are real parts and the last 16 imaginary parts.

Offsets count floats from the start of a C-contiguous float32 array, whatever
its shape, and are not checked.
"""

from __future__ import annotations

__all__ = [
    "HALF",
    "WIDTH",
    "above",
    "conjugate",
    "greater",
    "join",
    "load",
    "prefetch",
    "prefetch_once",
    "reciprocal",
    "split",
    "store",
    "times_i",
    "total",
    "transpose",
    "zero",
]

import operator
from collections.abc import Callable, Iterable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

HALF = 16
WIDTH = 2 * HALF

_HALF_VECTOR = ir.VectorType(ir.FloatType(), HALF)
_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="FpfsLanes")


_LANES = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


_ARRAY = types.Array(types.float32, 1, "C")


def _operation(returns: Any, *takes: Any) -> Callable[[Callable[..., Any]], Any]:
    """Turn a function that emits LLVM into an intrinsic; arrays reach it as pointers."""

    def decorate(emit: Callable[..., Any]) -> Any:
        def generate(context: Any, builder: Any, signature: Any, packed: Any) -> Any:
            values = [
                context.make_array(kind)(context, builder, value).data
                if wanted is _ARRAY
                else context.cast(builder, value, kind, wanted)
                for wanted, kind, value in zip(
                    takes,
                    signature.args[0],
                    (builder.extract_value(packed[0], n) for n in range(len(takes))),
                    strict=True,
                )
            ]
            return emit(builder, *values) or context.get_dummy_value()

        def resolve(typing_context: Any, *kinds: Any) -> Any:
            for wanted, kind in zip(takes, kinds, strict=True):
                if wanted is _ARRAY and (kind.dtype != types.float32 or kind.layout != "C"):
                    return None
            return returns(types.StarArgTuple.from_types(kinds)), generate

        resolve.__name__, resolve.__doc__ = emit.__name__, emit.__doc__
        return intrinsic(resolve)

    return decorate


def _shuffle(builder: Any, first: Any, second: Any, order: Iterable[int]) -> Any:
    indices = list(order)
    return builder.shuffle_vector(
        first, second, ir.Constant(ir.VectorType(ir.IntType(32), len(indices)), indices)
    )


def _read(builder: Any, data: Any, offset: Any, vector: Any = _HALF_VECTOR) -> Any:
    return builder.load(builder.bitcast(builder.gep(data, [offset]), vector.as_pointer()), align=4)


def _write(builder: Any, data: Any, offset: Any, value: Any) -> None:
    builder.store(value, builder.bitcast(builder.gep(data, [offset]), value.type.as_pointer()), align=4)


@_operation(_LANES)
def zero(builder: Any) -> Any:
    """Return 32 zeros."""
    return ir.Constant(_VECTOR, None)


@_operation(_LANES, _ARRAY, types.intp)
def load(builder: Any, data: Any, offset: Any) -> Any:
    """Read 32 consecutive floats."""
    return _read(builder, data, offset, _VECTOR)


@_operation(types.void, _ARRAY, types.intp, _LANES)
def store(builder: Any, data: Any, offset: Any, value: Any) -> None:
    """Write 32 consecutive floats."""
    _write(builder, data, offset, value)


@_operation(_LANES, _ARRAY, types.intp, types.intp)
def join(builder: Any, data: Any, real: Any, imaginary: Any) -> Any:
    """Read the real and imaginary halves from two offsets."""
    return _shuffle(builder, _read(builder, data, real), _read(builder, data, imaginary), range(WIDTH))


@_operation(types.void, _ARRAY, types.intp, types.intp, _LANES)
def split(builder: Any, data: Any, real: Any, imaginary: Any, value: Any) -> None:
    """Write the real and imaginary halves at two offsets."""
    _write(builder, data, real, _shuffle(builder, value, value, range(HALF)))
    _write(builder, data, imaginary, _shuffle(builder, value, value, range(HALF, WIDTH)))


def _fetch(builder: Any, data: Any, offset: Any, locality: int) -> None:
    address, word = builder.gep(data, [offset]), ir.IntType(32)
    kind = ir.FunctionType(ir.VoidType(), [address.type, word, word, word])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    builder.call(function, [address, word(0), word(locality), word(1)])  # For reading, as data.


@_operation(types.void, _ARRAY, types.intp)
def prefetch(builder: Any, data: Any, offset: Any) -> None:
    """Start to fetch a cache line into level 2; any offset is safe."""
    _fetch(builder, data, offset, 2)


@_operation(types.void, _ARRAY, types.intp)
def prefetch_once(builder: Any, data: Any, offset: Any) -> None:
    """Do so for a line that will be read once, and should push nothing else out of the cache."""
    _fetch(builder, data, offset, 0)


@_operation(_LANES, _LANES)
def times_i(builder: Any, value: Any) -> Any:
    """Multiply 16 complex numbers by i."""
    real = _shuffle(builder, value, value, range(HALF))
    imaginary = _shuffle(builder, value, value, range(HALF, WIDTH))
    return _shuffle(builder, builder.fneg(imaginary), real, range(WIDTH))


@_operation(_LANES, _LANES)
def conjugate(builder: Any, value: Any) -> Any:
    """Conjugate 16 complex numbers."""
    return builder.fmul(value, ir.Constant(_VECTOR, [1.0] * HALF + [-1.0] * HALF))


@_operation(types.void, _ARRAY, types.intp, types.intp, _ARRAY, types.intp, types.intp)
def transpose(
    builder: Any, source: Any, start: Any, stride: Any, target: Any, to_start: Any, to_stride: Any
) -> None:
    """Copy a 16 x 16 block, transposed; each side is an array, an offset and a row stride."""

    def offsets(first: Any, step: Any) -> list[Any]:
        return [builder.add(first, builder.mul(step, step.type(row))) for row in range(HALF)]

    rows = [_read(builder, source, offset) for offset in offsets(start, stride)]
    interleave = [lane + side for lane in range(HALF) for side in (0, HALF)]
    for _ in range(4):
        rows = [
            _shuffle(builder, rows[n], rows[n + HALF // 2], order)
            for n in range(HALF // 2)
            for order in (interleave[:HALF], interleave[HALF:])
        ]
    for offset, row in zip(offsets(to_start, to_stride), rows, strict=True):
        _write(builder, target, offset, row)


@_operation(_LANES, _LANES, _LANES)
def _add(builder: Any, left: Any, right: Any) -> Any:
    return builder.fadd(left, right, flags=["contract"])


@_operation(_LANES, _LANES, _LANES)
def _subtract(builder: Any, left: Any, right: Any) -> Any:
    return builder.fsub(left, right, flags=["contract"])


@_operation(_LANES, _LANES, _LANES)
def _multiply(builder: Any, left: Any, right: Any) -> Any:
    return builder.fmul(left, right, flags=["contract"])


@_operation(types.float32, _LANES)
def total(builder: Any, value: Any) -> Any:
    """Add the 32 lanes."""
    for half in (16, 8, 4, 2, 1):
        value = builder.fadd(
            _shuffle(builder, value, value, range(half)),
            _shuffle(builder, value, value, range(half, 2 * half)),
        )
    return builder.extract_element(value, ir.IntType(32)(0))


@_operation(_LANES, _LANES, _LANES)
def greater(builder: Any, left: Any, right: Any) -> Any:
    """Return the greater of each pair of lanes."""
    return builder.select(builder.fcmp_ordered(">", left, right), left, right)


@_operation(types.uint32, _LANES, types.float32)
def above(builder: Any, value: Any, limit: Any) -> Any:
    """Return a bit for each lane, set if it exceeds a number."""
    return builder.bitcast(builder.fcmp_ordered(">", value, _spread(builder, limit)), ir.IntType(WIDTH))


@_operation(_LANES, _LANES)
def reciprocal(builder: Any, value: Any) -> Any:
    """Return one over each lane."""
    return builder.fdiv(ir.Constant(_VECTOR, [1.0] * WIDTH), value)


def _spread(builder: Any, number: Any) -> Any:
    first = builder.insert_element(ir.Constant(_VECTOR, None), number, ir.IntType(32)(0))
    return _shuffle(builder, first, first, [0] * WIDTH)


@_operation(_LANES, _LANES, types.float32)
def _lower(builder: Any, left: Any, amount: Any) -> Any:
    return builder.fsub(left, _spread(builder, amount))


@_operation(_LANES, _LANES, types.float32)
def _scale(builder: Any, left: Any, factor: Any) -> Any:
    return builder.fmul(left, _spread(builder, factor), flags=["contract"])


def _overload(symbol: Callable[[Any, Any], Any], right_type: type, implementation: Any) -> None:
    @overload(symbol, jit_options={"forceinline": True})
    def choose(left, right):  # type: ignore[no-untyped-def]  # numba compares the two signatures
        if isinstance(left, _LanesType) and isinstance(right, right_type):
            return lambda left, right: implementation(left, right)
        return None


_overload(operator.add, _LanesType, _add)
_overload(operator.sub, _LanesType, _subtract)
_overload(operator.sub, types.Float, _lower)
_overload(operator.mul, _LanesType, _multiply)
_overload(operator.mul, types.Float, _scale)
