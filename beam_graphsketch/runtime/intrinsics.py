"""Machine operations that Numba has no syntax for, as portable LLVM instructions."""

import sys
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

_WORD = ir.IntType(64)
_PAIR = ir.VectorType(_WORD, 2)


@intrinsic
def multiply_high(_context: Any, left: Any, right: Any) -> Any:
    """The upper word of the 128-bit product of two words."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        wide = ir.IntType(128)
        product = builder.mul(*(builder.zext(word, wide) for word in arguments))
        return builder.trunc(builder.lshr(product, wide(64)), _WORD)

    return types.uint64(types.uint64, types.uint64), generate


@intrinsic
def add_pair(_context: Any, words: Any, at: Any, addends: Any, moduli: Any) -> Any:
    """Add two residues to the two words at flat position `at`, in one vector operation."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        def vector(pair: Any) -> Any:
            lanes = ir.Constant(_PAIR, None)
            for lane in range(2):
                lanes = builder.insert_element(
                    lanes, builder.extract_value(pair, lane), _WORD(lane)
                )
            return lanes

        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), _PAIR.as_pointer())
        total = builder.add(builder.load(address, align=8), vector(arguments[2]))
        reduced = builder.sub(total, vector(arguments[3]))
        was_below = builder.icmp_signed("<", reduced, ir.Constant(_PAIR, None))
        builder.store(builder.select(was_below, total, reduced), address, align=8)

    pair = types.UniTuple(types.uint64, 2)
    return types.void(words, types.int64, pair, pair), generate


@intrinsic
def prefetch(_context: Any, array: Any, at: Any) -> Any:
    """Ask for the memory at flat position `at` ahead of its use. Any position is harmless."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), ir.IntType(8).as_pointer())
        flag = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [address.type, flag, flag, flag])
        function = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
        builder.call(function, [address, flag(0), flag(3), flag(1)])

    return types.void(array, types.uint64), generate


@intrinsic
def word_at(_context: Any, address: Any) -> Any:
    """The word at an address."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.load(builder.inttoptr(arguments[0], _WORD.as_pointer()))

    return types.uint64(types.int64), generate


@intrinsic
def load_word(_context: Any, octets: Any, at: Any) -> Any:
    """The eight bytes from position `at` as a little-endian word."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), _WORD.as_pointer())
        word = builder.load(address, align=1)
        return word if sys.byteorder == "little" else builder.bswap(word)

    return types.uint64(octets, types.int64), generate
