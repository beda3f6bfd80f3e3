"""A machine operation that numba has no spelling for. The Python body says what it means."""

import functools
from typing import Any

import numpy as np


def load_pair(words: np.ndarray, at: int, n: int) -> int:
    """The nth pair of int32 from `words[at]` on, as one int64, whatever its alignment.

    Two loads with a stride of two would be vectorised as gathers, at a fifth of the speed.
    """
    return words[at + 2 * n : at + 2 * n + 2].view(np.int64)[0]


@functools.cache
def register() -> None:
    """Teaches it to numba."""
    from llvmlite import ir
    from numba import types
    from numba.extending import lower_builtin, type_callable

    type_callable(load_pair)(lambda context: lambda words, at, n: types.int64)

    @lower_builtin(load_pair, types.Array, types.int64, types.Integer)
    def lower_load_pair(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        words = context.make_array(signature.args[0])(context, builder, args[0])
        pairs = builder.bitcast(builder.gep(words.data, [args[1]]), ir.IntType(64).as_pointer())
        return builder.load(builder.gep(pairs, [args[2]], inbounds=True), align=4)
