"""A forecaster that forgets what came before the last change."""

from typing import Any, Self

import pandas as pd
from sktime.forecasting.base import BaseForecaster

from .._base.public_path import exported_from
from .._base.stored_state import OpensOlderState
from .._input.caller_warning import warn
from .._input.option_checks import check_integer, is_integer
from .._one_change.estimators.cvm_detector import CvMChangePointDetector
from ._detection import detect_changes, with_new_rows

_FEWEST_ROWS = 10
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


@exported_from("sktime_cvm.forecasting")
class SinceLastChangeForecaster(OpensOlderState, BaseForecaster):
    """Fit a forecaster on the rows since the last change.

    It suits a change of any kind, at the cost of a shorter history. Exogenous data,
    intervals and `update` are passed on. An update with ``update_params=True`` looks for
    changes again, and refits if the first training row has moved. There are no in-sample
    predictions, since the forecaster has not seen the earlier rows.

    Parameters
    ----------
    forecaster : sktime forecaster
    detector : sktime change detector or None, default=None
        The default is `CvMSegmenter`, which here skips missing values.
    min_train_size : int or None, default=None
        The fewest rows to fit on, even if some precede the change. The default is
        10, or twice the forecaster's longest ``sp`` or ``window_length`` if that is more.
        If the forecaster refuses so few rows, their number is doubled until it fits.

    Attributes
    ----------
    forecaster_ : sktime forecaster
        The fitted copy.
    last_change_ : index label or None
        The first row of the latest regime, or None if no change was found.
    train_start_ : index label
        The first row that ``forecaster_`` was fitted on.

    References
    ----------
    Pesaran, M. H. and Timmermann, A. (2007). Selection of estimation window in the
    presence of breaks. Journal of Econometrics.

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

    def _fewest_rows(self) -> int:
        if self.min_train_size is not None:
            check_integer("min_train_size", self.min_train_size)
            return self.min_train_size
        spans = [
            span
            for name, value in self.forecaster.get_params().items()
            if name.rpartition("__")[2] in ("sp", "window_length")
            for span in (value if isinstance(value, list | tuple) else [value])
            if is_integer(span)
        ]
        return max(_FEWEST_ROWS, 2 * max(spans, default=0))

    def _last_regime(self, y: pd.Series | pd.DataFrame) -> tuple[Any, int]:
        """The label of the last change, and the position of the first row to train on."""
        latest_start = max(len(y) - self._fewest_rows(), 0)
        changes = detect_changes(self.detector, y)
        if not len(changes):
            return None, 0
        return y.index[changes].tolist()[-1], min(int(changes[-1]), latest_start)

    def _fit_from(self, start: int, y: Any, X: pd.DataFrame | None, fh: Any) -> None:
        while True:
            rows = y.iloc[start:]
            exogenous = None if X is None else X.loc[rows.index[0] :]
            try:
                self.forecaster_ = self.forecaster.clone().fit(rows, X=exogenous, fh=fh)
            except Exception:  # forecasters have no common way to say "too few rows"
                if not start:
                    raise
                start = max(start - len(rows), 0)
            else:
                self.train_start_ = rows.index[:1].tolist()[0]
                return

    def _fit(self, y: Any, X: pd.DataFrame | None, fh: Any) -> Self:
        if not isinstance(self.forecaster, BaseForecaster):
            raise TypeError(
                f"forecaster must be an sktime forecaster; got {self.forecaster!r}. Wrap a "
                "regressor with sktime's make_reduction."
            )
        self.last_change_, start = self._last_regime(y)
        self._fit_from(start, y, X, fh)
        self._seen_y, self._seen_X = y.copy(), with_new_rows(None, X)
        return self

    def _update(
        self, y: Any, X: pd.DataFrame | None = None, update_params: bool = True
    ) -> Self:
        if y.ndim != self._seen_y.ndim:
            y = y.iloc[:, 0] if y.ndim == 2 else y.to_frame(self._seen_y.columns[0])
        seen_y, seen_X = with_new_rows(self._seen_y, y), with_new_rows(self._seen_X, X)
        if update_params:
            # A backtest may move the cutoff back, and must not see what lies after it.
            past = seen_y.loc[: y.index[-1]]
            last_change, start = self._last_regime(past)
            same_rows = past.index[start] == self.train_start_ and len(past) == len(
                seen_y
            )
            if same_rows and self.forecaster_.get_tag("capability:update"):
                self._pass_on(y, X, update_params)
            else:
                past_X = None if seen_X is None else seen_X.loc[: y.index[-1]]
                self._fit_from(start, past, past_X, self._fh)
            self.last_change_ = last_change
        else:
            self._pass_on(y, X, update_params)
        self._seen_y, self._seen_X = seen_y, seen_X
        return self

    def _pass_on(self, y: Any, X: pd.DataFrame | None, update_params: bool) -> None:
        """Without the rows from before the change, which an expanding window brings again."""
        if y.index[-1] >= self.train_start_:
            y = y.loc[self.train_start_ :]
            X = None if X is None else X.loc[self.train_start_ :]
        self.forecaster_.update(y, X=X, update_params=update_params)

    def _predict(self, fh: Any, X: pd.DataFrame | None) -> Any:
        forecast = self.forecaster_.predict(fh=fh, X=X)
        if self.last_change_ is not None and forecast.isna().to_numpy().all():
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
