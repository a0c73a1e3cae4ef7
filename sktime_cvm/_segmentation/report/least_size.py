"""Hide the changes under ``min_change``, until they add up to it."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..._input.least_change import LeastChange
from ..._input.magnitudes import TINY
from ..search import Segmentation
from ..selection import Change
from ..settings import Settings
from .description import Description, describe_change
from .sizes import Sizes, Window, departure

_CLEAR = 4.0  # standard errors


def large_enough(
    found: Segmentation, settings: Settings, least: dict[int, LeastChange]
) -> Segmentation:
    """``least`` is by column. Correlations, dynamics and categories have no size, and stay.

    A hidden change still bounds its neighbours' rows, so it does not blur their sizes.
    """
    kept: list[Change] = []
    hidden: list[Change] = []
    pending: dict[tuple[int, str], np.void] = {}  # the sum since the last report
    sizes = Sizes(found, settings)
    for i, change in enumerate(found.changes):
        described = describe_change(found, found.changes, i)
        j, kind = described.columns[0], described.kind
        window = sizes.window(described.measured, j)
        if window is None or j not in least or kind in ("correlation", "dynamics"):
            kept.append(change)
            continue
        size = sizes.measure(described)
        level = _level(window)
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
            others = _in_other_columns(described, sizes, least)
            if larger := max(
                others,
                key=lambda pair: abs(pair[1]["size"]) / (pair[1]["error"] + TINY),
                default=None,
            ):
                kept.append(replace(change, column=larger[0], size=larger[1]))
            else:
                hidden.append(change)
                pending[j, kind] = size
    return found._replace(changes=kept, hidden=hidden)


def _in_other_columns(
    change: Description,
    sizes: Sizes,
    least: dict[int, LeastChange],
) -> Iterator[tuple[int, np.void]]:
    """The columns, and the sizes, of clear changes of its kind there that are large enough."""
    for j in sorted(least.keys() - {change.columns[0]}):
        if window := sizes.window(change.measured, j):
            size = sizes.measure(change._replace(columns=(j,)))
            is_large = abs(departure(change, size, window)) >= least[j].threshold(
                _level(window)
            )
            if is_large and abs(size["size"]) > _CLEAR * size["error"]:
                yield j, size


def _level(window: Window) -> float:
    return float(window.background.in_units(window.level()))


def _sum(earlier: np.void, later: np.void) -> np.void:
    """The two share a segment, so their errors partly cancel, and this one is generous."""
    total = earlier.copy()
    total["size"] += later["size"]
    total["error"] = math.hypot(earlier["error"], later["error"])
    return total
