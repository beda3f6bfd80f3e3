"""Two short cuts through numba's cache, without which a start would take twice as long.

Both lean on numba's internals. Should those change, the usual way is taken.
"""

import contextlib
from typing import Any


def load_quickly(dispatcher: Any, signature: tuple) -> bool:
    """Loads cached code, if there is any, without setting up numba's whole compiler."""
    try:
        from numba.core.compiler_lock import global_compiler_lock
        from numba.core.runtime import rtsys

        with global_compiler_lock:
            rtsys.initialize(dispatcher.targetctx)
            if found := dispatcher._cache._load_overload(signature, dispatcher.targetctx):
                dispatcher.add_overload(found)
    except Exception:
        return False
    return bool(found)


def slim_cache(dispatcher: Any, signature: tuple) -> None:
    """Takes out of a kernel's cache file what is slow to load, and of no use to us.

    Its bitcode is for compiled callers, which a kernel never has; only its entry's name is looked
    up there. The environments of numba's own functions import much of the compiler, and serve
    Python objects, which a kernel never makes.
    """
    with contextlib.suppress(Exception):
        from llvmlite.binding import parse_assembly

        files = dispatcher._cache._cache_file
        key = dispatcher._cache._index_key(signature, dispatcher.targetctx.codegen())
        (name, kind, (machine_code, _)), function, *rest, environments = files.load(key)
        entry = parse_assembly(f'@"{function.llvm_cpython_wrapper_name}" = global i8 0')
        ours = [each for each in environments if not each.globals["__name__"].startswith("numba")]
        files.save(key, ((name, kind, (machine_code, entry.as_bitcode())), function, *rest, ours))
