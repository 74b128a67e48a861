"""Vectors of exactly 64 lanes, which LLVM spreads over as many registers as that takes.

The band of an alignment decides its score, so its width must not follow the processor's.
`core.simd`'s arithmetic and `store` work on these vectors too.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import register_model

from distlm.core import simd
from distlm.core.simd import intrinsic

LANES = 64
_I32, _I64 = ir.IntType(32), ir.IntType(64)


class Wide(simd.Register):
    def __init__(self, dtype: Any) -> None:
        self.dtype, self.lanes = dtype, LANES
        types.Type.__init__(self, f"Wide({dtype})")


register_model(Wide)(simd.RegisterModel)


def _read(context: Any, builder: Any, kind: Any, array: Any, offset: Any, count: int) -> Any:
    vector = ir.VectorType(context.get_value_type(kind.dtype), count)
    return builder.load(simd.address(context, builder, kind, array, offset, vector), align=1)


def _broadcast(builder: Any, value: Any) -> Any:
    empty = ir.Constant(ir.VectorType(value.type, LANES), ir.Undefined)
    return simd.shuffle(builder, builder.insert_element(empty, value, _I32(0)), empty, [0] * LANES)


def _call(builder: Any, name: str, returns: Any, *args: Any) -> Any:
    kind = ir.FunctionType(returns, [arg.type for arg in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)


@intrinsic
def load(_: Any, array: Any, offset: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _read(context, builder, array, args[0], args[1], LANES)

    return Wide(array.dtype)(array, types.intp), emit


@intrinsic
def widen(_: Any, value: Any) -> Any:
    """From int8 to int16."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.sext(args[0], context.get_value_type(signature.return_type))

    return Wide(types.int16)(value), emit


@intrinsic
def splat(_: Any, like: Any, value: Any) -> Any:
    """`value` in every lane, as the element type of the array `like`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _broadcast(builder, context.cast(builder, args[1], value, like.dtype))

    return Wide(like.dtype)(like, value), emit


def _permutation(source: Callable[[int], int]) -> Any:
    """An operation that fills each lane from lane ``source(lane)`` of its two arguments, joined."""

    @intrinsic
    def operation(_: Any, left: Any, right: Any) -> Any:
        lanes = [source(lane) for lane in range(LANES)]
        return left(left, left), lambda c, builder, s, args: simd.shuffle(
            builder, args[0], args[1], lanes
        )

    return operation


down_1 = _permutation(lambda lane: lane + 1)
down_16 = _permutation(lambda lane: lane + 16)
up_16 = _permutation(lambda lane: lane - 16 if lane >= 16 else LANES + lane)


@intrinsic
def running_maximum(_: Any, value: Any) -> Any:
    """The greatest of each lane and all below it, by Sklansky's scan."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        found = args[0]
        name = f"llvm.smax.v{LANES}{found.type.element.intrinsic_name}"
        for half in (1, 2, 4, 8, 16, 32):
            lanes = [(lane & -half) - 1 if lane & half else lane for lane in range(LANES)]
            lower = simd.shuffle(builder, found, found, lanes)
            found = _call(builder, name, found.type, found, lower)
        return found

    return value(value), emit


@intrinsic
def greatest(_: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        element = args[0].type.element
        name = f"llvm.vector.reduce.smax.v{LANES}{element.intrinsic_name}"
        return builder.sext(_call(builder, name, element, args[0]), _I64)

    return types.int64(value), emit


@intrinsic
def at_least(_: Any, value: Any, limit: Any) -> Any:
    """A bit for each lane that reaches `limit`, which must fit in a lane."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        limits = _broadcast(builder, builder.trunc(args[1], args[0].type.element))
        return builder.bitcast(builder.icmp_signed(">=", args[0], limits), _I64)

    return types.int64(value, types.int64), emit


@intrinsic
def lowest_bit(_: Any, bits: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], ir.IntType(1)(0))

    return types.int64(types.int64), emit


@intrinsic
def pick(_: Any, table: Any, start: Any, codes: Any) -> Any:
    """``table[start + code]`` for each byte code, which is below 32."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        entries, picks = _read(context, builder, table, args[0], args[1], 32), args[2]
        if "+avx512vbmi" in simd.FEATURES:
            entries = simd.shuffle(builder, entries, entries, [i % 32 for i in range(LANES)])
            return _call(builder, "llvm.x86.avx512.permvar.qi.512", picks.type, entries, picks)
        low, high = (
            _pick_32(builder, entries, simd.shuffle(builder, picks, picks, [*range(at, at + 32)]))
            for at in (0, 32)
        )
        return simd.shuffle(builder, low, high, [*range(LANES)])

    return Wide(types.int8)(table, types.intp, codes), emit


def _pick_32(builder: Any, entries: Any, picks: Any) -> Any:
    if "+avx2" in simd.FEATURES:
        halves = (
            simd.shuffle(builder, entries, entries, [*range(at, at + 16)] * 2) for at in (0, 16)
        )
        low, high = (_call(builder, "llvm.x86.avx2.pshuf.b", picks.type, h, picks) for h in halves)
        is_high = builder.icmp_signed(">", picks, ir.Constant(picks.type, [15] * 32))
        return builder.select(is_high, high, low)
    found = ir.Constant(picks.type, ir.Undefined)
    for lane in map(_I32, range(32)):
        entry = builder.extract_element(entries, builder.extract_element(picks, lane))
        found = builder.insert_element(found, entry, lane)
    return found


@intrinsic
def gather_columns(
    _: Any, text: Any, places: Any, first: Any, shift: Any, out: Any, at: Any
) -> Any:
    """``out[at + LANES * j + i] = text[places[first + i] + shift + j]``, for j below 16."""
    low = [lane // 16 * 16 + lane % 16 // 2 + LANES * (lane % 2) for lane in range(LANES)]
    high = [lane + 8 for lane in low]

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        def run(i: int) -> Any:
            index, kind = builder.add(args[2], _I64(i)), context.get_value_type(places.dtype)
            place = builder.load(simd.address(context, builder, places, args[1], index, kind))
            offset = builder.add(builder.zext(place, _I64), args[3])
            return _read(context, builder, text, args[0], offset, 16)

        def joined(a: Any, b: Any) -> Any:
            return simd.shuffle(builder, a, b, [*range(2 * a.type.count)])

        rows = [
            joined(joined(run(i), run(i + 16)), joined(run(i + 32), run(i + 48))) for i in range(16)
        ]
        for _ in range(4):
            pairs = zip(rows[:8], rows[8:], strict=True)
            rows = [simd.shuffle(builder, a, b, lanes) for a, b in pairs for lanes in (low, high)]
        for j, row in enumerate(rows):
            offset = builder.add(args[5], _I64(LANES * j))
            builder.store(row, simd.address(context, builder, out, args[4], offset, row.type), 1)

    return types.void(text, places, types.intp, types.intp, out, types.intp), emit
