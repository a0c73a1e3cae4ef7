"""The one way that kernels are compiled."""

import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba

from .disk_cache import DiskCache

# No parallel=True anywhere: numba's threading layers can hang after a fork and abort
# when two threads enter at once. Kernels release the GIL and `threads.py` spreads them.
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}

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


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first call, and cache on disk as far as the disk allows."""
    if numba.config.DISABLE_JIT:
        return _needs_compiler
    # numba watches only a kernel's own file, and would keep old copies of the kernels
    # that it calls. It files by name, so the name stands for all their sources.
    job = _SHARED.parent / function.__module__.split(".")[1]
    function.__qualname__ += f"_{_checksum(job):08x}"
    dispatcher = numba.njit(**_OPTIONS)(function)
    dispatcher._cache = DiskCache(function)
    return dispatcher


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """Paste into each calling kernel, where constant arguments prune its branches."""
    return numba.njit(forceinline=True, **_OPTIONS)(function)
