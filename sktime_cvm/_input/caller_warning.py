"""Warnings that point at the user's own line."""

import sys
import warnings
from types import FrameType

# Methods that we inherit, and pipelines, stand between the user and this package.
_PASSED_OVER = ("sktime_cvm", "sktime", "sklearn")


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the line that called into these packages."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").split(".")[0] in _PASSED_OVER:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
