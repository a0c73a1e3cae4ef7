"""The detector of any number of changes."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from .._base.change_detector import ChangeDetector, points_frame
from .._base.public_path import exported_from
from .._base.series_plot import plot_changes
from .._base.warning_classes import AutocorrelationWarning
from .._input.caller_warning import warn
from .._input.magnitudes import as_floats
from .._input.observations import Observations
from .._input.option_checks import (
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
from .._one_change.effect_in_units import column_effect, effects_frame
from .._one_change.options import Options
from .._one_change.outcome import read_for_test
from .._one_change.two_sample import CramerVonMises
from .confirmation import Change
from .decomposition import is_wandering, trend_and_season
from .description import Description, describe_change, score_profile, worth_reporting
from .search import Segmentation, ignored_inflation, segment
from .settings import Settings

_HARMLESS_INFLATION = 1.5


class _Search(NamedTuple):
    """A finished search, on the input's rows."""

    observations: Observations
    found: Segmentation
    changes: list[Change]

    @property
    def splits(self) -> np.ndarray:
        return np.array([change.split for change in self.changes], np.int64)

    def described(self) -> list[Description]:
        return [
            describe_change(self.found, self.changes, i)
            for i in range(len(self.changes))
        ]

    def interval(self, change: Description, level: float) -> tuple[int, int]:
        return self.observations.position_range(
            *change.interval(self.found.jury.min_size, level)
        )

    def profile(self, described: list[Description], weight: str) -> np.ndarray:
        columns = self.observations.columns
        scores = score_profile(self.found, described, columns, CramerVonMises(weight))
        return self.observations.on_input_rows(scores)

    def trend_and_season(self, column: int) -> tuple[np.ndarray, np.ndarray]:
        values = as_floats(self.observations.columns[column])
        if column in self.observations.layout.unordered:
            return np.full(len(values), np.nan), np.full(len(values), np.nan)
        if column not in self.found.backgrounds:
            return values, np.zeros(len(values))
        return trend_and_season(
            self.found.backgrounds[column], self.observations.times, self.splits
        )

    def names(self, change: Description) -> Any:
        names = [self.observations.names[j] for j in sorted(change.columns)]
        return tuple(names) if change.kind == "correlation" else names[0]

    def periods(self, column: int) -> list[float]:
        found = (
            self.found.backgrounds[column].periods
            if column in self.found.backgrounds
            else ()
        )
        return sorted(int(p) if p % 1 == 0 else float(p) for p in found)


@exported_from("sktime_cvm")
class CvMSegmenter(ChangeDetector):
    """Any number of changes, on top of a trend or a season, with a false-alarm rate.

    Each column's background is fitted together with generous proposals for changes. Each
    proposal is then tested between its neighbours, on the ranks of what the background
    leaves, and the weakest are dropped until every p-value is at most ``alpha``.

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
        Seeds the breaking of ties in counts that follow a trend.
    trend : {"auto", "none"}, default="auto"
        ``"auto"`` takes a steady trend or a random walk as background, and a change of
        slope or drift as a change. ``"none"`` fits levels only.
    sp : "auto", int or list of int, default="auto"
        The seasonal period in rows, or several. 1 is no season.
    min_effect : float, default=0.0
        The smallest ``effect``, as in `describe`, that is worth reporting.
    changes_in : "auto", "distribution", "correlation", "dynamics" or tuple, default="auto"
        What may change: each column's own distribution, how the columns move together,
        or their autocorrelation, frequency and waveform. ``"auto"`` is the first two.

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
        sp: str | int | Sequence[int] = "auto",
        min_effect: float = 0.0,
        changes_in: str | tuple[str, ...] = "auto",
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
        super().__init__()

    def _options(self, seed: int) -> Options:
        check_choice("dependence", self.dependence, ("auto", "independent", "serial"))
        check_choice("trend", self.trend, ("auto", "none"))
        check_min_effect(self.min_effect)
        if self.max_change_points is not None:
            check_integer("max_change_points", self.max_change_points)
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
        check_cycles(periods or (), len(observations.index))
        kinds, unordered = (
            read_kinds(self.changes_in, allow_auto=True),
            observations.layout.unordered,
        )
        check_kinds(kinds, observations.n, len(observations.columns) - len(unordered))
        return observations, Settings(
            observations.times,
            len(observations.columns),
            options.min_size,
            self.dependence,
            self.trend,
            periods,
            self.weight == "anderson-darling",
            options.seed,
            kinds or ("distribution", "correlation"),
            unordered,
        )

    def _search(self, X: Any, with_background: bool = False) -> _Search:
        self.check_is_fitted()
        options = self._options(self._seed)
        observations, settings = self._read(X, options)
        found = segment(observations.columns, settings, options.alpha, options.n_jobs)
        if (
            self.dependence == "independent"
            and ignored_inflation(found, settings) > _HARMLESS_INFLATION
        ):
            warn(
                "The series is autocorrelated, so some of these changes are probably "
                "false. Pass dependence='auto' or dependence='serial'.",
                AutocorrelationWarning,
            )
        if with_background and settings.kinds == ("dynamics",):
            only_background = segment(
                observations.columns,
                settings._replace(kinds=()),
                options.alpha,
                options.n_jobs,
            )
            found = found._replace(backgrounds=only_background.backgrounds)
        changes = worth_reporting(found, self.min_effect, self.max_change_points)
        return _Search(observations, found, changes)

    def predict(self, X: Any) -> pd.DataFrame:
        """The sorted positions of the changes, in a column ``"ilocs"``."""
        search = self._search(X)
        return points_frame(search.observations.position(search.splits))

    def transform_scores(self, X: Any) -> pd.DataFrame:
        """A profile in a column ``"score"``, on the index of ``X``.

        Around a change of level in a flat series it is W(c), for the stretch between that
        change's neighbours. Around any other it is the likelihood ratio that placed the
        change, on the scale of W. With no change it spans the whole series.
        """
        search = self._search(X)
        scores = search.profile(search.described(), self.weight)
        return pd.DataFrame({"score": scores}, index=search.observations.index)

    def describe(self, X: Any, confidence_level: float = 0.95) -> pd.DataFrame:
        """One row a change: where it is, how sure, what changed and how much.

        Returns
        -------
        pandas.DataFrame
            ``change_point`` and ``change_label``; ``pvalue``, which allows for the whole
            search and is at most ``alpha``; the interval ``low``, ``high``,
            ``low_label``, ``high_label``, which takes the neighbouring changes as given;
            the ``column`` that changed most, and for it the columns of
            `ChangePointResult.effect`; ``kind``, one of ``"level"``, ``"slope"``,
            ``"spread"``, ``"shape"``, ``"correlation"`` (for which ``column`` is a tuple
            of those concerned) and ``"dynamics"``; and ``effect``, the Kolmogorov distance
            between the two sides without their background: 0 if alike, 1 if they do not
            overlap.
        """
        check_fraction("confidence_level", confidence_level)
        search = self._search(X)
        observations, described = search.observations, search.described()
        positions = observations.position(search.splits)
        ends = [search.interval(change, confidence_level) for change in described]
        low, high = np.array(ends, int).reshape(-1, 2).T
        log_pvalues = np.array([change.log_pvalue for change in search.changes])
        places = {
            "change_point": positions,
            "change_label": observations.index.take(positions),
            "pvalue": np.minimum(np.exp(log_pvalues), self.alpha),  # against rounding
            "low": low,
            "high": high,
            "low_label": observations.index.take(low),
            "high_label": observations.index.take(high),
            "column": [search.names(change) for change in described],
        }
        effects = [
            column_effect(observations, c.columns[0], c.start, c.split, c.stop)
            for c in described
        ]
        return pd.concat([pd.DataFrame(places), effects_frame(effects)], axis=1).assign(
            kind=pd.Series([change.kind for change in described], dtype=str),
            effect=np.array([change.effect for change in described]),
        )

    def decompose(self, X: Any) -> pd.DataFrame:
        """What was taken as background, on the index of ``X``.

        Returns
        -------
        pandas.DataFrame
            ``trend``, with its steps; ``season``; and ``residual``. They add up to ``X``.
            ``attrs["periods"]`` lists the seasonal periods. With several variables the
            columns are pairs of a variable and a part, and the periods a dict.
        """
        search = self._search(X, with_background=True)
        observations, frames = search.observations, []
        for j, column in enumerate(observations.columns):
            trend, season = search.trend_and_season(j)
            parts = np.full((len(observations.index), 3), np.nan)
            with np.errstate(invalid="ignore"):
                parts[observations.position(slice(None))] = np.c_[
                    trend, season, as_floats(column) - trend - season
                ]
            frames.append(
                pd.DataFrame(parts, observations.index, ["trend", "season", "residual"])
            )
        if len(frames) == 1:
            frames[0].attrs["periods"] = search.periods(0)
            return frames[0]
        frame = pd.concat(frames, axis=1, keys=observations.names)
        frame.attrs["periods"] = {
            name: search.periods(j) for j, name in enumerate(observations.names)
        }
        return frame

    def plot(self, X: Any) -> Any:
        """Draw the background and the changes, with 95% intervals, above the profile.

        Needs the extra ``plot``.

        Returns
        -------
        matplotlib.figure.Figure
        """
        search = self._search(X)
        described, count = search.described(), len(search.changes)
        leads = np.bincount(
            [c.columns[0] for c in described],
            minlength=len(search.observations.columns),
        )
        moving = {
            j
            for j, b in search.found.backgrounds.items()
            if not b.is_plain or is_wandering(b)
        }
        return plot_changes(
            search.observations,
            [(change.split, *search.interval(change, 0.95)) for change in described],
            search.profile(described, self.weight),
            title=f"{count or 'No'} change{'s' * (count > 1)} found at level {self.alpha:g}",
            profile_name="evidence",
            column_order=np.argsort(-leads, kind="stable").tolist(),
            background=lambda j: search.trend_and_season(j) if j in moving else None,
            kinds=[change.kind for change in described],
        )

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Settings for sktime's estimator checks."""
        return [
            {},
            {"dependence": "independent", "min_size": 2, "max_change_points": 2},
            {"dependence": "serial", "weight": "anderson-darling", "alpha": 0.5},
            {"trend": "none", "sp": 2, "min_effect": 0.2},
        ]
