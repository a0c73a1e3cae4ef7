"""The detector for a live stream."""

import copy
import math
from collections import deque
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from .._base.change_detector import ChangeDetector, points_frame
from .._base.public_path import exported_from
from .._input.caller_warning import warn
from .._input.magnitudes import as_floats, fits_floats
from .._input.observations import Observations, column_order, read_series
from .._input.option_checks import (
    RandomState,
    check_choice,
    check_cycles,
    check_integer,
    draw_seed,
    is_real,
)
from .._one_change.options import NAN_POLICIES
from .._one_change.unsteady import like_a_walk
from .reference_memory import memory_of
from .sequential_ranks import (
    DONE,
    EVIDENCE,
    PLACE,
    POSITION,
    VALUE,
    advance,
    advance_by,
)
from .stopping_rule import tables, threshold
from .stream import Alarm, Stream, feed, newest, oldest_position, settle, start
from .stream_labels import check_follows, forget_before, label_at, labels_between
from .stream_plot import plot_stream

_NUMBERS = float, int
_LONGEST_HISTORY = 10_000_000
_LARGEST = 1e300  # infinities are ordinary extremes, and must survive a filter


@exported_from("sktime_cvm")
class CvMMonitor(ChangeDetector):
    """An alarm on a live stream, at a false-alarm rate that holds for any distribution.

    Each new value is ranked among those before it. While nothing changes these ranks are
    independent and uniform, so one threshold serves all data. After an alarm, the rows
    since the estimated change become the new normal.

    Parameters
    ----------
    average_run_length : float, default=10_000
        The mean number of rows to a false alarm; at least 10.
    dependence : {"auto", "independent", "serial"}, default="auto"
        Whether to take out an autoregression fitted to the reference: if the reference
        clearly has one, never, or always.
    sp : int, default=1
        The seasonal period in rows. Each value is ranked among those of its own phase.
    max_history : int, default=100_000
        The most rows that are remembered; at least 100, and 10 for each phase.
    nan_policy : {"raise", "omit"}, default="raise"
        ``"omit"`` skips rows with a missing value. They keep their positions.
    random_state : int, numpy.random.Generator or None, default=0
        Seeds the place of each rank between its neighbours.

    Attributes
    ----------
    threshold_ : float
        The evidence at which an alarm rings.

    Examples
    --------
    >>> import numpy as np
    >>> from sktime_cvm import CvMMonitor
    >>> x = np.random.default_rng(0).normal(size=500) + 5 * (np.arange(500) >= 400)
    >>> monitor = CvMMonitor().fit(x[:300])
    >>> monitor.update_predict(x[300:])["ilocs"].tolist()
    [102]
    >>> monitor.alarms_[["alarm", "change_point", "kind"]]
       alarm  change_point   kind
    0    402           400  level
    """

    # Stored state, all plain data: `_stream`, the arrays of a `Stream`; `_labels`, as in
    # `stream_labels`; `_alarms`, rows of `alarms_`; and how the columns were read.
    _tags = {
        "capability:update": True,
        "capability:random_state": True,
        "property:randomness": "derandomized",
    }

    def __init__(
        self,
        average_run_length: float = 10_000,
        dependence: str = "auto",
        sp: int = 1,
        max_history: int = 100_000,
        nan_policy: str = "raise",
        random_state: RandomState = 0,
    ) -> None:
        self.average_run_length = average_run_length
        self.dependence = dependence
        self.sp = sp
        self.max_history = max_history
        self.nan_policy = nan_policy
        self.random_state = random_state
        super().__init__()

    def _check_options(self) -> None:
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
        check_integer("sp", self.sp)
        check_integer("max_history", self.max_history, max(100, 10 * self.sp))
        if self.max_history > _LONGEST_HISTORY:
            raise ValueError(
                f"max_history must be at most {_LONGEST_HISTORY:,}; got {self.max_history}."
            )

    def fit(self, X: Any, y: Any = None) -> Self:
        """Start the stream afresh, with the rows of ``X`` taken as normal. ``y`` is ignored."""
        self._check_options()
        seed, reference = draw_seed(self.random_state), read_series(X, self.nan_policy)
        check_cycles([self.sp] * (self.sp > 1), len(reference.index))
        for column in reference.layout.unordered:
            raise TypeError(
                f"Column {reference.names[column]!r} is categorical with no order, so it has "
                "no ranks. Monitor pd.get_dummies of it, or give it an order."
            )
        # Whole numbers too large for floats are taken as differences from the first.
        origins = [
            0 if fits_floats(column) else column[:1].tolist()[0]
            for column in reference.columns
        ]
        rows = _as_rows(reference, origins)
        lags = self._memory(reference)
        self._stream = tuple(
            start(rows, lags, int(self.sp), int(self.max_history), seed)
        )
        self._names, self._coded_as, self._origins = (
            reference.names,
            reference.coded_as,
            origins,
        )
        self._takes_floats = origins == [0] and reference.coded_as == [None]
        self._labels = deque([(0, reference.index)] * reference.has_labels)
        forget_before(self._labels, len(rows) - self.max_history)
        self._alarms: deque[tuple] = deque(maxlen=int(self.max_history))
        self.threshold_ = threshold(self.average_run_length)
        self._is_fitted = True
        return self

    def _memory(self, reference: Observations) -> np.ndarray:
        """Each column's lags, padded to one length."""
        found = []
        for name, column in zip(reference.names, reference.columns, strict=True):
            lags = np.zeros(0)
            if self.dependence != "independent":
                lags = memory_of(
                    column, reference.times, self.sp, self.dependence == "serial"
                )
            if like_a_walk(lags.sum(), reference.n):
                warn(
                    f"The reference{f' of column {name!r}' * (len(reference.names) > 1)} "
                    "wanders or trends, so the false-alarm rate may not hold, and a slow "
                    "change will be missed. Monitor its differences or a model's errors, "
                    "pass its season as sp, or use a longer reference."
                )
            found.append(lags)
        order = max(map(len, found))
        return np.array([np.pad(lags, (0, order - len(lags))) for lags in found])

    def _read(self, X: Any) -> tuple[Observations, np.ndarray]:
        self.check_is_fitted()
        chunk = read_series(X, self.nan_policy, at_least=0, warnings=False)
        if not chunk.n:
            return chunk, np.full((len(chunk.index), len(self._names)), np.nan)
        unnamed = chunk.names == list(range(len(self._names)))
        order = chunk.names if unnamed else column_order(chunk.names, self._names)
        if [chunk.coded_as[j] for j in order] != self._coded_as:
            raise ValueError(
                "The rows need the categories and time units that fit was given. Convert "
                "them with astype, or call fit."
            )
        ordered = replace(chunk, columns=[chunk.columns[j] for j in order])
        return chunk, _as_rows(ordered, self._origins)

    def _record(self, alarms: list[Alarm]) -> None:
        for position, change_point, kind, column in alarms:
            labels = (
                label_at(self._labels, position),
                label_at(self._labels, change_point),
            )
            self._alarms.append(
                (position, change_point, *labels, kind, self._names[column])
            )

    def update_predict(self, X: Any, y: Any = None) -> pd.DataFrame:
        """Take the next rows. ``"ilocs"`` are those of them at which an alarm rang."""
        chunk, rows = self._read(X)
        stream = Stream(*self._stream)
        first = int(stream.counters[POSITION])
        if chunk.has_labels and len(rows):
            check_follows(self._labels, chunk.index)
            self._labels.append((first, chunk.index))
        alarms = feed(stream, rows, self.threshold_)
        self._record(alarms)
        forget_before(self._labels, oldest_position(stream))
        return points_frame([alarm.position - first for alarm in alarms])

    def update(self, X: Any, y: Any = None) -> Self:
        """Take the next rows. Any alarms go to ``alarms_``."""
        self.update_predict(X)
        return self

    def observe(self, value: Any) -> bool:
        """Take one row: a number, or one for each column. True if an alarm rang.

        Plain finite numbers take a fast path with no pandas in it.
        """
        if not self._is_fitted:
            self.check_is_fitted()
        if self._takes_floats and isinstance(value, _NUMBERS) and -9e15 < value < 9e15:
            outcome = advance_by(float(value), self.threshold_, *self._stream, tables())
        else:
            row = self._plain_row(value)
            row = self._read(self._as_chunk(value))[1] if row is None else row
            outcome = advance(row, self.threshold_, *self._stream, tables())
        if outcome == DONE or not (alarm := settle(Stream(*self._stream), outcome)):
            return False
        self._record([alarm])
        return True

    def _plain_row(self, value: Any) -> Any:
        if any(self._origins) or any(coded is not None for coded in self._coded_as):
            return None
        if not isinstance(
            value, list | tuple | np.ndarray | np.number
        ) or np.ma.isMaskedArray(value):
            return None
        row = np.array(value, ndmin=2)
        plain = row.dtype.kind in "fiub" and row.shape == (1, len(self._names))
        return row.astype(float) if plain and (np.abs(row) < 2**53).all() else None

    def _as_chunk(self, value: Any) -> Any:
        if isinstance(value, dict | pd.Series):
            cells = dict(value)
        else:
            listed = list(value) if np.ndim(value) == 1 else [value]
            if len(listed) != len(self._names) or np.ndim(value) > 1:
                raise ValueError(
                    f"observe takes one row of {len(self._names)} value(s); got shape "
                    f"{np.shape(value)}. Pass several rows to update_predict."
                )
            cells = dict(zip(self._names, listed, strict=True))
        kinds = dict(zip(self._names, self._coded_as, strict=True))
        return pd.DataFrame(
            {
                name: pd.Series([cell], dtype=kinds.get(name))
                for name, cell in cells.items()
            }
        )

    def _rehearse(self, X: Any) -> tuple[Observations, np.ndarray, list[int]]:
        """The evidence at each row of ``X`` and its alarms' rows, on a copy of the stream."""
        chunk, rows = self._read(X)
        stream, evidence = Stream(*copy.deepcopy(self._stream)), np.zeros(len(rows))
        first = int(stream.counters[POSITION])
        return (
            chunk,
            evidence,
            [
                alarm.position - first
                for alarm in feed(stream, rows, self.threshold_, evidence)
            ],
        )

    def predict(self, X: Any) -> pd.DataFrame:
        """The alarms that ``X`` would ring if it came next. Nothing is stored."""
        return points_frame(self._rehearse(X)[2])

    def transform_scores(self, X: Any) -> pd.DataFrame:
        """The evidence at each row, if ``X`` came next. It rings at ``threshold_``."""
        chunk, evidence, _ = self._rehearse(X)
        return pd.DataFrame({"score": evidence}, index=chunk.index)

    @property
    def alarms_(self) -> pd.DataFrame:
        """One row an alarm since `fit`, up to the last ``max_history``.

        ``alarm`` and ``change_point`` are positions in the stream, which starts with the
        reference; ``alarm_label`` and ``change_label`` their index labels; ``kind`` is
        ``"level"`` or ``"spread"``; and ``column`` the one that rang.
        """
        self.check_is_fitted()
        names = [
            "alarm",
            "change_point",
            "alarm_label",
            "change_label",
            "kind",
            "column",
        ]
        return pd.DataFrame(list(self._alarms), columns=names).astype(
            dict.fromkeys(names[:2], np.int64)
        )

    def plot(self) -> Any:
        """Draw the remembered rows and their alarms, above the evidence and the threshold.

        Needs the extra ``plot``.

        Returns
        -------
        matplotlib.figure.Figure
        """
        self.check_is_fitted()
        stream = Stream(*self._stream)
        records = stream.ring[:, newest(stream, self.max_history)]
        first, stop = oldest_position(stream), int(stream.counters[POSITION])
        index = labels_between(self._labels, first, stop)
        remembered = Observations(
            [
                own[:, VALUE] + float(origin)
                for own, origin in zip(records, self._origins, strict=True)
            ],
            self._names,
            self._coded_as,
            pd.RangeIndex(first, stop) if index is None else index,
            index is not None,
            records[0, :, PLACE].astype(np.int64) - first,
        )
        alarms = [
            Alarm(a, c, kind, self._names.index(name))
            for a, c, _, _, kind, name in self._alarms
            if a >= first
        ]
        return plot_stream(
            remembered, first, records[0, :, EVIDENCE], self.threshold_, alarms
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


def _as_rows(observations: Observations, origins: list[Any]) -> np.ndarray:
    """Floats, one row for each of the input's, with NaN in the skipped ones."""
    rows = np.full((len(observations.index), len(origins)), np.nan)
    for j, (column, origin) in enumerate(
        zip(observations.columns, origins, strict=True)
    ):
        values = as_floats(column.astype(object) - origin if origin else column)
        rows[observations.position(slice(None)), j] = values.clip(-_LARGEST, _LARGEST)
    return rows
