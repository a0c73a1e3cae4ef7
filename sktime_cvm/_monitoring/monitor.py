"""The detector for a live stream."""

import math
from collections.abc import Callable
from typing import Any, Self

import numpy as np
import pandas as pd
from sktime.detection.compose import DetectorPipeline

from .._base.change_detector import ChangeDetector, labels_frame, points_frame
from .._base.estimator_lock import EstimatorLock
from .._base.public_path import exported_from
from .._input.caller_warning import warn
from .._input.durations import Duration
from .._input.observations import Observations, read_series
from .._input.option_checks import (
    Period,
    RandomState,
    check_choice,
    check_integer,
    draw_seed,
    is_real,
    read_one_period,
)
from .._one_change.hypothesis_test.options import NAN_POLICIES
from .._signal.unsteady import like_a_walk
from .alarm_handling import Alarm, feed, forget_season, learn_reference, settle
from .clock_trial import feed_timed
from .monitor_pipeline import MonitorPipeline
from .reference_memory import Dependence, dependence_of, typical_dependence
from .schedule import CLOSED, Schedule
from .sequential_ranks import (
    BITS,
    EVIDENCE,
    PENDING,
    PERIOD,
    PLACE,
    POSITION,
    REFUSED,
    SHIFT,
    STRIDE,
    VALUE,
    advance,
    advance_by,
)
from .stopping_rule import SIGNS, threshold
from .stream import (
    Checkpoint,
    Stream,
    blank,
    coarsened,
    newest,
    next_phases,
    oldest_position,
    take_reference,
)
from .stream_input import Chunk, Schema, index_of, zone_of
from .stream_labels import (
    Pieces,
    check_follows,
    extended,
    forget_before,
    label_at,
    labels_between,
)
from .stream_migration import migrate
from .stream_plot import plot_stream
from .stream_season import Season, read_season, schedule_of_labels
from .value_precision import bits_by_type, bits_by_values

_NUMBERS = float, int
_LONGEST_HISTORY = 10_000_000
# Skipped rows have labels too. At most this many are kept for each row of the history.
_LABELS_A_ROW = 10
_DIRECTIONS = {1: "up", -1: "down", 0: None}
_ALARM_COLUMNS = [
    *("alarm", "change_point", "alarm_label", "change_label", "kind", "column"),
    *("direction", "median_before", "median_after"),
]


@exported_from("sktime_cvm")
class CvMMonitor(ChangeDetector):
    """An alarm on a live stream, at a false-alarm rate that holds for any distribution.

    Each new value is ranked among those before it. While nothing changes these ranks are
    independent and uniform, so one threshold serves all continuous data. The evidence is a
    Shiryaev-Roberts statistic, averaged over 16 changes of level and spread. Its threshold
    was set by simulation. After an alarm, the rows since the estimated change become the
    reference.

    An update happens whole or not at all, and threads may share one monitor.

    Parameters
    ----------
    average_run_length : float, default=10_000
        The mean number of rows to a false alarm; at least 10.
    dependence : {"auto", "independent", "serial"}, default="auto"
        Whether to allow for the reference's autocorrelation: if it clearly has some,
        never, or always. The residuals of an autoregression are then monitored. If none
        fits, as with a rolling mean, only rows far enough apart to be independent are used.
    sp : int or duration, default=1
        The seasonal period: a number of steps of the reference's index, or with dates a
        duration such as ``"1D"``. Each value is ranked among those of its own phase.
        Phases come from the timestamps, so absent rows and clock changes do not shift them.
    max_history : int, default=100_000
        The most rows that are remembered; at least 100, and 10 for each phase.
    nan_policy : {"raise", "omit"}, default="raise"
        ``"omit"`` skips rows with a missing value. They keep their positions.
    random_state : int, numpy.random.Generator or None, default=0
        Seeds the jitter that makes each rank exactly uniform.
    direction : {"both", "up", "down"}, default="both"
        Raise alarms only for rises, or only for falls, of the level and of the spread, at
        the same run length. A change the other way becomes the reference, with no alarm.

    Attributes
    ----------
    threshold_ : float
        The evidence at which an alarm is raised.

    References
    ----------
    Shiryaev, A. N. (1963). On optimum methods in quickest detection problems. Theory of
    Probability and Its Applications.

    Roberts, S. W. (1966). A comparison of some control chart procedures. Technometrics.

    Vovk, V. (2021). Testing randomness online. Statistical Science.

    Examples
    --------
    >>> import numpy as np
    >>> from sktime_cvm import CvMMonitor
    >>> x = np.random.default_rng(0).normal(size=500) + 5 * (np.arange(500) >= 400)
    >>> monitor = CvMMonitor().fit(x[:300])
    >>> monitor.update_predict(x[300:])["ilocs"].tolist()
    [102]
    >>> monitor.alarms_[["alarm", "change_point", "kind", "direction"]]
       alarm  change_point   kind direction
    0    402           400  level        up
    """

    # `_labels`, `_alarms` and `_schedule` are replaced, never changed in place. `_undo` holds
    # them and a checkpoint of `_stream` while an update is under way.
    _stream: Stream
    _schema: Schema
    _labels: Pieces
    _alarms: tuple[tuple, ...]
    _schedule: Schedule | None
    _undo: tuple[Checkpoint, Pieces, tuple[tuple, ...], Schedule | None] | None = None
    _is_fitted: bool
    _arguments: tuple[np.ndarray, ...]
    _takes_rows: bool
    _takes_floats = False
    _Pipeline = MonitorPipeline  # where pickles look for it

    _tags = {
        "capability:update": True,
        "capability:random_state": True,
        "property:randomness": "derandomized",
    }

    def __init__(
        self,
        average_run_length: float = 10_000,
        dependence: str = "auto",
        sp: Period = 1,
        max_history: int = 100_000,
        nan_policy: str = "raise",
        random_state: RandomState = 0,
        direction: str = "both",
    ) -> None:
        self.average_run_length = average_run_length
        self.dependence = dependence
        self.sp = sp
        self.max_history = max_history
        self.nan_policy = nan_policy
        self.random_state = random_state
        self.direction = direction
        self._lock = EstimatorLock()
        self._takes_floats, self._undo = False, None  # `reset` spares class attributes
        super().__init__()

    def _check_options(self) -> int | Duration:
        """Gives the period."""
        if not (
            is_real(self.average_run_length)
            and 10 <= self.average_run_length < math.inf
        ):
            raise ValueError(
                "average_run_length must be a number of rows of at least 10; "
                f"got {self.average_run_length!r}."
            )
        check_choice("dependence", self.dependence, ("auto", "independent", "serial"))
        check_choice("nan_policy", self.nan_policy, NAN_POLICIES)
        check_choice("direction", self.direction, tuple(SIGNS))
        if (sp := read_one_period(self.sp)) is None:
            raise ValueError(
                "sp must be an integer of at least 1 or a duration such as '1D'; "
                f"got {self.sp!r}."
            )
        phases = sp if isinstance(sp, int) else 1
        check_integer("max_history", self.max_history, max(100, 10 * phases))
        if self.max_history > _LONGEST_HISTORY:
            raise ValueError(
                f"max_history must be at most {_LONGEST_HISTORY:,}; got {self.max_history}."
            )
        return sp

    def fit(self, X: Any, y: Any = None) -> Self:
        """Start the stream afresh, with ``X`` as its reference. ``y`` is ignored."""
        self._start(X, watch_it=False)
        return self

    def fit_predict(self, X: Any, y: Any = None) -> pd.DataFrame:
        """Start afresh a stream that begins with ``X``, and give the rows of its alarms.

        The first 20 rows, or two cycles, are the reference. The autocorrelation is that of
        a typical stretch of ``X``. `update` carries on after the last row.
        """
        return points_frame(self._start(X, watch_it=True))

    def fit_transform(self, X: Any, y: Any = None) -> pd.DataFrame:
        """Segment numbers that rise at each alarm of `fit_predict`."""
        return labels_frame(self.fit_predict(X)["ilocs"], X)

    def _start(self, X: Any, watch_it: bool) -> list[int]:
        sp = self._check_options()
        seed, given = draw_seed(self.random_state), read_series(X, self.nan_policy)
        season = read_season(given, sp, watch_it)
        if not isinstance(sp, int):
            check_integer("max_history", self.max_history, 10 * season.phase_count)
        schema = Schema.of(given)
        limit = threshold(self.average_run_length, self.direction)
        rows, bits, *_ = schema.as_chunk(given)
        lags, strides = self._dependence(
            given, season, typical_dependence if watch_it else dependence_of
        )
        stream = blank(lags, season.phase_count, int(self.max_history), seed)
        usable = rows[given.position(slice(None))].T
        stream.status[:, BITS] = np.minimum(bits, [*map(bits_by_values, usable)])
        stream.status[:, STRIDE] = strides
        schedule, end = season.schedule, len(season.phases)
        reference, rest = rows[:end], rows[end:]
        if schedule and schedule.grid.opening:
            reference[season.phases == CLOSED] = np.nan
        if schedule:
            stream.counters[SHIFT] = round(schedule.ahead) % season.phase_count
        take_reference(stream, reference, season.phases, SIGNS[self.direction])
        learn_reference(stream)
        forget_season(stream, *season.dissent)
        if schedule and given.stamps and len(rest):
            stamps = given.stamps.take(slice(end, None))
            stream, schedule, alarms, _ = feed_timed(
                stream, schedule, rest, stamps, limit
            )
        else:
            alarms = feed(stream, rest, next_phases(stream, len(rest)), limit)
        labels = ((0, given.index),) * given.has_labels
        recorded = _described(alarms, labels, schema)[-self.max_history :]
        labels = extended((), *self._needed(labels, stream)[0]) if labels else ()
        state = _running_state(stream, schema, labels, recorded, schedule)
        with self._lock:  # in one step, which no interrupt can split
            self.__dict__.update(state, threshold_=limit)
            self._is_fitted = True
        return [alarm.position for alarm in alarms]

    def _dependence(
        self, given: Observations, season: Season, estimate: Callable[..., Dependence]
    ) -> tuple[np.ndarray, list[int]]:
        """Each column's lags, padded to one length, and its stride."""
        found = []
        for name, column in zip(given.names, given.columns, strict=True):
            own = Dependence()
            if self.dependence != "independent":
                own = estimate(
                    column, season.clock, season.period, self.dependence == "serial"
                )
            if like_a_walk(own.lags.sum(), given.n) or own.stride > max(
                given.n / 10, 1
            ):
                warn(
                    f"The reference{f' of column {name!r}' * (len(given.names) > 1)} "
                    "wanders or trends, so the false-alarm rate may not hold, and a slow "
                    "change will be missed. Monitor its differences or a model's errors, "
                    "pass its season as sp, or use a longer reference."
                )
            found.append(own)
        order = max(len(own.lags) for own in found)
        lags = np.array([np.pad(own.lags, (0, order - len(own.lags))) for own in found])
        return lags, [own.stride for own in found]

    def _needed(self, labels: Pieces, stream: Stream) -> Pieces:
        earliest = int(stream.counters[POSITION]) - _LABELS_A_ROW * self.max_history
        return forget_before(labels, max(oldest_position(stream), earliest))

    def _whole(self, rows: int, work: Callable[[], Any]) -> Any:
        """Do ``work``, which takes at most so many rows, whole or not at all."""
        checkpoint = Checkpoint(self._stream, rows)
        self._undo = checkpoint, self._labels, self._alarms, self._schedule
        result = work()
        self._undo = None
        return result

    def _recover(self) -> bool:
        """Undo an update that was cut short, or finish a row that `observe` has taken.

        Whatever reads the state calls this first, under the lock. True if that row rang.
        """
        self.check_is_fitted()
        if self._undo is not None:
            checkpoint, labels, alarms, schedule = self._undo
            stream = checkpoint.restore()
            self.__dict__.update(
                _running_state(stream, self._schema, labels, alarms, schedule)
            )
        if not self._stream.counters[PENDING]:
            return False

        def finish() -> bool:
            if alarm := settle(self._stream, self.threshold_):
                self._record([alarm])
            return alarm is not None

        return self._whole(0, finish)

    def _record(self, alarms: list[Alarm]) -> None:
        added = _described(alarms, self._labels, self._schema)
        self._alarms = (self._alarms + added)[-self.max_history :]

    def _position(self) -> int:
        """How many rows the stream has had."""
        with self._lock:
            self._recover()
            return int(self._stream.counters[POSITION])

    def _feed(
        self, stream: Stream, chunk: Chunk, evidence: np.ndarray | None = None
    ) -> tuple[Stream, Schedule | None, list[int], list[Alarm]]:
        """The stream and its schedule after ``chunk``, the rows that rang, and their alarms."""
        stream = coarsened(stream, chunk.bits)
        schedule = self._schedule
        rows = chunk.rows
        first, count = stream.counters[[POSITION, PERIOD]].tolist()
        stamps = self._schema.stamps(chunk) if schedule and len(rows) else None
        if (
            schedule
            and stamps
            and schedule.can_read(stamps)
            and not schedule.comes_next(stamps, first, count)
        ):
            stream, schedule, alarms, closed = feed_timed(
                stream, schedule, rows, stamps, self.threshold_, evidence
            )
            if closed:
                warn(
                    "Some rows lie at a time of the day, week or year at which the reference "
                    "never had one, so they have no phase and were skipped. To watch them, "
                    "call fit on a reference that has such rows."
                )
        else:
            phases = (
                schedule.untimed_phases(first, len(rows), count)
                if schedule and not schedule.is_in_turn(count)
                else next_phases(stream, len(rows))
            )
            alarms = feed(stream, rows, phases, self.threshold_, evidence)
        return stream, schedule, [alarm.position - first for alarm in alarms], alarms

    def _take(self, chunk: Chunk) -> list[int]:
        """Take ``chunk``, whole or not at all, and give the rows that rang."""
        if chunk.has_labels:
            check_follows(self._labels, chunk.index)

        def take() -> list[int]:
            if chunk.has_labels and len(chunk.rows):
                first = int(self._stream.counters[POSITION])
                self._labels = extended(self._labels, first, chunk.index)
            stream, self._schedule, rang, alarms = self._feed(self._stream, chunk)
            if stream is not self._stream:
                self.__dict__.update(_fast_paths(stream, self._schema, self._schedule))
            if alarms:
                self._record(alarms)
            self._labels = self._needed(self._labels, stream)
            return rang

        return self._whole(len(chunk.rows), take)

    def update_predict(self, X: Any, y: Any = None) -> pd.DataFrame:
        """Take the next rows. ``"ilocs"`` are those of them that raised an alarm."""
        with self._lock:
            self._recover()
            return points_frame(self._take(self._schema.read(X, self.nan_policy)))

    def update(self, X: Any, y: Any = None) -> Self:
        """Take the next rows. Any alarms go to ``alarms_``."""
        self.update_predict(X)
        return self

    def observe(self, value: Any, time: Any = None) -> bool:
        """Take one row: a number, or one for each column. True if it raised an alarm.

        The cells of a dict, a Series or a namedtuple are matched by name. ``time`` is
        the row's timestamp, which gives it its phase and its label. Without one, the row
        is taken to come one time step after the last, and the call is much faster.
        """
        with self._lock:
            if (
                self._takes_floats
                and time is None
                and isinstance(value, _NUMBERS)
                and -9e15 < value < 9e15
                and self._undo is None
            ):
                outcome = advance_by(float(value), self.threshold_, *self._arguments)
                if outcome != REFUSED:
                    return outcome > 0 and self._recover()
            self._recover()
            schema, stream = self._schema, self._stream
            row = schema.plain_row(value) if schema.is_plain else None
            if row is not None and row.itemsize < 8:
                is_coarser = bits_by_type(row.dtype) < stream.status[:, BITS].max()
                row = None if is_coarser else row
            if row is None or time is not None or not self._takes_rows:
                return bool(self._take(self._one_row(value, row, time)))
            phase = next_phases(stream, 1)
            outcome = advance(
                row.astype(float), phase, self.threshold_, *self._arguments
            )
            return outcome > 0 and self._recover()

    def _one_row(self, value: Any, plain: np.ndarray | None, time: Any) -> Chunk:
        index = pd.RangeIndex(1) if time is None else index_of(time)
        if (
            time is not None
            and self._stream.counters[PERIOD] > 1
            and not self._schedule
        ):
            warn(
                "The reference had no timestamps on a grid, so sp counts rows and time is "
                "only a label. To keep the phase across absent rows, call fit on rows with "
                "an index of times, and pass sp as a duration."
            )
        if plain is None:
            table = self._schema.as_table(value)
            rows, bits, *_ = self._schema.read(table, self.nan_policy)
        else:
            rows, bits = plain.astype(float), self._stream.status[:, BITS]
        return Chunk(rows, bits, index, time is not None)

    def _rehearse(self, X: Any) -> tuple[pd.Index, np.ndarray, list[int]]:
        """The evidence at each row of ``X`` and its alarms' rows, on a copy of the stream."""
        with self._lock:
            self._recover()
            chunk = self._schema.read(X, self.nan_policy)
            evidence = np.zeros(len(chunk.rows))
            rang = self._feed(self._stream.copy(), chunk, evidence)[2]
        return chunk.index, evidence, rang

    def predict(self, X: Any) -> pd.DataFrame:
        """The alarms that ``X`` would raise if it came next. Nothing is stored."""
        return points_frame(self._rehearse(X)[2])

    def transform_scores(self, X: Any) -> pd.DataFrame:
        """The evidence of the ranks at each row, if ``X`` came next.

        An alarm is raised at ``threshold_``. While the history is short, a separate test for
        large jumps can raise one below it.
        """
        index, evidence, _ = self._rehearse(X)
        return pd.DataFrame({"score": evidence}, index=index)

    @property
    def alarms_(self) -> pd.DataFrame:
        """One row an alarm since `fit`, up to the last ``max_history``.

        ``alarm`` and ``change_point`` are positions in the stream, which starts with the
        reference; ``alarm_label`` and ``change_label`` their index labels; ``kind`` is
        ``"level"`` or ``"spread"``; ``column`` the one that changed; and ``direction`` is
        ``"up"`` or ``"down"``. ``median_before`` is that of up to 1,000 rows since the
        change before, and ``median_after`` that of the rows from the change to the alarm.
        With ``sp`` both are seasonally adjusted.
        """
        with self._lock:
            self._recover()
            alarms = list(self._alarms)
        return pd.DataFrame(alarms, columns=_ALARM_COLUMNS).astype(
            dict.fromkeys(_ALARM_COLUMNS[:2], np.int64)
        )

    def plot(self) -> Any:
        """Draw the remembered rows and their alarms, above the evidence and the threshold.

        Needs the extra ``plot``.

        Returns
        -------
        matplotlib.figure.Figure
        """
        with self._lock:
            stop, stream = self._position(), self._stream
            records = stream.ring[:, newest(stream, self.max_history)]
            first, (names, coded_as, origins, _) = oldest_position(stream), self._schema
            index = labels_between(self._labels, first, stop)
            alarms = [
                (at, change_point, names.index(name))
                for at, change_point, _, _, _, name, *_ in self._alarms
                if at >= first
            ]
        remembered = Observations(
            [
                own[:, VALUE] + float(origin)
                for own, origin in zip(records, origins, strict=True)
            ],
            names,
            coded_as,
            pd.RangeIndex(first, stop) if index is None else index,
            index is not None,
            records[0, :, PLACE].astype(np.int64) - first,
        )
        return plot_stream(
            remembered, first, records[0, :, EVIDENCE], self.threshold_, alarms
        )

    def __rmul__(self, other: Any) -> Any:
        """``transformer * monitor``: a pipeline that passes each update on."""
        made = super().__rmul__(other)
        return (
            MonitorPipeline(made.steps) if isinstance(made, DetectorPipeline) else made
        )

    def __getstate__(self) -> dict[str, Any]:
        """Plain data, copied, since another thread may go on while it is written."""
        with self._lock:
            state = {}
            if self._is_fitted:
                self._recover()
                state = {
                    "_stream": (*self._stream.copy(),),
                    "_schema": (*self._schema,),
                    "_schedule": self._schedule and self._schedule.stored(),
                }
            state = vars(self) | state
        derived = "_lock", "_undo", "_arguments", "_takes_floats", "_takes_rows"
        return {name: value for name, value in state.items() if name not in derived}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = _from_release_0_2(state) if "_names" in state else state
        super().__setstate__(state | {"_lock": EstimatorLock()})
        if self._is_fitted:
            # Copies, since joblib may hand over a mapped file that cannot be written.
            stream = Stream(*(np.array(array, order="C") for array in self._stream))
            labels = tuple(extended((), *piece)[0] for piece in self._labels)
            schema = Schema(*self._schema)
            if "_schedule" in state:
                schedule = state["_schedule"] and Schedule.opened(state["_schedule"])
            else:
                schedule = schedule_of_labels(labels, int(stream.counters[PERIOD]))
                schema = schema._replace(
                    zoned=zone_of(labels[-1][1]) if labels else None
                )
            self.__dict__.update(
                _running_state(stream, schema, labels, self._alarms, schedule)
            )

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Settings for sktime's estimator checks."""
        return [
            {"max_history": 1000},
            {
                "average_run_length": 20,
                "dependence": "serial",
                "sp": 2,
                "max_history": 100,
            },
        ]


def _running_state(
    stream: Stream,
    schema: Schema,
    labels: Pieces,
    alarms: tuple[tuple, ...],
    schedule: Schedule | None,
) -> dict[str, Any]:
    return {
        "_schema": schema,
        "_labels": labels,
        "_alarms": alarms,
        "_schedule": schedule,
        "_undo": None,
        **_fast_paths(stream, schema, schedule),
    }


def _fast_paths(
    stream: Stream, schema: Schema, schedule: Schedule | None
) -> dict[str, Any]:
    """The stream, and what `observe` derives from it."""
    in_turn = not schedule or schedule.is_in_turn(int(stream.counters[PERIOD]))
    return {
        "_stream": stream,
        "_arguments": stream.arguments(),
        "_takes_rows": schema.is_plain and in_turn,
        "_takes_floats": schema.is_plain and in_turn and len(schema.names) == 1,
    }


def _described(
    alarms: list[Alarm], labels: Pieces, schema: Schema
) -> tuple[tuple, ...]:
    """Rows of ``alarms_``."""
    return tuple(
        (
            *alarm[:2],
            *(label_at(labels, position) for position in alarm[:2]),
            alarm.kind,
            schema.names[alarm.column],
            _DIRECTIONS[alarm.sign],
            *(schema.as_given(alarm.column, median) for median in alarm[-2:]),
        )
        for alarm in alarms
    )


def _from_release_0_2(stored: dict[str, Any]) -> dict[str, Any]:
    state = dict(stored)
    schema = Schema(*(state.pop(name) for name in ("_names", "_coded_as", "_origins")))
    old = state["_alarms"]
    rung = [(row[0], row[1], row[4], schema.names.index(row[5])) for row in old]
    stream, alarms = migrate(state["_stream"], rung)
    added = _described(alarms, (), schema)
    rows = tuple(row + more[len(row) :] for row, more in zip(old, added, strict=True))
    return state | {"_stream": stream, "_schema": schema, "_alarms": rows}
