"""Copying blocks of 16 x 16 floats, transposed, in vector registers. Offsets are as in `.lanes`."""

from __future__ import annotations

__all__ = ["transpose", "transpose_from", "transpose_to"]

import itertools
from typing import Any

from llvmlite import ir
from numba import types

from .intrinsics import FLOATS, HALF, OFFSETS, PART, WIDTH, chain, operation, read, shuffle, write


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
                shuffle(builder, rows[n], rows[n + run // 2], order)
                for n in range(run // 2)
                for order in _interleavings(run)
            ]
        return rows

    # AVX2 is slow to shuffle across groups of four lanes, so there the loads gather the groups.
    run = HALF if PART == HALF else 4
    for top, left in itertools.product(range(0, HALF, PART), range(0, HALF, run)):
        vector = ir.VectorType(ir.FloatType(), run)
        runs = [read(builder, source, moved(from_rows[top + n], left), vector) for n in range(PART)]
        rows = runs if run == PART else [chain(builder, runs[n], runs[n + run]) for n in range(run)]
        for n, row in enumerate(interleave(rows, run)):
            write(builder, target, moved(to_rows[left + n], top), row)


@operation(types.void, FLOATS, types.intp, types.intp, FLOATS, types.intp, types.intp)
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


@operation(types.void, FLOATS, types.intp, OFFSETS, FLOATS, types.intp)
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


@operation(types.void, FLOATS, types.intp, FLOATS, types.intp, OFFSETS)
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
