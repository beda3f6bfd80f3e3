"""Compiles plain loops with numba. The compiler's flags are set here and nowhere else.

A kernel's annotations are its one signature, so no argument can make it compile again.
Indexing is unchecked: whoever calls a kernel answers for the shapes. Kernels use loops, and not
`sum`, `max` or `argmax` of an array: those compile slowly, and import SciPy at every start.
"""

import contextlib
import functools
import hashlib
import inspect
import os
import pickle
import sys
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Annotated, Any, ParamSpec, TypeVar, get_type_hints

import numpy as np
from numpy.typing import DTypeLike

import dualwave.processor.compile.intrinsics as intrinsics
import dualwave.processor.compile.simd as lanes
from dualwave.processor.compile.warm_start import load_quickly, slim_cache

P = ParamSpec("P")
R = TypeVar("R")

# Not fastmath=True, which assumes that there is no NaN, nor reassoc, which would let a sum
# depend on where its row lies in a block.
_OPTIONS: dict[str, Any] = {"fastmath": {"nsz", "arcp", "contract", "afn"}, "error_model": "numpy"}
_ALLOCATORS = {"empty", "empty_like", "zeros", "ones", "full", "arange", "copy"}


@dataclass(frozen=True)
class Layout:
    """A C-contiguous, native-order array. A read-only layout takes writable arrays too."""

    dtype: DTypeLike
    dimensions: int = 1
    writable: bool = False


Bytes = Annotated[np.ndarray, Layout(np.uint8)]
Bools = Annotated[np.ndarray, Layout(np.bool_)]
Integers = Annotated[np.ndarray, Layout(np.int64)]
Floats = Annotated[np.ndarray, Layout(np.float32)]
Doubles = Annotated[np.ndarray, Layout(np.float64)]
OutIntegers = Annotated[np.ndarray, Layout(np.int64, writable=True)]
OutFloats = Annotated[np.ndarray, Layout(np.float32, writable=True)]
OutDoubles = Annotated[np.ndarray, Layout(np.float64, writable=True)]
# Grids are (ray, gate).
Grid = Annotated[np.ndarray, Layout(np.float32, 2)]
OutGrid = Annotated[np.ndarray, Layout(np.float32, 2, writable=True)]
FlagGrid = Annotated[np.ndarray, Layout(np.int32, 2)]
OutFlagGrid = Annotated[np.ndarray, Layout(np.int32, 2, writable=True)]

_kernels: list["_Kernel"] = []
_helpers: set[Callable] = set()
_registered: set[Callable] = set()
_compiling = threading.Lock()


def helper(function: Callable[P, R]) -> Callable[P, R]:
    """Lets kernels call `function`. It stays an ordinary Python function."""
    _helpers.add(function)
    return function


def kernel(function: Callable[P, R]) -> Callable[P, R]:
    """Compiles `function` at its first call, or in `compile_kernels`. It runs without the GIL."""
    return _lazy(function, nogil=True)


def brief_kernel(function: Callable[P, R]) -> Callable[P, R]:
    """A kernel that keeps the GIL, because handing it over would take longer than the work."""
    return _lazy(function, nogil=False)


def _lazy(function: Callable[P, R], nogil: bool) -> Callable[P, R]:
    _kernels.append(own := _Kernel(function, nogil))

    @functools.wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> R:
        return own.compiled(*args, **kwargs)

    return call


def compile_kernels(but: tuple[str, ...] = (), backwards: bool = False) -> None:
    """Compiles every imported kernel outside those packages, or loads it from the disk cache."""
    for each in _outside(but)[:: -1 if backwards else 1]:
        each.compiled  # noqa: B018


def cache_is_cold(but: tuple[str, ...] = ()) -> bool:
    """Whether there is a disk cache that lacks one of those kernels. It compiles none."""
    with _compiling:
        return any(not each.load() and each.has_cache for each in _outside(but))


def _outside(packages: tuple[str, ...]) -> list["_Kernel"]:
    return [each for each in _kernels if not each.function.__module__.startswith(packages)]


@dataclass(eq=False)
class _Kernel:
    function: Callable
    nogil: bool
    has_cache: bool = False

    @functools.cached_property
    def compiled(self) -> Any:
        with _compiling:
            if not self.load():
                self._compile()
            self._dispatcher.disable_compile()
        return self._dispatcher

    def load(self) -> bool:
        return bool(self._dispatcher.overloads) or load_quickly(self._dispatcher, self._signature)

    def _compile(self) -> None:
        _teach_numba()
        with contextlib.suppress(OSError):  # a full disk loses the cache, not the compiled code
            try:
                self._dispatcher.compile(self._signature)
            except (EOFError, pickle.UnpicklingError):  # a power cut has spoilt the cache
                self._dispatcher.recompile()  # which empties it
                self._dispatcher.compile(self._signature)
        slim_cache(self._dispatcher, self._signature)

    @functools.cached_property
    def _dispatcher(self) -> Any:
        import numba

        # numba's cache notices changes to the kernel's own file only. It names its files by
        # __qualname__, so a digest there makes it notice helpers, constants and flags too.
        function = self.function
        options = {"nogil": self.nogil, "no_cfunc_wrapper": True, "_nrt": _makes_arrays(function)}
        flags = os.environ.get("NUMBA_BOUNDSCHECK"), options, *sorted(_OPTIONS["fastmath"])
        parts = [*flags, *_uses(function)]
        function.__qualname__ += "_" + hashlib.sha256(repr(parts).encode()).hexdigest()[:8]

        dispatcher: Any = numba.njit(**options, **_OPTIONS)(function)
        with contextlib.suppress(RuntimeError):  # no writable folder: compile on each start
            dispatcher.enable_caching()
            self.has_cache = True
        return dispatcher

    @property
    def _signature(self) -> tuple:
        hints = get_type_hints(self.function, include_extras=True)
        return tuple(_numba_type(hint) for name, hint in hints.items() if name != "return")


def _teach_numba() -> None:
    from numba.extending import register_jitable

    for callee in _helpers - _registered:
        options = {"forceinline": True, "no_cfunc_wrapper": True, "_nrt": _makes_arrays(callee)}
        register_jitable(**options, **_OPTIONS)(callee)
        _registered.add(callee)
    intrinsics.register()
    lanes.register()


def _makes_arrays(function: Callable) -> bool:
    """The others are spared numba's count of references, an atomic step for each array passed.

    One that is misjudged to make none fails to compile.
    """
    callees = (function.__globals__.get(name) for name in function.__code__.co_names)
    return (
        "ndarray" in str(function.__annotations__["return"])
        or not _ALLOCATORS.isdisjoint(function.__code__.co_names)
        or any(callable(each) and each in _helpers and _makes_arrays(each) for each in callees)
    )


def _numba_type(hint: Any) -> Any:
    import numba

    if hint in (bool, int, float):
        return {bool: numba.boolean, int: numba.int64, float: numba.float64}[hint]
    (layout,) = hint.__metadata__
    item = numba.from_dtype(np.dtype(layout.dtype))
    return numba.types.Array(item, layout.dimensions, "C", readonly=not layout.writable)


@functools.cache
def _source(module: str) -> str:
    return inspect.getsource(sys.modules[module])


def _uses(function: Callable) -> Iterator[object]:
    """The code and the constants that compiling `function` bakes in."""
    code = function.__code__
    yield code.co_code, code.co_consts, code.co_names
    for name in code.co_names:
        value = function.__globals__.get(name)
        if callable(value) and value in _helpers:
            yield from _uses(value)
        elif getattr(value, "__module__", None) in (intrinsics.__name__, lanes.__name__):
            yield _source(value.__module__)
        elif isinstance(value, np.ndarray):
            yield value.tobytes()
        elif isinstance(value, int | float | tuple | np.generic | np.dtype):
            yield value
