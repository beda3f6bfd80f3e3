"""Sixteen gates at once, for the integrator's hot loop.

Left to itself, the compiler keeps the sums in memory and uses half of the register's width. A
kernel can add, subtract and multiply these lanes, and LLVM maps them to whatever vectors the
machine has. The Python bodies say what each operation means. Lanes beyond `count` are zero, and
their memory is not touched.
"""

import functools
import operator
from typing import Any

import numpy as np

LANES = 16


def load_iq(words: np.ndarray, at: int, count: int, scale: np.float32, packed: bool) -> Any:
    """Scaled I and Q of `count` gates from `words[at]` on. A packed word is an int16 pair."""
    parts = words[at:].view("i2" if packed else "f4")[: 2 * count] * scale
    return np.pad(parts[::2], (0, LANES - count)), np.pad(parts[1::2], (0, LANES - count))


def add_to(sums: np.ndarray, at: int, count: int, lanes: Any) -> None:
    sums[at : at + count] += lanes[:count]


@functools.cache
def register() -> None:
    """Teaches numba the lanes."""
    from llvmlite import ir
    from numba import types
    from numba.core import cgutils
    from numba.extending import lower_builtin, models, register_model, type_callable

    class Lanes(types.Type):
        """Never in a kernel's signature, so never in the cache's index."""

    lanes = Lanes("dualwave_lanes")
    floats, ints = (ir.VectorType(each, LANES) for each in (ir.FloatType(), cgutils.int32_t))
    register_model(Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, floats))

    def constant(values: Any) -> Any:
        return ir.Constant(ints, list(values))

    def splat(builder: Any, value: Any, kind: Any) -> Any:
        one = builder.insert_element(ir.Constant(kind, None), value, cgutils.int32_t(0))
        return builder.shuffle_vector(one, one, constant([0] * LANES))

    def place(context: Any, builder: Any, kind: Any, array: Any, at: Any, count: Any) -> Any:
        """The address of `array[at]`, and the mask of the first `count` lanes."""
        first = builder.gep(context.make_array(kind)(context, builder, array).data, [at])
        counts = splat(builder, builder.trunc(count, cgutils.int32_t), ints)
        mask = builder.icmp_signed("<", constant(range(LANES)), counts)
        return builder.bitcast(first, floats.as_pointer()), mask

    def call(builder: Any, name: str, result: Any, *args: Any) -> Any:
        shape = ir.FunctionType(result, [each.type for each in args])
        return builder.call(cgutils.get_or_insert_function(builder.module, shape, name), args)

    def load(builder: Any, address: Any, mask: Any) -> Any:
        rest = cgutils.int32_t(4), mask, ir.Constant(floats, None)
        return call(builder, "llvm.masked.load.v16f32.p0", floats, address, *rest)

    pair = types.UniTuple(lanes, 2)
    type_callable(load_iq)(lambda _: lambda words, at, count, scale, packed: pair)
    type_callable(add_to)(lambda _: lambda sums, at, count, value: types.none)

    @lower_builtin(load_iq, types.Array, types.Integer, types.Integer, types.float32, types.Boolean)
    def lower_load_iq(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        words, at, count, scale, packed = args
        source, sixteen = (context, builder, signature.args[0], words), constant([16] * LANES)
        with builder.if_else(packed) as (as_int16, as_float32):
            with as_int16:
                word = builder.bitcast(load(builder, *place(*source, at, count)), ints)
                # Each half is read as the top of an int32, which spares a shift.
                parts = builder.shl(word, sixteen), builder.and_(word, constant([-1 << 16] * LANES))
                whole = [builder.sitofp(part, floats) for part in parts], builder.block
            with as_float32:
                twice, step = builder.add(count, count), at.type(LANES)
                low = load(builder, *place(*source, at, twice))
                high = load(
                    builder, *place(*source, builder.add(at, step), builder.sub(twice, step))
                )
                turns = (constant(range(first, 2 * LANES, 2)) for first in (0, 1))
                split = [builder.shuffle_vector(low, high, each) for each in turns], builder.block
        joined = [builder.phi(floats), builder.phi(floats)]
        for values, block in whole, split:
            for phi, value in zip(joined, values, strict=True):
                phi.add_incoming(value, block)
        unit = builder.select(packed, scale.type(2.0**-16), scale.type(1.0))
        factor = splat(builder, builder.fmul(scale, unit), floats)
        return context.make_tuple(builder, pair, [builder.fmul(each, factor) for each in joined])

    @lower_builtin(add_to, types.Array, types.Integer, types.Integer, Lanes)
    def lower_add_to(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address, mask = place(context, builder, signature.args[0], *args[:3])
        total, name = (
            builder.fadd(load(builder, address, mask), args[3]),
            "llvm.masked.store.v16f32.p0",
        )
        call(builder, name, ir.VoidType(), total, address, cgutils.int32_t(4), mask)
        return context.get_dummy_value()

    def arithmetic(function: Any, instruction: str) -> None:
        type_callable(function)(lambda _: lambda a, b: lanes if a == b == lanes else None)
        lower_builtin(function, Lanes, Lanes)(
            lambda _, builder, __, args: getattr(builder, instruction)(*args, flags=("contract",))
        )

    arithmetic(operator.add, "fadd")
    arithmetic(operator.sub, "fsub")
    arithmetic(operator.mul, "fmul")
