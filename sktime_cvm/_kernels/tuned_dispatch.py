"""Dispatchers that compile sooner and run faster than numba's own, by its private parts.

Only this file and `disk_cache` use those. If either fails to import, `jit` does without.
"""

import gc
import inspect
from collections.abc import Callable
from typing import Any

import numba
from numba.core.registry import CPUDispatcher

from .disk_cache import DiskCache

_KERNEL = {"nopython": True, "no_cfunc_wrapper": True}
_INLINED = _KERNEL | {"forceinline": True, "no_cpython_wrapper": True, "_nrt": False}

# These would otherwise fail only at the first call, when it is too late to fall back.
inspect.signature(CPUDispatcher.compile).bind(None, "sig")
inspect.signature(CPUDispatcher.get_call_template).bind(None, "args", "kws")
if not all(hasattr(CPUDispatcher.targetdescr.options, name) for name in _INLINED):
    raise ImportError("This numba lacks an option of the tuned dispatchers.")


class _Kernel(CPUDispatcher):
    def compile(self, sig: Any) -> Any:
        # The compiler's many small objects set off full collections, each of which walks
        # all of pandas and sktime.
        collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile(sig)
        finally:
            if collecting:
                gc.enable()


class _Inlined(CPUDispatcher):
    def __call__(self, *args: Any) -> Any:
        return self.py_func(*args)  # its machine code has no entry for Python

    def get_call_template(self, args: Any, kws: Any) -> Any:
        # numba would compile it again for each constant passed, as a type of its own.
        return super().get_call_template(tuple(map(numba.types.unliteral, args)), kws)


def tuned_dispatcher(
    function: Callable[..., Any], options: dict[str, Any], is_inlined: bool
) -> Any:
    if is_inlined:
        return _Inlined(function, targetoptions=options | _INLINED)
    dispatcher = _Kernel(function, targetoptions=options | _KERNEL)
    dispatcher._cache = DiskCache(function)
    return dispatcher
