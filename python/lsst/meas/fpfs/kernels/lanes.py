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
    "conjugate",
    "greater",
    "join",
    "join_part",
    "load",
    "prefetch",
    "prefetch_once",
    "reciprocal",
    "split",
    "store",
    "times_i",
    "total",
    "transpose",
    "transpose_from",
    "transpose_to",
    "zero",
    "zero_part",
]

import itertools
import operator
from collections.abc import Callable, Iterable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils, codegen, config
from numba.extending import intrinsic, models, overload, register_model

HALF = 16
WIDTH = 2 * HALF
_CHOSEN_FEATURES = config.CPU_FEATURES  # type: ignore[attr-defined]  # numba sets it from the environment
_FEATURES = codegen.get_host_cpu_features() if _CHOSEN_FEATURES is None else _CHOSEN_FEATURES
PART = HALF if "+avx512f" in _FEATURES else HALF // 2

_PART_VECTOR, _HALF_VECTOR, _VECTOR = (ir.VectorType(ir.FloatType(), n) for n in (PART, HALF, WIDTH))


class _LanesType(types.Type):
    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(name=f"FpfsLanes{width}")


_LANES, _PARTS = _LanesType(WIDTH), _LanesType(2 * PART)
_EITHER = _LanesType(0)  # In a signature, it stands for one of those two throughout.


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, ir.VectorType(ir.FloatType(), numba_type.width))


_ARRAY, _OFFSETS = types.Array(types.float32, 1, "C"), types.Array(types.int64, 1, "C")


def _operation(returns: Any, *takes: Any) -> Callable[[Callable[..., Any]], Any]:
    """Make an intrinsic of a function that emits LLVM; arrays reach it as pointers."""

    def decorate(emit: Callable[..., Any]) -> Any:
        def generate(context: Any, builder: Any, signature: Any, packed: Any) -> Any:
            values = [
                context.make_array(kind)(context, builder, value).data
                if isinstance(wanted, types.Array)
                else context.cast(builder, value, kind, kind if wanted is _EITHER else wanted)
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
                if isinstance(wanted, types.Array) and (kind.dtype != wanted.dtype or kind.layout != "C"):
                    return None
            widths = {kind for wanted, kind in zip(takes, kinds, strict=True) if wanted is _EITHER}
            if len(widths) > 1:
                return None
            result = widths.pop() if returns is _EITHER else returns
            return result(types.StarArgTuple.from_types(kinds)), generate

        resolve.__name__, resolve.__doc__ = emit.__name__, emit.__doc__
        return intrinsic(resolve)

    return decorate


def _shuffle(builder: Any, first: Any, second: Any, order: Iterable[int]) -> Any:
    indices = list(order)
    return builder.shuffle_vector(
        first, second, ir.Constant(ir.VectorType(ir.IntType(32), len(indices)), indices)
    )


def _chain(builder: Any, first: Any, second: Any) -> Any:
    return _shuffle(builder, first, second, range(2 * first.type.count))


def _halves(builder: Any, value: Any) -> list[Any]:
    half = value.type.count // 2
    return [_shuffle(builder, value, value, range(start, start + half)) for start in (0, half)]


def _read(builder: Any, data: Any, offset: Any, vector: Any = _HALF_VECTOR) -> Any:
    return builder.load(builder.bitcast(builder.gep(data, [offset]), vector.as_pointer()), align=4)


def _write(builder: Any, data: Any, offset: Any, value: Any) -> None:
    builder.store(value, builder.bitcast(builder.gep(data, [offset]), value.type.as_pointer()), align=4)


@_operation(_LANES)
def zero(builder: Any) -> Any:
    """Return 32 zeros."""
    return ir.Constant(_VECTOR, None)


@_operation(_PARTS)
def zero_part(builder: Any) -> Any:
    """Return as many zeros as `join_part` reads."""
    return ir.Constant(ir.VectorType(ir.FloatType(), 2 * PART), None)


@_operation(_LANES, _ARRAY, types.intp)
def load(builder: Any, data: Any, offset: Any) -> Any:
    """Read 32 consecutive floats.

    Parameters
    ----------
    data, offset
        The array, and the place in it of the first float.
    """
    return _read(builder, data, offset, _VECTOR)


@_operation(types.void, _ARRAY, types.intp, _LANES)
def store(builder: Any, data: Any, offset: Any, value: Any) -> None:
    """Write 32 consecutive floats.

    Parameters
    ----------
    data, offset
        The array, and the place in it of the first float.
    value
        The lanes to write.
    """
    _write(builder, data, offset, value)


@_operation(_LANES, _ARRAY, types.intp, types.intp)
def join(builder: Any, data: Any, real: Any, imaginary: Any) -> Any:
    """Read two runs of 16 floats as the halves of one value.

    Parameters
    ----------
    data
        The array.
    real, imaginary
        The offsets of the two halves.
    """
    return _chain(builder, _read(builder, data, real), _read(builder, data, imaginary))


@_operation(_PARTS, _ARRAY, types.intp, types.intp)
def join_part(builder: Any, data: Any, real: Any, imaginary: Any) -> Any:
    """Read as `join` does, but only ``PART`` floats a half, for arithmetic, `times_i` and `split`.

    Parameters
    ----------
    data
        The array.
    real, imaginary
        The offsets of the two halves.
    """
    return _chain(builder, *(_read(builder, data, offset, _PART_VECTOR) for offset in (real, imaginary)))


@_operation(types.void, _ARRAY, types.intp, types.intp, _EITHER)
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
    for offset, half in zip((real, imaginary), _halves(builder, value), strict=True):
        _write(builder, data, offset, half)


def _fetch(builder: Any, data: Any, offset: Any, locality: int) -> None:
    address, word = builder.gep(data, [offset]), ir.IntType(32)
    kind = ir.FunctionType(ir.VoidType(), [address.type, word, word, word])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    builder.call(function, [address, word(0), word(locality), word(1)])  # For reading, as data.


@_operation(types.void, _ARRAY, types.intp)
def prefetch(builder: Any, data: Any, offset: Any) -> None:
    """Start to fetch a line of memory into the processor's level-2 cache.

    Parameters
    ----------
    data, offset
        The array, and the place in it of a float that will soon be needed. Any offset is safe.
    """
    _fetch(builder, data, offset, 2)


@_operation(types.void, _ARRAY, types.intp)
def prefetch_once(builder: Any, data: Any, offset: Any) -> None:
    """Start to fetch a line that will be read once, and should push nothing else out of the cache.

    Parameters
    ----------
    data, offset
        The array, and the place in it of a float that will soon be needed. Any offset is safe.
    """
    _fetch(builder, data, offset, 0)


@_operation(_EITHER, _EITHER)
def times_i(builder: Any, value: Any) -> Any:
    """Multiply complex numbers by i."""
    real, imaginary = _halves(builder, value)
    return _chain(builder, builder.fneg(imaginary), real)


@_operation(_LANES, _LANES)
def conjugate(builder: Any, value: Any) -> Any:
    """Conjugate 16 complex numbers."""
    return builder.fmul(value, ir.Constant(_VECTOR, [1.0] * HALF + [-1.0] * HALF))


def _interleavings(run: int) -> list[list[int]]:
    """Return the shuffles that interleave the first halves of each run of two vectors, and the second."""
    return [
        [lane + n + side for lane in range(first, PART, run) for n in range(run // 2) for side in (0, PART)]
        for first in (0, run // 2)
    ]


def _spaced_rows(builder: Any, start: Any, stride: Any) -> list[Any]:
    return [builder.add(start, builder.mul(stride, stride.type(row))) for row in range(HALF)]


def _listed_rows(builder: Any, start: Any, offsets: Any) -> list[Any]:
    return [builder.add(start, builder.load(builder.gep(offsets, [start.type(row)]))) for row in range(HALF)]


def _transpose(builder: Any, source: Any, from_rows: list[Any], target: Any, to_rows: list[Any]) -> None:
    """Copy a 16 x 16 block, transposed, given the offset of each of its rows in both arrays."""

    def moved(offset: Any, column: int) -> Any:
        return builder.add(offset, offset.type(column))

    def interleave(rows: list[Any], run: int) -> list[Any]:
        """Transpose each square of ``run`` lanes, in as many rows."""
        for _ in range(run.bit_length() - 1):
            rows = [
                _shuffle(builder, rows[n], rows[n + run // 2], order)
                for n in range(run // 2)
                for order in _interleavings(run)
            ]
        return rows

    # AVX2 is slow to shuffle across groups of four lanes, so there the loads gather the groups.
    run = HALF if PART == HALF else 4
    for top, left in itertools.product(range(0, HALF, PART), range(0, HALF, run)):
        vector = ir.VectorType(ir.FloatType(), run)
        runs = [_read(builder, source, moved(from_rows[top + n], left), vector) for n in range(PART)]
        rows = runs if run == PART else [_chain(builder, runs[n], runs[n + run]) for n in range(run)]
        for n, row in enumerate(interleave(rows, run)):
            _write(builder, target, moved(to_rows[left + n], top), row)


@_operation(types.void, _ARRAY, types.intp, types.intp, _ARRAY, types.intp, types.intp)
def transpose(
    builder: Any, source: Any, start: Any, stride: Any, target: Any, to_start: Any, to_stride: Any
) -> None:
    """Copy a block of 16 x 16 floats, transposed.

    Parameters
    ----------
    source, start, stride
        The array to read, the offset of the block's first float, and the step from row to row.
    target, to_start, to_stride
        The same for the array to write. A negative stride reverses the rows.
    """
    from_rows, to_rows = _spaced_rows(builder, start, stride), _spaced_rows(builder, to_start, to_stride)
    _transpose(builder, source, from_rows, target, to_rows)


@_operation(types.void, _ARRAY, types.intp, _OFFSETS, _ARRAY, types.intp)
def transpose_from(builder: Any, source: Any, start: Any, offsets: Any, target: Any, to_start: Any) -> None:
    """Copy a block as `transpose` does, from rows that lie anywhere.

    Parameters
    ----------
    source, start, offsets
        The array to read. Row n of the block is at ``start + offsets[n]``; the offsets are int64.
    target, to_start
        The array to write, in which the rows are 32 apart, and the offset of the block's first float.
    """
    to_rows = _spaced_rows(builder, to_start, to_start.type(WIDTH))
    _transpose(builder, source, _listed_rows(builder, start, offsets), target, to_rows)


@_operation(types.void, _ARRAY, types.intp, _ARRAY, types.intp, _OFFSETS)
def transpose_to(builder: Any, source: Any, start: Any, target: Any, to_start: Any, offsets: Any) -> None:
    """Copy a block as `transpose` does, to rows that lie anywhere.

    Parameters
    ----------
    source, start
        The array to read, in which the rows are 32 apart, and the offset of the block's first float.
    target, to_start, offsets
        The array to write. Row n of the block is at ``to_start + offsets[n]``; the offsets are int64.
    """
    from_rows = _spaced_rows(builder, start, start.type(WIDTH))
    _transpose(builder, source, from_rows, target, _listed_rows(builder, to_start, offsets))


@_operation(_EITHER, _EITHER, _EITHER)
def _add(builder: Any, left: Any, right: Any) -> Any:
    return builder.fadd(left, right, flags=["contract"])


@_operation(_EITHER, _EITHER, _EITHER)
def _subtract(builder: Any, left: Any, right: Any) -> Any:
    return builder.fsub(left, right, flags=["contract"])


@_operation(_EITHER, _EITHER, _EITHER)
def _multiply(builder: Any, left: Any, right: Any) -> Any:
    return builder.fmul(left, right, flags=["contract"])


@_operation(types.float32, _LANES)
def total(builder: Any, value: Any) -> Any:
    """Add the 32 lanes."""
    while value.type.count > 1:
        value = builder.fadd(*_halves(builder, value))
    return builder.extract_element(value, ir.IntType(32)(0))


@_operation(_LANES, _LANES, _LANES)
def greater(builder: Any, left: Any, right: Any) -> Any:
    """Return the greater of each pair of lanes."""
    return builder.select(builder.fcmp_ordered(">", left, right), left, right)


@_operation(types.uint32, _LANES, types.float32)
def above(builder: Any, value: Any, limit: Any) -> Any:
    """Compare each lane with a number, and return an integer whose bit n is set if lane n is greater.

    Parameters
    ----------
    value
        The lanes.
    limit
        The number. A lane that is NaN does not exceed it.
    """
    return builder.bitcast(
        builder.fcmp_ordered(">", value, _spread(builder, limit, value)), ir.IntType(WIDTH)
    )


@_operation(_LANES, _LANES)
def reciprocal(builder: Any, value: Any) -> Any:
    """Return one over each lane."""
    return builder.fdiv(ir.Constant(_VECTOR, [1.0] * WIDTH), value)


def _spread(builder: Any, number: Any, like: Any) -> Any:
    first = builder.insert_element(ir.Constant(like.type, None), number, ir.IntType(32)(0))
    return _shuffle(builder, first, first, [0] * like.type.count)


@_operation(_EITHER, _EITHER, types.float32)
def _lower(builder: Any, left: Any, amount: Any) -> Any:
    return builder.fsub(left, _spread(builder, amount, left))


@_operation(_EITHER, _EITHER, types.float32)
def _scale(builder: Any, left: Any, factor: Any) -> Any:
    return builder.fmul(left, _spread(builder, factor, left), flags=["contract"])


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
