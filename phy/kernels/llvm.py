"""The vector type as Numba knows it, and the pieces of LLVM code that its operations share.

The last few are operations whose best x86 instructions LLVM does not find by itself. Each has a
portable form with the same result for other processors. Only `vector` and `groups` import this
file. Kernels use those two, and never see LLVM.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils, extending

INDEX = ir.IntType(32)


def intrinsic(definition: Callable[..., Any]) -> Any:
    """An operation that is written in LLVM, and emitted in place."""
    return extending.intrinsic(definition)


def literal_intrinsic(definition: Callable[..., Any]) -> Any:
    """An `intrinsic` that sees the values of its constant arguments."""
    return extending.intrinsic(prefer_literal=True)(definition)


class VectorType(types.Type):  # type: ignore[misc]
    """So many lanes of one scalar type."""

    def __init__(self, dtype: Any, lanes: int) -> None:
        self.dtype, self.lanes = dtype, lanes
        self.is_float = isinstance(dtype, types.Float)
        super().__init__(f"Vector({dtype} x {lanes})")


class _VectorModel(extending.models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: VectorType) -> None:
        element = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, kind.lanes))


extending.register_model(VectorType)(_VectorModel)


def shuffle(builder: Any, first: Any, second: Any, lanes: Any) -> Any:
    """The listed lanes of two vectors laid end to end."""
    order = list(lanes)
    return builder.shuffle_vector(first, second, ir.VectorType(INDEX, len(order))(order))


def spread(context: Any, builder: Any, value: Any, source: Any, kind: VectorType) -> Any:
    """`value` if it is a vector, or else a vector with it in every lane."""
    if isinstance(source, VectorType):
        return value
    empty = context.get_value_type(kind)(ir.Undefined)
    scalar = context.cast(builder, value, source, kind.dtype)
    first = builder.insert_element(empty, scalar, INDEX(0))
    return shuffle(builder, first, empty, [0] * kind.lanes)


def call(builder: Any, name: str, *arguments: Any) -> Any:
    """Call an LLVM function whose result has the type of its first argument."""
    signature = ir.FunctionType(arguments[0].type, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def address_of(context: Any, builder: Any, kind: Any, array: Any, offset: Any) -> Any:
    """A pointer to a contiguous array's element at a flat offset."""
    return builder.gep(context.make_array(kind)(context, builder, array).data, [offset])


def load_vector(
    context: Any, builder: Any, array_kind: Any, array: Any, offset: Any, kind: VectorType
) -> Any:
    """The vector that starts at a flat offset of a contiguous array."""
    vector = context.get_value_type(kind)
    address = address_of(context, builder, array_kind, array, offset)
    return builder.load(builder.bitcast(address, vector.as_pointer()), align=1, typ=vector)


def store_vector(
    context: Any, builder: Any, array_kind: Any, array: Any, offset: Any, vector: Any
) -> None:
    """Write a vector at a flat offset of a contiguous array."""
    address = address_of(context, builder, array_kind, array, offset)
    builder.store(vector, builder.bitcast(address, vector.type.as_pointer()), align=1)


def lane_by_lane(builder: Any, kind: Any, indices: Any, fetch: Callable[[Any], Any]) -> Any:
    """The vector of `fetch(index)` for each lane of `indices`."""
    result = kind(ir.Undefined)
    for lane in map(INDEX, range(kind.count)):
        result = builder.insert_element(result, fetch(builder.extract_element(indices, lane)), lane)
    return result


def split(builder: Any, vector: Any, lanes: int) -> list[Any]:
    """A vector cut into pieces of `lanes` lanes."""
    starts = range(0, vector.type.count, lanes)
    return [shuffle(builder, vector, vector, range(start, start + lanes)) for start in starts]


def concatenate(builder: Any, parts: list[Any]) -> Any:
    """One vector from a power of two of equally long ones."""
    while len(parts) > 1:
        lanes = range(2 * parts[0].type.count)
        pairs = zip(parts[::2], parts[1::2], strict=True)
        parts = [shuffle(builder, low, high, lanes) for low, high in pairs]
    return parts[0]


def has_feature(context: Any, name: str) -> bool:
    """Whether the processor that is being compiled for has an instruction set, such as avx2."""
    return f"+{name}" in context.codegen().magic_tuple()[2].split(",")


def permute(context: Any, builder: Any, table: Any, indices: Any) -> Any:
    """Lane i is ``table[indices[i] mod its lanes]``, for lanes of 32 bits."""
    method, lanes = _permute_portably, min(16, table.type.count)
    if has_feature(context, "avx512f") and indices.type.count > 8:
        method, lanes = _permute_avx512, 16
    elif has_feature(context, "avx2"):
        method, lanes = _permute_avx2, 8
    parts = [method(builder, table, index) for index in split(builder, indices, lanes)]
    return concatenate(builder, parts)


def _permute_avx512(builder: Any, table: Any, index: Any) -> Any:
    if table.type.count == 8:
        table = concatenate(builder, [table, table])
    if table.type.count == 16:
        return call(builder, "llvm.x86.avx512.permvar.si.512", table, index)
    low, high = split(builder, table, 16)
    return call(builder, "llvm.x86.avx512.vpermi2var.d.512", low, index, high)


def _permute_avx2(builder: Any, table: Any, index: Any) -> Any:
    half = table.type.count // 2
    if half == 4:
        return call(builder, "llvm.x86.avx2.permd", table, index)
    low, high = (_permute_avx2(builder, part, index) for part in split(builder, table, half))
    in_high = builder.and_(index, index.type([half] * 8))
    return builder.select(builder.icmp_unsigned("==", in_high, index.type([0] * 8)), low, high)


def _permute_portably(builder: Any, table: Any, index: Any) -> Any:
    wrapped = builder.and_(index, index.type([table.type.count - 1] * index.type.count))
    return lane_by_lane(builder, index.type, wrapped, lambda i: builder.extract_element(table, i))


def multiply_high(context: Any, builder: Any, left: Any, right: Any) -> Any:
    """⌊x·y / 2¹⁶⌋ for 32 lanes of uint16. LLVM finds one such product, but not two in a row."""
    if has_feature(context, "avx512bw"):
        return call(builder, "llvm.x86.avx512.pmulhu.w.512", left, right)
    if has_feature(context, "avx2"):
        halves = zip(split(builder, left, 16), split(builder, right, 16), strict=True)
        products = [call(builder, "llvm.x86.avx2.pmulhu.w", *half) for half in halves]
        return concatenate(builder, products)
    wide = ir.VectorType(INDEX, left.type.count)
    product = builder.mul(builder.zext(left, wide), builder.zext(right, wide))
    return builder.trunc(builder.lshr(product, wide([16] * wide.count)), left.type)


def select_by_word(context: Any, builder: Any, word: Any, where_set: Any, where_clear: Any) -> Any:
    """Choose each of 32 lanes by its bit of `word`.

    AVX2 has no mask registers, and LLVM spends twice the instructions on 16-bit lanes. Here each
    lane gets two copies of its byte of the word, and a product moves its bit to the top of both.
    """
    is_narrow = where_set.type.element == ir.IntType(16)
    if not is_narrow or has_feature(context, "avx512bw") or not has_feature(context, "avx2"):
        mask = builder.bitcast(word, ir.VectorType(ir.IntType(1), 32))
        return builder.select(mask, where_set, where_clear)
    octets, lanes = ir.VectorType(ir.IntType(8), 32), ir.VectorType(ir.IntType(16), 16)
    empty = ir.VectorType(INDEX, 8)(ir.Undefined)
    words = shuffle(builder, builder.insert_element(empty, word, INDEX(0)), empty, [0] * 8)
    halves = []
    for low, *pair in zip(
        (0, 2), split(builder, where_clear, 16), split(builder, where_set, 16), strict=True
    ):
        order = octets([low] * 16 + [low + 1] * 16)
        copies = call(builder, "llvm.x86.avx2.pshuf.b", builder.bitcast(words, octets), order)
        tops = builder.mul(builder.bitcast(copies, lanes), lanes([128 >> i % 8 for i in range(16)]))
        arguments = (builder.bitcast(value, octets) for value in (*pair, tops))
        halves.append(builder.bitcast(call(builder, "llvm.x86.avx2.pblendvb", *arguments), lanes))
    return concatenate(builder, halves)
