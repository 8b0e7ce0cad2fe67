"""The operations on packs and banks, each emitted as LLVM instructions.

Arithmetic comes first. It works lane by lane, and a plain number stands for itself in every lane.
Then come banks, on the stack and inside arrays. Last is access to one lane of a bank, for code
that is not vector arithmetic.
"""

import operator
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.np.arrayobj import populate_array

from ..jit import specialise
from .kinds import INDEX, BankType, PackType, as_pack, builtin, pack_type

_SINGLES_IN_A_PACK = 16
# How a single-precision number is laid out.
_BITS, _FRACTION_BITS, _BIAS = ir.VectorType(INDEX, _SINGLES_IN_A_PACK), 23, 127

WRITABLE, READ_ONLY = (types.Array(types.float64, 1, "C", readonly=flag) for flag in (False, True))


def _common(*kinds: Any) -> Any:
    return next((kind for kind in kinds if isinstance(kind, PackType)), types.float64)


def _lanewise(emit: Callable[..., Any], compares: bool = False) -> Callable[..., Any]:
    def define(typing: Any, left: Any, right: Any) -> Any:
        pack = _common(left, right)

        def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            pairs = zip(values, signature.args, strict=True)
            return emit(builder, *(as_pack(context, builder, *pair, pack) for pair in pairs))

        return (PackType(pack.width, types.boolean) if compares else pack)(left, right), code

    return builtin(define)


def _overload_operator(symbol: Any, operation: Callable[..., Any]) -> None:
    def choose(left, right):  # type: ignore[no-untyped-def]
        if isinstance(left, PackType) or isinstance(right, PackType):
            return lambda left, right: operation(left, right)
        return None

    specialise(symbol, choose)


for _symbols, _emit in [
    ((operator.add, operator.iadd), ir.IRBuilder.fadd),
    ((operator.sub, operator.isub), ir.IRBuilder.fsub),
    ((operator.mul, operator.imul), ir.IRBuilder.fmul),
    ((operator.truediv,), ir.IRBuilder.fdiv),
]:
    for _symbol in _symbols:
        _overload_operator(_symbol, _lanewise(_emit))
for _symbol, _sign in [(operator.lt, "<"), (operator.le, "<="), (operator.gt, ">")]:
    _overload_operator(
        _symbol, _lanewise(lambda b, x, y, sign=_sign: b.fcmp_ordered(sign, x, y), compares=True)
    )

minimum = _lanewise(lambda b, x, y: b.select(b.fcmp_ordered("<", x, y), x, y))
maximum = _lanewise(lambda b, x, y: b.select(b.fcmp_ordered(">", x, y), x, y))


@builtin
def where(typing: Any, mask: Any, yes: Any, no: Any) -> Any:
    pack = _common(yes, no)
    if isinstance(mask, PackType) and not isinstance(pack, PackType):
        pack = PackType(mask.width, types.float64)

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values[1:], signature.args[1:], strict=True)
        return builder.select(values[0], *(as_pack(context, builder, *p, pack) for p in pairs))

    return pack(mask, yes, no), code


@builtin
def multiply_add(typing: Any, left: Any, right: Any, addend: Any) -> Any:
    """left * right + addend, in one instruction where the processor has it."""
    pack = _common(left, right, addend)

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        x, y, z = (as_pack(context, builder, *pair, pack) for pair in pairs)
        return builder.fadd(builder.fmul(x, y, flags=["contract"]), z, flags=["contract"])

    return pack(left, right, addend), code


@builtin
def any_positive(typing: Any, pack: Any) -> Any:
    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        mask = builder.fcmp_ordered(">", values[0], ir.Constant(values[0].type, None))
        bits = builder.bitcast(mask, ir.IntType(getattr(pack, "width", 1)))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(pack), code


@builtin
def spread(typing: Any, like: Any, number: Any) -> Any:
    """`number` in each lane of a layout or bank."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return as_pack(context, builder, values[1], number, pack_type(like))

    return pack_type(like)(like, number), code


@builtin
def lanes_of(typing: Any, like: Any) -> Any:
    return types.intp(like), lambda context, *_: context.get_constant(types.intp, like.width)


@builtin
def single(typing: Any, pack: Any) -> Any:
    """A pack of 16 lanes, or one lane 16 times over, in single precision."""
    kind = PackType(_SINGLES_IN_A_PACK, types.float32)
    if getattr(pack, "width", kind.width) != kind.width:
        return None
    return kind(pack), lambda context, builder, _, values: as_pack(
        context, builder, values[0], pack, kind
    )


@builtin
def double(typing: Any, like: Any, pack: Any) -> Any:
    """Undoes `single`, for a layout or bank of that many lanes."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if like.width > 1:
            return as_pack(context, builder, values[1], pack, pack_type(like))
        return builder.fpext(builder.extract_element(values[1], INDEX(0)), ir.DoubleType())

    return pack_type(like)(like, pack), code


def _of_singles(emit: Callable[..., Any]) -> Callable[..., Any]:
    def define(typing: Any, pack: Any) -> Any:
        if pack != PackType(_SINGLES_IN_A_PACK, types.float32):
            return None
        return pack(pack), lambda context, builder, signature, values: emit(builder, values[0])

    return builtin(define)


def _llvm(name: str, builder: Any, x: Any) -> Any:
    kind, whole = ir.FunctionType(x.type, [x.type]), f"llvm.{name}.v{_SINGLES_IN_A_PACK}f32"
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, whole), [x])


def _power_of_two(builder: Any, x: Any) -> Any:
    """Of whole numbers from -126 to 127. Once the constant is added, they are the lowest bits."""
    bits = builder.bitcast(builder.fadd(x, x.type(2.0**23 + _BIAS)), _BITS)
    return builder.bitcast(builder.shl(bits, _BITS(_FRACTION_BITS)), x.type)


def _exponent_of(builder: Any, x: Any) -> Any:
    """floor(log2(x)), for positive normal numbers."""
    biased = builder.lshr(builder.bitcast(x, _BITS), _BITS(_FRACTION_BITS))
    return builder.sitofp(builder.sub(biased, _BITS(_BIAS)), x.type)


floor, sine, square_root = (_of_singles(partial(_llvm, name)) for name in ("floor", "sin", "sqrt"))
power_of_two, exponent_of = _of_singles(_power_of_two), _of_singles(_exponent_of)


def _data(context: Any, builder: Any, kind: Any, array: Any) -> Any:
    return context.make_array(kind)(context, builder, array).data


@builtin
def gather(typing: Any, like: Any, pool: Any, starts: Any, block: Any, offset: Any) -> Any:
    """pool[starts[lane] + offset] in each lane of a block."""
    kind = pack_type(like)

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        base = builder.gep(_data(context, builder, pool, values[1]), [values[4]])
        first_lane = builder.mul(values[3], values[3].type(like.width))
        places = builder.gep(_data(context, builder, starts, values[2]), [first_lane])
        pack = ir.Constant(context.get_value_type(kind), None)
        for lane in map(INDEX, range(like.width)):
            number = builder.load(builder.gep(base, [builder.load(builder.gep(places, [lane]))]))
            number = context.cast(builder, number, pool.dtype, like.element)
            pack = builder.insert_element(pack, number, lane) if like.width > 1 else number
        return pack

    return kind(like, pool, starts, types.intp, types.intp), code


@builtin
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Ask for a flat element ahead of its use. Past the array's end, it does nothing."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = builder.gep(_data(context, builder, array, values[0]), [values[1]])
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, INDEX, INDEX, INDEX])
        fetch = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for_reading, into_every_cache, as_data = INDEX(0), INDEX(3), INDEX(1)
        pointer = builder.bitcast(address, cgutils.voidptr_t)
        builder.call(fetch, [pointer, for_reading, into_every_cache, as_data])

    return types.void(array, types.intp), code


def _on_stack(bank: BankType, *arguments: Any, zeroed: bool = True) -> Any:
    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        row = ir.ArrayType(context.get_value_type(pack_type(bank)), bank.size)
        if zeroed:
            return builder.bitcast(cgutils.alloca_once(builder, row), cgutils.voidptr_t)
        with builder.goto_entry_block():
            return builder.bitcast(builder.alloca(row), cgutils.voidptr_t)

    return bank(*arguments), code


@builtin
def stack_bank(typing: Any, like: Any, extra: Any) -> Any:
    """A bank of stores + `extra` packs of zeros. It must not outlive the caller."""
    if not isinstance(extra, types.IntegerLiteral):
        return None
    return _on_stack(BankType(like.size + extra.literal_value, like.width), like, extra)


@builtin
def fixed_bank(typing: Any, like: Any, size: Any) -> Any:
    """The same, of `size` packs however many stores there are."""
    if not isinstance(size, types.IntegerLiteral):
        return None
    return _on_stack(BankType(size.literal_value, like.width), like, size)


@builtin
def single_bank(typing: Any, size: Any) -> Any:
    """`size` packs of 16 single-precision numbers. To zero them would cost more than a network."""
    if not isinstance(size, types.IntegerLiteral):
        return None
    bank = BankType(size.literal_value, _SINGLES_IN_A_PACK, types.float32)
    return _on_stack(bank, size, zeroed=False)


@builtin
def bank_at(typing: Any, like: Any, array: Any, row: Any) -> Any:
    """The bank that starts `row` packs into a C-contiguous array."""
    if array.layout != "C" or array.dtype != like.element:
        return None

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        offset = builder.mul(values[2], values[2].type(like.width))
        first = builder.gep(_data(context, builder, array, values[1]), [offset])
        return builder.bitcast(first, cgutils.voidptr_t)

    return BankType(like.size, like.width, like.element)(like, array, types.intp), code


@builtin
def singles_at(typing: Any, bank: Any) -> Any:
    """The same memory, as packs of 16 single-precision numbers."""
    singles = BankType(bank.size, _SINGLES_IN_A_PACK, types.float32)
    return singles(bank), lambda context, builder, signature, values: values[0]


@builtin
def singles_from(typing: Any, bank: Any, skipped: Any) -> Any:
    """The bank of singles that starts so many numbers, and not packs, into this one."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        numbers = builder.bitcast(values[0], ir.FloatType().as_pointer())
        return builder.bitcast(builder.gep(numbers, [values[1]]), cgutils.voidptr_t)

    return bank(bank, types.intp), code


def _address(context: Any, builder: Any, bank: BankType, values: Any) -> Any:
    pack = context.get_value_type(pack_type(bank))
    return builder.gep(builder.bitcast(values[0], pack.as_pointer()), [values[1]], inbounds=True)


@builtin
def _load(typing: Any, bank: Any, index: Any) -> Any:
    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, bank, values)
        return builder.load(address, align=bank.element.bitwidth // 8)

    return pack_type(bank)(bank, types.intp), code


@builtin
def _store(typing: Any, bank: Any, index: Any, value: Any) -> Any:
    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pack = as_pack(context, builder, values[2], value, pack_type(bank))
        address = _address(context, builder, bank, values)
        builder.store(pack, address, align=bank.element.bitwidth // 8)

    return types.void(bank, types.intp, value), code


def _getitem(bank, index):  # type: ignore[no-untyped-def]
    return (lambda bank, index: _load(bank, index)) if isinstance(bank, BankType) else None


def _setitem(bank, index, value):  # type: ignore[no-untyped-def]
    if isinstance(bank, BankType):
        return lambda bank, index, value: _store(bank, index, value)
    return None


specialise(operator.getitem, _getitem)
specialise(operator.setitem, _setitem)


def _place(context: Any, builder: Any, bank: Any, pointer: Any, row: Any, lane: Any) -> Any:
    numbers = builder.bitcast(pointer, context.get_value_type(bank.element).as_pointer())
    index = builder.add(builder.mul(row, row.type(bank.width)), lane)
    return builder.gep(numbers, [index], inbounds=True)


@builtin
def lane_of(typing: Any, bank: Any, row: Any, lane: Any) -> Any:
    """bank[row] in one lane."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_place(context, builder, bank, *values))

    return bank.element(bank, types.intp, types.intp), code


@builtin
def set_lane(typing: Any, bank: Any, row: Any, lane: Any, number: Any) -> Any:
    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[3], _place(context, builder, bank, *values[:3]))

    return types.void(bank, types.intp, types.intp, bank.element), code


def _copy(context: Any, builder: Any, bank: Any, values: Any, rows: range, kind: Any) -> Any:
    """An array on the stack. Its length is a constant, so checks of its bounds cost nothing."""
    (pointer, lane), whole = values, context.get_value_type(types.intp)
    space = cgutils.alloca_once(builder, ir.ArrayType(ir.DoubleType(), len(rows)))
    data = builder.bitcast(space, ir.DoubleType().as_pointer())
    for index, row in enumerate(rows):
        number = builder.load(_place(context, builder, bank, pointer, whole(row), lane))
        builder.store(number, builder.gep(data, [whole(index)]))
    return _array(context, builder, kind, data, whole(len(rows)))


def _array(context: Any, builder: Any, kind: Any, data: Any, length: Any) -> Any:
    array = context.make_array(kind)(context, builder)
    populate_array(array, data, [length], [length.type(8)], length.type(8), meminfo=None)
    return array._getvalue()


@builtin
def frozen(typing: Any, array: Any, length: Any) -> Any:
    """A read-only view of the first numbers of a flat array."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        return _array(context, builder, READ_ONLY, data, values[1])

    return READ_ONLY(array, types.intp), code


def _disowned(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, types.Array):
        array = context.make_array(kind)(context, builder, value)
        array.meminfo = array.meminfo.type(None)
        return array._getvalue()
    members: Any = kind if isinstance(kind, types.BaseTuple) else ()
    for k, own in enumerate(members):
        part = _disowned(context, builder, own, builder.extract_value(value, k))
        value = builder.insert_value(value, part, k)
    return value


@builtin
def borrowed(typing: Any, held: Any) -> Any:
    """The same tuple, whose arrays count no references. So a piece may return it to any kernel."""
    return held(held), lambda context, builder, _, values: _disowned(
        context, builder, held, *values
    )


@builtin
def lane_array(typing: Any, bank: Any, lane: Any) -> Any:
    """A copy of one lane of a bank. It must not outlive the caller."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _copy(context, builder, bank, values, range(bank.size), WRITABLE)

    return WRITABLE(bank, types.intp), code


def unpacker(sizes: Sequence[int | None], first: int = 0) -> Callable[..., Any]:
    """Makes `(bank, lane)`, which reads a tuple from row `first` on.

    It holds a read-only array for each size, and a number for each None.
    """
    kind = types.Tuple([types.float64 if size is None else READ_ONLY for size in sizes])

    def unpack(typing: Any, bank: Any, lane: Any) -> Any:
        def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            (pointer, lane), parts, row = values, [], first
            for size in sizes:
                if size is None:
                    place = _place(context, builder, bank, pointer, lane.type(row), lane)
                    parts.append(builder.load(place))
                else:
                    rows = range(row, row + size)
                    parts.append(_copy(context, builder, bank, values, rows, READ_ONLY))
                row += 1 if size is None else size
            return context.make_tuple(builder, kind, parts)

        return kind(bank, types.intp), code

    return builtin(unpack)
