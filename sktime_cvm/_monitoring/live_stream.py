"""A stream with its labels and alarms, which takes each update whole or not at all."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from .._input.caller_warning import warn
from .._input.stream_labels import (
    Pieces,
    absent_rows,
    check_follows,
    extended,
    forget_before,
    index_of,
    label_at,
)
from .alarms.alarm_handling import Alarm, Rows, feed, settle
from .alarms.clock_trial import feed_timed
from .reading.schedule import Schedule
from .reading.stream_input import Chunk, Schema, bits_by_type
from .watching.sequential_ranks import advance
from .watching.stream import (
    NONE_ABSENT,
    Checkpoint,
    Stream,
    coarsen,
    next_phases,
    oldest_position,
)

# Skipped rows have labels too. At most this many are kept for each row of the history.
_LABELS_A_ROW = 10
_DIRECTIONS = {1: "up", -1: "down", 0: None}
ALARM_COLUMNS = [
    *("alarm", "change_point", "alarm_label", "change_label", "kind", "column"),
    *("direction", "median_before", "median_after"),
]


class LiveStream:
    """Its owner holds a lock, and calls `recover` before anything else.

    ``labels``, ``alarms`` and ``schedule`` are replaced, never changed in place. ``undo``
    holds them and a checkpoint of ``stream`` while an update is under way.
    """

    def __init__(
        self,
        stream: Stream,
        schema: Schema,
        labels: Pieces,
        alarms: tuple[tuple, ...],
        schedule: Schedule | None,
    ) -> None:
        self.stream, self.schema = stream, schema
        self.labels, self.alarms, self.schedule = labels, alarms, schedule
        self.undo: tuple[Checkpoint, Pieces, tuple, Schedule | None] | None = None
        self._is_plain = schema.is_plain
        self._find_fast_paths()

    def _find_fast_paths(self) -> None:
        """Whether a row, or a bare number, can go straight to the ranks."""
        schedule, period = self.schedule, self.stream.counters.period
        self.arguments = self.stream.arguments()
        self.takes_rows = self._is_plain and (
            not schedule or schedule.is_in_turn(period)
        )
        self.takes_floats = self.takes_rows and len(self.schema.names) == 1

    @property
    def position(self) -> int:
        """How many rows the stream has had."""
        return self.stream.counters.position

    def _whole(self, rows: int, work: Callable[[], Any]) -> Any:
        """Do ``work``, which takes at most so many rows, whole or not at all."""
        self.undo = (
            Checkpoint(self.stream, rows),
            self.labels,
            self.alarms,
            self.schedule,
        )
        result = work()
        self._find_fast_paths()
        self.undo = self.stream.journal = None
        return result

    def recover(self, limit: float) -> bool:
        """Undo an update that was cut short, or finish a row that went straight to the ranks.

        True if that row rang.
        """
        if self.undo is not None:
            checkpoint, self.labels, self.alarms, self.schedule = self.undo
            self.stream = checkpoint.restore()
            self._find_fast_paths()
            self.undo = None
        if not self.stream.counters.pending:
            return False

        def finish() -> bool:
            if alarm := settle(self.stream, limit):
                self.record([alarm])
            return alarm is not None

        return self._whole(0, finish)

    def record(self, alarms: list[Alarm]) -> None:
        added = described(alarms, self.labels, self.schema)
        self.alarms = (self.alarms + added)[-self.stream.counters.history :]

    def _needed_labels(self) -> Pieces:
        earliest = self.position - _LABELS_A_ROW * self.stream.counters.history
        return forget_before(self.labels, max(oldest_position(self.stream), earliest))

    def detach_labels(self) -> None:
        """Keep copies of those that are needed, so that no frame of the user's stays alive."""
        self.labels = tuple(extended((), *piece)[0] for piece in self._needed_labels())

    def _rows(self, chunk: Chunk) -> Rows:
        absent = absent_rows(self.labels, self.position, chunk.index, self.schema.step)
        return Rows(chunk.rows, absent)

    def _feed(
        self, stream: Stream, chunk: Chunk, rows: Rows, limit: float
    ) -> tuple[Schedule | None, list[Alarm]]:
        coarsen(stream, chunk.bits)
        schedule, count = self.schedule, len(chunk.rows)
        first, period = self.position, stream.counters.period
        stamps = self.schema.stamps(chunk) if schedule and count else None
        if (
            schedule
            and stamps
            and schedule.can_read(stamps)
            and not schedule.comes_next(stamps, first, period)
        ):
            schedule, alarms, closed = feed_timed(stream, schedule, rows, stamps, limit)
            if closed:
                warn(
                    "Some rows lie at a time of the day, week or year at which the reference "
                    "never had one, so they have no phase and were skipped. To watch them, "
                    "call fit on a reference that has such rows."
                )
            return schedule, alarms
        if schedule and not schedule.is_in_turn(period):
            phases = schedule.untimed_phases(first, count, period)
        else:
            phases = next_phases(stream, count)
        return schedule, feed(stream, rows, phases, limit)

    def take(self, chunk: Chunk, limit: float) -> list[int]:
        """Take ``chunk``, and give those of its rows that rang."""
        if chunk.has_labels:
            check_follows(self.labels, chunk.index)
        first, rows = self.position, self._rows(chunk)

        def take() -> list[int]:
            if chunk.has_labels and len(chunk.rows):
                self.labels = extended(self.labels, first, chunk.index)
            self.schedule, alarms = self._feed(self.stream, chunk, rows, limit)
            if alarms:
                self.record(alarms)
            self.labels = self._needed_labels() if self.labels else ()
            return [alarm.position - first for alarm in alarms]

        return self._whole(len(chunk.rows), take)

    def take_row(self, value: Any, time: Any, nan_policy: str, limit: float) -> bool:
        """As `CvMMonitor.observe`."""
        schema, stream = self.schema, self.stream
        row = schema.plain_row(value) if self._is_plain else None
        if row is not None and row.itemsize < 8:
            is_coarser = bits_by_type(row.dtype) < stream.each("bits").max()
            row = None if is_coarser else row
        if row is not None and time is None and self.takes_rows:
            phase = next_phases(stream, 1)
            outcome = advance(
                row.astype(float), phase, NONE_ABSENT, limit, *self.arguments
            )
            return outcome > 0 and self.recover(limit)

        index = pd.RangeIndex(1) if time is None else index_of(time)
        if time is not None and stream.counters.period > 1 and not self.schedule:
            warn(
                "The reference had no timestamps on a grid, so sp counts rows and time is "
                "only a label. To keep the phase across absent rows, call fit on rows with "
                "an index of times, and pass sp as a duration."
            )
        if row is None:
            rows, bits, *_ = schema.read(schema.as_table(value), nan_policy)
        else:
            rows, bits = row.astype(float), stream.each("bits")
        return bool(self.take(Chunk(rows, bits, index, time is not None), limit))

    def rehearse(self, chunk: Chunk, limit: float) -> tuple[np.ndarray, list[int]]:
        """The evidence at each row of ``chunk`` and the rows that ring, on a copy."""
        rows = self._rows(chunk)._replace(evidence=np.zeros(len(chunk.rows)))
        alarms = self._feed(self.stream.copy(), chunk, rows, limit)[1]
        return rows.evidence, [alarm.position - self.position for alarm in alarms]


def described(alarms: list[Alarm], labels: Pieces, schema: Schema) -> tuple[tuple, ...]:
    """Rows of ``alarms_``. They end with the category, if the stream has any."""
    watched, rows = schema.watched() if alarms else [], []
    for position, change_point, kind, column, sign, *levels in alarms:
        j, category = watched[column]
        if category is not None and levels[0] != levels[1]:
            sign = 1 if levels[1] > levels[0] else -1
        rows.append(
            (
                *(
                    position,
                    change_point,
                    label_at(labels, position),
                    label_at(labels, change_point),
                ),
                *(
                    kind if category is None else "share",
                    schema.names[j],
                    _DIRECTIONS[sign],
                ),
                *(schema.as_given(j, level) for level in levels),
                *[category] * bool(schema.categories),
            )
        )
    return tuple(rows)
