"""How kernels are compiled.

A first call waits for the compiler, and these habits keep the wait short:

- What only kernels call is `inlined`, and so gets no wrapper for Python.
- Python allocates the arrays. Every form of `np.empty`, `np.zeros` or `view` in a kernel
  is compiled as a function of its own. So are `min` and `max`, for which `intrinsics`
  has `smaller` and `larger`.
- A kernel gets the same types at each call, since other types compile it again.

`python tests/benchmarks/speed.py compiling` shows where the time goes.
"""

import gc
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.registry import CPUDispatcher

from .disk_cache import DiskCache

# No parallel=True anywhere: numba's threading layers can hang after a fork and abort
# when two threads enter at once. Kernels release the GIL and `threads.py` spreads them.
_OPTIONS = {
    "nopython": True,
    "nogil": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}

_SHARED = Path(__file__).parent


@cache
def _checksum(folder: Path) -> int:
    """Of the shared kernels, and of the files in ``folder`` that hold any."""
    sources = [path.read_bytes() for path in sorted(folder.rglob("*.py"))]
    if folder == _SHARED:
        return zlib.crc32(b"".join(sources))
    own = b"".join(source for source in sources if b"_kernels.jit" in source)
    return zlib.crc32(own, _checksum(_SHARED))


def _needs_compiler(*_: Any, **__: Any) -> None:
    raise RuntimeError(
        "sktime_cvm cannot run with NUMBA_DISABLE_JIT=1, since its kernels use machine "
        "operations that Python lacks. Unset that variable."
    )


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


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first call, and cache on disk as far as the disk allows."""
    if numba.config.DISABLE_JIT:
        return _needs_compiler
    # numba watches only a kernel's own file, and would keep old copies of the kernels
    # that it calls. It files by name, so the name stands for all their sources.
    job = _SHARED.parent / function.__module__.split(".")[1]
    function.__qualname__ += f"_{_checksum(job):08x}"
    dispatcher = _Kernel(function, targetoptions=dict(_OPTIONS))
    dispatcher._cache = DiskCache(function)
    return dispatcher


class _Inlined(CPUDispatcher):
    def __call__(self, *args: Any) -> Any:
        return self.py_func(*args)  # its machine code has no entry for Python

    def get_call_template(self, args: Any, kws: Any) -> Any:
        # numba would compile it again for each constant passed, as a type of its own.
        return super().get_call_template(tuple(map(numba.types.unliteral, args)), kws)


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """Paste into each calling kernel, where constant arguments prune its branches.

    It counts no references, which would slow its caller's loop, so it must neither
    allocate an array nor return one.
    """
    options = {"forceinline": True, "no_cpython_wrapper": True, "_nrt": False}
    return _Inlined(function, targetoptions=_OPTIONS | options)
