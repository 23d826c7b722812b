"""A numba value of 32 floats, held in vector registers.

LLVM will not vectorize an FFT butterfly by itself, so compiled functions spell it out with
this type, which works on any processor. Each of the 32 places is a lane. Read as complex, the
first 16 lanes are real parts and the last 16 imaginary parts. Values can be added, subtracted and
multiplied lane by lane, and a float can be subtracted from one or multiply it.

A value takes a sixteenth of the registers with AVX-512, and a quarter of them with
AVX2. So a function that holds many at once works on a ``PART`` of each half at a time.

Offsets count floats from the start of a C-contiguous float32 array, whatever
its shape, and are not checked. Callers leave out each operation's first parameter, ``builder``.
"""

from __future__ import annotations

__all__ = [
    "HALF",
    "PART",
    "WIDTH",
    "above",
    "absolute",
    "below",
    "conjugate",
    "count_bits",
    "filled",
    "greater",
    "inverse_root",
    "join",
    "join_part",
    "lesser",
    "load",
    "load_half",
    "load_register",
    "marked_bytes",
    "marked_words",
    "plus_i_times",
    "reciprocal",
    "split",
    "store",
    "times_i",
    "total",
    "where",
    "where_below",
    "zero",
    "zero_part",
    "zero_register",
]

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import overload

from .intrinsics import (
    BYTES,
    EITHER,
    FLOATS,
    HALF,
    HALVES,
    LANES,
    PART,
    PART_VECTOR,
    PARTS,
    REGISTER,
    VECTOR,
    WIDTH,
    WORDS,
    LanesType,
    chain,
    halves,
    operation,
    read,
    shuffle,
    write,
)


@operation(LANES)
def zero(builder: Any) -> Any:
    """Return 32 zeros."""
    return ir.Constant(VECTOR, None)


@operation(PARTS)
def zero_part(builder: Any) -> Any:
    """Return as many zeros as `join_part` reads."""
    return ir.Constant(ir.VectorType(ir.FloatType(), 2 * PART), None)


@operation(REGISTER)
def zero_register(builder: Any) -> Any:
    """Return ``PART`` zeros."""
    return ir.Constant(PART_VECTOR, None)


@operation(HALVES, FLOATS, types.intp)
def load_half(builder: Any, data: Any, offset: Any) -> Any:
    """Read 16 consecutive floats, for arithmetic, `total` and `store`."""
    return read(builder, data, offset)


@operation(REGISTER, FLOATS, types.intp)
def load_register(builder: Any, data: Any, offset: Any) -> Any:
    """Read as `load_half` does, but only ``PART`` floats."""
    return read(builder, data, offset, PART_VECTOR)


@operation(LANES, FLOATS, types.intp)
def load(builder: Any, data: Any, offset: Any) -> Any:
    """Read 32 consecutive floats.

    Parameters
    ----------
    data, offset
        The array, and the place in it of the first float.
    """
    return read(builder, data, offset, VECTOR)


@operation(types.void, FLOATS, types.intp, EITHER)
def store(builder: Any, data: Any, offset: Any, value: Any) -> None:
    """Write a value's lanes to consecutive floats.

    Parameters
    ----------
    data, offset
        The array, and the place in it of the first float.
    value
        The lanes to write.
    """
    write(builder, data, offset, value)


@operation(LANES, FLOATS, types.intp, types.intp)
def join(builder: Any, data: Any, real: Any, imaginary: Any) -> Any:
    """Read two runs of 16 floats as the halves of one value.

    Parameters
    ----------
    data
        The array.
    real, imaginary
        The offsets of the two halves.
    """
    return chain(builder, read(builder, data, real), read(builder, data, imaginary))


@operation(PARTS, FLOATS, types.intp, types.intp)
def join_part(builder: Any, data: Any, real: Any, imaginary: Any) -> Any:
    """Read as `join` does, but only ``PART`` floats a half, for arithmetic, `times_i` and `split`.

    Parameters
    ----------
    data
        The array.
    real, imaginary
        The offsets of the two halves.
    """
    return chain(builder, *(read(builder, data, offset, PART_VECTOR) for offset in (real, imaginary)))


@operation(types.void, FLOATS, types.intp, types.intp, EITHER)
def split(builder: Any, data: Any, real: Any, imaginary: Any, value: Any) -> None:
    """Write the halves of a value to two places.

    Parameters
    ----------
    data
        The array.
    real, imaginary
        The offsets of the two halves.
    value
        As from `join` or `join_part`.
    """
    for offset, half in zip((real, imaginary), halves(builder, value), strict=True):
        write(builder, data, offset, half)


@operation(EITHER, EITHER)
def times_i(builder: Any, value: Any) -> Any:
    """Multiply complex numbers by i."""
    real, imaginary = halves(builder, value)
    return chain(builder, builder.fneg(imaginary), real)


@operation(EITHER, EITHER, EITHER, types.float32)
def plus_i_times(builder: Any, first: Any, second: Any, factor: Any) -> Any:
    """Return first + i factor second, for complex numbers and a real factor, in one step for each half."""
    (real, imaginary), (second_real, second_imaginary) = halves(builder, first), halves(builder, second)
    factors = _spread(builder, factor, real)
    return chain(
        builder,
        _each_lane(builder, "fmuladd", builder.fneg(second_imaginary), factors, real),
        _each_lane(builder, "fmuladd", second_real, factors, imaginary),
    )


@operation(LANES, LANES)
def conjugate(builder: Any, value: Any) -> Any:
    """Conjugate 16 complex numbers."""
    return builder.fmul(value, ir.Constant(VECTOR, [1.0] * HALF + [-1.0] * HALF))


@operation(EITHER, EITHER, EITHER)
def _add(builder: Any, left: Any, right: Any) -> Any:
    return builder.fadd(left, right, flags=["contract"])


@operation(EITHER, EITHER, EITHER)
def _subtract(builder: Any, left: Any, right: Any) -> Any:
    return builder.fsub(left, right, flags=["contract"])


@operation(EITHER, EITHER, EITHER)
def _multiply(builder: Any, left: Any, right: Any) -> Any:
    return builder.fmul(left, right, flags=["contract"])


@operation(types.float32, EITHER)
def total(builder: Any, value: Any) -> Any:
    """Add the lanes."""
    while value.type.count > 1:
        value = builder.fadd(*halves(builder, value))
    return builder.extract_element(value, ir.IntType(32)(0))


@operation(EITHER, EITHER, EITHER)
def greater(builder: Any, left: Any, right: Any) -> Any:
    """Return the greater of each pair of lanes."""
    return builder.select(builder.fcmp_ordered(">", left, right), left, right)


@operation(EITHER, EITHER, EITHER)
def lesser(builder: Any, left: Any, right: Any) -> Any:
    """Return the lesser of each pair of lanes."""
    return builder.select(builder.fcmp_ordered("<", left, right), left, right)


@operation(EITHER, EITHER, types.float32, EITHER)
def where_below(builder: Any, value: Any, limit: Any, chosen: Any) -> Any:
    """Take ``chosen`` in the lanes where a value is below a limit, and zero elsewhere."""
    parts = []
    for first in range(0, value.type.count, PART):  # AVX2 would pack a wider comparison into bytes.
        own, wanted = (shuffle(builder, v, v, range(first, first + PART)) for v in (value, chosen))
        is_below = builder.fcmp_ordered("<", own, _spread(builder, limit, own))
        parts.append(builder.select(is_below, wanted, ir.Constant(PART_VECTOR, None)))
    while len(parts) > 1:
        parts = [chain(builder, *pair) for pair in zip(parts[::2], parts[1::2], strict=True)]
    return parts[0]


def _as_bits(builder: Any, truths: Any) -> Any:
    return builder.zext(builder.bitcast(truths, ir.IntType(truths.type.count)), ir.IntType(64))


@operation(types.int64, EITHER, types.float32)
def above(builder: Any, value: Any, limit: Any) -> Any:
    """Compare each lane with a number, and return an integer whose bit n is set if lane n is greater.

    Parameters
    ----------
    value
        The lanes.
    limit
        The number. A lane that is NaN does not exceed it.
    """
    return _as_bits(builder, builder.fcmp_ordered(">", value, _spread(builder, limit, value)))


@operation(types.int64, EITHER, types.float32)
def below(builder: Any, value: Any, limit: Any) -> Any:
    """Compare as `above` does, but set the bits of the lanes that are less."""
    return _as_bits(builder, builder.fcmp_ordered("<", value, _spread(builder, limit, value)))


def _marked(builder: Any, data: Any, offset: Any, bits: Any) -> Any:
    value = read(builder, data, offset, ir.VectorType(bits.type, WIDTH))
    wanted = builder.and_(value, _spread(builder, bits, value))
    return _as_bits(builder, builder.icmp_unsigned("!=", wanted, ir.Constant(value.type, None)))


@operation(types.int64, BYTES, types.intp, types.uint8)
def marked_bytes(builder: Any, data: Any, offset: Any, bits: Any) -> Any:
    """Read 32 pixels of a uint8 mask, and set bit n of the result if pixel n has any of some bits."""
    return _marked(builder, data, offset, bits)


@operation(types.int64, WORDS, types.intp, types.uint16)
def marked_words(builder: Any, data: Any, offset: Any, bits: Any) -> Any:
    """Do as `marked_bytes` does, for a uint16 mask."""
    return _marked(builder, data, offset, bits)


@operation(types.int64, types.uint32)
def count_bits(builder: Any, bits: Any) -> Any:
    """Count the lanes whose bits are set."""
    return builder.zext(builder.ctpop(bits), ir.IntType(64))


@operation(EITHER, types.uint32, EITHER, EITHER)
def where(builder: Any, bits: Any, chosen: Any, otherwise: Any) -> Any:
    """Take the lanes whose bits are set from one value, and the rest from another."""
    count = chosen.type.count
    truths = builder.bitcast(builder.trunc(bits, ir.IntType(count)), ir.VectorType(ir.IntType(1), count))
    return builder.select(truths, chosen, otherwise)


def _each_lane(builder: Any, name: str, *values: Any) -> Any:
    vector = values[0].type
    kind = ir.FunctionType(vector, [vector] * len(values))
    return builder.call(
        cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{vector.count}f32"), values
    )


@operation(EITHER, EITHER)
def absolute(builder: Any, value: Any) -> Any:
    """Return the size of each lane."""
    return _each_lane(builder, "fabs", value)


@operation(LANES, LANES)
def inverse_root(builder: Any, value: Any) -> Any:
    """Return one over the square root of each lane, which must be positive and finite, to about 2e-7."""
    root = _each_lane(builder, "sqrt", value)
    root.fastmath.add("fast")  # This lets the processor refine an estimate, where it would twice divide.
    return builder.fdiv(ir.Constant(VECTOR, [1.0] * WIDTH), root, flags=["fast"])


@operation(LANES, types.float32)
def filled(builder: Any, number: Any) -> Any:
    """Return 32 copies of a number."""
    return _spread(builder, number, ir.Constant(VECTOR, None))


@operation(LANES, LANES)
def reciprocal(builder: Any, value: Any) -> Any:
    """Return one over each lane."""
    return builder.fdiv(ir.Constant(VECTOR, [1.0] * WIDTH), value)


def _spread(builder: Any, number: Any, like: Any) -> Any:
    first = builder.insert_element(ir.Constant(like.type, None), number, ir.IntType(32)(0))
    return shuffle(builder, first, first, [0] * like.type.count)


@operation(EITHER, EITHER, types.float32)
def _lower(builder: Any, left: Any, amount: Any) -> Any:
    return builder.fsub(left, _spread(builder, amount, left))


@operation(EITHER, EITHER, types.float32)
def _scale(builder: Any, left: Any, factor: Any) -> Any:
    return builder.fmul(left, _spread(builder, factor, left), flags=["contract"])


def _overload(symbol: Callable[[Any, Any], Any], right_type: type, implementation: Any) -> None:
    @overload(symbol, jit_options={"forceinline": True})
    def choose(left, right):  # type: ignore[no-untyped-def]  # numba compares the two signatures
        if isinstance(left, LanesType) and isinstance(right, right_type):
            return lambda left, right: implementation(left, right)
        return None


_overload(operator.add, LanesType, _add)
_overload(operator.sub, LanesType, _subtract)
_overload(operator.sub, types.Float, _lower)
_overload(operator.mul, LanesType, _multiply)
_overload(operator.mul, types.Float, _scale)
