"""Hide the changes under ``min_change``, until they add up to it."""

import math
from dataclasses import replace

import numpy as np

from ..._input.least_change import LeastChange
from ..search import Segmentation
from ..selection.elimination import Change
from ..settings import Settings
from .description import describe_change
from .sizes import column_window, departure, measure


def large_enough(
    found: Segmentation, settings: Settings, least: dict[int, LeastChange]
) -> Segmentation:
    """``least`` is by column. Correlations, dynamics and categories have no size, and stay.

    A hidden change still bounds its neighbours' rows, so it does not blur their sizes.
    """
    kept: list[Change] = []
    hidden: list[Change] = []
    pending: dict[tuple[int, str], np.void] = {}  # the sum since the last report
    for i, change in enumerate(found.changes):
        described = describe_change(found, found.changes, i)
        j, kind = described.columns[0], described.kind
        window = column_window(described[:3], j, found.backgrounds, settings)
        if window is None or j not in least or kind in ("correlation", "dynamics"):
            kept.append(change)
            continue
        size = measure(described, found.backgrounds, settings)
        background = window.background
        level = (
            float(background.origin)
            + float(background.unit) * background.trend[window.rows][window.left - 1]
        )
        earlier = pending.pop((j, kind), None)
        if kind == "level":
            level = size["before"]
        if (
            abs(departure(described, size, window)) < least[j].threshold(level)
            and earlier is not None
        ):
            size = _sum(earlier, size)
            level = size["before"] if kind == "level" else level
        if abs(departure(described, size, window)) >= least[j].threshold(level):
            kept.append(replace(change, size=size))
        else:
            hidden.append(change)
            pending[j, kind] = size
    return found._replace(changes=kept, hidden=hidden)


def _sum(earlier: np.void, later: np.void) -> np.void:
    """The two share a segment, so their errors partly cancel, and this one is generous."""
    total = earlier.copy()
    total["size"] += later["size"]
    total["error"] = math.hypot(earlier["error"], later["error"])
    return total
