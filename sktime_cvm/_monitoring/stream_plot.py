"""The picture of a stream: its values and alarms, above the evidence and the threshold."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base.series_plot import CHANGE_COLOUR, draw_column, envelope, finish, new_panels
from .._input.observations import Observations


def plot_stream(
    observations: Observations,
    first: int,
    evidence: np.ndarray,
    limit: float,
    alarms: Sequence[tuple[int, int, int]],
) -> Any:
    """``observations`` start at the stream's position ``first``.

    An alarm is its position, its change point and its column.
    """
    leads = np.bincount(
        [column for *_, column in alarms], minlength=len(observations.columns)
    )
    order = np.argsort(-leads, kind="stable").tolist()
    figure, panels, times = new_panels(observations, len(order))
    positions = observations.position(np.arange(observations.n))
    splits = np.searchsorted(
        positions, [change_point - first for _, change_point, _ in alarms]
    )
    for axes, column in zip(panels[:-1], order, strict=False):
        draw_column(
            axes,
            observations,
            column,
            times[positions],
            splits[splits > 0].tolist(),
            None,
        )
    rows = envelope(evidence)
    panels[-1].semilogy(
        times[positions][rows], np.maximum(evidence[rows], 1), color="tab:green", lw=0.8
    )
    panels[-1].axhline(limit, color="gray", linestyle=":", label="threshold")
    panels[-1].set_ylabel("evidence")
    for axes in panels:
        for position, change_point, _ in alarms:
            span = times[[max(change_point - first, 0), position - first]]
            axes.axvline(span[1], color=CHANGE_COLOUR, label="alarm")
            axes.axvspan(
                *span, color=CHANGE_COLOUR, alpha=0.15, lw=0, label="since the change"
            )
    return finish(
        figure,
        observations,
        f"{len(alarms) or 'No'} alarm{'s' * (len(alarms) > 1)}",
        len(order),
    )
