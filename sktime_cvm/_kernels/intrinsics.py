"""Machine operations that numba has no syntax for, written in portable LLVM IR."""

from contextlib import ExitStack
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LANE_BITS = 3
LANES = 1 << LANE_BITS
MOST_LEVELS = 6

_UINT128 = types.Integer("uint128")
_I32, _I64, _I128, _I192 = (ir.IntType(bits) for bits in (32, 64, 128, 192))


def _add_to_lower_siblings(
    context: Any, builder: Any, data: Any, slot: Any, value: Any
) -> None:
    """``data[slot - slot % LANES : slot] += value``, as one vector addition."""
    vector = ir.VectorType(value.type, LANES)
    rows = [vector([-1] * lane + [0] * (LANES - lane)) for lane in range(LANES)]
    masks = context.insert_unique_const(
        builder.module, f"lanes.{vector.element}", ir.ArrayType(vector, LANES)(rows)
    )
    lane = builder.and_(slot, _I64(LANES - 1))
    mask = builder.load(builder.gep(masks, [_I32(0), lane]))
    single = builder.insert_element(vector(ir.Undefined), value, _I32(0))
    every = builder.shuffle_vector(single, single, ir.VectorType(_I32, LANES)(None))
    first = builder.gep(data, [builder.sub(slot, lane)])
    node = builder.bitcast(first, vector.as_pointer())
    total = builder.add(builder.load(node, align=4), builder.and_(every, mask))
    builder.store(total, node, align=4)


@intrinsic
def climb(_: Any, heap: Any, leaf: Any, value: Any) -> Any:
    """Sum the slots from ``leaf`` to the root, adding ``value`` to their lower siblings.

    Unrolled here, since LLVM would keep the slower loop.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, args[0]).data
        total = cgutils.alloca_once_value(builder, args[2].type(0))
        with ExitStack() as nested:
            for level in range(MOST_LEVELS):
                slot = builder.lshr(args[1], _I64(LANE_BITS * level))
                below_root = builder.icmp_unsigned(">", slot, _I64(1))
                nested.enter_context(builder.if_then(below_root))
                at_slot = builder.load(builder.gep(data, [slot]))
                builder.store(builder.add(builder.load(total), at_slot), total)
                _add_to_lower_siblings(context, builder, data, slot, args[2])
        return builder.load(total)

    return heap.dtype(heap, types.int64, heap.dtype), generate


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start loading flat element ``index`` of a contiguous array into the cache."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(array)(context, builder, args[0]).data
        address = builder.bitcast(builder.gep(data, [args[1]]), cgutils.voidptr_t)
        hint = cgutils.get_or_insert_function(
            builder.module,
            ir.FunctionType(ir.VoidType(), [address.type, _I32, _I32, _I32]),
            "llvm.prefetch.p0",
        )
        builder.call(hint, [address, _I32(0), _I32(3), _I32(1)])
        return context.get_dummy_value()

    return types.void(array, types.int64), generate


def _choice(comparison: str) -> Any:
    def choose(typing: Any, a: Any, b: Any) -> Any:
        kind = typing.unify_types(types.unliteral(a), types.unliteral(b))
        if kind not in (types.int64, types.float64):
            return None

        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            compare = (
                builder.icmp_signed if kind == types.int64 else builder.fcmp_ordered
            )
            first, second = args
            return builder.select(compare(comparison, second, first), second, first)

        return kind(kind, kind), generate

    return intrinsic(choose)


# `min` and `max` of two numbers. numba compiles its own anew for each type.
smaller, larger = _choice("<"), _choice(">")


@intrinsic
def wide_zero(_: Any) -> Any:
    """An empty 128-bit accumulator."""
    return _UINT128(), lambda *_: _I128(0)


@intrinsic
def wide_add(_: Any, total: Any, term: Any) -> Any:
    """A 128-bit accumulator plus a non-negative 64-bit term."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.add(args[0], builder.zext(args[1], _I128))

    return _UINT128(_UINT128, types.int64), generate


@intrinsic
def wide_combine(_: Any, a: Any, x: Any, b: Any, y: Any, c: Any, z: Any) -> Any:
    """``a x - b y + c z``, exact in 192 bits and only then rounded to a float.

    x, y and z are accumulators; a, b, c and the result must not be negative.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        wide = [builder.zext(arg, _I192) for arg in args]
        ax, by, cz = (builder.mul(wide[i], wide[i + 1]) for i in (0, 2, 4))
        exact = builder.add(builder.sub(ax, by), cz)
        # 63-bit digits, because a signed conversion is a single instruction.
        double = ir.DoubleType()
        result = double(0.0)
        for shift in (126, 63, 0):
            digit = builder.trunc(builder.lshr(exact, _I192(shift)), _I64)
            digit = builder.sitofp(builder.and_(digit, _I64(2**63 - 1)), double)
            result = builder.fadd(builder.fmul(result, double(2.0**63)), digit)
        return result

    return types.float64(*(types.int64, _UINT128) * 3), generate


@intrinsic
def scale_down(_: Any, bits: Any, bound: Any) -> Any:
    """Map 64 random bits to 0..bound - 1, as ``bits * bound >> 64``."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        product = builder.mul(*(builder.zext(arg, _I128) for arg in args))
        return builder.trunc(builder.lshr(product, _I128(64)), _I64)

    return types.int64(types.uint64, types.int64), generate
