"""A forecaster that forgets what came before the last change."""

import warnings
from collections.abc import Iterator
from typing import Any, Self

import numpy as np
import pandas as pd
from sktime.base import BaseObject
from sktime.forecasting.base import BaseForecaster

from .._base.public_path import exported_from
from .._base.stored_state import OpensOlderState
from .._input.caller_warning import warn
from .._input.collection import split_panel
from .._input.option_checks import check_integer, is_integer
from .._one_change.estimators.cvm_detector import CvMChangePointDetector
from ._detection import detect_changes
from ._panels import LONG_FORMS, between, check_not_empty, with_new_rows

_FEWEST_ROWS = 10
# The rows that a model needs for each unit of these parameters.
_ROWS_FOR = {"sp": 2, "window_length": 2, "lags": 5, "maxlags": 5, "order": 5}
_CHANGES_TRIED = 3
# The backtest's origins lie these shares of the last regime back, and so many rows at most.
# The last one sees the newest rows, where an outlier can wreck a fit to a short history.
_ORIGINS, _HORIZON = {1 / 2: 36, 1 / 3: 24, 1 / 6: 12, 1 / 24: 3}, 12
_ABOUT_AS_GOOD = 1.1  # times the least error
_TAGS_OF_THE_FORECASTER = [
    "capability:categorical_in_X",
    "capability:exogenous",
    "capability:missing_values",
    "capability:multivariate",
    "capability:non_contiguous_X",
    "capability:pred_int",
    "enforce_index_type",
    "requires-fh-in-fit",
    "X-y-must-have-same-index",
]


def _parts(forecaster: Any) -> list[Any]:
    """The forecaster and all the estimators inside it."""
    values = forecaster.get_params().values()
    return [forecaster, *(value for value in values if isinstance(value, BaseObject))]


def _adds_series_up(forecaster: Any) -> bool:
    return any(
        word in kind.__name__
        for part in _parts(forecaster)
        for kind in type(part).__mro__
        for word in ("Aggregator", "Reconciler", "HierarchyEnsemble")
    )


def _pools_series(forecaster: Any) -> bool:
    """Whether a model in it, and not only a wrapper, takes a whole panel."""
    return any(
        isinstance(part, BaseForecaster)
        and not set(LONG_FORMS).isdisjoint(np.ravel(part.get_tag("y_inner_mtype")))
        and getattr(part, "pooling", None) != "local"
        and not any(isinstance(inner, BaseForecaster) for inner in _parts(part)[1:])
        for part in _parts(forecaster)
    )


def _by_series(y: Any, labels: list[Any], dtype: Any = None) -> Any:
    """One label for each series of ``y``: itself for a single series, else a Series."""
    if y.index.nlevels == 1:
        return labels[0]
    return pd.Series(labels, y.index.droplevel(-1).unique(), dtype)


def _twice_as_far_back(index: pd.Index, start: Any) -> Any:
    """The label with twice as many rows from it on as ``start`` has, or the first."""
    rows = max(len(index) - index.searchsorted(start), 1)
    return index[-2 * rows :][:1].tolist()[0]


def _ever_earlier(start: Any, y: Any, in_step: bool) -> Iterator[Any]:
    """``start``, then starts that double the rows, until they take all of ``y``.

    Where the starts differ, a common one is tried too, for models that need equal lengths.
    """
    indexes = [rows.index for rows in split_panel(y).series]
    starts = start.tolist() if isinstance(start, pd.Series) else [start]
    while True:
        if not in_step:
            yield _by_series(y, starts)
        if in_step or len(set(starts)) > 1:
            yield _by_series(y, [max(starts)] * len(starts))
        earlier = list(map(_twice_as_far_back, indexes, starts))
        if earlier == starts:
            yield _by_series(y, starts)
            return
        starts = earlier


@exported_from("sktime_cvm.forecasting")
class SinceLastChangeForecaster(OpensOlderState, BaseForecaster):
    """Fit a forecaster on the rows since the last change, if that helps it.

    It suits a change of any kind, at the cost of a shorter history. So the last regime is
    first forecast from four origins, with the whole history and with the rows since each
    of the last three changes that leave enough rows. The longest history whose error is
    within 10% of the least is kept. That takes up to twelve more fits.

    Exogenous data, intervals and `update` are passed on. An update with
    ``update_params=True`` looks for changes again, and refits if the first training row has
    moved. There are no in-sample predictions, since the earlier rows were not seen.

    Each series of a panel starts at its own last change, and a global model still gets them
    all together. If the forecaster adds series up, as a reconciler does, or needs equal
    lengths, all start at the latest of those changes. Neither case has the backtest.

    Parameters
    ----------
    forecaster : sktime forecaster
    detector : sktime change detector or None, default=None
        The default is `CvMSegmenter`, which here skips missing values.
    min_train_size : int or None, default=None
        The fewest rows to fit on. If it is given, there is no backtest, and a shorter last
        regime is filled up with the rows before it. The default is the most of 10, twice
        the forecaster's ``sp`` or ``window_length``, and five times its ``lags`` or
        ``order``. If the forecaster refuses so few rows, their number is doubled until it
        fits.

    Attributes
    ----------
    forecaster_ : sktime forecaster
        The fitted copy.
    last_change_ : index label or None
        The first row of the latest regime, or None if no change was found.
    train_start_ : index label
        The first row that ``forecaster_`` was fitted on. If it takes a whole panel, this
        and ``last_change_`` are Series, with a label for each series.

    Examples
    --------
    >>> from sktime.forecasting.naive import NaiveForecaster
    >>> from sktime_cvm.datasets import load_nile
    >>> from sktime_cvm.forecasting import SinceLastChangeForecaster
    >>> forecaster = SinceLastChangeForecaster(NaiveForecaster("mean")).fit(load_nile())
    >>> forecaster.last_change_, forecaster.predict(fh=1).round().tolist()
    (1899, [850.0])
    """

    _tags = {
        "authors": "sktime_cvm developers",
        "maintainers": "sktime_cvm developers",
        "y_inner_mtype": ["pd.Series", "pd.DataFrame"],
        "capability:insample": False,
        "capability:pred_int:insample": False,
        "capability:update": True,
        "requires-fh-in-fit": False,
    }

    def __init__(
        self, forecaster: Any, detector: Any = None, min_train_size: int | None = None
    ) -> None:
        self.forecaster = forecaster
        self.detector = detector
        self.min_train_size = min_train_size
        super().__init__()
        if isinstance(forecaster, BaseForecaster):
            self.clone_tags(forecaster, _TAGS_OF_THE_FORECASTER)
            if _adds_series_up(forecaster) or _pools_series(forecaster):
                forms = ["pd.DataFrame", *LONG_FORMS]
                self.set_tags(y_inner_mtype=["pd.Series", *forms], X_inner_mtype=forms)

    def _fewest_rows(self) -> int:
        if self.min_train_size is not None:
            check_integer("min_train_size", self.min_train_size)
            return self.min_train_size
        needed = [
            rows * span
            for name, value in self.forecaster.get_params().items()
            if (rows := _ROWS_FOR.get(name.rpartition("__")[2]))
            for span in (value if isinstance(value, list | tuple) else [value])
            if is_integer(span)
        ]
        return max([_FEWEST_ROWS, *needed])

    def _last_regime(self, y: Any, X: pd.DataFrame | None) -> tuple[Any, Any]:
        """The labels of the last change, and of the first row to train on."""
        fewest, changes, starts = self._fewest_rows(), [], []
        for rows in split_panel(y).series:
            found = detect_changes(self.detector, rows)
            last = int(found.max(initial=0))
            start = min(last, max(len(rows) - fewest, 0))
            if start and self.min_train_size is None and y.index.nlevels == 1:
                start = self._backtested_start(y, X, found, fewest)
            change, first = rows.index[[last, start]].tolist()
            changes.append(change if last else None)
            starts.append(first)
        if _adds_series_up(self.forecaster):
            starts = [max(starts)] * len(starts)
        return _by_series(y, changes, object), _by_series(y, starts)

    def _backtested_start(
        self, y: Any, X: pd.DataFrame | None, changes: np.ndarray, fewest: int
    ) -> int:
        """Of row 0 and the last changes, the earliest that forecasts the last regime well.

        A change needs the ``fewest`` rows after it. A short history with a change in it is
        the worst of all. If the backtest can tell nothing, the latest start is taken.
        """
        n, since = len(y), len(y) - changes[-1]
        starts = np.union1d(changes[changes <= n - fewest][-_CHANGES_TRIED:], 0)
        origins = {
            n - max(min(int(since * share), most), 1)
            for share, most in _ORIGINS.items()
        }

        def error(first: int, origin: int) -> float:
            past, future = y.iloc[first:origin], y.iloc[origin : origin + _HORIZON]
            known, coming = (
                between(X, *rows.index[[0, -1]]) for rows in (past, future)
            )
            try:
                fitted = self.forecaster.clone().fit(
                    past, known, np.arange(len(future)) + 1
                )
                misses = np.ravel(fitted.predict(X=coming)) - np.ravel(future)
                return np.abs(misses[pd.notna(np.ravel(future))]).sum() / len(future)
            except Exception:  # as when it refuses so few rows
                return np.nan

        # The warnings are of fits that the user never gets.
        with warnings.catch_warnings(action="ignore"):
            errors = np.array(
                [
                    sum(error(min(start, max(at - fewest, 0)), at) for at in origins)
                    for start in starts
                ]
            )
        is_good = errors <= _ABOUT_AS_GOOD * np.fmin.reduce(errors)
        return int(starts[is_good.argmax() if np.nansum(errors) else -1])

    def _fit_from(self, start: Any, y: Any, X: pd.DataFrame | None, fh: Any) -> None:
        for first in _ever_earlier(start, y, _adds_series_up(self.forecaster)):
            rows, exogenous = between(y, first), between(X, first)
            try:
                self.forecaster_ = self.forecaster.clone().fit(rows, X=exogenous, fh=fh)
            except Exception:  # forecasters have no common way to say "too few rows"
                if len(rows) == len(y):
                    raise
            else:
                self.train_start_ = first
                return

    def fit(self, y: Any, X: Any = None, fh: Any = None) -> Self:
        """Find the last change of ``y``, and fit the forecaster on the rows from there on."""
        check_not_empty(y, "y")
        return super().fit(y, X, fh)

    def _fit(self, y: Any, X: pd.DataFrame | None, fh: Any) -> Self:
        if not isinstance(self.forecaster, BaseForecaster):
            raise TypeError(
                f"forecaster must be an sktime forecaster; got {self.forecaster!r}. Wrap a "
                "regressor with sktime's make_reduction."
            )
        self.last_change_, start = self._last_regime(y, X)
        self._fit_from(start, y, X, fh)
        self._seen_y, self._seen_X = y.copy(), with_new_rows(None, X)
        return self

    def _update(
        self, y: Any, X: pd.DataFrame | None = None, update_params: bool = True
    ) -> Self:
        if y.ndim != self._seen_y.ndim:
            y = y.iloc[:, 0] if y.ndim == 2 else y.to_frame(self._seen_y.columns[0])
        seen_y, seen_X = with_new_rows(self._seen_y, y), with_new_rows(self._seen_X, X)
        # A horizon of dates may have passed, and a forecaster that needs it cannot refit.
        has_passed = self._fh is not None and not self._fh.is_all_out_of_sample(
            self.cutoff
        )
        if update_params and not (has_passed and self.get_tag("requires-fh-in-fit")):
            # A backtest may move the cutoff back, and must not see what lies after it.
            now = _by_series(y, [rows.index[-1] for rows in split_panel(y).series])
            past = between(seen_y, last=now)
            last_change, start = self._last_regime(past, seen_X)
            same_rows = len(past) == len(seen_y) and between(past, start).index.equals(
                between(past, self.train_start_).index
            )
            if (
                same_rows
                and not has_passed
                and self.forecaster_.get_tag("capability:update")
            ):
                self._pass_on(y, X, update_params=True)
            else:
                fh = None if has_passed else self._fh
                self._fit_from(start, past, between(seen_X, last=now), fh)
            self.last_change_ = last_change
        else:
            self._pass_on(y, X, update_params=False)
        self._seen_y, self._seen_X = seen_y, seen_X
        return self

    def _pass_on(self, y: Any, X: pd.DataFrame | None, update_params: bool) -> None:
        """Without the rows from before the change, which an expanding window brings again."""
        if len(recent := between(y, self.train_start_)):
            y, X = recent, between(X, self.train_start_)
        self.forecaster_.update(y, X=X, update_params=update_params)

    def _predict(self, fh: Any, X: pd.DataFrame | None) -> Any:
        forecast = self.forecaster_.predict(fh=fh, X=X)
        if np.any(pd.notna(self.last_change_)) and forecast.isna().to_numpy().all():
            warn(
                f"The forecaster gives only NaN from the rows since {self.train_start_}. "
                "Raise min_train_size. Or give the series a PeriodIndex, since some "
                "forecasters, such as AutoREG, fail on integers that do not start at 0."
            )
        return forecast

    def _predict_interval(self, fh: Any, X: Any, coverage: Any) -> pd.DataFrame:
        return self.forecaster_.predict_interval(fh=fh, X=X, coverage=coverage)

    def _predict_quantiles(self, fh: Any, X: Any, alpha: Any) -> pd.DataFrame:
        return self.forecaster_.predict_quantiles(fh=fh, X=X, alpha=alpha)

    def _predict_var(self, fh: Any, X: Any = None, cov: bool = False) -> pd.DataFrame:
        return self.forecaster_.predict_var(fh=fh, X=X, cov=cov)

    def _predict_proba(self, fh: Any, X: Any, marginal: bool = True) -> Any:
        return self.forecaster_.predict_proba(fh=fh, X=X, marginal=marginal)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Settings for sktime's estimator checks."""
        from sktime.forecasting.naive import NaiveForecaster
        from sktime.forecasting.trend import TrendForecaster

        eager = CvMChangePointDetector(calibration="asymptotic", alpha=0.9)
        return [
            {"forecaster": TrendForecaster()},
            {
                "forecaster": NaiveForecaster("mean"),
                "detector": eager,
                "min_train_size": 5,
            },
        ]
