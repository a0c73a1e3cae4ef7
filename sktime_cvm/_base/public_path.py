"""The path under which a class is shown and stored."""

from collections.abc import Callable
from typing import TypeVar

Class = TypeVar("Class", bound=type)


def exported_from(module: str) -> Callable[[Class], Class]:
    """Make pickles name a class by its public path, which outlives any refactoring."""

    def rename(cls: Class) -> Class:
        cls.__module__ = module
        return cls

    return rename
