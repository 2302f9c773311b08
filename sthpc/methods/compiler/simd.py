"""Sixteen floats as one value in compiled code, with the usual arithmetic.

A neighbourhood's rows are too short for the compiler's own vectoriser, which spends its time on
their ends. LLVM maps these vectors to whatever the processor has, and keeps them in registers.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

WIDTH = 16
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_INTEGERS = ir.VectorType(ir.IntType(64), WIDTH)

Vector = Any  # it exists in compiled code only
_intrinsic: Callable[[Any], Any] = intrinsic  # its own annotation keeps the typing argument


class _VectorType(types.Type):
    pass


_SIMD = _VectorType("simd_vector")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _as_vector(context: Any, builder: Any, value: Any, numba_type: Any) -> Any:
    if numba_type == _SIMD:
        return value
    number = context.cast(builder, value, numba_type, types.float64)
    first = builder.insert_element(_VECTOR(None), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))


def _lanewise(emit: Callable[..., Any], arity: int) -> Any:
    """A function of lanes, in which a plain number stands for sixteen copies of itself."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        typed = zip(arguments, signature.args, strict=True)
        return emit(builder, *(_as_vector(context, builder, *pair) for pair in typed))

    typers = {
        1: lambda context, a: (_SIMD(a), generate),
        2: lambda context, a, b: (_SIMD(a, b), generate),
        3: lambda context, a, b, c: (_SIMD(a, b, c), generate),
    }
    return intrinsic(typers[arity])


def _define_operator(instruction: str, *operators: Any) -> None:
    apply = _lanewise(
        lambda builder, a, b: getattr(builder, instruction)(a, b, flags=["contract"]), 2
    )
    for symbol in operators:
        overload(symbol)(lambda a, b: (lambda a, b: apply(a, b)) if _SIMD in (a, b) else None)


_define_operator("fadd", operator.add, operator.iadd)
_define_operator("fsub", operator.sub, operator.isub)
_define_operator("fmul", operator.mul, operator.imul)


def _sqrt(builder: Any, a: Any) -> Any:
    signature = ir.FunctionType(_VECTOR, [_VECTOR])
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.sqrt.v{WIDTH}f64")
    return builder.call(function, [a])


def _power_of_two(builder: Any, a: Any) -> Any:
    biased = builder.add(builder.bitcast(a, _INTEGERS), _INTEGERS([1023] * WIDTH))
    return builder.bitcast(builder.shl(biased, _INTEGERS([52] * WIDTH)), _VECTOR)


spread = _lanewise(lambda builder, a: a, 1)
sqrt = _lanewise(_sqrt, 1)
minimum = _lanewise(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b), 2)
# where_zero(test, a, b) is a in the lanes where test is 0, and b in the others.
where_zero = _lanewise(
    lambda builder, test, a, b: builder.select(
        builder.fcmp_ordered("==", test, _VECTOR(None)), a, b
    ),
    3,
)
# 2 to the power of the integer that each lane holds in its lowest bits.
power_of_two = _lanewise(_power_of_two, 1)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array_type, *index_types = signature.args[:3]
    array = context.make_array(array_type)(context, builder, arguments[0])
    typed = zip(arguments[1:3], index_types, strict=True)
    indices = [context.cast(builder, index, its_type, types.intp) for index, its_type in typed]
    pointer = cgutils.get_item_pointer(context, builder, array_type, array, indices)
    return builder.bitcast(pointer, _VECTOR.as_pointer())


def _is_matrix(array: Any) -> bool:
    return (array.dtype, array.ndim, array.layout) == (types.float64, 2, "C")


@_intrinsic
def load(_: Any, matrix: Any, row: Any, start: Any) -> Any:
    """matrix[row, start : start + WIDTH], which must all exist."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return (_SIMD(matrix, row, start), generate) if _is_matrix(matrix) else None


@_intrinsic
def store(_: Any, matrix: Any, row: Any, start: Any, values: Any) -> Any:
    """Set matrix[row, start : start + WIDTH], which must all exist."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[3], _address(context, builder, signature, arguments), align=8)

    return (types.none(matrix, row, start, _SIMD), generate) if _is_matrix(matrix) else None
