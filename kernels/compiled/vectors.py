"""SIMD vectors of doubles for Numba. They are LLVM's own, which it fits to whatever registers the processor has.

Nothing here checks bounds. An offset counts doubles from the start of a contiguous array.
"""

import sys
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.cgutils import get_or_insert_function
from numba.extending import intrinsic, models, register_model

FRACTION_BITS = 52
HALF = 1022  # the stored exponent of 0.5


class Vector(types.Type):
    def __init__(self, lanes: int) -> None:
        self.lanes = lanes
        self.doubles, self.integers = (ir.VectorType(item, lanes) for item in (ir.DoubleType(), ir.IntType(64)))
        super().__init__(f"Vector({lanes})")


@register_model(Vector)
class _InRegisters(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, vector.doubles)


def _emits(signature: Any, emit: Callable[..., Any]) -> Any:
    return signature, lambda context, builder, _, arguments: emit(builder, *arguments)


def _address(context: Any, builder: Any, array: Any, arguments: Any, vector: Vector) -> Any:
    start = context.make_array(array)(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(start, [arguments[1]]), vector.doubles.as_pointer())


def _shuffle(builder: Any, value: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(value, value, ir.Constant(ir.VectorType(ir.IntType(32), len(order)), order))


@intrinsic(prefer_literal=True)
def load(_: Any, array: Any, offset: Any, lanes: Any) -> Any:
    vector = Vector(lanes.literal_value)

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, array, arguments, vector), align=8)

    return vector(array, types.intp, lanes), emit


@intrinsic
def store(_: Any, array: Any, offset: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, array, arguments, vector), align=8)

    return types.void(array, types.intp, vector), emit


@intrinsic
def scatter(_: Any, array: Any, offset: Any, stride: Any, vector: Any) -> Any:
    """Store every second lane, so far apart."""

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        address = builder.gep(context.make_array(array)(context, builder, arguments[0]).data, [arguments[1]])
        for lane in range(0, vector.lanes, 2):
            builder.store(builder.extract_element(arguments[3], ir.IntType(32)(lane)), address)
            address = builder.gep(address, [arguments[2]])

    return types.void(array, types.intp, types.intp, vector), emit


@intrinsic(prefer_literal=True)
def zeros(_: Any, lanes: Any) -> Any:
    vector = Vector(lanes.literal_value)
    return _emits(vector(lanes), lambda builder, _: vector.doubles(None))


@intrinsic
def splat(_: Any, number: Any) -> Any:
    """A vector of one lane, which `multiply` spreads over any number."""
    vector = Vector(1)
    return _emits(
        vector(types.float64), lambda builder, x: builder.insert_element(vector.doubles(None), x, ir.IntType(32)(0))
    )


@intrinsic
def add(_: Any, a: Any, b: Any) -> Any:
    return _emits(a(a, a), ir.IRBuilder.fadd)


@intrinsic
def multiply(_: Any, a: Any, b: Any) -> Any:
    """Each lane of `b` serves an equal run of the lanes of `a`."""
    return _emits(a(a, b), lambda builder, x, y: builder.fmul(x, _stretched(builder, y, a.lanes)))


@intrinsic
def multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    """multiply(a, b) + c, in one instruction where there is one."""

    def emit(builder: Any, x: Any, y: Any, z: Any) -> Any:
        kind = ir.FunctionType(a.doubles, [a.doubles] * 3)
        fused = get_or_insert_function(builder.module, kind, f"llvm.fmuladd.v{a.lanes}f64")
        return builder.call(fused, [x, _stretched(builder, y, a.lanes), z])

    return _emits(a(a, b, a), emit)


def _stretched(builder: Any, value: Any, lanes: int) -> Any:
    return _shuffle(builder, value, [lane * value.type.count // lanes for lane in range(lanes)])


@intrinsic
def divide(_: Any, a: Any, b: Any) -> Any:
    """Each lane of `a` serves an equal run of the lanes of `b`, which are not negative. Nothing is divided by 0."""

    def emit(builder: Any, x: Any, y: Any) -> Any:
        least = b.doubles([sys.float_info.min] * b.lanes)
        divisor = builder.select(builder.fcmp_ordered(">", y, least), y, least)
        return builder.fdiv(_stretched(builder, x, b.lanes), divisor)

    return _emits(b(a, b), emit)


@intrinsic
def twice(_: Any, vector: Any) -> Any:
    order = 2 * list(range(vector.lanes))
    return _emits(Vector(len(order))(vector), lambda builder, value: _shuffle(builder, value, order))


def _reordering(source: Callable[[int, int], int]) -> Any:
    """A shuffle, from a function of a lane and the number of lanes."""

    def reorder(_: Any, vector: Any) -> Any:
        order = [source(lane, vector.lanes) for lane in range(vector.lanes)]
        return _emits(vector(vector), lambda builder, value: _shuffle(builder, value, order))

    return intrinsic(reorder)


neighbours_swapped = _reordering(lambda lane, lanes: lane ^ 1)
halves_swapped = _reordering(lambda lane, lanes: lane ^ lanes // 2)
interleaved = _reordering(lambda lane, lanes: (0, 1, 4, 5, 2, 3, 6, 7)[lane] if lanes == 8 else lane)  # its own inverse


@intrinsic
def state_sums(_: Any, vector: Any) -> Any:
    """`sum_each_four` of what was interleaved, twice for each category, as the lanes of half of it are."""

    def emit(builder: Any, value: Any) -> Any:
        half = vector.lanes // 2
        value = builder.fadd(*(_shuffle(builder, value, list(range(start, start + half))) for start in (0, half)))
        return builder.fadd(value, _shuffle(builder, value, [lane ^ 1 for lane in range(half)]))

    return _emits(Vector(vector.lanes // 2)(vector), emit)


@intrinsic(prefer_literal=True)
def diagonal(_: Any, matrices: Any, row: Any, column: Any) -> Any:
    """From each 4 x 4 matrix, the items [i ^ row, i ^ column]."""
    starts, down, across = range(0, matrices.lanes, 16), row.literal_value, column.literal_value
    order = [start + 4 * (i ^ down) + (i ^ across) for start in starts for i in range(4)]
    return _emits(Vector(len(order))(matrices, row, column), lambda builder, value, *_: _shuffle(builder, value, order))


@intrinsic
def sum_each_four(_: Any, vector: Any) -> Any:
    def emit(builder: Any, value: Any) -> Any:
        for distance in (1, 2):
            value = builder.fadd(value, _shuffle(builder, value, [lane ^ distance for lane in range(vector.lanes)]))
        return _shuffle(builder, value, list(range(0, vector.lanes, 4)))

    return _emits(Vector(vector.lanes // 4)(vector), emit)


@intrinsic
def total_of(_: Any, vector: Any) -> Any:
    """Of four lanes."""

    def emit(builder: Any, value: Any) -> Any:
        a, b, c, d = (builder.extract_element(value, ir.IntType(32)(lane)) for lane in range(4))
        return builder.fadd(builder.fadd(a, c), builder.fadd(b, d))

    return _emits(types.float64(vector), emit)


def _stored_exponents(builder: Any, value: Any, vector: Vector) -> Any:
    return builder.lshr(builder.bitcast(value, vector.integers), vector.integers([FRACTION_BITS] * vector.lanes))


@intrinsic
def exponent(_: Any, vector: Any) -> Any:
    """As frexp gives it, for numbers that are not negative. That of zero is -1022."""

    def emit(builder: Any, value: Any) -> Any:
        # As the fraction of 2^52, a whole number becomes a double without a conversion, which AVX2 lacks.
        large = vector.integers([(HALF + 1 + FRACTION_BITS) << FRACTION_BITS] * vector.lanes)
        shifted = builder.bitcast(builder.or_(_stored_exponents(builder, value, vector), large), vector.doubles)
        return builder.fsub(shifted, vector.doubles([2.0**FRACTION_BITS + HALF] * vector.lanes))

    return _emits(vector(vector), emit)


@intrinsic
def scale(_: Any, vector: Any) -> Any:
    """2 ** -exponent(vector)."""

    def emit(builder: Any, value: Any) -> Any:
        stored = builder.sub(vector.integers([2 * HALF + 1] * vector.lanes), _stored_exponents(builder, value, vector))
        return builder.bitcast(builder.shl(stored, vector.integers([FRACTION_BITS] * vector.lanes)), vector.doubles)

    return _emits(vector(vector), emit)
