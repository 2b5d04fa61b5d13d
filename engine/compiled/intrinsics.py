"""Single machine operations that numba has no word for. Positions count an array's own elements."""

from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 8  # of a vector of float32
BLOCK_BYTES = 32

_WORD, _VECTOR = ir.IntType(64), ir.VectorType(ir.FloatType(), LANES)
_BLOCK = ir.VectorType(ir.IntType(8), BLOCK_BYTES)


@intrinsic
def prefetch(_typing: Any, array: Any, position: Any) -> Any:
    """Start loading `array[position]` into the cache. It never faults."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _pointer(context, builder, signature, arguments, 0, ir.IntType(8), elements=0)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, *map(cgutils.int32_t, (0, 3, 1))])  # read, keep close, data
        return context.get_dummy_value()

    return numba.void(array, numba.intp), generate


@intrinsic
def load_word(_typing: Any, source: Any, position: Any) -> Any:
    """The integer in eight bytes of `source`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_pointer(context, builder, signature, arguments, 0, _WORD, 8), align=1)

    return numba.int64(source, numba.intp), generate


@intrinsic
def store_word(_typing: Any, target: Any, position: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _pointer(context, builder, signature, arguments, 0, _WORD, 8), align=1)
        return context.get_dummy_value()

    return numba.void(target, numba.intp, numba.int64), generate


@intrinsic
def copy_block(_typing: Any, target: Any, to: Any, source: Any, position: Any) -> Any:
    """`target[to:] = source[position:]` for BLOCK_BYTES bytes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        there, here = (_pointer(context, builder, signature, arguments, i, _BLOCK, BLOCK_BYTES) for i in (0, 2))
        builder.store(builder.load(here, align=1), there, align=1)
        return context.get_dummy_value()

    return numba.void(target, numba.intp, source, numba.intp), generate


@intrinsic
def add_scaled(_typing: Any, target: Any, to: Any, source: Any, position: Any, factor: Any) -> Any:
    """`target[to:] += factor * source[position:]` for LANES floats."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        there, here = (_pointer(context, builder, signature, arguments, i, _VECTOR, LANES) for i in (0, 2))
        factors = _VECTOR(ir.Undefined)
        for lane in range(LANES):
            factors = builder.insert_element(factors, arguments[4], cgutils.int32_t(lane))
        scaled = builder.fmul(factors, builder.load(here, align=4))
        builder.store(builder.fadd(builder.load(there, align=4), scaled), there, align=4)
        return context.get_dummy_value()

    return numba.void(target, numba.intp, source, numba.intp, numba.float32), generate


@intrinsic
def lowest_bit(_typing: Any, bits: Any) -> Any:
    """The place of the lowest bit that is set. There must be one."""
    return numba.int64(numba.int64), lambda _context, builder, _, arguments: builder.cttz(
        arguments[0], cgutils.true_bit
    )


@intrinsic
def opaque(_typing: Any, value: Any) -> Any:
    """The same 64-bit integer, of which the compiler may assume nothing. It costs no instruction.

    A loop that holds one is neither unrolled nor given further counters, both of which slow a short loop down.
    """
    kind = ir.FunctionType(_WORD, [_WORD])
    return value(value), lambda _context, builder, _, arguments: builder.asm(kind, "", "=r,0", arguments, False)


def _pointer(context: Any, builder: Any, signature: Any, arguments: Any, i: int, kind: Any, elements: int) -> Any:
    """To a value of `kind`, so many `elements` long, in the array that is argument `i` at the position after it."""
    array, position = context.make_array(signature.args[i])(context, builder, arguments[i]), arguments[i + 1]
    if context.enable_boundscheck and elements:
        for end in (0, elements - 1):
            cgutils.do_boundscheck(context, builder, builder.add(position, cgutils.intp_t(end)), array.nitems)
    return builder.bitcast(builder.gep(array.data, [position]), kind.as_pointer())
