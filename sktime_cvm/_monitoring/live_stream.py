"""A stream with its labels and alarms, which takes each update whole or not at all."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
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
from .alarms.alarm_handling import Alarm, feed, settle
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
    """A `Stream`, and what ties it to the user's rows: their columns, labels and times.

    Its owner holds a lock, and calls `catch_up` before anything else.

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

    @contextmanager
    def _whole_or_not_at_all(self, rows: int) -> Iterator[None]:
        """For an update of at most so many rows. If it is cut short, ``undo`` stays set."""
        checkpoint = Checkpoint(self.stream, rows)
        self.undo = checkpoint, self.labels, self.alarms, self.schedule
        yield
        self._find_fast_paths()
        self.undo = self.stream.journal = None

    def catch_up(self, threshold: float) -> bool:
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
        with self._whole_or_not_at_all(0):
            if alarm := settle(self.stream, threshold):
                self._record([alarm])
        return alarm is not None

    def _record(self, alarms: list[Alarm]) -> None:
        added = tuple(described(alarm, self.labels, self.schema) for alarm in alarms)
        self.alarms = (self.alarms + added)[-self.stream.counters.history :]

    def _feed(
        self, stream: Stream, chunk: Chunk, threshold: float
    ) -> tuple[Schedule | None, list[Alarm]]:
        """Give each row its phase, by its time if it has one, and `feed` it."""
        coarsen(stream, chunk.bits)
        schedule, count = self.schedule, len(chunk.rows)
        first, period = self.position, stream.counters.period
        absent = absent_rows(self.labels, first, chunk.index, self.schema.step)
        stamps = self.schema.stamps(chunk) if schedule and count else None
        if schedule and stamps and schedule.can_read(stamps):
            return feed_timed(stream, schedule, chunk.rows, absent, stamps, threshold)
        if schedule and not schedule.is_in_turn(period):
            phases = schedule.untimed_phases(first, count, period)
        else:
            phases = next_phases(stream, count)
        return schedule, feed(stream, chunk.rows, phases, absent, threshold)

    def take(self, chunk: Chunk, threshold: float) -> list[int]:
        """Take ``chunk``, and give those of its rows that rang."""
        if chunk.has_labels:
            check_follows(self.labels, chunk.index)
        first = self.position
        with self._whole_or_not_at_all(len(chunk.rows)):
            self.schedule, alarms = self._feed(self.stream, chunk, threshold)
            if chunk.has_labels and len(chunk.rows):
                self.labels = extended(self.labels, first, chunk.index)
            self._record(alarms)
            if self.labels:
                earliest = self.position - _LABELS_A_ROW * self.stream.counters.history
                self.labels = forget_before(
                    self.labels, max(oldest_position(self.stream), earliest)
                )
        return [alarm.position - first for alarm in alarms]

    def take_row(
        self, value: Any, time: Any, nan_policy: str, threshold: float
    ) -> bool:
        """As `CvMMonitor.observe`."""
        schema, stream = self.schema, self.stream
        row = schema.plain_row(value) if self._is_plain else None
        if (
            row is not None
            and row.itemsize < 8
            and bits_by_type(row.dtype) < stream.each("bits").max()
        ):
            row = None  # the history must be rounded first
        if row is not None and time is None and self.takes_rows:
            phase = next_phases(stream, 1)
            outcome = advance(
                row.astype(float), phase, NONE_ABSENT, threshold, *self.arguments
            )
            return outcome > 0 and self.catch_up(threshold)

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
        return bool(self.take(Chunk(rows, bits, index, time is not None), threshold))

    def rehearse(self, chunk: Chunk, threshold: float) -> tuple[np.ndarray, list[int]]:
        """The evidence at each row of ``chunk`` and the rows that ring, on a copy."""
        stream = replace(self.stream.copy(), trace=[])
        alarms = self._feed(stream, chunk, threshold)[1]
        evidence = np.zeros(len(chunk.rows))
        for records in stream.trace or ():
            evidence[records[:, 0].astype(np.int64) - self.position] = records[:, 1]
        return evidence, [alarm.position - self.position for alarm in alarms]


def described(alarm: Alarm, labels: Pieces, schema: Schema) -> tuple:
    """A row of ``alarms_``. It ends with the category, if the stream has any."""
    position, change_point, change = alarm
    j, category = schema.watched()[change.column.index]
    sign, (before, after) = change.sign, change.levels
    if category is not None and before != after:
        sign = 1 if after > before else -1
    return (
        position,
        change_point,
        label_at(labels, position),
        label_at(labels, change_point),
        change.kind if category is None else "share",
        schema.names[j],
        _DIRECTIONS[sign],
        schema.as_given(j, before),
        schema.as_given(j, after),
        *([category] if schema.categories else []),
    )
