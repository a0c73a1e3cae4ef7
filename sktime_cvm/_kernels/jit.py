"""How kernels are compiled.

A first call waits for the compiler, and these habits keep the wait short:

- What only kernels call is `inlined`, and so gets no wrapper for Python.
- Python allocates the arrays. Every form of `np.empty`, `np.zeros` or `view` in a kernel
  is compiled as a function of its own. So are `min` and `max`, for which `intrinsics`
  has `smaller` and `larger`.
- A kernel gets the same types at each call, since other types compile it again.

`python tests/benchmarks/speed.py compiling` shows where the time goes.
"""

import contextlib
import pickle
import sys
import zlib
from collections.abc import Callable
from functools import cache
from inspect import ismodule
from typing import Any

import numba
import numpy as np

# No parallel=True anywhere: numba's threading layers can hang after a fork and abort
# when two threads enter at once. Kernels release the GIL and `threads.py` spreads them.
_OPTIONS = {"nogil": True, "error_model": "numpy"}


class NoCompilerError(RuntimeError):
    """No fault of the series at hand, so no caller should blame it."""


@cache
def _checksum(module: str) -> int:
    """Of a module's source, its constants and the modules of ours whose code it uses.

    That is all that its kernels can compile in.
    """
    names = vars(sys.modules[module])
    parts = [names["__loader__"].get_source(module)]
    for value in names.values():
        home = getattr(value, "__name__" if ismodule(value) else "__module__", "")
        if home != module and str(home).startswith("sktime_cvm."):
            parts.append(_checksum(home))
        elif isinstance(value, (int, float, tuple, np.generic, np.ndarray, np.dtype)):
            parts.append(value)
    return zlib.crc32(pickle.dumps(parts))


def _needs_compiler(*_: Any, **__: Any) -> None:
    raise NoCompilerError(
        "sktime_cvm cannot run with NUMBA_DISABLE_JIT=1, since its kernels use machine "
        "operations that Python lacks. Unset that variable."
    )


def _dispatcher(function: Callable[..., Any], is_inlined: bool) -> Any:
    """The tuned one, or numba's plain one if the private parts for that have changed."""
    try:
        from .tuned_dispatch import tuned_dispatcher

        return tuned_dispatcher(function, _OPTIONS, is_inlined)
    except Exception:  # a changed library can raise anything
        with contextlib.suppress(RuntimeError):  # no folder can be written
            return numba.njit(cache=not is_inlined, **_OPTIONS)(function)
        return numba.njit(**_OPTIONS)(function)


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first call, and cache on disk as far as the disk allows."""
    if numba.config.DISABLE_JIT:
        return _needs_compiler
    # numba watches only a kernel's own file, and would keep old copies of the kernels and
    # constants that it imports. It files by name, so the name stands for all their sources.
    function.__qualname__ += f"_{_checksum(function.__module__):08x}"
    return _dispatcher(function, is_inlined=False)


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """Paste into each calling kernel, where constant arguments prune its branches.

    It counts no references, which would slow its caller's loop, so it must neither
    allocate an array nor return one.
    """
    return _dispatcher(function, is_inlined=True)
