"""Explicit SIMD registers for Numba, in portable LLVM operations.

A register is `BYTES` wide and takes its element type from the array it is loaded from. Offsets
count elements from the start of the array's memory, and nothing is bounds-checked. No result of a
kernel may depend on `BYTES`, since the nodes of one cluster can differ in it.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import config, extending, types
from numpy.lib.stride_tricks import as_strided

from distlm.core import llvm
from distlm.core.jit import inline
from distlm.core.llvm import I32, I64, address, call, lanewise, read, shuffle, write

_FEATURES = getattr(config, "CPU_FEATURES", None)
if _FEATURES is None:
    _FEATURES = binding.get_host_cpu_features().flatten() * bool(getattr(config, "ENABLE_AVX", 1))
FEATURES = _FEATURES.split(",")
BYTES = 64 if "+avx512bw" in FEATURES else 32
_HAS_VNNI = BYTES == 64 and "+avx512vnni" in FEATURES
BYTE_LIMIT = 127 if _HAS_VNNI else 63 if "+avx2" in FEATURES else 0
"""The greatest signed factor that `add_byte_products` takes, or 0 if the processor lacks it."""


def operation(plain: Callable[..., Any]) -> Callable[[Callable[..., Any]], Any]:
    """Define a Numba intrinsic. `plain` does the same to short arrays: see `core.fallback`."""

    def define(typer: Callable[..., Any]) -> Any:
        defined: Any = extending.intrinsic(typer)
        defined.plain = plain
        return defined

    return define


class Register(types.Type):
    def __init__(self, dtype: Any, lanes: int = 0) -> None:
        self.dtype, self.lanes = dtype, lanes or 8 * BYTES // dtype.bitwidth
        super().__init__(f"Register({dtype}, {self.lanes})")


@extending.register_model(Register)
class _RegisterModel(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, register: Register) -> None:
        element = manager.lookup(register.dtype).get_value_type()
        super().__init__(manager, register, ir.VectorType(element, register.lanes))


@inline
def span(array: Any, offset: int, lanes: int = 0) -> Any:
    """For plain twins: a view of the memory that a register is loaded from or stored in."""
    stop = int(np.intp(offset)) + (lanes or BYTES // array.itemsize)
    return as_strided(array, (stop,), (array.itemsize,))[np.intp(offset) :]


@inline
def as_bits(flags: Any) -> int:
    """For plain twins: a bit for each lane, from the lowest."""
    return int((flags.astype(np.int64) << np.arange(len(flags))).sum())


def loading(lanes: int) -> tuple[Any, Any]:
    """`load` and `splat` for so many lanes. With 0, for as many as a register has."""

    @operation(lambda array, offset: span(array, offset, lanes).copy())
    def load(_: Any, array: Any, offset: Any) -> Any:
        kind = Register(array.dtype, lanes)
        size = kind.lanes
        return kind(array, types.intp), lambda c, b, _, it: read(c, b, array, it[0], it[1], size)

    @operation(lambda like, value: np.full(lanes or BYTES // like.itemsize, value, like.dtype))
    def splat(_: Any, like: Any, value: Any) -> Any:
        """`value` in every lane, as the element type of the array `like`."""
        kind = Register(like.dtype, lanes)

        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return llvm.broadcast(
                builder, context.cast(builder, args[1], value, like.dtype), kind.lanes
            )

        return kind(like, value), emit

    return load, splat


load, splat = loading(0)


def _store(array: Any, offset: int, value: Any) -> None:
    target = span(array, offset, len(value))
    for lane in range(len(value)):
        target[lane] = value[lane]


@operation(_store)
def store(_: Any, array: Any, offset: Any, value: Any) -> Any:
    return types.void(array, types.intp, value), lambda c, b, _, args: write(c, b, array, *args)


def _binary(plain: Any, on_integers: Callable[..., Any], on_floats: Callable[..., Any]) -> Any:
    @operation(plain)
    def binary(_: Any, left: Any, right: Any) -> Any:
        chosen = on_floats if isinstance(left.dtype, types.Float) else on_integers
        return left(left, left), lambda context, builder, signature, args: chosen(builder, *args)

    return binary


def _choosing(order: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(order, a, b), a, b)


add = _binary(lambda a, b: np.add(a, b), ir.IRBuilder.add, ir.IRBuilder.fadd)
subtract = _binary(lambda a, b: np.subtract(a, b), ir.IRBuilder.sub, ir.IRBuilder.fsub)
multiply = _binary(lambda a, b: np.multiply(a, b), ir.IRBuilder.mul, ir.IRBuilder.fmul)
maximum = _binary(
    lambda a, b: np.where(a > b, a, b), lambda b, *args: lanewise(b, "smax", *args), _choosing(">")
)
minimum = _binary(
    lambda a, b: np.where(a < b, a, b), lambda b, *args: lanewise(b, "smin", *args), _choosing("<")
)


def _add_square(total: Any, value: Any) -> Any:
    """Squares are exact in float64. A sum that is rounded to odd there can be rounded again."""
    out = np.empty_like(total)
    for lane in range(len(out)):
        a, b = np.float64(total[lane]), np.float64(value[lane]) * np.float64(value[lane])
        near = a + b
        error = (a - (near - (near - a))) + (b - (near - a))
        if abs(error) > 0 and not np.float64(near).view(np.int64) & 1:
            near = np.nextafter(near, error * np.inf)
        out[lane] = near
    return out


@operation(_add_square)
def add_square(_: Any, total: Any, value: Any) -> Any:
    """``total + value * value``, rounded once on every processor."""
    return total(total, total), lambda c, b, _, args: lanewise(b, "fma", args[1], args[1], args[0])


@operation(lambda value: np.abs(value))
def absolute(_: Any, value: Any) -> Any:
    return value(value), lambda context, builder, _, args: lanewise(builder, "fabs", *args)


@operation(lambda value: np.sqrt(value))
def square_root(_: Any, value: Any) -> Any:
    return value(value), lambda context, builder, _, args: lanewise(builder, "sqrt", *args)


def _look_up(table: Any, start: int, codes: Any, offset: int, out: Any, at: int) -> None:
    store(out, at, span(table, start, 32)[span(codes, offset, 32)])


@operation(_look_up)
def look_up(_: Any, table: Any, start: Any, codes: Any, offset: Any, out: Any, at: Any) -> Any:
    """``out[at + i] = table[start + codes[offset + i]]`` for 32 byte codes, each below 32."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        entries = read(context, builder, table, args[0], args[1], 32)
        found = llvm.picked(builder, entries, read(context, builder, codes, args[2], args[3], 32))
        wide = ir.VectorType(context.get_value_type(out.dtype), 32)
        write(context, builder, out, args[4], args[5], builder.sext(found, wide))

    return types.void(table, types.intp, codes, types.intp, out, types.intp), emit


def _transpose(source: Any, start: int, step: int, target: Any, at: int, stride: int) -> None:
    square = columns(source, np.arange(BYTES // source.itemsize) * step, start)
    for i in range(len(square)):
        store(target, at + i * stride, square[i])


@operation(_transpose)
def transpose(_: Any, source: Any, start: Any, step: Any, target: Any, at: Any, stride: Any) -> Any:
    """Copy a square of one register a side, with rows `step` apart, to columns `stride` apart."""
    side = Register(source.dtype).lanes

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        def offsets(first: Any, gap: Any) -> list[Any]:
            return [builder.add(first, builder.mul(gap, gap.type(i))) for i in range(side)]

        rows = [read(context, builder, source, args[0], it, side) for it in offsets(*args[1:3])]
        for offset, value in zip(offsets(*args[4:]), llvm.transposed(builder, rows), strict=True):
            write(context, builder, target, args[3], offset, value)

    return types.void(source, types.intp, types.intp, target, types.intp, types.intp), emit


def _columns(source: Any, starts: Any, offset: int) -> Any:
    side = BYTES // source.itemsize
    square = np.empty((side, side), source.dtype)
    for i in range(side):
        for j, value in enumerate(span(source, starts[i] + offset)):
            square[j, i] = value
    return square


@operation(_columns)
def columns(_: Any, source: Any, starts: Any, offset: Any) -> Any:
    """A square of registers. Lane i of register j is ``source[starts[i] + offset + j]``."""
    side = Register(source.dtype).lanes
    square = types.UniTuple(Register(source.dtype), side)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        rows = []
        for i in map(args[2].type, range(side)):
            start = builder.load(address(context, builder, starts, args[1], i, i.type))
            rows.append(read(context, builder, source, args[0], builder.add(start, args[2]), side))
        return context.make_tuple(builder, square, llvm.transposed(builder, rows))

    return square(source, starts, types.intp), emit


def _add_byte_products(total: Any, unsigned: Any, signed: Any) -> Any:
    out, left, right = total.copy(), unsigned.view(np.uint8), signed.view(np.int8)
    for i in range(len(left)):
        out[i // 4] += np.int32(left[i]) * right[i]
    return out


@operation(_add_byte_products)
def add_byte_products(_: Any, total: Any, unsigned: Any, signed: Any) -> Any:
    """To each int32 lane, the dot product of its four bytes in `unsigned` and in `signed`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if _HAS_VNNI:
            return call(builder, "llvm.x86.avx512.vpdpbusd.512", args[0].type, *args)
        if not BYTE_LIMIT:
            return args[0]
        narrow, wide = (ir.VectorType(ir.IntType(8 * size), BYTES // size) for size in (1, 2))
        name = "llvm.x86.avx512.pmadd{}.512" if BYTES == 64 else "llvm.x86.avx2.pmadd.{}"
        first, second = map(name.format, ("ubs.w", "w.d") if BYTES == 64 else ("ub.sw", "wd"))
        pairs = call(builder, first, wide, *(builder.bitcast(it, narrow) for it in args[1:]))
        ones = ir.Constant(wide, [1] * wide.count)
        return builder.add(args[0], call(builder, second, args[0].type, pairs, ones))

    return total(total, total, total), emit


@operation(lambda value: value.astype(np.float32))
def to_float(_: Any, value: Any) -> Any:
    kind = Register(types.float32)
    return kind(value), lambda c, builder, _, args: builder.sitofp(args[0], c.get_value_type(kind))


@operation(lambda left, right: as_bits(~(left > right)))
def not_above(_: Any, left: Any, right: Any) -> Any:
    """A bit for each lane of floats, from the lowest. NaN is not above."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_unordered("<=", *args), ir.IntType(left.lanes))
        return builder.zext(bits, I64)

    return types.int64(left, left), emit


def _count_bits(bits: int) -> int:
    count, rest = 0, np.int64(bits)
    while rest:
        count, rest = count + 1, rest & rest - 1
    return count


@operation(_count_bits)
def count_bits(_: Any, bits: Any) -> Any:
    return types.int64(types.int64), lambda context, builder, _, args: builder.ctpop(args[0])


@operation(lambda bits: count_bits(~np.int64(bits) & np.int64(bits) - 1))
def lowest_bit(_: Any, bits: Any) -> Any:
    return types.int64(types.int64), lambda c, b, _, args: b.cttz(args[0], ir.IntType(1)(0))


def _reduction(plain: Any, step: Callable[..., Any]) -> Any:
    """Over the lanes, by halves. Its rounding depends on `BYTES`."""

    @operation(plain)
    def reduction(_: Any, value: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            rest = args[0]
            while half := rest.type.count // 2:
                halves = (list(range(start, start + half)) for start in (0, half))
                rest = step(builder, *(shuffle(builder, rest, rest, it) for it in halves))
            return builder.extract_element(rest, I32(0))

        return value.dtype(value), emit

    return reduction


summed = _reduction(lambda value: value.sum(), ir.IRBuilder.fadd)
greatest = _reduction(lambda value: value.max(), _choosing(">"))


@operation(lambda array, offset: None)
def prefetch(_: Any, array: Any, offset: Any) -> Any:
    """Ask for a cache line ahead of its use. An offset outside the array is harmless."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        place = address(context, builder, array, args[0], args[1], ir.IntType(8))
        call(builder, "llvm.prefetch.p0", ir.VoidType(), place, I32(0), I32(2), I32(1))

    return types.void(array, types.intp), emit
