"""Explicit SIMD registers for Numba, in portable LLVM operations.

A register is `BYTES` wide and takes its element type from the array it is loaded from. Offsets
count elements from the start of the array's memory, and nothing is bounds-checked. No result of a
kernel may depend on `BYTES`, since the nodes of one cluster can differ in it.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import config, extending, types
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features
from numba.extending import models, register_model

_FEATURES = getattr(config, "CPU_FEATURES", None)
FEATURES = (get_host_cpu_features() if _FEATURES is None else _FEATURES).split(",")
BYTES = 64 if "+avx512bw" in FEATURES else 32
_HAS_VNNI = BYTES == 64 and "+avx512vnni" in FEATURES
BYTE_LIMIT = 127 if _HAS_VNNI else 63 if "+avx2" in FEATURES else 0
"""The greatest signed factor that `add_byte_products` takes, or 0 if the processor lacks it."""
_I32 = ir.IntType(32)
# Callers leave out the first parameter, which a type checker cannot follow.
intrinsic: Any = extending.intrinsic


class Register(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        self.lanes = 8 * BYTES // dtype.bitwidth
        super().__init__(f"Register({dtype})")


@register_model(Register)
class RegisterModel(models.PrimitiveModel):
    def __init__(self, manager: Any, register: Register) -> None:
        element = manager.lookup(register.dtype).get_value_type()
        super().__init__(manager, register, ir.VectorType(element, register.lanes))


def address(context: Any, builder: Any, kind: Any, array: Any, offset: Any, vector: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [offset]), vector.as_pointer())


def shuffle(builder: Any, left: Any, right: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(left, right, ir.Constant(ir.VectorType(_I32, len(lanes)), lanes))


def _call(builder: Any, name: str, args: Any) -> Any:
    vector = args[0].type
    function = cgutils.get_or_insert_function(
        builder.module,
        ir.FunctionType(vector, [vector] * len(args)),
        f"llvm.{name}.v{vector.count}{vector.element.intrinsic_name}",
    )
    return builder.call(function, args)


@intrinsic
def load(_: Any, array: Any, offset: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = context.get_value_type(signature.return_type)
        return builder.load(address(context, builder, array, args[0], args[1], vector), align=1)

    return Register(array.dtype)(array, types.intp), emit


@intrinsic
def store(_: Any, array: Any, offset: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        place = address(context, builder, array, args[0], args[1], args[2].type)
        builder.store(args[2], place, align=1)

    return types.void(array, types.intp, value), emit


@intrinsic
def splat(_: Any, like: Any, value: Any) -> Any:
    """`value` in every lane, as the element type of the array `like`."""
    register = Register(like.dtype)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        empty = ir.Constant(context.get_value_type(register), ir.Undefined)
        scalar = context.cast(builder, args[1], value, like.dtype)
        first = builder.insert_element(empty, scalar, _I32(0))
        return shuffle(builder, first, empty, [0] * register.lanes)

    return register(like, value), emit


def _binary(on_integers: Callable[..., Any], on_floats: Callable[..., Any]) -> Any:
    @intrinsic
    def operation(_: Any, left: Any, right: Any) -> Any:
        chosen = on_floats if isinstance(left.dtype, types.Float) else on_integers
        return left(left, left), lambda context, builder, signature, args: chosen(builder, *args)

    return operation


add = _binary(ir.IRBuilder.add, ir.IRBuilder.fadd)
subtract = _binary(ir.IRBuilder.sub, ir.IRBuilder.fsub)
multiply = _binary(ir.IRBuilder.mul, ir.IRBuilder.fmul)
maximum = _binary(
    lambda builder, a, b: _call(builder, "smax", [a, b]),
    lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b),
)
minimum = _binary(
    lambda builder, a, b: _call(builder, "smin", [a, b]),
    lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b),
)


@intrinsic
def add_square(_: Any, total: Any, value: Any) -> Any:
    """``total + value * value``, rounded once on every processor."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _call(builder, "fma", [args[1], args[1], args[0]])

    return total(total, total), emit


def _unary(name: str) -> Any:
    @intrinsic
    def operation(_: Any, value: Any) -> Any:
        return value(value), lambda context, builder, signature, args: _call(builder, name, args)

    return operation


absolute = _unary("fabs")
square_root = _unary("sqrt")


@intrinsic
def look_up(_: Any, table: Any, start: Any, codes: Any, offset: Any, out: Any, at: Any) -> Any:
    """``out[at + i] = table[start + codes[offset + i]]`` for 32 byte codes, each below 32.

    LLVM recognises the lane-by-lane form and emits the processor's byte shuffle.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        row = ir.VectorType(ir.IntType(8), 32)
        wide = ir.VectorType(context.get_value_type(out.dtype), 32)
        entries = builder.load(address(context, builder, table, args[0], args[1], row), align=1)
        picks = builder.load(address(context, builder, codes, args[2], args[3], row), align=1)
        found = ir.Constant(row, ir.Undefined)
        for lane in map(_I32, range(32)):
            entry = builder.extract_element(entries, builder.extract_element(picks, lane))
            found = builder.insert_element(found, entry, lane)
        target = address(context, builder, out, args[4], args[5], wide)
        builder.store(builder.sext(found, wide), target, align=1)

    return types.void(table, types.intp, codes, types.intp, out, types.intp), emit


def _transposed(builder: Any, rows: list[Any]) -> list[Any]:
    side = len(rows)
    low = [lane // 2 + side * (lane % 2) for lane in range(side)]
    high = [lane + side // 2 for lane in low]
    for _ in range(side.bit_length() - 1):
        pairs = zip(rows[: side // 2], rows[side // 2 :], strict=True)
        rows = [shuffle(builder, a, b, lanes) for a, b in pairs for lanes in (low, high)]
    return rows


@intrinsic
def transpose(_: Any, source: Any, start: Any, step: Any, target: Any, at: Any, stride: Any) -> Any:
    """Copy a square of one register a side, with rows `step` apart, to columns `stride` apart."""
    register = Register(source.dtype)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        vector = context.get_value_type(register)

        def row(kind: Any, array: Any, first: Any, gap: Any, number: int) -> Any:
            offset = builder.add(first, builder.mul(gap, gap.type(number)))
            return address(context, builder, kind, array, offset, vector)

        rows = [
            builder.load(row(source, args[0], args[1], args[2], i), align=1)
            for i in range(register.lanes)
        ]
        for i, value in enumerate(_transposed(builder, rows)):
            builder.store(value, row(target, args[3], args[4], args[5], i), align=1)

    return types.void(source, types.intp, types.intp, target, types.intp, types.intp), emit


@intrinsic
def columns(_: Any, source: Any, starts: Any, offset: Any) -> Any:
    """A square of registers. Lane i of register j is ``source[starts[i] + offset + j]``."""
    register = Register(source.dtype)
    square = types.UniTuple(register, register.lanes)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector, rows = context.get_value_type(register), []
        for i in map(args[2].type, range(register.lanes)):
            start = builder.load(address(context, builder, starts, args[1], i, i.type))
            at = address(context, builder, source, args[0], builder.add(start, args[2]), vector)
            rows.append(builder.load(at, align=1))
        return context.make_tuple(builder, square, _transposed(builder, rows))

    return square(source, starts, types.intp), emit


@intrinsic
def add_byte_products(_: Any, total: Any, unsigned: Any, signed: Any) -> Any:
    """To each int32 lane, the dot product of its four bytes in `unsigned` and in `signed`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def x86(name: str, result: Any, *values: Any) -> Any:
            kind = ir.FunctionType(result, [value.type for value in values])
            function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.x86.{name}")
            return builder.call(function, values)

        if _HAS_VNNI:
            return x86("avx512.vpdpbusd.512", args[0].type, *args)
        if not BYTE_LIMIT:
            return args[0]
        narrow, wide = (ir.VectorType(ir.IntType(8 * size), BYTES // size) for size in (1, 2))
        name = "avx512.pmadd{}.512" if BYTES == 64 else "avx2.pmadd.{}"
        first, second = ("ubs.w", "w.d") if BYTES == 64 else ("ub.sw", "wd")
        pairs = x86(name.format(first), wide, *(builder.bitcast(it, narrow) for it in args[1:]))
        ones = ir.Constant(wide, [1] * wide.count)
        return builder.add(args[0], x86(name.format(second), args[0].type, pairs, ones))

    return total(total, total, total), emit


@intrinsic
def to_float(_: Any, value: Any) -> Any:
    register = Register(types.float32)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.sitofp(args[0], context.get_value_type(register))

    return register(value), emit


@intrinsic
def not_above(_: Any, left: Any, right: Any) -> Any:
    """A bit for each lane of floats, from the lowest. NaN is not above."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_unordered("<=", *args), ir.IntType(left.lanes))
        return builder.zext(bits, ir.IntType(64))

    return types.int64(left, left), emit


@intrinsic
def lowest_bit(_: Any, bits: Any) -> Any:
    return bits(bits), lambda context, builder, _, args: builder.cttz(args[0], cgutils.true_bit)


@intrinsic
def count_bits(_: Any, bits: Any) -> Any:
    return bits(bits), lambda context, builder, _, args: builder.ctpop(args[0])


def _reduction(step: Callable[..., Any]) -> Any:
    """Over the lanes, by halves. Its rounding depends on `BYTES`."""

    @intrinsic
    def operation(_: Any, value: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            rest = args[0]
            while half := rest.type.count // 2:
                halves = (list(range(start, start + half)) for start in (0, half))
                rest = step(builder, *(shuffle(builder, rest, rest, it) for it in halves))
            return builder.extract_element(rest, _I32(0))

        return value.dtype(value), emit

    return operation


summed = _reduction(ir.IRBuilder.fadd)
greatest = _reduction(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))


@intrinsic
def prefetch(_: Any, array: Any, offset: Any) -> Any:
    """Ask for a cache line ahead of its use. An offset outside the array is harmless."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        place = address(context, builder, array, args[0], args[1], ir.IntType(8))
        kind = ir.FunctionType(ir.VoidType(), [place.type, _I32, _I32, _I32])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [place, _I32(0), _I32(2), _I32(1)])

    return types.void(array, types.intp), emit
