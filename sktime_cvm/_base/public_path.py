"""The path under which a class is shown and stored."""

from collections.abc import Callable
from typing import TypeVar

Class = TypeVar("Class", bound=type)


class _ModuleName(str):
    """Reads as a public module, and as a key of `sys.modules` finds the defining one.

    `pickle` writes a class's ``__module__`` down, and `inspect` looks it up to find the
    source. A metaclass could keep the two apart, but would clash with the metaclass of a
    user's subclass, and would leave a private path to every tool but `pickle`.
    """

    defining: str

    def __hash__(self) -> int:
        return hash(self.defining)

    def __eq__(self, other: object) -> bool:
        return other in (str(self), self.defining)

    def __reduce__(self) -> tuple:
        return str, (str(self),)


def exported_from(module: str) -> Callable[[Class], Class]:
    """Make pickles name a class by its public path, which outlives any refactoring."""

    def rename(cls: Class) -> Class:
        name = _ModuleName(module)
        name.defining = cls.__module__
        # From Python 3.13 `inspect` needs this, and setting the module deletes it.
        first_line = vars(cls).get("__firstlineno__")
        cls.__module__ = name
        if first_line is not None:
            cls.__firstlineno__ = first_line  # type: ignore[attr-defined]
        return cls

    return rename
