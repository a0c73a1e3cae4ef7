"""Pass rows to the ranks, and settle each time that they stop."""

from typing import NamedTuple

import numpy as np

from ..ranking.explanation import draw_uniforms, explain
from ..ranking.fields import EVIDENCE, PLACE, POSITION, SEED, USABLE
from ..ranking.sequential_ranks import advance
from ..ranking.stream import NONE_ABSENT, Stream, newest
from .alarm_handling import Alarm, settle

_ROWS_EXPLAINED = 512  # at once. Those after a change must be explained again


class Rows(NamedTuple):
    """``values`` are NaN in skipped rows. The other two may be empty.

    ``absent`` counts the time steps left out before each row, and ``evidence`` gets that of
    each usable one.
    """

    values: np.ndarray
    absent: np.ndarray = NONE_ABSENT
    evidence: np.ndarray = np.zeros(0)

    def take(self, part: slice) -> "Rows":
        return Rows(self.values[part], self.absent[part], self.evidence[part])


def feed(stream: Stream, rows: Rows, phases: np.ndarray, limit: float) -> list[Alarm]:
    """Take all ``rows``, each in its phase."""
    first, alarms, done = int(stream.counters[POSITION]), [], 0
    step = _advance_explained if stream.inputs.shape[1] else _advance
    while done < len(phases):
        usable = stream.counters[USABLE]
        outcome = step(
            stream, rows.values[done:], phases[done:], rows.absent[done:], limit
        )
        done = int(stream.counters[POSITION]) - first
        if len(rows.evidence):
            records = stream.ring[0, newest(stream, stream.counters[USABLE] - usable)]
            rows.evidence[records[:, PLACE].astype(np.int64) - first] = records[
                :, EVIDENCE
            ]
        if outcome and (alarm := settle(stream, limit)):
            alarms.append(alarm)
    return alarms


def _advance(
    stream: Stream,
    rows: np.ndarray,
    phases: np.ndarray,
    absent: np.ndarray,
    limit: float,
) -> int:
    return advance(rows, phases, absent, limit, *stream.arguments())


def _advance_explained(
    stream: Stream,
    rows: np.ndarray,
    phases: np.ndarray,
    absent: np.ndarray,
    limit: float,
) -> int:
    """`advance` on what covariates and exposure leave of the first rows."""
    rows, first = rows[:_ROWS_EXPLAINED], int(stream.counters[USABLE])
    usable = np.flatnonzero(~np.isnan(rows[:, 0]))

    def unexplained(fits: np.ndarray, usable: np.ndarray) -> np.ndarray:
        left = np.full((len(rows), len(fits)), np.nan)
        for column, fit in enumerate(fits if len(usable) else ()):
            uniforms = draw_uniforms(stream.counters[SEED], column, first, len(usable))
            season = stream.season[column, phases[usable]]
            left[usable, column] = explain(fit, column, rows[usable], season, uniforms)
        return left

    fits = stream.explanation.copy()
    outcome = _advance(stream, unexplained(fits, usable), phases, absent, limit)
    taken = usable[: stream.counters[USABLE] - first]
    if len(taken) == len(usable):
        stream.explanation[:] = fits
    else:
        unexplained(stream.explanation, taken)
    slots = newest(stream, len(taken))
    stream.inputs[slots] = rows[taken[len(taken) - len(slots) :]]
    return outcome
