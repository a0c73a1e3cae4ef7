"""The picture of a stream: its values and alarms, above the evidence and the threshold."""

from collections import Counter
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .._base.series_plot import (
    CHANGE_COLOUR,
    draw_column,
    envelope,
    finish,
    label_changes,
    new_panels,
)
from .._input.observations import Observations
from .._input.stream_labels import labels_between
from .live_stream import LiveStream
from .reading.stream_input import OTHER
from .watching.explanation import net_values
from .watching.fields import EVIDENCE, PLACE, VALUE
from .watching.stream import newest, oldest_position


def _remembered(live: LiveStream) -> Observations:
    """The rows that the ring holds, with each category's indicator made one column again."""
    stream, schema, first = live.stream, live.schema, oldest_position(live.stream)
    slots = newest(stream, stream.counters.history)
    values = stream.ring[:, slots, VALUE]
    for column, fit in stream.explanations.items():
        values[column] = net_values(fit, column, stream.inputs[slots])
    sources = np.array([j for j, _ in schema.watched()])
    by_input = {j: values[sources == j] for j in sources.tolist()}
    dtypes = {j: pd.CategoricalDtype([*some, OTHER]) for j, some in schema.categories}
    columns = [
        parts.argmax(axis=0) if j in dtypes else parts[0] + float(schema.origins[j])
        for j, parts in by_input.items()
    ]
    coded_as = [
        dtypes.get(j, schema.coded_as[j]) if schema.exposure is None else None
        for j in by_input
    ]
    per = "" if schema.exposure is None else f" / {schema.names[schema.exposure]}"
    suffix = per + ", net of covariates" * bool(schema.covariates)
    names = [
        f"{schema.names[j]}{suffix}" if suffix else schema.names[j] for j in by_input
    ]
    index = labels_between(live.labels, first, live.position)
    return Observations(
        columns,
        names,
        coded_as,
        pd.RangeIndex(first, live.position) if index is None else index,
        index is not None,
        stream.ring[0, slots, PLACE].astype(np.int64) - first,
    )


def _size(alarm: tuple) -> str:
    """Such as "level +3.2" or "spread up"."""
    kind, _, direction, before, after, *category = alarm[4:]
    if kind == "share":
        return f"{category[0]}: {before:.0%} to {after:.0%}"
    if (
        kind == "level"
        and isinstance(before, Real)
        and np.isfinite(size := after - before)
    ):
        return f"level {size:+.3g}"
    return f"{kind} {direction or ''}"


def plot_stream(live: LiveStream, threshold: float, ax: Any) -> Any:
    """The columns with the most alarms come first."""
    observations, first = _remembered(live), oldest_position(live.stream)
    alarms = [alarm for alarm in live.alarms if alarm[0] >= first]
    schema = live.schema
    inputs = list(dict(watched := schema.watched()))
    names = [schema.names[j] for j in inputs]
    counts = Counter(alarm[5] for alarm in alarms)
    order = sorted(range(len(names)), key=lambda column: -counts[names[column]])
    figure, (*panels, below), times = new_panels(observations, len(order), ax)
    positions = observations.position(slice(None))
    for axes, column in zip(panels, order, strict=False):
        starts = [alarm[1] for alarm in alarms]
        starts += [at for k, at in schema.changes if watched[k][0] == inputs[column]]
        splits = np.unique(positions.searchsorted(np.array(starts) - first))
        draw_column(
            axes,
            observations,
            column,
            times,
            splits[splits > 0].tolist(),
            None,
        )
        here = [alarm for alarm in alarms if alarm[5] == names[column]]
        label_changes(
            axes, times[[alarm[0] - first for alarm in here]], [*map(_size, here)]
        )
    if below is not None:
        panels.append(below)
        evidence = live.stream.ring[0, newest(live.stream, observations.n), EVIDENCE]
        rows = envelope(evidence)
        below.semilogy(
            times[positions][rows],
            np.maximum(evidence[rows], 1),
            color="tab:green",
            lw=0.8,
        )
        below.axhline(threshold, color="gray", linestyle=":", label="threshold")
        below.set_ylabel("evidence")
    for axes in panels:
        for position, change_point, *_ in alarms:
            span = times[[max(change_point - first, 0), position - first]]
            axes.axvline(span[1], color=CHANGE_COLOUR, label="alarm")
            axes.axvspan(
                *span, color=CHANGE_COLOUR, alpha=0.15, lw=0, label="since the change"
            )
    title = f"{len(alarms) or 'No'} alarm{'s' * (len(alarms) > 1)}"
    return finish(figure, observations, title, len(order), ax)
