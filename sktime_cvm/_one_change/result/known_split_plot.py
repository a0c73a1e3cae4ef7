"""The picture of a test at a known split."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._base.series_plot import (
    CHANGE_COLOUR,
    draw_column,
    finish,
    label_changes,
    new_panels,
)
from ..._input.observations import Observations


def plot_known_split(
    observations: Observations,
    split: int,
    profile: np.ndarray,
    critical_value: float,
    title: str,
    column_order: Sequence[int],
    labels: Sequence[str],
    ax: Any,
) -> Any:
    """The two sides of ``split``, above the one value of the profile that was tested."""
    figure, (*panels, below), times = new_panels(observations, len(column_order), ax)
    usable_times = times[observations.position(slice(None))]
    for axes, column in zip(panels, column_order, strict=False):
        draw_column(axes, observations, column, usable_times, [split], None)
    label_changes(panels[0], usable_times[[split]], labels)
    for axes in filter(None, [*panels, below]):
        axes.axvline(usable_times[split], color=CHANGE_COLOUR, label="tested split")
    if below is not None:
        statistic = profile[observations.position(split)]
        below.plot(
            usable_times[split], statistic, "o", c="tab:green", label="statistic"
        )
        if np.isfinite(critical_value):
            below.axhline(critical_value, c="gray", ls=":", label="critical value")
        below.set_ylim(0, 1.2 * below.get_ylim()[1])
        below.set_ylabel("$W_n(c)$")
    return finish(figure, observations, title, len(column_order), ax)
