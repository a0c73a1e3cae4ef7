"""Small things that all public entry points need."""

import importlib
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from types import FrameType, ModuleType
from typing import TypeVar

Class = TypeVar("Class", bound=type)

_PACKAGE_FOLDER = str(Path(__file__).parents[1])


def exported_from(module: str) -> Callable[[Class], Class]:
    """Make pickles name a class by its public path, which outlives any refactoring."""

    def rename(cls: Class) -> Class:
        cls.__module__ = module
        return cls

    return rename


@exported_from("sktime_cvm")
class AutocorrelationWarning(UserWarning):
    """A test for independent data rejected on a series that is autocorrelated."""


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the line that called into this package."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and Path(frame.f_code.co_filename).is_relative_to(_PACKAGE_FOLDER):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to get it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"{purpose} needs {package}. Run `pip install {package}`, or install this "
            f'package with its extra: `pip install ".[{extra}]"` in its checkout.'
        ) from error
