"""numba's cache of compiled code, made to survive a bad disk and a read-only one."""

import contextlib
from collections.abc import Callable
from typing import Any

from numba.core import caching


class _ReadOnly:
    """Accepts a folder that cannot be written, since nothing will be."""

    def ensure_cache_path(self) -> None:
        pass


def _reader(*locators: type) -> type:
    """A cache class that looks in the folder of the first locator that applies."""
    accepting = [
        type(locator.__name__, (_ReadOnly, locator), {}) for locator in locators
    ]
    finder = type(
        "Finder", (caching.CompileResultCacheImpl,), {"_locator_classes": accepting}
    )
    return type("Reader", (caching.FunctionCache,), {"_impl_class": finder})


class DiskCache(caching.NullCache):
    """Writes where numba would. Reads there, and in the folders that it would skip."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._writable: Any = None

    def _caches(self) -> list[Any]:
        # Looked for at the first call, so that importing touches no disk.
        caches = []
        with contextlib.suppress(Exception):
            self._writable = caching.FunctionCache(self._function)
            caches.append(self._writable)
        with contextlib.suppress(Exception):
            # NUMBA_CACHE_DIR if it is set, else the folder beside the source.
            locators = caching.CompileResultCacheImpl._locator_classes[:2]
            caches.append(_reader(*locators)(self._function))
        return caches

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        for cache in self._caches():
            try:
                compiled = cache.load_overload(sig, target_context)
            except Exception:  # a damaged pickle can raise anything
                with contextlib.suppress(OSError):
                    cache.flush()  # so that the next save mends it
                continue
            if compiled is not None:
                return compiled
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        if self._writable is not None:
            with contextlib.suppress(Exception):
                self._writable.save_overload(sig, cres)
