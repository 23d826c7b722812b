"""Numba's type for a vector of floats, and the helpers that emit LLVM's operations on it."""

from __future__ import annotations

__all__ = [
    "ANY_ARRAY",
    "BYTES",
    "EITHER",
    "FLOATS",
    "HALF",
    "HALVES",
    "LANES",
    "OFFSETS",
    "PART",
    "PARTS",
    "PART_VECTOR",
    "REGISTER",
    "VECTOR",
    "WIDTH",
    "WORDS",
    "LanesType",
    "chain",
    "halves",
    "operation",
    "read",
    "shuffle",
    "write",
]

from collections.abc import Callable, Iterable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import codegen, config
from numba.extending import intrinsic, models, register_model

HALF = 16
WIDTH = 2 * HALF
_CHOSEN_FEATURES = config.CPU_FEATURES  # type: ignore[attr-defined]  # numba sets it from the environment
_FEATURES = codegen.get_host_cpu_features() if _CHOSEN_FEATURES is None else _CHOSEN_FEATURES
PART = HALF if "+avx512f" in _FEATURES else HALF // 2

PART_VECTOR, _HALF_VECTOR, VECTOR = (ir.VectorType(ir.FloatType(), n) for n in (PART, HALF, WIDTH))


class LanesType(types.Type):
    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(name=f"FpfsLanes{width}")


LANES, HALVES, PARTS, REGISTER = (LanesType(width) for width in (WIDTH, HALF, 2 * PART, PART))
EITHER = LanesType(0)  # In a signature, it stands for one of those throughout.


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, ir.VectorType(ir.FloatType(), numba_type.width))


FLOATS, OFFSETS, BYTES, WORDS = (
    types.Array(kind, 1, "C") for kind in (types.float32, types.int64, types.uint8, types.uint16)
)
ANY_ARRAY = types.Array(types.void, 1, "C")


def operation(returns: Any, *takes: Any) -> Callable[[Callable[..., Any]], Any]:
    """Make an intrinsic of a function that emits LLVM; arrays reach it as pointers."""

    def decorate(emit: Callable[..., Any]) -> Any:
        def generate(context: Any, builder: Any, signature: Any, packed: Any) -> Any:
            values = [
                context.make_array(kind)(context, builder, value).data
                if isinstance(wanted, types.Array)
                else context.cast(builder, value, kind, kind if wanted is EITHER else wanted)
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
                if isinstance(wanted, types.Array) and (
                    kind.layout != "C" or wanted.dtype not in (kind.dtype, ANY_ARRAY.dtype)
                ):
                    return None
            widths = {kind for wanted, kind in zip(takes, kinds, strict=True) if wanted is EITHER}
            if len(widths) > 1:
                return None
            result = widths.pop() if returns is EITHER else returns
            return result(types.StarArgTuple.from_types(kinds)), generate

        resolve.__name__, resolve.__doc__ = emit.__name__, emit.__doc__
        return intrinsic(resolve)

    return decorate


def shuffle(builder: Any, first: Any, second: Any, order: Iterable[int]) -> Any:
    indices = list(order)
    return builder.shuffle_vector(
        first, second, ir.Constant(ir.VectorType(ir.IntType(32), len(indices)), indices)
    )


def chain(builder: Any, first: Any, second: Any) -> Any:
    return shuffle(builder, first, second, range(2 * first.type.count))


def halves(builder: Any, value: Any) -> list[Any]:
    half = value.type.count // 2
    return [shuffle(builder, value, value, range(start, start + half)) for start in (0, half)]


def read(builder: Any, data: Any, offset: Any, vector: Any = _HALF_VECTOR) -> Any:
    return builder.load(builder.bitcast(builder.gep(data, [offset]), vector.as_pointer()), align=1)


def write(builder: Any, data: Any, offset: Any, value: Any) -> None:
    builder.store(value, builder.bitcast(builder.gep(data, [offset]), value.type.as_pointer()), align=4)
