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
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba

# No parallel=True anywhere: numba's threading layers can hang after a fork and abort
# when two threads enter at once. Kernels release the GIL and `threads.py` spreads them.
_OPTIONS = {"nogil": True, "error_model": "numpy"}

_SHARED = Path(__file__).parent


@cache
def _checksum(folder: Path) -> int:
    """Of the shared kernels, and of the files in ``folder`` that hold any."""
    sources = [path.read_bytes() for path in sorted(folder.rglob("*.py"))]
    if folder == _SHARED:
        return zlib.crc32(b"".join(sources))
    local = b"".join(source for source in sources if b"_kernels.jit" in source)
    return zlib.crc32(local, _checksum(_SHARED))


def _needs_compiler(*_: Any, **__: Any) -> None:
    raise RuntimeError(
        "sktime_cvm cannot run with NUMBA_DISABLE_JIT=1, since its kernels use machine "
        "operations that Python lacks. Unset that variable."
    )


def _dispatcher(function: Callable[..., Any], is_inlined: bool) -> Any:
    """The tuned one, or numba's plain one if the private parts for that have changed."""
    try:
        from .tuned_dispatch import inlined_dispatcher, kernel_dispatcher

        return (inlined_dispatcher if is_inlined else kernel_dispatcher)(
            function, _OPTIONS
        )
    except Exception:  # a changed library can raise anything
        dispatcher = numba.njit(**_OPTIONS)(function)
        if not is_inlined:
            with contextlib.suppress(RuntimeError):  # no folder can be written
                dispatcher = numba.njit(cache=True, **_OPTIONS)(function)
        return dispatcher


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first call, and cache on disk as far as the disk allows."""
    if numba.config.DISABLE_JIT:
        return _needs_compiler
    # numba watches only a kernel's own file, and would keep old copies of the kernels
    # that it calls. It files by name, so the name stands for all their sources.
    job = _SHARED.parent / function.__module__.split(".")[1]
    function.__qualname__ += f"_{_checksum(job):08x}"
    return _dispatcher(function, is_inlined=False)


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """Paste into each calling kernel, where constant arguments prune its branches.

    It counts no references, which would slow its caller's loop, so it must neither
    allocate an array nor return one.
    """
    return _dispatcher(function, is_inlined=True)
