"""A short vector that lives in registers, and the arithmetic on it.

A row of scores is too short for numba's own vectoriser, which keeps a sum in memory and spends
longer setting its loop up than running it. So the loops over tags take `LANES` columns at a time.
This file spells those operations for LLVM, which picks the processor's instructions.
"""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import intrinsic, models, overload, register_model

# The products keep 14 vectors at hand. Only AVX-512 has the registers for that many of 16 numbers.
# numba's cache tells processors apart by these same features.
_, _, _FEATURES = cpu_target.target_context.codegen().magic_tuple()
LANES = 16 if "+avx512f" in _FEATURES.split(",") else 8
_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_INT = ir.IntType(32)
_ALIGNMENT = 4  # bytes, since a row may start at any number
_MAY_FUSE = ["contract"]  # a product with a sum


class _Lanes(types.Type):
    """numba's type for `LANES` numbers in single precision."""


_LANES = _Lanes("lanes")


@register_model(_Lanes)
class _InRegisters(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Lanes) -> None:
        super().__init__(manager, kind, _VECTOR)


def _repeated(builder: ir.IRBuilder, value: ir.Value) -> ir.Value:
    """Give an LLVM vector that has `value` in every lane."""
    first = builder.insert_element(ir.VectorType(value.type, LANES)(None), value, _INT(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INT, LANES)(None))


@intrinsic
def splat(_: Any, number: Any) -> Any:
    """Give lanes that all hold this number."""

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
        return _repeated(builder, values[0])

    return _LANES(types.float32), generate


def _place(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> tuple[Any, ...]:
    """Give the address of array[index], whether its row fills all the lanes, and which it fills."""
    array = context.make_array(signature.args[0])(context, builder, values[0])
    index = cgutils.unpack_tuple(builder, values[1])
    address = cgutils.get_item_pointer(
        context, builder, signature.args[0], array, index, boundscheck=context.enable_boundscheck
    )
    left = builder.sub(builder.extract_value(array.shape, len(index) - 1), index[-1])
    numbers = ir.VectorType(_INT, LANES)(list(range(LANES)))
    mask = builder.icmp_signed("<", numbers, _repeated(builder, builder.trunc(left, _INT)))
    is_whole = builder.icmp_signed(">=", left, left.type(LANES))
    return builder.bitcast(address, _VECTOR.as_pointer()), is_whole, mask


def _call(builder: ir.IRBuilder, name: str, result: ir.Type, *arguments: ir.Value) -> ir.Value:
    """Call one of LLVM's own functions."""
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """Give the float32 numbers from array[index] onwards, and zeros beyond the end of that row."""

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
        address, is_whole, mask = _place(context, builder, signature, values)
        lanes = cgutils.alloca_once(builder, _VECTOR)
        with builder.if_else(is_whole) as (whole, part):  # some processors are slow with a mask
            with whole:
                builder.store(builder.load(address, align=_ALIGNMENT), lanes)
            with part:
                arguments = address, _INT(_ALIGNMENT), mask, _VECTOR(None)
                builder.store(_call(builder, "llvm.masked.load", _VECTOR, *arguments), lanes)
        return builder.load(lanes)

    return _LANES(array, types.UniTuple(types.intp, array.ndim)), generate


@intrinsic
def load_whole(_: Any, array: Any, index: Any) -> Any:
    """Do as `load` does, for a row that is known to fill the lanes. It saves a test."""

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
        address, _, _ = _place(context, builder, signature, values)
        return builder.load(address, align=_ALIGNMENT)

    return _LANES(array, types.UniTuple(types.intp, array.ndim)), generate


@intrinsic
def store(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    """Write lanes from array[index] onwards, as far as the end of that row."""

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> None:
        address, is_whole, mask = _place(context, builder, signature, values)
        with builder.if_else(is_whole) as (whole, part):
            with whole:
                builder.store(values[2], address, align=_ALIGNMENT)
            with part:
                arguments = values[2], address, _INT(_ALIGNMENT), mask
                _call(builder, "llvm.masked.store", ir.VoidType(), *arguments)

    return types.void(array, types.UniTuple(types.intp, array.ndim), _LANES), generate


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Ask memory for the cache line that holds array[index], without waiting for it."""

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> None:
        address, _, _ = _place(context, builder, signature, values)
        to_read, to_keep, as_data = _INT(0), _INT(3), _INT(1)
        _call(builder, "llvm.prefetch", ir.VoidType(), address, to_read, to_keep, as_data)

    return types.void(array, types.UniTuple(types.intp, array.ndim)), generate


def _by_lane(combine: Callable[[ir.IRBuilder, ir.Value, ir.Value], ir.Value]) -> Any:
    """Make a function of two lanes from what it does to two LLVM vectors."""

    def typed(_: Any, left: Any, right: Any) -> Any:
        return _LANES(_LANES, _LANES), lambda _, builder, __, values: combine(builder, *values)

    return intrinsic(typed)


def _as_operators(function: Any, *operators: Callable[..., Any]) -> None:
    def choose(left, right):  # type: ignore[no-untyped-def]  # numba compares it with the lambda
        if left == right == _LANES:
            return lambda left, right: function(left, right)
        return None

    for each in operators:
        overload(each)(choose)


maximum = _by_lane(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", b, a), b, a))
_as_operators(_by_lane(partial(ir.IRBuilder.fadd, flags=_MAY_FUSE)), operator.add, operator.iadd)
_as_operators(_by_lane(partial(ir.IRBuilder.fmul, flags=_MAY_FUSE)), operator.mul)
