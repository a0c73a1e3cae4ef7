"""Hide the changes under ``min_change``, until they add up to it."""

import math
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
        if (
            not sizes.window(described.measured, j)
            or j not in least
            or kind in ("correlation", "dynamics")
        ):
            kept.append(change)
            continue
        own = sizes.measure(described)
        earlier = pending.pop((j, kind), None)
        total = own if earlier is None else _sum(earlier, own)
        options = [(j, own), (j, total), *_clear_elsewhere(described, sizes, least)]
        for column, size in options:
            if _reaches(
                least[column], described, size, sizes.window(described.measured, column)
            ):
                kept.append(replace(change, column=column, size=size))
                break
        else:
            hidden.append(change)
            pending[j, kind] = total
    return found._replace(changes=kept, hidden=hidden)


def _clear_elsewhere(
    change: Description, sizes: Sizes, least: dict[int, LeastChange]
) -> list[tuple[int, np.void]]:
    """The other columns with a clear change of its kind there, and its size; clearest first."""
    others = sorted(least.keys() - {change.columns[0]})
    found = {j: sizes.measure(change._replace(columns=(j,))) for j in others}
    ratios = {
        j: abs(size["size"]) / (size["error"] + TINY) for j, size in found.items()
    }
    clear = (j for j in others if ratios[j] > _CLEAR)
    return [(j, found[j]) for j in sorted(clear, key=lambda j: -ratios[j])]


def _reaches(
    least: LeastChange, change: Description, size: np.void, window: Window | None
) -> bool:
    assert window is not None
    level = (
        size["before"]
        if change.kind == "level"
        else window.background.in_units(window.level())
    )
    return bool(abs(departure(change, size, window)) >= least.threshold(float(level)))


def _sum(earlier: np.void, later: np.void) -> np.void:
    """The two share a segment, so their errors partly cancel, and this one is generous."""
    total = earlier.copy()
    total["size"] += later["size"]
    total["error"] = math.hypot(earlier["error"], later["error"])
    return total
