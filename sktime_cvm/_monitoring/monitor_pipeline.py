"""Transformers in front of a monitor. sktime's own pipeline does not pass `update` on."""

import copy
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from sktime.detection.compose import DetectorPipeline
from sktime.transformations.adapt import TabularToSeriesAdaptor
from sktime.utils.sklearn import is_sklearn_transformer

from .._base.change_detector import ChangeDetector, labels_frame, points_frame
from .._base.estimator_lock import EstimatorLock
from .._input.caller_warning import warn
from .._input.foreign_containers import as_pandas
from .._input.observations import column_order, named_cells, named_rows, split_columns
from .._input.time_index import as_times, check_time_order
from .reading.stream_input import index_of
from .reading.stream_labels import check_follows, detached

# How many earlier rows a transformer is shown before each chunk, to difference or smooth.
_CONTEXT = 1000
# By `_distinct`. The monitor checks the order of the labels as they were given.
_LARGEST_MOVE = pd.Timedelta(1, "s")


class _Context(NamedTuple):
    """The last rows as given, and the very last as transformed."""

    rows: pd.DataFrame
    transformed: pd.DataFrame


class MonitorPipeline(DetectorPipeline):
    """What ``transformer * CvMMonitor()`` gives, with the monitor's methods.

    The transformers are fitted to the reference and never again, since refitting would
    absorb the change.
    """

    _tags = {"capability:update": True, "capability:multivariate": True}

    def __init__(self, steps: list[Any]) -> None:
        self._lock = EstimatorLock()
        super().__init__(steps)

    def __rmul__(self, other: Any) -> Any:
        if is_sklearn_transformer(other):
            other = TabularToSeriesAdaptor(other)
        made = super().__rmul__(other)
        return made if made is NotImplemented else MonitorPipeline(made.steps)

    def __getstate__(self) -> dict[str, Any]:
        with self._lock:
            *transformers, (name, monitor) = self.steps_
            steps = [*transformers, (name, copy.copy(monitor))]
            return vars(self) | {"steps_": steps, "_lock": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, _lock=EstimatorLock())

    def _start(self, X: Any, y: Any, method: str) -> Any:
        given = _as_frame(X, None)
        transformed = rows = _distinct(given, None)
        *transformers, (name, monitor) = [(k, step.clone()) for k, step in self.steps_]
        for _, transformer in transformers:
            transformed = transformer.fit_transform(transformed, y)
        transformed = transformed[transformed.index.isin(rows.index)]
        result = getattr(monitor, method)(_labelled(transformed, rows, given))
        context = tuple(_kept(rows, transformed))
        with self._lock:
            self.__dict__.update(
                steps_=[*transformers, (name, monitor)],
                skip_trafos_=False,
                _contexts=(context, context, 0),
            )
            self._is_fitted = True
        return result, _places(transformed, rows)

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit the transformers to the reference ``X``, and start the stream afresh."""
        self._start(X, y, "fit")
        return self

    def fit_predict(self, X: Any, y: Any = None) -> pd.DataFrame:
        """Fit the transformers to ``X``, and give the alarms of a stream that begins so."""
        return _among(*self._start(X, y, "fit_predict"))

    def fit_transform(self, X: Any, y: Any = None) -> pd.DataFrame:
        """Segment numbers that rise at each alarm of `fit_predict`."""
        return labels_frame(self.fit_predict(X, y)["ilocs"], X)

    def _context(self) -> _Context:
        """The monitor's position tells whether the last update happened."""
        self.check_is_fitted()
        before, after, position = self._contexts
        return _Context(*(after if self.estimator_._position() >= position else before))

    def _transform(self, X: pd.DataFrame, y: Any = None) -> pd.DataFrame:
        for _, transformer in self.steps_[:-1]:
            if type(transformer).__name__ == "Differencer":
                # It joins X to the rows that it was fitted to, and refuses a gap between
                # them. It learns nothing else, and X starts with the rows that it needs.
                result = transformer.clone().fit_transform(X.reset_index(drop=True))
                X = result.set_axis(X.index[result.index])
            else:
                X = transformer.transform(X, y)
        return X

    def _next(self, rows: pd.DataFrame) -> tuple[pd.DataFrame, _Context]:
        """``rows`` transformed as the next of the stream, and the context after them."""
        context = self._context()
        joined = pd.concat([context.rows, rows])
        if isinstance(joined.index, pd.DatetimeIndex) and joined.index.freq is None:
            with suppress(ValueError):  # a row is absent
                joined.index = pd.DatetimeIndex(joined.index, context.rows.index.freq)
        transformed = self._transform(joined)
        again = transformed[transformed.index.isin(context.transformed.index)]
        if not _nearly_equal(again, context.transformed):
            warn(
                "A transformer gave another value for a row that the monitor has already "
                f"taken. It looks ahead, looks back over {_CONTEXT:,} rows or rescales each "
                "chunk, so the alarms depend on the chunks. Use one that needs only the "
                "recent past."
            )
        transformed = transformed[transformed.index.isin(rows.index)]
        return transformed, _kept(joined, transformed)

    def update_predict(self, X: Any, y: Any = None) -> pd.DataFrame:
        """Take the next rows. ``"ilocs"`` are those of them at which an alarm rang."""
        with self._lock:
            before = self._context()
            given = _as_frame(X, before.rows)
            if not len(given):
                return points_frame([])
            rows = _distinct(given, before.rows)
            transformed, after = self._next(rows)
            position = self.estimator_._position() + len(transformed)
            self._contexts = tuple(before), tuple(after), position
            rang = self.estimator_.update_predict(_labelled(transformed, rows, given))
            return _among(rang, _places(transformed, rows))

    def update(self, X: Any, y: Any = None) -> Self:
        """Take the next rows. Any alarms go to ``alarms_``."""
        self.update_predict(X)
        return self

    def observe(self, value: Any, time: Any = None) -> bool:
        """Take one row: a number, or one for each column. True if an alarm rang."""
        named = value if isinstance(value, Mapping | pd.Series) else named_cells(value)
        with self._lock:
            earlier = self._context().rows
            index = _following(earlier.index, 1) if time is None else index_of(time)
            if named is None:
                row = _as_frame([value], earlier.reset_index(drop=True))
            else:
                row = pd.DataFrame([dict(named)])
            return len(self.update_predict(row.set_axis(index))) > 0

    def _rehearse(
        self, X: Any, method: str
    ) -> tuple[pd.DataFrame, np.ndarray, pd.Index]:
        """The monitor's answer, the positions of the rows that it got, and all labels."""
        with self._lock:
            earlier = self._context().rows
            given = _as_frame(X, earlier)
            try:
                rows = _distinct(given, earlier)
            except ValueError:  # as with the monitor itself, these labels are free
                rows = _distinct(given, None)
                transformed = self._transform(rows)
                transformed = transformed[transformed.index.isin(rows.index)]
            else:
                transformed = self._next(rows)[0]
            result = getattr(self.estimator_, method)(
                _labelled(transformed, rows, given)
            )
        return result, _places(transformed, rows), given.index

    def predict(self, X: Any) -> pd.DataFrame:
        """The alarms that ``X`` would ring if it came next. Nothing is stored."""
        return _among(*self._rehearse(X, "predict")[:2])

    def transform_scores(self, X: Any) -> pd.DataFrame:
        """The monitor's evidence at each row, if ``X`` came next."""
        scores, places, index = self._rehearse(X, "transform_scores")
        scores = scores.set_axis(places).reindex(range(len(index)), fill_value=0.0)
        return scores.set_axis(index)

    transform = ChangeDetector.transform
    predict_points = ChangeDetector.predict_points
    predict_segments = ChangeDetector.predict_segments
    predict_scores = ChangeDetector.predict_scores

    @property
    def alarms_(self) -> pd.DataFrame:
        """The monitor's alarms. Positions and medians are those of the transformed rows."""
        return self.estimator_.alarms_

    def plot(self, ax: Any = None) -> Any:
        """The monitor's picture, of the transformed rows."""
        return self.estimator_.plot(ax)


# Pickles find the class by a public path, though users never need its name.
MonitorPipeline.__module__ = "sktime_cvm"
MonitorPipeline.__qualname__ = "CvMMonitor._Pipeline"


def _as_frame(X: Any, earlier: pd.DataFrame | None) -> pd.DataFrame:
    """In the columns of the ``earlier`` rows, and with labels that follow if it has none."""
    columns, names, index = split_columns(X)
    if index is not None:
        check_time_order(index)
    if earlier is not None:
        if not len(columns[0]):
            return earlier.iloc[:0]
        expected = list(earlier.columns)
        if len(names) != len(expected) or isinstance(
            as_pandas(named_rows(X)), pd.DataFrame
        ):
            columns = [columns[j] for j in column_order(names, expected)]
        names = expected
        index = _following(earlier.index, len(columns[0])) if index is None else index
    return pd.DataFrame(dict(enumerate(columns)), index).set_axis(names, axis=1)


def _distinct(given: pd.DataFrame, earlier: pd.DataFrame | None) -> pd.DataFrame:
    """With labels that follow the ``earlier`` ones, in their time zone, and never repeat.

    Transformers align rows by label, so repeated times are moved apart by nanoseconds.
    """
    index, last = given.index, None if earlier is None else earlier.index[-1:]
    if not isinstance(index, pd.DatetimeIndex) or not len(index):
        check_follows(() if last is None else ((0, last),), index)
        if not (
            index if last is None or as_times(index) is None else last.append(index)
        ).is_unique:
            raise ValueError(
                "The rows repeat a label, and transformers need one for each row. Pass "
                "dates as the index, or the values alone, with to_numpy()."
            )
        return given
    if last is not None:
        is_dated = isinstance(last, pd.DatetimeIndex)
        check_follows(((0, last - _LARGEST_MOVE if is_dated else last),), index)
        if is_dated and index.tz is not None and index.dtype != last.dtype:
            index = index.tz_convert(last.tz)
        last = last if is_dated else None
    if not index.is_unique or (last is not None and index[0] <= last[0]):
        index = index.as_unit("ns")
        floor = index.asi8[0] if last is None else last.as_unit("ns").asi8[0] + 1
        rows = np.arange(len(index))
        ticks = np.maximum.accumulate(np.maximum(index.asi8 - rows, floor)) + rows
        index += (ticks - index.asi8).astype("timedelta64[ns]")
    return given if index is given.index else given.set_axis(index)


def _following(index: pd.Index, count: int) -> pd.Index:
    step = (
        index.step if isinstance(index, pd.RangeIndex) else getattr(index, "freq", None)
    )
    if step is None and index.dtype.kind not in "iu":
        raise ValueError(
            "The transformers need a label for each row, and the earlier labels have no "
            "frequency to continue. Pass a Series or DataFrame to update_predict, or "
            "time= to observe."
        )
    if isinstance(index, pd.DatetimeIndex):
        return pd.date_range(index[-1], periods=count + 1, freq=step, unit=index.unit)[
            1:
        ]
    if isinstance(index, pd.PeriodIndex):
        return pd.period_range(index[-1], periods=count + 1)[1:]
    if isinstance(index, pd.TimedeltaIndex):
        return pd.timedelta_range(index[-1], periods=count + 1, freq=step)[1:]
    step = step or 1
    return pd.RangeIndex(index[-1] + step, index[-1] + step * (count + 1), step)


def _kept(rows: pd.DataFrame, transformed: pd.DataFrame) -> _Context:
    tails = rows.iloc[-_CONTEXT:], transformed.iloc[-1:]
    return _Context(*(tail.set_axis(detached(tail.index)).copy() for tail in tails))


def _nearly_equal(first: pd.DataFrame, second: pd.DataFrame) -> bool:
    new, old = (rows.select_dtypes("number").astype(float) for rows in (first, second))
    return new.shape != old.shape or np.allclose(new, old, 1e-5, 1e-9, equal_nan=True)


def _places(transformed: pd.DataFrame, rows: pd.DataFrame) -> np.ndarray:
    """The positions among ``rows`` of those that no transformer has dropped."""
    return np.flatnonzero(rows.index.isin(transformed.index))


def _labelled(
    transformed: pd.DataFrame, rows: pd.DataFrame, given: pd.DataFrame
) -> pd.DataFrame:
    """With the labels that were ``given``, where ``rows`` have `_distinct` ones."""
    if rows is given:
        return transformed
    return transformed.set_axis(given.index[_places(transformed, rows)])


def _among(points: pd.DataFrame, places: np.ndarray) -> pd.DataFrame:
    return points_frame(places[points["ilocs"]])
