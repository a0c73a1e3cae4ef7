"""Pass rows to the ranks, and settle each time that they stop."""

from typing import NamedTuple

import numpy as np

from ..ranking.explanation import draw_uniforms, explain
from ..ranking.fields import EVIDENCE, PLACE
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
    first, alarms, done = stream.counters.position, [], 0
    while done < len(phases):
        usable = stream.counters.usable
        rest = rows.values[done:], phases[done:], rows.absent[done:]
        if stream.explanations:
            _advance_explained(stream, *rest, limit)
        else:
            advance(*rest, limit, *stream.arguments())
        done = stream.counters.position - first
        if len(rows.evidence):
            records = stream.ring[0, newest(stream, stream.counters.usable - usable)]
            rows.evidence[records[:, PLACE].astype(np.int64) - first] = records[
                :, EVIDENCE
            ]
        if stream.counters.pending and (alarm := settle(stream, limit)):
            alarms.append(alarm)
    return alarms


def _advance_explained(
    stream: Stream,
    rows: np.ndarray,
    phases: np.ndarray,
    absent: np.ndarray,
    limit: float,
) -> None:
    """`advance` on what covariates and exposure leave of the first rows."""
    rows, first = rows[:_ROWS_EXPLAINED], stream.counters.usable
    usable, fits = np.flatnonzero(~np.isnan(rows[:, 0])), stream.explanations

    def unexplained(usable: np.ndarray) -> np.ndarray:
        left, stream.explanations = np.full((len(rows), len(fits)), np.nan), fits.copy()
        for column, fit in fits.items() if len(usable) else ():
            uniforms = draw_uniforms(stream.counters.seed, column, first, len(usable))
            season = stream.season[column, phases[usable]]
            left[usable, column], stream.explanations[column] = explain(
                fit, column, rows[usable], season, uniforms
            )
        return left

    advance(unexplained(usable), phases, absent, limit, *stream.arguments())
    taken = usable[: stream.counters.usable - first]
    if len(taken) < len(usable):  # it stopped early, and the fits must stop there too
        unexplained(taken)
    slots = newest(stream, len(taken))
    stream.inputs[slots] = rows[taken[len(taken) - len(slots) :]]
