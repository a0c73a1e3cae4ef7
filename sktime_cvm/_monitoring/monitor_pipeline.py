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
from .._input.time_index import check_time_order
from .stream_input import index_of
from .stream_labels import check_follows, detached

# How many earlier rows a transformer is shown before each chunk, to difference or smooth.
_CONTEXT = 1000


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
        transformed = rows = _as_frame(X, None)
        *transformers, (name, monitor) = [(k, own.clone()) for k, own in self.steps_]
        for _, transformer in transformers:
            transformed = transformer.fit_transform(transformed, y)
        transformed = transformed[transformed.index.isin(rows.index)]
        result = getattr(monitor, method)(transformed)
        context = tuple(_kept(rows, transformed))
        with self._lock:
            self.__dict__.update(
                steps_=[*transformers, (name, monitor)],
                skip_trafos_=False,
                _contexts=(context, context, 0),
            )
            self._is_fitted = True
        return result, transformed.index, rows.index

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
            rows = _as_frame(X, before.rows)
            if not len(rows):
                return points_frame([])
            check_follows(((0, before.rows.index),), rows.index)
            transformed, after = self._next(rows)
            position = self.estimator_._position() + len(transformed)
            self._contexts = tuple(before), tuple(after), position
            rang = self.estimator_.update_predict(transformed)
            return _among(rang, transformed.index, rows.index)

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

    def _rehearse(self, X: Any, method: str) -> tuple[pd.DataFrame, pd.Index, pd.Index]:
        with self._lock:
            earlier = self._context().rows
            rows = _as_frame(X, earlier)
            try:
                check_follows(((0, earlier.index),), rows.index)
            except ValueError:  # as with the monitor itself, these labels are free
                transformed = self._transform(rows)
                transformed = transformed[transformed.index.isin(rows.index)]
            else:
                transformed = self._next(rows)[0]
            result = getattr(self.estimator_, method)(transformed)
        return result, transformed.index, rows.index

    def predict(self, X: Any) -> pd.DataFrame:
        """The alarms that ``X`` would ring if it came next. Nothing is stored."""
        return _among(*self._rehearse(X, "predict"))

    def transform_scores(self, X: Any) -> pd.DataFrame:
        """The monitor's evidence at each row, if ``X`` came next."""
        scores, _, index = self._rehearse(X, "transform_scores")
        return scores.reindex(index, fill_value=0.0)

    transform = ChangeDetector.transform
    predict_points = ChangeDetector.predict_points
    predict_segments = ChangeDetector.predict_segments
    predict_scores = ChangeDetector.predict_scores

    @property
    def alarms_(self) -> pd.DataFrame:
        """The monitor's alarms. Positions and medians are those of the transformed rows."""
        return self.estimator_.alarms_

    def plot(self) -> Any:
        """The monitor's picture, of the transformed rows."""
        return self.estimator_.plot()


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
    return _Context(*(own.set_axis(detached(own.index)).copy() for own in tails))


def _nearly_equal(first: pd.DataFrame, second: pd.DataFrame) -> bool:
    new, old = (own.select_dtypes("number").astype(float) for own in (first, second))
    return new.shape != old.shape or np.allclose(new, old, 1e-5, 1e-9, equal_nan=True)


def _among(
    points: pd.DataFrame, transformed: pd.Index, given: pd.Index
) -> pd.DataFrame:
    """Positions among the rows given, of which a transformer may have dropped some."""
    return points_frame(np.flatnonzero(given.isin(transformed))[points["ilocs"]])
