"""The detector of any number of changes."""

from collections.abc import Sequence
from typing import Any, Self

import pandas as pd

from .._base.change_detector import ChangeDetector, points_frame
from .._base.public_path import exported_from
from .._base.warning_classes import AutocorrelationWarning
from .._input.caller_warning import warn
from .._input.observations import Observations
from .._input.option_checks import (
    Period,
    RandomState,
    check_choice,
    check_cycles,
    check_fraction,
    check_integer,
    check_kinds,
    check_min_effect,
    draw_seed,
    read_kinds,
    read_periods,
)
from .._one_change.hypothesis_test.options import Options
from .._one_change.hypothesis_test.outcome import read_for_test
from .._one_change.statistic.two_sample import CramerVonMises
from .report.description import worth_reporting
from .search import ignores_autocorrelation, segment
from .segmentation_result import SegmentationResult
from .selection.requested import with_requested
from .settings import Settings


@exported_from("sktime_cvm")
class CvMSegmenter(ChangeDetector):
    """Any number of changes, on top of a trend or a season, with a false-alarm rate.

    Steps that dwarf all other moves are found first. Each column then gets a season, and a
    local linear trend with AR(1) noise, which is fitted together with candidate steps and
    bends. Each candidate is tested between its neighbours, by a rank test on what the
    background leaves. The weakest are dropped until every p-value, corrected for the
    search, is at most ``alpha``. The p-values are approximations, checked by simulation.

    Parameters
    ----------
    alpha : float, default=0.05
        Bounds the chance of reporting any change in a series that has none, and the
        expected share of false changes in one that has some.
    min_size : int, default=5
        The shortest segment. Anything shorter is an outlier.
    dependence : {"auto", "independent", "serial"}, default="auto"
        ``"auto"`` allows for autocorrelation where it explains the series better than
        changes do. ``"serial"`` always allows for it, and ``"independent"`` never.
    max_change_points : int or None, default=None
        If more are found, the weakest are dropped.
    weight : {"uniform", "anderson-darling"}, default="uniform"
        ``"anderson-darling"`` gives the tails more say in a change of spread.
    nan_policy, n_jobs
        As in `CvMChangePointDetector`.
    random_state : int, numpy.random.Generator or None, default=0
        Has no effect, since the search draws nothing at random.
    trend : {"auto", "none"}, default="auto"
        ``"auto"`` takes a steady trend or a random walk as background, and a change of
        slope or drift as a change. ``"none"`` fits levels only.
    sp : "auto", int, duration or list of periods, default="auto"
        The seasonal period, or several: a number of steps of the index, or with dates a
        duration such as ``"1D"``. 1 is no season. With dates, ``"auto"`` tries the day,
        the week and the year first.
    min_effect : float, default=0.0
        The smallest ``effect``, as in `describe`, that is worth reporting.
    changes_in : "auto", "distribution", "correlation", "dynamics" or tuple, default="auto"
        What may change: each column's own distribution, how the columns move together,
        or their autocorrelation, frequency and waveform. ``"auto"`` is the first two.

    References
    ----------
    .. [1] de Jong, P. and Penzer, J. (1998). Diagnosing shocks in time series. Journal of
       the American Statistical Association.
    .. [2] Harvey, A. C. (1989). Forecasting, Structural Time Series Models and the Kalman
       Filter. Cambridge University Press.
    .. [3] Siegmund, D. (1985). Sequential Analysis: Tests and Confidence Intervals. Springer.

    Examples
    --------
    >>> import numpy as np
    >>> from sktime_cvm import CvMSegmenter
    >>> levels = np.repeat([0, 4, 0, 8], 100)
    >>> x = levels + np.random.default_rng(0).normal(size=400)
    >>> CvMSegmenter().fit_predict(x)["ilocs"].tolist()
    [100, 200, 300]
    """

    _tags = {"capability:random_state": True, "property:randomness": "derandomized"}

    def __init__(
        self,
        alpha: float = 0.05,
        min_size: int = 5,
        dependence: str = "auto",
        max_change_points: int | None = None,
        weight: str = "uniform",
        nan_policy: str = "raise",
        random_state: RandomState = 0,
        n_jobs: int | None = -1,
        trend: str = "auto",
        sp: Period | Sequence[Period] = "auto",
        min_effect: float = 0.0,
        changes_in: str | tuple[str, ...] = "auto",
        n_change_points: int | str | None = None,
    ) -> None:
        self.alpha = alpha
        self.min_size = min_size
        self.dependence = dependence
        self.max_change_points = max_change_points
        self.weight = weight
        self.nan_policy = nan_policy
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.trend = trend
        self.sp = sp
        self.min_effect = min_effect
        self.changes_in = changes_in
        self.n_change_points = n_change_points
        super().__init__()

    def _options(self, seed: int) -> Options:
        check_choice("dependence", self.dependence, ("auto", "independent", "serial"))
        check_choice("trend", self.trend, ("auto", "none"))
        check_min_effect(self.min_effect)
        if self.max_change_points is not None:
            check_integer("max_change_points", self.max_change_points)
        if isinstance(self.n_change_points, str):
            check_choice("n_change_points", self.n_change_points, ("auto",))
        elif self.n_change_points is not None:
            check_integer("n_change_points", self.n_change_points)
        return Options(
            CramerVonMises(self.weight),
            alpha=self.alpha,
            min_size=self.min_size,
            nan_policy=self.nan_policy,
            seed=seed,
            n_jobs=self.n_jobs,
        )

    def fit(self, X: Any, y: Any = None) -> Self:
        """Check the options and ``X``. Each series is searched when it is given."""
        options = self._options(draw_seed(self.random_state))
        self._read(X, options)
        self._seed = options.seed
        self._is_fitted = True
        return self

    def _read(self, X: Any, options: Options) -> tuple[Observations, Settings]:
        periods = read_periods(self.sp, several=True)
        observations = read_for_test(X, options)
        timeline = observations.timeline(periods or ())
        check_cycles(periods or (), max(len(observations.index), timeline.steps))
        for sp in periods or ():
            timeline.warn_if_miscounted(sp)
        kinds = read_kinds(self.changes_in, allow_auto=True)
        unordered = observations.layout.unordered
        check_kinds(kinds, observations.n, len(observations.columns) - len(unordered))
        return observations, Settings(
            timeline.clocks,
            len(observations.columns),
            options.min_size,
            self.dependence,
            self.trend,
            None if periods is None else sorted(set(map(timeline.period, periods))),
            self.weight == "anderson-darling",
            kinds or ("distribution", "correlation"),
            unordered,
        )

    def find_changes(self, X: Any) -> SegmentationResult:
        """Search ``X`` once, for all outputs. The other methods each call this."""
        self.check_is_fitted()
        options = self._options(self._seed)
        observations, settings = self._read(X, options)
        observations = observations.copied()  # the result reads them later
        found = segment(observations.columns, settings, options.alpha, options.n_jobs)
        if self.dependence == "independent" and ignores_autocorrelation(
            found, settings
        ):
            warn(
                "The series is autocorrelated, so some of these changes are probably "
                "false. Pass dependence='auto' or dependence='serial'.",
                AutocorrelationWarning,
            )
        changes = worth_reporting(found, self.min_effect, self.max_change_points)
        if self.n_change_points is not None:
            count = (
                None if self.n_change_points == "auto" else int(self.n_change_points)
            )
            changes = with_requested(
                found.selection,
                changes,
                found.backgrounds,
                settings,
                count,
                options.alpha,
            )
        return SegmentationResult(
            observations, settings, found._replace(changes=changes), options.alpha
        )

    def predict(self, X: Any) -> pd.DataFrame:
        """The sorted positions of the changes, in a column ``"ilocs"``."""
        return points_frame(self.find_changes(X).change_points)

    def transform_scores(self, X: Any) -> pd.DataFrame:
        """`SegmentationResult.profile`, in a column ``"score"``."""
        return self.find_changes(X).profile.to_frame()

    def predict_scores(self, X: Any) -> pd.DataFrame:
        """The rows of `transform_scores` at the changes that `predict` reports."""
        result = self.find_changes(X)
        return (
            result.profile.iloc[result.change_points].to_frame().reset_index(drop=True)
        )

    def describe(self, X: Any, confidence_level: float = 0.95) -> pd.DataFrame:
        """One row a change: see `SegmentationResult.describe`."""
        check_fraction("confidence_level", confidence_level)
        return self.find_changes(X).describe(confidence_level)

    def decompose(self, X: Any) -> pd.DataFrame:
        """The trend, the season and the residual: see `SegmentationResult.decompose`."""
        return self.find_changes(X).decompose()

    def plot(self, X: Any) -> Any:
        """Draw the background and the changes: see `SegmentationResult.plot`."""
        return self.find_changes(X).plot()

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Settings for sktime's estimator checks."""
        return [
            {},
            {"dependence": "independent", "min_size": 2, "max_change_points": 2},
            {"dependence": "serial", "weight": "anderson-darling", "alpha": 0.5},
            {"trend": "none", "sp": 2, "min_effect": 0.2},
        ]


def find_changes(x: Any, **options: Any) -> SegmentationResult:
    """Find all the changes in a series.

    Parameters
    ----------
    x : array-like, pandas.Series or pandas.DataFrame
        One row a time point, oldest first.
    **options
        Those of `CvMSegmenter`, which describes the method.

    Examples
    --------
    >>> from sktime_cvm import find_changes
    >>> find_changes([3, 4, 3, 2, 3, 4, 3, 2, 103, 104, 103, 102, 103])
    SegmentationResult(change_points=[8], alpha=0.05)
    """
    return CvMSegmenter(**options).fit(x).find_changes(x)
