"""Machine operations that Numba has no syntax for, written as portable LLVM instructions.

Only kernels can call these. Each takes Numba's typing context as a first argument that callers
leave out, and returns its signature together with a function that generates the code.
"""

import sys
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

_WORD = ir.IntType(64)
_PAIR = ir.VectorType(_WORD, 2)


@intrinsic
def multiply_high(_numba_context: Any, left: Any, right: Any) -> Any:
    """Returns the upper 64 bits of the 128-bit product of two words.

    For a uniform hash `h`, `multiply_high(h, n)` is a nearly uniform index below `n`.
    """

    def generate(_numba_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        wide = ir.IntType(128)
        product = builder.mul(*(builder.zext(word, wide) for word in arguments))
        return builder.trunc(builder.lshr(product, wide(64)), _WORD)

    return types.uint64(types.uint64, types.uint64), generate


@intrinsic
def add_pair(_numba_context: Any, words: Any, at: Any, addends: Any, moduli: Any) -> Any:
    """Adds two residues to the two words at flat position `at`, each modulo its own modulus.

    This takes one vector operation. The moduli must be below 2**63.
    """

    def generate(target_context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        def vector(pair: Any) -> Any:
            lanes = ir.Constant(_PAIR, None)
            for lane in range(2):
                lanes = builder.insert_element(
                    lanes, builder.extract_value(pair, lane), _WORD(lane)
                )
            return lanes

        data = target_context.make_array(signature.args[0])(
            target_context, builder, arguments[0]
        ).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), _PAIR.as_pointer())
        total = builder.add(builder.load(address, align=8), vector(arguments[2]))
        reduced = builder.sub(total, vector(arguments[3]))
        was_below = builder.icmp_signed("<", reduced, ir.Constant(_PAIR, None))
        builder.store(builder.select(was_below, total, reduced), address, align=8)

    pair = types.UniTuple(types.uint64, 2)
    return types.void(words, types.int64, pair, pair), generate


@intrinsic
def prefetch(_numba_context: Any, array: Any, at: Any) -> Any:
    """Prefetches the element at flat position `at`. A position out of bounds is harmless."""

    def generate(target_context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = target_context.make_array(signature.args[0])(
            target_context, builder, arguments[0]
        ).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), ir.IntType(8).as_pointer())
        flag = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [address.type, flag, flag, flag])
        function = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
        # The flags ask for a read, with the highest locality, into the data cache.
        builder.call(function, [address, flag(0), flag(3), flag(1)])

    return types.void(array, types.uint64), generate


@intrinsic
def word_at(_numba_context: Any, address: Any) -> Any:
    """Returns the 64-bit word at a memory address."""

    def generate(_numba_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.load(builder.inttoptr(arguments[0], _WORD.as_pointer()))

    return types.uint64(types.int64), generate


@intrinsic
def load_word(_numba_context: Any, octets: Any, at: Any) -> Any:
    """Returns the eight bytes from position `at` as a little-endian word."""

    def generate(target_context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = target_context.make_array(signature.args[0])(
            target_context, builder, arguments[0]
        ).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), _WORD.as_pointer())
        word = builder.load(address, align=1)
        return word if sys.byteorder == "little" else builder.bswap(word)

    return types.uint64(octets, types.int64), generate
