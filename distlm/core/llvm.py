"""Steps that write LLVM code, from which the vector operations are made."""

from typing import Any

from llvmlite import ir

I32, I64 = ir.IntType(32), ir.IntType(64)


def address(context: Any, builder: Any, kind: Any, array: Any, offset: Any, vector: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [offset]), vector.as_pointer())


def read(context: Any, builder: Any, kind: Any, array: Any, offset: Any, lanes: int) -> Any:
    vector = ir.VectorType(context.get_value_type(kind.dtype), lanes)
    return builder.load(address(context, builder, kind, array, offset, vector), align=1)


def write(context: Any, builder: Any, kind: Any, array: Any, offset: Any, value: Any) -> None:
    builder.store(value, address(context, builder, kind, array, offset, value.type), align=1)


def shuffle(builder: Any, left: Any, right: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(left, right, ir.Constant(ir.VectorType(I32, len(lanes)), lanes))


def broadcast(builder: Any, value: Any, lanes: int) -> Any:
    empty = ir.Constant(ir.VectorType(value.type, lanes), ir.Undefined)
    return shuffle(builder, builder.insert_element(empty, value, I32(0)), empty, [0] * lanes)


def call(builder: Any, name: str, returns: Any, *args: Any) -> Any:
    kind = ir.FunctionType(returns, [arg.type for arg in args])
    function = builder.module.globals.get(name) or ir.Function(builder.module, kind, name)
    return builder.call(function, args)


def lanewise(builder: Any, name: str, *args: Any) -> Any:
    kind = args[0].type
    return call(builder, f"llvm.{name}.v{kind.count}{kind.element.intrinsic_name}", kind, *args)


def picked(builder: Any, entries: Any, picks: Any) -> Any:
    """Lane by lane, which LLVM recognises as the processor's byte shuffle."""
    found = ir.Constant(picks.type, ir.Undefined)
    for lane in map(I32, range(picks.type.count)):
        entry = builder.extract_element(entries, builder.extract_element(picks, lane))
        found = builder.insert_element(found, entry, lane)
    return found


def transposed(builder: Any, rows: list[Any]) -> list[Any]:
    """Rows that are longer than they are many hold several squares side by side."""
    side, lanes = len(rows), rows[0].type.count
    low = [lane // side * side + lane % side // 2 + lanes * (lane % 2) for lane in range(lanes)]
    high = [lane + side // 2 for lane in low]
    for _ in range(side.bit_length() - 1):
        pairs = zip(rows[: side // 2], rows[side // 2 :], strict=True)
        rows = [shuffle(builder, a, b, order) for a, b in pairs for order in (low, high)]
    return rows
