"""The picture of a series and its changes, above a profile."""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from .._input.columns import has_fixed_length, is_unordered, seconds_in_unit
from .._input.magnitudes import as_floats
from .._input.observations import Observations
from .extras import import_extra

_MOST_PANELS = 4
_MOST_NAMED = 20
_MOST_POINTS = 20_000
_LETTER, _LINE = 0.07, 0.17  # the width and the height of small text, in inches
CHANGE_COLOUR, _LEVEL = "tab:red", "black"


def _time_axis(index: pd.Index) -> np.ndarray | None:
    """The index as something matplotlib can place, or None for mere names."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if index.inferred_type in ("date", "datetime"):
        index = pd.to_datetime(index, utc=True)
    if isinstance(index, pd.DatetimeIndex):
        return (index if index.tz is None else index.tz_convert(None)).to_numpy()
    if isinstance(index, pd.TimedeltaIndex):
        return index.total_seconds().to_numpy()
    return index.to_numpy(dtype=float) if index.dtype.kind in "iuf" else None


def _label_time_axis(axes: Any, observations: Observations) -> None:
    from matplotlib import dates, ticker

    index = observations.index
    name = index.name or ("" if observations.has_labels else "position")
    if _time_axis(index) is None:
        axes.xaxis.set_major_locator(ticker.MaxNLocator(6, integer=True))
        axes.xaxis.set_major_formatter(
            lambda at, _: str(index[int(at)]) if 0 <= at < len(index) else ""
        )
    elif isinstance(index, pd.TimedeltaIndex):
        name = f"{name} (seconds)".strip()
    elif index.dtype.kind not in "iuf":
        zone = getattr(index, "tz", None)
        locator = dates.AutoDateLocator(tz=zone)
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, tz=zone))
    axes.set_xlabel(str(name))


def envelope(values: np.ndarray) -> np.ndarray:
    """Rows that draw as the whole series would: the extremes of short stretches."""
    width = max(2 * len(values) // _MOST_POINTS, 1)
    starts = np.arange(0, len(values) - width + 1, width)
    blocks = values[: starts[-1] + width].reshape(-1, width)
    tail = np.arange(starts[-1] + width, len(values))
    return np.unique(np.r_[starts + blocks.argmin(1), starts + blocks.argmax(1), tail])


def draw_column(
    axes: Any,
    observations: Observations,
    column: int,
    times: np.ndarray,
    splits: list[int],
    background: tuple[np.ndarray, np.ndarray] | None,
) -> None:
    """``times`` go by all rows, ``splits`` by usable ones, ``background`` by the column's."""
    coded_as, name = observations.coded_as[column], observations.names[column]
    unit = seconds_in_unit(coded_as)
    alone = observations.column(column)
    values = as_floats(alone.columns[0]) * unit
    times = times[alone.position(slice(None))]
    splits = sorted({*observations.own_split(column, splits)} - {0, alone.n})
    label = "value" if name == 0 and len(observations.names) == 1 else str(name)
    if isinstance(coded_as, pd.CategoricalDtype):
        ticks = range(
            0, len(coded_as.categories), 1 + len(coded_as.categories) // _MOST_NAMED
        )
        axes.set_yticks(ticks, [str(coded_as.categories[tick]) for tick in ticks])
    elif coded_as is not None:
        label += " (seconds)" if has_fixed_length(coded_as) else f" ({coded_as})"
    axes.set_ylabel(label)
    if is_unordered(coded_as):
        step = 1 + len(values) // _MOST_POINTS
        axes.plot(times[::step], values[::step], "|")
        return
    rows = envelope(values)
    axes.plot(times[rows], values[rows], linewidth=0.9, zorder=2.2)
    if background is not None:
        trend, season = (part[rows] * unit for part in background)
        if season.any():
            axes.plot(
                times[rows],
                trend + season,
                color="tab:orange",
                lw=2,
                alpha=0.5,
                label="trend + season",
            )
        axes.plot(
            times[rows],
            trend,
            color=_LEVEL,
            lw=1.2,
            alpha=0.6,
            zorder=2.3,
            label="trend",
        )
        return
    for start, stop in pairwise([0, *splits, len(values)]):
        quartiles = np.quantile(values[start:stop], [0.25, 0.5, 0.75], method="nearest")
        span = times[[start, stop - 1]]
        axes.plot(span, quartiles[[1, 1]], color=_LEVEL, zorder=2.3, label="median")
        axes.fill_between(
            span, quartiles[0], quartiles[2], color=_LEVEL, alpha=0.1, lw=0, label="IQR"
        )


def new_panels(
    observations: Observations, columns: int, ax: Any = None
) -> tuple[Any, Any, np.ndarray]:
    """A figure, its panels for the leading columns and one below, and each row's abscissa.

    If ``ax`` is one axes, it takes the leading column, and the panel below is None. Of
    several, the last is the one below.
    """
    pyplot = import_extra("matplotlib.pyplot", "plot", "Plotting")
    placed, shown = _time_axis(observations.index), min(columns, _MOST_PANELS)
    times = np.arange(len(observations.index)) if placed is None else placed
    if ax is None:
        figure, panels = pyplot.subplots(
            shown + 1,
            sharex=True,
            figsize=(9, 3.4 + 1.6 * shown),
            height_ratios=[3] * shown + [2],
            layout="constrained",
        )
        return figure, panels, times
    panels = list(np.ravel(np.asarray(ax, dtype=object)))
    if not 0 < len(panels) <= columns + 1 or not all(
        isinstance(axes, pyplot.Axes) for axes in panels
    ):
        raise ValueError(
            f"ax must be a matplotlib Axes, or up to {columns + 1} of them: those for the "
            f"columns, then one for the evidence; got {ax!r:.80}."
        )
    return panels[0].figure.figure, panels + [None] * (len(panels) == 1), times


def finish(
    figure: Any, observations: Observations, title: str, columns: int, ax: Any = None
) -> Any:
    """Add the time axis, the title and one legend. ``ax`` is as in `new_panels`."""
    panels = figure.axes if ax is None else np.ravel(np.asarray(ax, dtype=object))
    for axes in panels[-1:] if ax is None else panels:
        _label_time_axis(axes, observations)
    if columns > (shown := max(len(panels) - 1, 1)):
        title += f"\n{shown} of {columns} columns shown"
    panels[0].set_title(title, fontsize="medium", wrap=True)
    entries = {
        label: handle
        for axes in panels
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if ax is None:
        figure.legend(
            entries.values(),
            entries,
            loc="outside lower center",
            ncols=6,
            frameon=False,
        )
    else:
        panels[0].legend(entries.values(), entries, fontsize="x-small", ncols=2)
    return figure


def label_changes(
    axes: Any, times: np.ndarray, labels: Sequence[str], colour: str = CHANGE_COLOUR
) -> None:
    """Write each label beside the line at its time, in a band that is added above the data.

    Labels that would overlap go on lines of their own. Too many to read are left out.
    """
    if not 0 < len(labels) <= _MOST_NAMED:
        return
    (left, right), (bottom, top) = axes.get_xlim(), axes.get_ylim()
    places = (np.asarray(axes.convert_xunits(times), float) - left) / (right - left)
    width, height = axes.bbox.size / axes.figure.dpi
    ends: list[float] = []  # of the text on each line so far
    lines = []
    for place, label in zip(places, labels, strict=True):
        length = _LETTER * (len(label) + 1) / width
        first = place - length * (place + length > 1)
        line = next((i for i, end in enumerate(ends) if end < first), len(ends))
        ends[line : line + 1] = [first + length]
        lines.append((line, first < place))
    band = _LINE * len(ends) / height
    if band > 0.5:
        return
    rise = (top - bottom) * band / (1 - band)
    axes.set_ylim(bottom, top + rise)
    for time, label, (line, is_before) in zip(times, labels, lines, strict=True):
        axes.annotate(
            label,
            (time, top + rise * (1 - (line + 0.5) / len(ends))),
            (-3 if is_before else 3, 0),
            textcoords="offset points",
            ha="right" if is_before else "left",
            va="center",
            color=colour,
            fontsize="small",
            parse_math=False,
            bbox={"facecolor": "white", "alpha": 0.8, "lw": 0, "pad": 0},
        )


def plot_changes(
    observations: Observations,
    changes: Sequence[tuple[int, ...]],
    profile: np.ndarray,
    *,
    title: str,
    profile_name: str,
    column_order: Sequence[int],
    threshold: float | None = None,
    background: Callable[[int], tuple[np.ndarray, np.ndarray] | None] = lambda _: None,
    labels: Sequence[str] = (),
    log_profile: bool = False,
    ax: Any = None,
    candidates: Sequence[tuple[int, str]] = (),
    outliers: Sequence[tuple[int, int]] = (),
) -> Any:
    """Draw ``changes``, each a usable row and the input positions of its interval.

    One with no interval is a known split, and then only its own score is drawn.

    ``background`` gives a column's trend and season, or None for medians by segment. Each
    change's text in ``labels`` goes on the top panel.
    ``ax`` is as in `new_panels`. ``candidates`` are usable rows that are not
    significant, with their labels. Each of ``outliers`` is a column and a usable row.
    """
    figure, (*panels, below), times = new_panels(observations, len(column_order), ax)
    usable_times = times[observations.position(slice(None))]
    splits = [change[0] for change in changes]
    for axes, column in zip(panels, column_order, strict=False):
        draw_column(axes, observations, column, times, splits, background(column))
        if wild := [row for j, row in outliers if j == column]:
            heights = as_floats(observations.columns[column][wild])
            heights *= seconds_in_unit(observations.coded_as[column])
            axes.scatter(
                usable_times[wild], heights, fc="none", ec="purple", label="outlier"
            )
    label_changes(panels[0], usable_times[splits], labels)
    places = usable_times[[row for row, _ in candidates]]
    label_changes(panels[0], places, [label for _, label in candidates], "gray")
    for place in places:
        panels[0].axvline(place, color="gray", ls="--", label="not significant")
    if below is not None:
        panels.append(below)
        if known := [observations.position(row) for row, *ends in changes if not ends]:
            below.plot(
                times[known], profile[known], "o", c="tab:green", label="statistic"
            )
            below.update_datalim([(0, 0)], updatex=False)
            below.margins(y=0.2)
        else:
            rows = envelope(profile)
            below.plot(times[rows], profile[rows], color="tab:green")
        below.set_ylabel(profile_name)
        if threshold is not None and math.isfinite(threshold):
            below.axhline(
                threshold, color="gray", linestyle=":", label="critical value"
            )
        if log_profile:
            below.set_yscale("symlog", linthresh=3)
            below.set_ylim(0, max(4 * below.dataLim.y1, 3))
    for axes in panels:
        for split, *ends in changes:
            name = "change" if ends else "tested split"
            axes.axvline(usable_times[split], color=CHANGE_COLOUR, label=name)
            if ends:
                axes.axvspan(
                    *times[ends],
                    color=CHANGE_COLOUR,
                    alpha=0.15,
                    lw=0,
                    label="95% interval",
                )
    return finish(figure, observations, title, len(column_order), ax)
