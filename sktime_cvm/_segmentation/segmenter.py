"""The detector of any number of changes."""

from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any, Self

import pandas as pd

from .._base.change_detector import ChangeDetector, points_frame
from .._base.public_path import exported_from
from .._base.warning_classes import AutocorrelationWarning
from .._input.caller_warning import warn
from .._input.column_roles import Explained
from .._input.known_date import read_splits
from .._input.least_change import LeastChange, least_changes, read_min_change
from .._input.magnitudes import as_floats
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
from .._input.previous_changes import read_previous
from .._one_change.hypothesis_test.options import Options
from .._one_change.hypothesis_test.outcome import read_for_test
from .._one_change.statistic.two_sample import CramerVonMises
from .._signal.explained_fit import standard_covariates
from .held_values import with_held_columns
from .report.known_dates import with_known
from .report.previous import with_previous
from .report.requested import large_enough, with_requested, worth_reporting
from .search import Segmentation, ignores_autocorrelation, segment
from .segmentation_result import SegmentationResult
from .settings import Settings


@exported_from("sktime_cvm")
class CvMSegmenter(ChangeDetector):
    """Any number of changes, on top of a trend or a season, with a false-alarm rate.

    Steps that dwarf all other moves are found first. Each column then gets a season, and a
    local linear trend with AR(1) noise, which is fitted together with candidate steps.
    Each candidate is tested between its neighbours, by a rank test on what the background
    leaves. The weakest are dropped until every p-value, corrected for the search, is at
    most ``alpha``. Gradual movement beside them is told by a broken line, which is tested
    as a whole. The p-values are approximations, checked by simulation.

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
        ``"auto"`` takes a line, steady growth or a pure random walk as background. A trend
        that curves, turns or wanders under noise is told by a few changes of slope.
        ``"none"`` fits levels only.
    sp : "auto", int, duration or list of periods, default="auto"
        The seasonal period, or several: a number of steps of the index, or with dates a
        duration such as ``"1D"``. 1 is no season. With dates, ``"auto"`` tries the day,
        the week and the year first.
    min_effect : float, default=0.0
        The smallest ``effect``, as in `describe`, that is worth reporting.
    changes_in : "auto", "distribution", "correlation", "dynamics" or tuple, default="auto"
        What may change: each column's own distribution, how the columns move together,
        or their autocorrelation, frequency and waveform. ``"auto"`` is the first two.
    n_change_points : int, "auto" or None, default=None
        None reports the significant changes. An integer reports the best that many, and
        ``"auto"`` adds the series' main turns, significant or not. ``alpha`` covers only
        the changes that `describe` marks as ``significant``. ``min_change`` and
        ``min_effect`` apply afterwards, and can leave fewer.
    min_change : float, str, timedelta or None, default=None
        The least change worth a report, in the data's units or as a share of the level,
        such as ``"5%"``. Smaller ones are reported once they add up to it. A change of
        slope counts by how far it has moved the series at the end of its segment.
    covariates : name, position, list of these or None, default=None
        The columns that explain the others, and are not searched. A change is then one in
        what they leave, or in a coefficient.
    exposure : name, position or None, default=None
        The column that holds the others' denominators. Their rates are then searched.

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
        min_change: float | str | None = None,
        covariates: Any = None,
        exposure: Any = None,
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
        self.min_change = min_change
        self.covariates = covariates
        self.exposure = exposure
        super().__init__()

    def _options(self, seed: int) -> Options:
        check_choice("dependence", self.dependence, ("auto", "independent", "serial"))
        check_choice("trend", self.trend, ("auto", "none"))
        check_min_effect(self.min_effect)
        if self.max_change_points is not None:
            check_integer("max_change_points", self.max_change_points)
        read_min_change(self.min_change)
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
            covariates=self.covariates,
            exposure=self.exposure,
        )

    def fit(self, X: Any, y: Any = None) -> Self:
        """Check the options and ``X``. Each series is searched when it is given."""
        options = self._options(draw_seed(self.random_state))
        self._read(X, options)
        self._seed = options.seed
        self._is_fitted = True
        return self

    def _read(self, X: Any, options: Options) -> tuple[Explained, Settings]:
        """The searched columns, as rates if they have an exposure."""
        table = read_for_test(X, options)
        observations = table.observations
        settings = self._settings(observations, observations, options)
        if isinstance(self.n_change_points, Integral):
            most = observations.n // options.min_size - 1
            if self.n_change_points > most:
                raise ValueError(
                    f"n_change_points={self.n_change_points} is too many: {observations.n} "
                    f"observations hold at most {most} changes with "
                    f"min_size={options.min_size}. Lower either."
                )
        for j, rows in enumerate(observations.own_rows or ()):
            if len(rows) < observations.n:
                alone = self._settings(observations.column(j), observations, options)
                settings = settings._replace(
                    gapped={**settings.gapped, j: (rows, alone)}
                )
        if table.covariates is not None:
            design = standard_covariates(table.covariates, observations.n)[0]
            settings = settings._replace(covariates=(design / design.std(axis=0)).T)
        if table.exposure is not None:
            rates = [
                as_floats(column) / table.exposure for column in observations.columns
            ]
            observations = replace(observations, columns=rates)
        return table._replace(observations=observations), settings._replace(
            exposure=table.exposure
        )

    def _settings(
        self, rows: Observations, whole: Observations, options: Options
    ) -> Settings:
        """For some or all of the ``rows`` of the ``whole`` table."""
        periods = read_periods(self.sp, several=True)
        timeline, numeric = rows.timeline(periods or ()), rows.numeric_timeline()
        check_cycles(periods or (), max(len(rows.index), timeline.steps))
        for sp in periods or ():
            timeline.warn_if_miscounted(sp)
        kinds, unordered = (
            read_kinds(self.changes_in, allow_auto=True),
            whole.layout.unordered,
        )
        check_kinds(kinds, whole.n, len(whole.columns) - len(unordered))
        return Settings(
            timeline.clocks,
            len(whole.columns),
            options.min_size,
            self.dependence,
            self.trend,
            None if periods is None else sorted(set(map(timeline.period, periods))),
            self.weight == "anderson-darling",
            kinds or ("distribution", "correlation"),
            unordered,
            numeric and (numeric.clocks[0], numeric.index_step or 1.0),
        )

    def find_changes(
        self, X: Any, at: Any = None, previous: pd.DataFrame | None = None
    ) -> SegmentationResult:
        """Search ``X`` once, for all outputs. The other methods each call this.

        Parameters
        ----------
        X : array-like, pandas.Series or pandas.DataFrame
            One row a time point, oldest first.
        at : int, date, label or list of these, optional
            Known positions or dates, each the first of a new regime, as in `cvm_test`.
            Each is tested for a step and a change of slope, with no correction for a
            search. It joins the changes that are found, whether significant or not,
            and however near to one of them.
        previous : pandas.DataFrame, optional
            The `describe` table of the last search of this history, also from a CSV file.
            Its rows are placed by label, or by position if ``X`` has no labels. A change
            in it is kept if one is found at that place again, or if it still holds as a
            known date, whatever ``min_change`` and the limits on their number. Otherwise
            `SegmentationResult.withdrawn` lists it, unless it was trimmed off with the
            start of the history. A row of your own needs only a ``change_label``, with
            ``min_size`` rows between it and any other change or end.
        """
        self.check_is_fitted()
        return self._search(X, at, previous, self._options(self._seed))

    def _search(
        self, X: Any, at: Any, previous: Any, options: Options
    ) -> SegmentationResult:
        """Read, `segment`, apply the options on number and size, then ``at`` and ``previous``.

        Sizes and words come later, from the result's `Report`.
        """
        table, settings = self._read(X, options)
        observations = table.observations.copied()  # the result reads them later
        settings = with_held_columns(observations.columns, settings)
        known = _known_splits(at, observations, settings)
        earlier = [] if previous is None else read_previous(previous, observations)
        least = least_changes(self.min_change, observations)
        found = segment(observations.columns, settings, options.alpha, options.n_jobs)
        if self.dependence == "independent" and ignores_autocorrelation(found):
            warn(
                "The series is autocorrelated, so some of these changes are probably "
                "false. Pass dependence='auto' or dependence='serial'.",
                AutocorrelationWarning,
            )
        found = self._as_requested(found, settings, least)
        if known:
            found = with_known(found, settings, known, options.alpha)
        if previous is not None:
            found = with_previous(found, settings, earlier, options.alpha)
        table = table._replace(observations=observations)
        return SegmentationResult(table, settings, found, options.alpha, previous)

    def _as_requested(
        self, found: Segmentation, settings: Settings, least: dict[int, LeastChange]
    ) -> Segmentation:
        """With the options that add to the significant changes, or take from them."""
        wanted = self.n_change_points
        count = None if wanted is None or isinstance(wanted, str) else int(wanted)
        if wanted is not None:
            found = with_requested(found, settings, count, self.alpha)
        if count is not None and len(found.changes) < count:
            warn(
                f"n_change_points={wanted}, but only {len(found.changes)} could be placed: "
                "the series is constant, or its segments are too short to split. Lower "
                "it, or min_size."
            )
        if least:
            found = large_enough(found, settings, least)
        limit = min(filter(None, (count, self.max_change_points)), default=None)
        return found._replace(changes=worth_reporting(found, self.min_effect, limit))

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

    def plot(self, X: Any, ax: Any = None) -> Any:
        """Draw the background and the changes: see `SegmentationResult.plot`."""
        return self.find_changes(X).plot(ax)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Settings for sktime's estimator checks."""
        return [
            {},
            {"dependence": "independent", "min_size": 2, "max_change_points": 2},
            {"dependence": "serial", "weight": "anderson-darling", "alpha": 0.5},
            {"trend": "none", "sp": 2, "min_effect": 0.2},
        ]


def _known_splits(at: Any, observations: Observations, settings: Settings) -> list[int]:
    if at is None:
        return []
    if settings.kinds == ("dynamics",) or len(settings.unordered) == settings.n_columns:
        raise ValueError(
            "at tests a level and a slope, which categories and changes_in='dynamics' do not "
            "have. Use cvm_test(x, at=...) for those."
        )
    return read_splits(at, observations, settings.min_size)


def find_changes(
    x: Any, at: Any = None, previous: pd.DataFrame | None = None, **options: Any
) -> SegmentationResult:
    """Find all the changes in a series.

    Parameters
    ----------
    x : array-like, pandas.Series or pandas.DataFrame
        One row a time point, oldest first.
    at : int, date, label or list of these, optional
        Known positions or dates to test: see `CvMSegmenter.find_changes`.
    previous : pandas.DataFrame, optional
        The `SegmentationResult.describe` table of the last search of this history. Each
        change is then ``"new"`` or ``"kept"``: see `CvMSegmenter.find_changes`.
    **options
        Those of `CvMSegmenter`, which describes the method.

    Examples
    --------
    >>> from sktime_cvm import find_changes
    >>> find_changes([3, 4, 3, 2, 3, 4, 3, 2, 103, 104, 103, 102, 103])
    SegmentationResult(change_points=[8], alpha=0.05)
    """
    segmenter = CvMSegmenter(**options)
    return segmenter._search(
        x, at, previous, segmenter._options(draw_seed(segmenter.random_state))
    )
