"""Vectors of exactly 64 lanes, which LLVM spreads over as many registers as that takes.

The band of an alignment decides its score, so its width must not follow the processor's.
`core.simd`'s arithmetic and `store` work on these vectors too.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from distlm.core import llvm, simd
from distlm.core.llvm import I64, call, read, shuffle
from distlm.core.simd import Register, operation, span

LANES = 64
load, splat = simd.loading(LANES)
lowest_bit = simd.lowest_bit


def _widening(plain: Any, dtype: Any) -> Any:
    @operation(plain)
    def widen(_: Any, value: Any) -> Any:
        kind = Register(dtype, LANES)
        return kind(value), lambda c, b, _, args: b.sext(args[0], c.get_value_type(kind))

    return widen


widen = _widening(lambda value: value.astype(np.int16), types.int16)
widen_32 = _widening(lambda value: value.astype(np.int32), types.int32)


def _rotation(first: int) -> Any:
    """An operation that joins its two arguments in a ring, and takes the lanes from `first` on."""

    @operation(lambda left, right: np.concatenate((left, right, left))[first : first + LANES])
    def rotate(_: Any, left: Any, right: Any) -> Any:
        lanes = [(first + lane) % (2 * LANES) for lane in range(LANES)]
        return left(left, left), lambda c, b, _, args: shuffle(b, args[0], args[1], lanes)

    return rotate


down_1, down_16, up_16 = map(_rotation, (1, 16, 2 * LANES - 16))


@operation(lambda left, right: np.where(left == right, -1, 0).astype(np.int8))
def equal(_: Any, left: Any, right: Any) -> Any:
    """-1 in each lane of bytes in which both agree, and 0 in the others."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.sext(builder.icmp_unsigned("==", *args), args[0].type)

    return Register(types.int8, LANES)(left, left), emit


def _running_maximum(value: Any) -> Any:
    found = value.copy()
    for lane in range(1, LANES):
        found[lane] = max(found[lane - 1], found[lane])
    return found


@operation(_running_maximum)
def running_maximum(_: Any, value: Any) -> Any:
    """The greatest of each lane and all below it, by Sklansky's scan."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        found = args[0]
        for half in (1, 2, 4, 8, 16, 32):
            lanes = [(lane & -half) - 1 if lane & half else lane for lane in range(LANES)]
            found = llvm.lanewise(builder, "smax", found, shuffle(builder, found, found, lanes))
        return found

    return value(value), emit


@operation(lambda value: np.int64(value.max()))
def greatest(_: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        element = args[0].type.element
        name = f"llvm.vector.reduce.smax.v{LANES}{element.intrinsic_name}"
        return builder.sext(call(builder, name, element, args[0]), I64)

    return types.int64(value), emit


@operation(lambda value, limit: simd.as_bits(value >= splat(value, limit)))
def at_least(_: Any, value: Any, limit: Any) -> Any:
    """A bit for each lane that reaches `limit`, which must fit in a lane."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        limits = llvm.broadcast(builder, builder.trunc(args[1], args[0].type.element), LANES)
        return builder.bitcast(builder.icmp_signed(">=", args[0], limits), I64)

    return types.int64(value, types.int64), emit


@operation(lambda table, start, codes: span(table, start, 32)[codes])
def pick(_: Any, table: Any, start: Any, codes: Any) -> Any:
    """``table[start + code]`` for each byte code, which is below 32."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        entries, picks = read(context, builder, table, args[0], args[1], 32), args[2]
        if "+avx512vbmi" in simd.FEATURES:
            entries = shuffle(builder, entries, entries, [i % 32 for i in range(LANES)])
            return call(builder, "llvm.x86.avx512.permvar.qi.512", picks.type, entries, picks)
        halves = (shuffle(builder, picks, picks, [*range(at, at + 32)]) for at in (0, 32))
        return _joined(builder, *(_pick_32(builder, entries, half) for half in halves))

    return Register(types.int8, LANES)(table, types.intp, codes), emit


def _pick_32(builder: Any, entries: Any, picks: Any) -> Any:
    if "+avx2" not in simd.FEATURES:
        return llvm.picked(builder, entries, picks)
    halves = (shuffle(builder, entries, entries, [*range(at, at + 16)] * 2) for at in (0, 16))
    low, high = (call(builder, "llvm.x86.avx2.pshuf.b", picks.type, it, picks) for it in halves)
    is_high = builder.icmp_signed(">", picks, ir.Constant(picks.type, [15] * 32))
    return builder.select(is_high, high, low)


def _joined(builder: Any, low: Any, high: Any) -> Any:
    return shuffle(builder, low, high, [*range(2 * low.type.count)])


def _gather_columns(text: Any, places: Any, first: int, shift: int, out: Any, at: int) -> None:
    target = span(out, at, 16 * LANES)
    for i, place in enumerate(span(places, first, LANES)):
        for j, value in enumerate(span(text, np.int64(place) + shift, 16)):
            target[LANES * j + i] = value


@operation(_gather_columns)
def gather_columns(
    _: Any, text: Any, places: Any, first: Any, shift: Any, out: Any, at: Any
) -> Any:
    """``out[at + LANES * j + i] = text[places[first + i] + shift + j]``, for j below 16."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        def run(i: int) -> Any:
            index, kind = builder.add(args[2], I64(i)), context.get_value_type(places.dtype)
            place = builder.load(llvm.address(context, builder, places, args[1], index, kind))
            offset = builder.add(builder.zext(place, I64), args[3])
            return read(context, builder, text, args[0], offset, 16)

        def pair(i: int) -> Any:
            return _joined(builder, run(i), run(i + 16))

        rows = [_joined(builder, pair(i), pair(i + 32)) for i in range(16)]
        for j, row in enumerate(llvm.transposed(builder, rows)):
            llvm.write(context, builder, out, args[4], builder.add(args[5], I64(LANES * j)), row)

    return types.void(text, places, types.intp, types.intp, out, types.intp), emit
