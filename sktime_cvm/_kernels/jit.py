"""The one way that kernels are compiled."""

from collections.abc import Callable
from typing import Any

import numba

# No parallel=True anywhere: numba's threading layers can hang after a fork and abort
# when two threads enter at once. Kernels release the GIL and `threads.py` spreads them.
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first call, and cache on disk if any cache folder is writable."""
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        return numba.njit(**_OPTIONS)(function)
