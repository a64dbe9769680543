"""A vector of ``LANES`` float32 numbers for compiled code, so that one instruction serves every class.

numba does not vectorise loops this short. LLVM turns these vectors into whatever the processor has. Loads and
stores check no bounds. numba's cache does not notice edits here: touch ``kernels.py`` after one.
"""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, register_model

from .lookup import LANES

intrinsic: Any = extending.intrinsic  # Its stubs drop an argument.

_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_ORDER = ir.VectorType(ir.IntType(32), LANES)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name="icefuzz_lanes")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes_type: Any) -> None:
        super().__init__(manager, lanes_type, _VECTOR)


_LANES = _Lanes()


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.bitcast(builder.gep(data, [args[1]]), _VECTOR.as_pointer())


def _spread(builder: Any, value: Any) -> Any:
    if value.type == _VECTOR:
        return value
    first = builder.insert_element(ir.Constant(_VECTOR, None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.Constant(_ORDER, None))


def _multiply_add(builder: Any, *operands: Any) -> Any:
    kind = ir.FunctionType(_VECTOR, [_VECTOR] * 3)
    fused = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fmuladd.v{LANES}f32")
    return builder.call(fused, [_spread(builder, operand) for operand in operands])


@intrinsic
def multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    """Give ``a * b + c`` lane by lane. Any operand may be a single number."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _multiply_add(builder, *args)

    return _LANES(*(kind if kind == _LANES else types.float32 for kind in (a, b, c))), emit


@intrinsic
def blend(_: Any, a: Any, b: Any, fraction: Any) -> Any:
    """Give ``a + fraction * (b - a)``, which is exact where ``a`` equals ``b``."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _multiply_add(builder, args[2], builder.fsub(args[1], args[0]), args[0])

    return _LANES(_LANES, _LANES, types.float32), emit


@intrinsic
def trapezoid(_: Any, x: Any, left: Any, rise: Any, right: Any, fall: Any) -> Any:
    """Give the lesser of ``(x - left) * rise`` and ``(right - x) * fall``, clipped to 0..1."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def extreme(comparison: str, a: Any, b: Any) -> Any:
            return builder.select(builder.fcmp_ordered(comparison, a, b), a, b)

        at = _spread(builder, args[0])
        up, down = (
            builder.fmul(builder.fsub(at, args[1]), args[2]),
            builder.fmul(builder.fsub(args[3], at), args[4]),
        )
        return extreme(
            ">", extreme("<", extreme("<", up, down), _VECTOR([1.0] * LANES)), _VECTOR([0.0] * LANES)
        )

    return _LANES(types.float32, *[_LANES] * 4), emit


@intrinsic
def load(_: Any, array: Any, at: Any) -> Any:
    """Give ``array[at : at + LANES]`` of a contiguous float32 array."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=4)

    return _LANES(array, types.int64), emit


@intrinsic
def store(_: Any, array: Any, at: Any, vector: Any) -> Any:
    """Set ``array[at : at + LANES]``."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, signature, args), align=4)

    return types.void(array, types.int64, _LANES), emit
