"""An explicit SIMD vector for kernels.

A vector has a fixed number of lanes, and lives in registers. The arithmetic and bit operators
work lane by lane, and a scalar operand is spread over the lanes. A *mask* is an unsigned integer
with one bit per lane, so that a word of sliced bits is a mask as it stands.

Everything is portable LLVM, which splits a vector to fit the machine; `llvm` has the few operations
for which LLVM needs help. Nothing here checks bounds.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import extending

from cachecast.phy.kernels import llvm
from cachecast.phy.kernels.jit import inline
from cachecast.phy.kernels.llvm import (
    INDEX,
    VectorType,
    address_of,
    call,
    intrinsic,
    lane_by_lane,
    literal_intrinsic,
    load_vector,
    shuffle,
    spread,
    store_vector,
)
from cachecast.phy.kernels.tile import TILE

#: A vector, in a kernel's annotations.
Vector = Any


@literal_intrinsic
def load(_: Any, array: Any, offset: Any, lanes: Any) -> Any:
    """`lanes` elements of a contiguous array, from a flat offset. `lanes` is a constant."""
    if not isinstance(lanes, types.IntegerLiteral):
        return None
    kind = VectorType(array.dtype, lanes.literal_value)

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return load_vector(context, builder, array, values[0], values[1], kind)

    return kind(array, types.intp, lanes), emit


@intrinsic
def store(_: Any, array: Any, offset: Any, vector: Any) -> Any:
    """Write a vector to a contiguous array of its type, at a flat offset."""
    if array.dtype != vector.dtype:
        return None

    def emit(context: Any, builder: Any, _: Any, values: Any) -> None:
        store_vector(context, builder, array, *values)

    return types.void(array, types.intp, vector), emit


@intrinsic
def row(_: Any, array: Any, index: Any) -> Any:
    """``array[index]``, for a contiguous ``[rows, 32]``: one position of a tile's frames."""
    kind = VectorType(array.dtype, TILE)

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        offset = builder.mul(values[1], values[1].type(TILE))
        return load_vector(context, builder, array, values[0], offset, kind)

    return kind(array, types.intp), emit


@intrinsic
def put_row(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """``array[index] = vector``, for a contiguous ``[rows, 32]``."""
    if (array.dtype, TILE) != (vector.dtype, vector.lanes):
        return None

    def emit(context: Any, builder: Any, _: Any, values: Any) -> None:
        offset = builder.mul(values[1], values[1].type(TILE))
        store_vector(context, builder, array, values[0], offset, values[2])

    return types.void(array, types.intp, vector), emit


@intrinsic
def gather(_: Any, array: Any, offset: Any, indices: Any) -> Any:
    """Lane i is the array's element at flat ``offset + indices[i]``. Slow, beside `permute`."""
    kind = VectorType(array.dtype, indices.lanes)

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        base = address_of(context, builder, array, *values[:2])
        vector = context.get_value_type(kind)
        return lane_by_lane(
            builder, vector, values[2], lambda index: builder.load(builder.gep(base, [index]))
        )

    return kind(array, types.intp, indices), emit


@literal_intrinsic
def splat(_: Any, scalar: Any, lanes: Any) -> Any:
    """A scalar in every lane."""
    if not isinstance(lanes, types.IntegerLiteral):
        return None
    kind = VectorType(types.unliteral(scalar), lanes.literal_value)
    return kind(scalar, lanes), lambda c, b, _, values: spread(c, b, values[0], scalar, kind)


@intrinsic
def filled(_: Any, like: Any, scalar: Any) -> Any:
    """A scalar in every lane of a vector of the same kind as `like`."""
    return like(like, scalar), lambda c, b, _, values: spread(c, b, values[1], scalar, like)


@literal_intrinsic
def iota(_: Any, dtype: Any, lanes: Any) -> Any:
    """0, 1, …, lanes − 1."""
    if not isinstance(lanes, types.IntegerLiteral):
        return None
    kind = VectorType(dtype.dtype, lanes.literal_value)
    return kind(dtype, lanes), lambda c, *_: c.get_value_type(kind)(list(range(kind.lanes)))


def _binary(emit: Callable[..., Any], *, mask: bool = False) -> Any:
    def operation(_: Any, left: Any, right: Any) -> Any:
        kind = left if isinstance(left, VectorType) else right
        if isinstance(right, VectorType) and right != kind:
            return None

        def spread_and_emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
            first = spread(context, builder, values[0], left, kind)
            result = emit(builder, kind, first, spread(context, builder, values[1], right, kind))
            return builder.bitcast(result, ir.IntType(kind.lanes)) if mask else result

        result = getattr(types, f"uint{kind.lanes}") if mask else kind
        return result(left, right), spread_and_emit

    return intrinsic(operation)


def _define_operator(name: str, in_place: str, instruction: str) -> None:
    def emit(builder: Any, kind: VectorType, left: Any, right: Any) -> Any:
        if kind.is_float:
            # Fused multiply-adds are the only liberty taken: NaN and infinity keep their meaning.
            return getattr(builder, "f" + instruction)(left, right, flags=("contract",))
        arithmetic_shift = instruction == "lshr" and kind.dtype.signed
        return getattr(builder, "ashr" if arithmetic_shift else instruction)(left, right)

    # Lowering the operator directly compiles several times faster than an overload would.
    definition = _binary(emit)._defn

    def typer(_: Any) -> Callable[[Any, Any], Any]:
        def result_type(left: Any, right: Any) -> Any:
            if isinstance(left, VectorType) or isinstance(right, VectorType):
                found = definition(None, left, right)
                return found and found[0].return_type
            return None

        return result_type

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return definition(None, *signature.args)[1](context, builder, signature, values)

    for function in (getattr(operator, name), getattr(operator, in_place)):
        extending.type_callable(function)(typer)
        extending.lower_builtin(function, VectorType, VectorType)(lower)
        extending.lower_builtin(function, VectorType, types.Number)(lower)
        extending.lower_builtin(function, types.Number, VectorType)(lower)


for _names in (
    ("add", "iadd", "add"),
    ("sub", "isub", "sub"),
    ("mul", "imul", "mul"),
    ("truediv", "itruediv", "div"),
    ("and_", "iand", "and_"),
    ("or_", "ior", "or_"),
    ("xor", "ixor", "xor"),
    ("lshift", "ilshift", "shl"),
    ("rshift", "irshift", "lshr"),
):
    _define_operator(*_names)


def _compare(builder: Any, kind: VectorType, relation: str, left: Any, right: Any) -> Any:
    if kind.is_float:
        return builder.fcmp_ordered(relation, left, right)
    compare = builder.icmp_signed if kind.dtype.signed else builder.icmp_unsigned
    return compare(relation, left, right)


minimum = _binary(lambda b, kind, x, y: b.select(_compare(b, kind, "<", x, y), x, y))
maximum = _binary(lambda b, kind, x, y: b.select(_compare(b, kind, ">", x, y), x, y))
#: The mask of the lanes where x < y.
less = _binary(lambda b, kind, x, y: _compare(b, kind, "<", x, y), mask=True)
#: The mask of the lanes where x = y.
equal = _binary(lambda b, kind, x, y: _compare(b, kind, "==", x, y), mask=True)


def _function(name: str, builder: Any, kind: VectorType, *arguments: Any) -> Any:
    """Call the LLVM function `name`, in its version for vectors of this kind."""
    suffix = f"v{kind.lanes}{'f' if kind.is_float else 'i'}{kind.dtype.bitwidth}"
    return call(builder, f"llvm.{name}.{suffix}", *arguments)


def _saturating(name: str) -> Any:
    def emit(builder: Any, kind: VectorType, left: Any, right: Any) -> Any:
        if kind.is_float:
            return getattr(builder, f"f{name}")(left, right)
        sign = "s" if kind.dtype.signed else "u"
        return _function(f"{sign}{name}.sat", builder, kind, left, right)

    return _binary(emit)


#: x + y and x − y. Integers stop at the ends of their range, where the operators would wrap round.
saturating_add = _saturating("add")
saturating_subtract = _saturating("sub")


def _unary(emit: Callable[..., Any]) -> Any:
    def operation(_: Any, vector: Any) -> Any:
        return vector(vector), lambda _, builder, __, values: emit(builder, vector, values[0])

    return intrinsic(operation)


def _absolute(builder: Any, kind: VectorType, value: Any) -> Any:
    if kind.is_float:
        return _function("fabs", builder, kind, value)
    return _function("abs", builder, kind, value, ir.IntType(1)(0))


#: |x|. The most negative integer stays as it is, which is right when viewed as unsigned.
absolute = _unary(_absolute)
#: The number of set bits in each lane.
ones_in_lanes = _unary(lambda builder, kind, value: _function("ctpop", builder, kind, value))
square_root = _unary(lambda builder, kind, value: _function("sqrt", builder, kind, value))


@intrinsic
def select(_: Any, mask: Any, where_set: Any, where_clear: Any) -> Any:
    """Lanes of one vector where the mask's bit is set, and of the other where it is clear."""
    kind = where_set if isinstance(where_set, VectorType) else where_clear

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.select(
            builder.bitcast(values[0], ir.VectorType(ir.IntType(1), kind.lanes)),
            spread(context, builder, values[1], where_set, kind),
            spread(context, builder, values[2], where_clear, kind),
        )

    return kind(getattr(types, f"uint{kind.lanes}"), where_set, where_clear), emit


@intrinsic
def select_by_word(_: Any, word: Any, where_set: Any, where_clear: Any) -> Any:
    """`select` for 32 lanes, and faster, where the mask is stored bits and not a comparison."""
    signature = where_set(types.uint32, where_set, where_set)
    return signature, lambda c, b, _, values: llvm.select_by_word(c, b, *values)


@intrinsic
def view(_: Any, vector: Any, dtype: Any) -> Any:
    """The same bits as another type; the number of lanes follows from its width."""
    element = dtype.dtype
    kind = VectorType(element, vector.lanes * vector.dtype.bitwidth // element.bitwidth)
    return kind(vector, dtype), lambda c, b, _, values: b.bitcast(values[0], c.get_value_type(kind))


@intrinsic
def bits_of(_: Any, vector: Any) -> Any:
    """The bits of each lane, as an unsigned integer of the same width."""
    kind = VectorType(getattr(types, f"uint{vector.dtype.bitwidth}"), vector.lanes)
    return kind(vector), lambda c, b, _, values: b.bitcast(values[0], c.get_value_type(kind))


@intrinsic
def from_bits(_: Any, bits: Any, like: Any) -> Any:
    """The inverse of `bits_of`: a vector of the same kind as `like`."""
    return like(bits, like), lambda c, b, _, values: b.bitcast(values[0], c.get_value_type(like))


@intrinsic
def convert(_: Any, vector: Any, dtype: Any) -> Any:
    """The same values as another type. Floats become integers by truncation."""
    source, kind = vector.dtype, VectorType(dtype.dtype, vector.lanes)
    wider = kind.dtype.bitwidth > source.bitwidth
    if vector.is_float:
        instruction = ("fpext" if wider else "fptrunc") if kind.is_float else "fptosi"
    elif kind.is_float:
        instruction = "sitofp" if source.signed else "uitofp"
    else:
        instruction = ("sext" if source.signed else "zext") if wider else "trunc"

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return getattr(builder, instruction)(values[0], context.get_value_type(kind))

    return kind(vector, dtype), emit


@intrinsic
def permute(_: Any, table: Any, indices: Any) -> Any:
    """Lane i is ``table[indices[i] mod its lanes]``. Each has 16 or 32 lanes of 32 bits,
    or the table has 8 and the indices 8, 16 or 32.
    """
    kind = VectorType(table.dtype, indices.lanes)

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        words = builder.bitcast(values[0], ir.VectorType(INDEX, table.lanes))
        found = llvm.permute(context, builder, words, values[1])
        return builder.bitcast(found, context.get_value_type(kind))

    return kind(table, indices), emit


@intrinsic
def count_ones(_: Any, word: Any) -> Any:
    """The number of set bits in a scalar."""
    return types.int64(types.uint64), lambda _, builder, __, values: builder.ctpop(values[0])


def _multiply_pairs(builder: Any, kind: VectorType, left: Any, right: Any) -> Any:
    count = 2 * kind.lanes
    halves, wide = ir.VectorType(ir.IntType(16), count), ir.VectorType(INDEX, count)
    products = builder.mul(*(builder.sext(builder.bitcast(x, halves), wide) for x in (left, right)))
    return builder.add(*(shuffle(builder, products, products, range(i, count, 2)) for i in (0, 1)))


#: Each int32 lane holds two int16; the result is x₀·y₀ + x₁·y₁. One instruction on x86.
multiply_pairs = _binary(_multiply_pairs)


@intrinsic
def multiply_high(_: Any, left: Any, right: Any) -> Any:
    """⌊x·y / 2¹⁶⌋ for 32 lanes of uint16."""
    return left(left, right), lambda c, b, _, values: llvm.multiply_high(c, b, *values)


#: The sign bit of a float32.
SIGN = np.uint32(0x80000000)


@inline
def flip(values: Vector, word: np.uint32) -> Vector:
    """A tile's 32 floats, negated in the frames whose bit of `word` is set."""
    signs = (splat(np.uint32(word), TILE) << (31 - iota(np.uint32, TILE))) & SIGN
    return view(view(values, np.uint32) ^ signs, np.float32)
