"""Two machine operations that numba has no spelling for. The Python bodies say what they mean."""

import functools
from typing import Any

import numpy as np


def prefetch(array: np.ndarray, index: int) -> None:
    """Asks for `array[index]` to be brought into the cache. Any index is harmless."""


def load_pair(words: np.ndarray, at: int, n: int) -> int:
    """The nth pair of int32 from `words[at]` on, as one int64, whatever its alignment.

    Two loads with a stride of two would be vectorised as gathers, at a fifth of the speed.
    """
    return words[at + 2 * n : at + 2 * n + 2].view(np.int64)[0]


def emit_prefetch(builder: Any, address: Any) -> None:
    from llvmlite import ir
    from numba.core import cgutils

    shape = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
    function = cgutils.get_or_insert_function(builder.module, shape, "llvm.prefetch.p0")
    to_read, level_two, data = map(cgutils.int32_t, (0, 2, 1))
    builder.call(function, [builder.bitcast(address, cgutils.voidptr_t), to_read, level_two, data])


@functools.cache
def register() -> None:
    """Teaches numba both."""
    from llvmlite import ir
    from numba import types
    from numba.extending import lower_builtin, type_callable

    def address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        array = context.make_array(signature.args[0])(context, builder, args[0])
        return builder.gep(array.data, [args[1]])

    type_callable(prefetch)(lambda context: lambda array, index: types.none)
    type_callable(load_pair)(lambda context: lambda words, at, n: types.int64)

    @lower_builtin(prefetch, types.Array, types.int64)
    def lower_prefetch(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        emit_prefetch(builder, address(context, builder, signature, args))
        return context.get_dummy_value()

    @lower_builtin(load_pair, types.Array, types.int64, types.Integer)
    def lower_load_pair(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = address(context, builder, signature, args)
        pairs = builder.bitcast(first, ir.IntType(64).as_pointer())
        return builder.load(builder.gep(pairs, [args[2]], inbounds=True), align=4)
