"""A value for kernels that holds LANES integers of 16 bits, in LLVM's portable vector instructions.

numba's own vectorizer takes only an innermost loop, and so cannot keep vectors in registers while a loop runs over
something else. `+`, `-`, `^`, `>>`, `min`, `max` and `abs` work lane by lane, and wrap round on overflow.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 32
"""Two of AVX2's registers, which halves the share of a loop's own instructions."""
_VECTOR = ir.VectorType(ir.IntType(16), LANES)
_ZEROS = ir.Constant(_VECTOR, None)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_LANES_TYPE = _LanesType()
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _define(function: Callable[..., Any], operands: int, emit: Callable[..., Any]) -> None:
    """Let kernels call `function` on so many vectors. `emit` takes LLVM's builder and their values."""

    def type_of_one(only: Any) -> Any:
        return _LANES_TYPE if only == _LANES_TYPE else None

    def type_of_two(left: Any, right: Any) -> Any:
        return type_of_one(left) and type_of_one(right)

    type_callable(function)(lambda context: type_of_one if operands == 1 else type_of_two)
    lower_builtin(function, *[_LanesType] * operands)(lambda context, builder, _, values: emit(builder, *values))


_define(operator.add, 2, ir.IRBuilder.add)
_define(operator.sub, 2, ir.IRBuilder.sub)
_define(operator.xor, 2, ir.IRBuilder.xor)
_define(operator.rshift, 2, ir.IRBuilder.ashr)
_define(min, 2, lambda builder, a, b: builder.select(builder.icmp_signed("<", a, b), a, b))
_define(max, 2, lambda builder, a, b: builder.select(builder.icmp_signed(">", a, b), a, b))
_define(abs, 1, lambda builder, a: builder.select(builder.icmp_signed("<", a, _ZEROS), builder.sub(_ZEROS, a), a))


def _intrinsic(function: Callable[..., Any]) -> Callable[..., Any]:
    return intrinsic(function)


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, values[0])
    return builder.bitcast(builder.gep(array.data, [values[1]]), _VECTOR.as_pointer())


@_intrinsic
def load(typing: Any, array: Any, at: Any) -> Any:
    """array.flat[at : at + LANES], of a contiguous array. Nothing checks its bounds."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=2)

    return _LANES_TYPE(array, types.int64), emit


@_intrinsic
def store(typing: Any, array: Any, at: Any, vector: Any) -> Any:
    """The reverse of `load`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, signature, values), align=2)

    return types.void(array, types.int64, _LANES_TYPE), emit


@_intrinsic
def splat(typing: Any, number: Any) -> Any:
    """The number in every lane."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = builder.insert_element(_ZEROS, values[0], cgutils.int32_t(0))
        return builder.shuffle_vector(first, _ZEROS, ir.Constant(ir.VectorType(cgutils.int32_t, LANES), None))

    return _LANES_TYPE(types.int16), emit


@_intrinsic
def where_equal(typing: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    """np.where(left == right, then, otherwise)."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(builder.icmp_signed("==", *values[:2]), *values[2:])

    return _LANES_TYPE(*[_LANES_TYPE] * 4), emit
