"""The integrator's innermost step, in vectors: a few pulses at sixteen gates.

Left to itself, the compiler keeps the sums in memory, uses half of the register's width, and
unrolls the pulses on one processor but not on the next. So the step is spelt out in LLVM's
portable vectors, which it maps to whatever the machine has. The Python bodies say what is meant.

A tile is a tuple of (start in `words`, scale), and its first pulse serves only as the lag of the
second. Both functions add power and the lag-1 product's two parts to the first three rows of
`sums`, at `count` gates from g on. They touch no other gate, and fetch into the cache what lies
`ahead` words beyond the samples.
"""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from dualwave.processor.compile.intrinsics import emit_prefetch

LANES = 16
_LEAST = -32767  # −32768 is read as this, since twice its square is one too many for an int32


def add_int16(
    sums: np.ndarray, words: np.ndarray, tile: tuple, ahead: int, g: int, count: int
) -> None:
    """A word is a pair of int16. They are multiplied as integers, and then scaled."""
    pairs = [words[at + g :][:count].view("i2").clip(_LEAST) * scale for at, scale in tile]
    _add(sums[:, g : g + count], np.array(pairs, np.float32))


def add_float32(
    sums: np.ndarray, words: np.ndarray, tile: tuple, ahead: int, g: int, count: int
) -> None:
    """A word is half of a pair of float32."""
    pairs = [words[at + 2 * g :][: 2 * count].view("f4") * scale for at, scale in tile]
    _add(sums[:, g : g + count], np.array(pairs, np.float32))


def _add(sums: np.ndarray, pairs: np.ndarray) -> None:
    iq = pairs.view(np.complex64)
    lag = (iq[1:] * iq[:-1].conj()).sum(0)
    sums[:3] += (abs(iq[1:]) ** 2).sum(0), lag.real, lag.imag


@functools.cache
def register() -> None:
    """Teaches numba both."""
    from numba import types
    from numba.extending import lower_builtin, type_callable

    def teach(function: Callable, products: Callable) -> None:
        type_callable(function)(lambda _: lambda sums, words, tile, ahead, g, count: types.none)

        @lower_builtin(function, types.Array, types.Array, types.UniTuple, *[types.Integer] * 3)
        def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            step = _Step(context, builder, signature, args)
            step.add_up(products(step))
            return context.get_dummy_value()

    teach(add_int16, _Step.int16_products)
    teach(add_float32, _Step.float32_products)


Product = tuple[int, Any, Any]  # a row of the sums, and two vectors whose product it gains


class _Step:
    """Writes the instructions of one call."""

    def __init__(self, context: Any, builder: Any, signature: Any, args: Any) -> None:
        from llvmlite import ir
        from numba.core.cgutils import unpack_tuple

        self._ir, self._do = ir, builder
        self._floats, self._int32 = ir.VectorType(ir.FloatType(), LANES), ir.IntType(32)
        sums, words = (
            context.make_array(signature.args[n])(context, builder, args[n]) for n in (0, 1)
        )
        self._sums, self._words = sums.data, words.data
        self._gates = unpack_tuple(builder, sums.shape)[1]
        self._tile = [unpack_tuple(builder, row) for row in unpack_tuple(builder, args[2])]
        self._ahead, self._g, self._count = args[3:]

    def int16_products(self) -> Iterator[Product]:
        do, before = self._do, None
        least = self._constant([_LEAST] * 2 * LANES, 16)
        for p, (start, scale) in enumerate(self._tile):
            words = self._samples(do.add(start, self._g), self._count, fetch=bool(before))
            now = do.bitcast(words, least.type)
            now = do.select(do.icmp_signed("<", now, least), least, now)
            if before:
                last, last_scale = before
                both = do.fmul(scale, last_scale)
                yield 0, self._dot(now, now), self._splat(do.fmul(scale, scale))
                yield 1, self._dot(now, last), self._splat(both)
                if p % 2:  # one pulse, turned, serves with both of its neighbours
                    yield 2, self._dot(self._times_j(now), last), self._splat(do.fneg(both))
                else:
                    yield 2, self._dot(now, self._times_j(last)), self._splat(both)
            before = now, scale

    def float32_products(self) -> Iterator[Product]:
        do, step, before = self._do, self._g.type(LANES), None
        for start, scale in self._tile:
            at, left = do.add(start, do.add(self._g, self._g)), do.add(self._count, self._count)
            low = self._samples(at, left, fetch=bool(before))
            high = self._samples(do.add(at, step), do.sub(left, step), fetch=bool(before))
            i, q = (
                do.fmul(self._pick(low, high, range(part, 2 * LANES, 2)), self._splat(scale))
                for part in (0, 1)
            )
            if before:
                i0, q0 = before
                yield from ((0, i, i), (1, i, i0), (2, q, i0))
                yield from ((0, q, q), (1, q, q0), (2, do.fneg(i), q0))
            before = i, q

    def add_up(self, products: Iterator[Product]) -> None:
        do, totals = self._do, dict[int, Any]()
        for row, a, b in products:
            product = do.fmul(a, b, flags=["contract"])
            totals[row] = (
                do.fadd(totals[row], product, flags=["contract"]) if row in totals else product
            )
        for row, total in totals.items():
            first = do.add(do.mul(self._gates, self._g.type(row)), self._g)
            place = do.bitcast(do.gep(self._sums, [first]), self._floats.as_pointer())
            total = do.fadd(self._load(place, self._count), total)
            rest = place, self._int32(4), self._mask(self._count)
            self._call("llvm.masked.store.v16f32.p0", self._ir.VoidType(), total, *rest)

    def _times_j(self, pairs: Any) -> Any:
        swapped = self._pick(pairs, pairs, [n ^ 1 for n in range(2 * LANES)])
        return self._do.mul(swapped, self._constant([-1, 1] * LANES, 16))

    def _dot(self, a: Any, b: Any) -> Any:
        """Of each pair of int16. On x86 this is one instruction, and a conversion."""
        do, wide = self._do, self._ir.VectorType(self._int32, 2 * LANES)
        products = do.mul(do.sext(a, wide), do.sext(b, wide))
        parts = (self._pick(products, products, range(part, 2 * LANES, 2)) for part in (0, 1))
        return do.sitofp(do.add(*parts), self._floats)

    def _samples(self, at: Any, count: Any, fetch: bool) -> Any:
        do = self._do
        if fetch:
            emit_prefetch(do, do.gep(self._words, [do.add(at, self._ahead)]))
        return self._load(do.bitcast(do.gep(self._words, [at]), self._floats.as_pointer()), count)

    def _load(self, place: Any, count: Any) -> Any:
        rest = self._int32(4), self._mask(count), self._floats(None)
        return self._call("llvm.masked.load.v16f32.p0", self._floats, place, *rest)

    def _mask(self, count: Any) -> Any:
        counts = self._splat(self._do.trunc(count, self._int32))
        return self._do.icmp_signed("<", self._constant(range(LANES)), counts)

    def _splat(self, value: Any) -> Any:
        empty = self._ir.VectorType(value.type, LANES)(None)
        one = self._do.insert_element(empty, value, self._int32(0))
        return self._pick(one, one, [0] * LANES)

    def _pick(self, low: Any, high: Any, places: Any) -> Any:
        return self._do.shuffle_vector(low, high, self._constant(places))

    def _constant(self, values: Any, bits: int = 32) -> Any:
        return self._ir.VectorType(self._ir.IntType(bits), len(values))(list(values))

    def _call(self, name: str, result: Any, *args: Any) -> Any:
        from numba.core.cgutils import get_or_insert_function

        shape = self._ir.FunctionType(result, [each.type for each in args])
        return self._do.call(get_or_insert_function(self._do.module, shape, name), args)
