"""Transformers in front of any of our detectors.

sktime's own pipeline passes only `predict` on, and its `transform` fails on dates.
"""

import copy
from collections.abc import Mapping
from contextlib import nullcontext, suppress
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from sktime.detection.compose import DetectorPipeline

from .._input.caller_warning import warn
from .._input.pipeline_rows import as_frame, distinct, following, rows_in_input
from .._input.stream_labels import detached, index_of
from .change_detector import ChangeDetector, points_frame, points_on_rows
from .detector_wrapper import DetectorWrapper
from .estimator_lock import EstimatorLock

# How many earlier rows a transformer is shown before each chunk, to difference or smooth.
_CONTEXT = 1000
# The last rows of a stream as given, and the very last as transformed. It is stored.
_Context = tuple[pd.DataFrame, ...]


class _Passed(NamedTuple):
    """Rows that have passed the transformers, their places in the input, and its labels."""

    transformed: pd.DataFrame
    places: np.ndarray
    labels: pd.Index


class ChangePipeline(DetectorWrapper, DetectorPipeline):
    """What ``transformer * detector`` gives, with the detector's methods.

    `transform` gives segment numbers. It, `predict` and `transform_scores` count the rows of
    the input, even if a step drops some. Results, tables and plots are the detector's own,
    and count the rows that it was given.

    In front of a monitor, the transformers are fitted to the reference and never again,
    since refitting would absorb the change.

    Examples
    --------
    >>> from sktime.transformations.impute import Imputer
    >>> from sktime_cvm import CvMChangePointDetector
    >>> from sktime_cvm.datasets import load_nile
    >>> (Imputer() * CvMChangePointDetector()).fit(load_nile()).test(load_nile()).reject
    True
    """

    # Pickles find the class by a public path, though users never need its name.
    __module__ = "sktime_cvm"
    __qualname__ = "CvMMonitor._Pipeline"

    def __init__(self, steps: list[Any]) -> None:
        self._lock = EstimatorLock()
        super().__init__(steps)

    @property
    def _detector(self) -> Any:
        return self.estimator_

    def __getstate__(self) -> dict[str, Any]:
        with self._lock:
            *transformers, (name, detector) = self.steps_
            steps = [*transformers, (name, copy.copy(detector))]
            return vars(self) | {"steps_": steps, "_lock": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, _lock=EstimatorLock())

    def _start(self, X: Any, y: Any, method: str) -> tuple[Any, _Passed]:
        given = as_frame(X, None)
        transformed = rows = distinct(given, None) if self._is_monitor else given
        steps = [(name, step.clone()) for name, step in self.named_steps.items()]
        for _, transformer in steps[:-1]:
            transformed = transformer.fit_transform(transformed, y)
        passed, detector = self._passed(transformed, rows, given), steps[-1][1]
        answer = getattr(detector, method)(passed.transformed, y)
        if getattr(detector, "_is_monitor", False):
            context = _kept(rows, transformed)
            state: dict[str, Any] = {"_contexts": (context, context, 0)}
        else:
            state = {"_seen": (given.copy(), y)}
        with self._lock:
            self.__dict__.update(state, steps_=steps)
            self._is_fitted = True
        return answer, passed

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit each step in turn. For a monitor, ``X`` is the reference of a new stream."""
        self._start(X, y, "fit")
        return self

    def fit_predict(self, X: Any, y: Any = None) -> pd.DataFrame:
        """Fit the transformers to ``X``, and give the detector's own `fit_predict`."""
        return self._on_input_rows(*self._start(X, y, "fit_predict"))

    def _transformed(self, X: pd.DataFrame) -> pd.DataFrame:
        for _, transformer in self.steps_[:-1]:
            if self._is_monitor and type(transformer).__name__ == "Differencer":
                # It joins X to the rows that it was fitted to, and refuses a gap between
                # them. It learns nothing else, and X starts with the rows that it needs.
                result = transformer.clone().fit_transform(X.reset_index(drop=True))
                X = result.set_axis(X.index[result.index])
            else:
                X = transformer.transform(X)
        return X

    def _passed(
        self, transformed: pd.DataFrame, rows: pd.DataFrame, given: pd.DataFrame
    ) -> _Passed:
        """With the labels that were ``given``, where ``rows`` have `distinct` ones."""
        if self._is_monitor:
            transformed = transformed[transformed.index.isin(rows.index)]
        try:
            places = rows_in_input(transformed, rows.index)
        except ValueError as error:
            warn(f"{error} Until then, positions count the transformed rows.")
            places = np.arange(len(transformed))
        if rows is not given:
            transformed = transformed.set_axis(given.index[places])
        return _Passed(transformed, places, given.index)

    def _on_input_rows(self, points: pd.DataFrame, passed: _Passed) -> pd.DataFrame:
        # `set_params` can put any detector last, and others may answer with segments.
        is_ours = isinstance(self.estimator_, ChangeDetector)
        return points_on_rows(points, passed.places) if is_ours else points

    def _answer(
        self, method: str, X: Any, *args: Any, **kwargs: Any
    ) -> tuple[Any, _Passed]:
        """The detector's answer, for which nothing is stored, and the rows that it got."""
        self.check_is_fitted()
        with self._lock if self._is_monitor else nullcontext():
            if self._is_monitor:
                passed = self._as_if_next(X)
            else:
                given = as_frame(X, None)
                passed = self._passed(self._transformed(given), given, given)
            ask = getattr(self.estimator_, method)
            return ask(passed.transformed, *args, **kwargs), passed

    def _ask(self, method: str, X: Any, *args: Any, **kwargs: Any) -> Any:
        return self._answer(method, X, *args, **kwargs)[0]

    def predict(self, X: Any) -> pd.DataFrame:
        """The detector's changes, or the alarms that ``X`` would raise if it came next."""
        return self._on_input_rows(*self._answer("predict", X))

    def transform_scores(self, X: Any) -> pd.DataFrame:
        """The detector's score at each row of ``X``, and 0 where a step dropped the row."""
        scores, (_, places, index) = self._answer("transform_scores", X)
        by_row = scores.groupby(places).max()  # upsampling gives a row several
        return by_row.reindex(range(len(index)), fill_value=0.0).set_axis(index)

    def update(self, X: Any, y: Any = None) -> Self:
        """Pass the next rows to a monitor. Otherwise fit again, to all the rows so far."""
        self.check_is_fitted()
        if self._is_monitor:
            self.update_predict(X)
            return self
        rows, earlier_y = self._seen
        return self.fit(
            as_frame(X, rows).combine_first(rows), earlier_y if y is None else y
        )

    def update_predict(self, X: Any, y: Any = None) -> pd.DataFrame:
        """Take the next rows. ``"ilocs"`` are those of them with an alarm or a change."""
        if not self._is_monitor:
            return super().update_predict(X, y)
        with self._lock:
            earlier, _ = before = self._context()
            given = as_frame(X, earlier)
            if not len(given):
                return points_frame([])
            rows = distinct(given, earlier)
            transformed, after = self._next(rows)
            passed = self._passed(transformed, rows, given)
            position = self._position() + min(len(passed.places), 1)
            self._contexts = before, after, position
            rang = self.estimator_.update_predict(passed.transformed)
            return self._on_input_rows(rang, passed)

    def observe(self, value: Any, time: Any = None) -> bool:
        """Pass one row to a monitor: a number, or one a column. True if an alarm rang."""
        with self._lock:
            earlier, _ = self._context()
            index = following(earlier.index, 1) if time is None else index_of(time)
            if isinstance(value, Mapping | pd.Series):
                row = pd.DataFrame([dict(value)])
            else:
                row = as_frame([value], earlier.reset_index(drop=True))
            return len(self.update_predict(row.set_axis(index))) > 0

    def _context(self) -> _Context:
        """The monitor's position tells whether the last update happened."""
        self.check_is_fitted()
        if not self._is_monitor:
            raise AttributeError(
                "Only a monitor observes single rows, and this pipeline ends in "
                f"{type(self.estimator_).__name__}. End it in CvMMonitor, or call predict."
            )
        before, after, position = self._contexts
        return after if self._position() >= position else before

    def _next(self, rows: pd.DataFrame) -> tuple[pd.DataFrame, _Context]:
        """The context and ``rows`` transformed together, and the context after them."""
        earlier, taken = self._context()
        joined = pd.concat([earlier, rows])
        if isinstance(joined.index, pd.DatetimeIndex) and joined.index.freq is None:
            with suppress(ValueError):  # a row is absent
                joined.index = pd.DatetimeIndex(joined.index, earlier.index.freq)
        transformed = self._transformed(joined)
        again = transformed[transformed.index.isin(taken.index)]
        if not _nearly_equal(again, taken):
            warn(
                "A transformer gave another value for a row that the monitor has already "
                f"taken. It looks ahead, looks back over {_CONTEXT:,} rows or rescales each "
                "chunk, so the alarms depend on the chunks. Use one that needs only the "
                "recent past."
            )
        return transformed, _kept(joined, transformed)

    def _as_if_next(self, X: Any) -> _Passed:
        earlier, _ = self._context()
        given = as_frame(X, earlier)
        try:
            rows = distinct(given, earlier)
        except ValueError:  # as with the monitor itself, these labels are free
            rows = distinct(given, None)
            return self._passed(self._transformed(rows), rows, given)
        return self._passed(self._next(rows)[0], rows, given)


def _kept(rows: pd.DataFrame, transformed: pd.DataFrame) -> _Context:
    last = transformed[transformed.index.isin(rows.index)].iloc[-1:]
    tails = rows.iloc[-_CONTEXT:], last
    return tuple(tail.set_axis(detached(tail.index)).copy() for tail in tails)


def _nearly_equal(first: pd.DataFrame, second: pd.DataFrame) -> bool:
    new, old = (rows.select_dtypes("number").astype(float) for rows in (first, second))
    return new.shape != old.shape or np.allclose(new, old, 1e-5, 1e-9, equal_nan=True)
