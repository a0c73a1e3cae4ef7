"""The detector of any number of changes."""

from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from .._base.change_detector import ChangeDetector, points_frame
from .._base.public_path import exported_from
from .._base.series_plot import plot_changes
from .._base.warning_classes import AutocorrelationWarning
from .._input.caller_warning import warn
from .._input.observations import Observations
from .._input.option_checks import (
    RandomState,
    check_choice,
    check_fraction,
    check_integer,
    draw_seed,
)
from .._kernels.threads import run_jobs
from .._one_change.effect_in_units import column_effect
from .._one_change.effect_size import EFFECT_NAMES
from .._one_change.interval import change_interval
from .._one_change.options import Options
from .._one_change.outcome import read_for_test
from .._one_change.samples import RankSample
from .._one_change.two_sample import CramerVonMises
from .selection import Segmentation, segment
from .windows import WindowScorer

_HARMLESS_INFLATION = 1.5


class _Search(NamedTuple):
    """A finished search, and the figures that derive from it."""

    observations: Observations
    options: Options
    sample: RankSample
    found: Segmentation

    @property
    def positions(self) -> np.ndarray:
        return self.observations.position(self.found.changes)

    def profile(self) -> np.ndarray:
        scorer = WindowScorer(self.sample, self.options.min_size)
        return self.observations.on_input_rows(scorer.local_profile(self.found.changes))

    def surroundings(self) -> list[tuple[int, int, int]]:
        """Each change, between the one before it and the one after."""
        bounds = [0, *self.found.changes.tolist(), self.sample.n]
        return list(zip(bounds, bounds[1:], bounds[2:], strict=False))

    def locate(self, level: float) -> list[tuple[int, int, int]]:
        """Each change's interval, as input positions, and the column that shows it most."""
        options = replace(self.options, n_jobs=1)

        def one(surrounding: tuple[int, int, int]) -> tuple[int, int, int]:
            start, split, stop = surrounding
            columns = [column[start:stop] for column in self.sample.series]
            window = options.two_sample.sample(columns, 1)
            profiles = np.array(window.profiles())
            low, high = change_interval(
                window,
                profiles.sum(axis=0),
                split - start,
                level,
                options,
                self.found.inflation,
                effort=window.n / self.sample.n,
            )
            leading = int(profiles[:, split - start].argmax())
            return *self.observations.position_range(start + low, start + high), leading

        return run_jobs(one, self.surroundings(), self.options.n_jobs)


@exported_from("sktime_cvm")
class CvMSegmenter(ChangeDetector):
    """Any number of changes in distribution, with a false-alarm rate and no penalty.

    Windows of all lengths are scored on their own ranks, by the Cramér-von Mises
    statistic and by its components for spread and skew. Each change is then moved to the
    best split between its neighbours, and kept if its evidence there would be rare
    anywhere in a search of a series with no change.

    Parameters
    ----------
    alpha : float, default=0.05
        Bounds the chance of reporting any change in a series that has none.
    min_size : int, default=5
        The shortest segment.
    dependence : {"auto", "independent", "serial"}, default="auto"
        ``"independent"`` is the pure test. ``"auto"`` discounts the evidence by any
        clear autocorrelation within the segments, but always keeps a change that
        explains 30% of the series' variation. ``"serial"`` always discounts, with a
        margin, and makes no such exception.
    max_change_points : int or None, default=None
        If more are found, the weakest are dropped.
    weight, nan_policy, n_jobs
        As in `CvMChangePointDetector`.
    random_state : int, numpy.random.Generator or None, default=0
        Seeds the confidence intervals. The search itself is not random.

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
    ) -> None:
        self.alpha = alpha
        self.min_size = min_size
        self.dependence = dependence
        self.max_change_points = max_change_points
        self.weight = weight
        self.nan_policy = nan_policy
        self.random_state = random_state
        self.n_jobs = n_jobs
        super().__init__()

    def _options(self, seed: int) -> Options:
        check_choice("dependence", self.dependence, ("auto", "independent", "serial"))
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
        read_for_test(X, options)
        self._seed = options.seed
        self._is_fitted = True
        return self

    def _search(self, X: Any) -> _Search:
        self.check_is_fitted()
        options = self._options(self._seed)
        observations = read_for_test(X, options)
        sample = RankSample.of(observations.columns, self.weight, options.n_jobs)
        found = segment(
            sample,
            options.alpha,
            options.min_size,
            self.dependence,
            self.max_change_points,
        )
        if found.ignored_inflation > _HARMLESS_INFLATION:
            warn(
                "The segments are autocorrelated, so some of these changes are probably "
                "false. Pass dependence='auto' or dependence='serial'.",
                AutocorrelationWarning,
            )
        return _Search(observations, options, sample, found)

    def predict(self, X: Any) -> pd.DataFrame:
        """The sorted positions of the changes, in a column ``"ilocs"``."""
        return points_frame(self._search(X).positions)

    def transform_scores(self, X: Any) -> pd.DataFrame:
        """A profile in a column ``"score"``, on the index of ``X``.

        Around each change it is W(c) for the stretch between that change's neighbours.
        With no change it is the profile of the whole series.
        """
        search = self._search(X)
        return pd.DataFrame(
            {"score": search.profile()}, index=search.observations.index
        )

    def describe(self, X: Any, confidence_level: float = 0.95) -> pd.DataFrame:
        """One row a change: where it is, how sure, and how large.

        Returns
        -------
        pandas.DataFrame
            ``change_point`` and ``change_label``; ``pvalue``; the interval ``low``,
            ``high``, ``low_label``, ``high_label``, which takes the neighbouring changes
            as given; and the columns of `ChangePointResult.effect`, comparing the two
            adjacent segments in the ``column`` that changed most.

            ``pvalue`` is the chance that the whole search, run on a series with no
            change, finds evidence as strong anywhere. It is above ``alpha`` only for a
            change that ``dependence="auto"`` keeps for its share of the variation.
        """
        check_fraction("confidence_level", confidence_level)
        search = self._search(X)
        observations, positions = search.observations, search.positions
        low, high, leading = (
            np.array(search.locate(confidence_level), int).reshape(-1, 3).T
        )
        effects = [
            column_effect(observations, column, *surrounding)
            for column, surrounding in zip(leading, search.surroundings(), strict=True)
        ]
        return pd.DataFrame(
            {
                "change_point": positions,
                "change_label": observations.index.take(positions),
                "pvalue": np.exp(search.found.log_pvalues),
                "low": low,
                "high": high,
                "low_label": observations.index.take(low),
                "high_label": observations.index.take(high),
                "column": [observations.names[column] for column in leading],
                **{name: [effect[name] for effect in effects] for name in EFFECT_NAMES},
            }
        )

    def plot(self, X: Any) -> Any:
        """Draw the segments and the changes' 95% intervals, above the profile.

        Needs the extra ``plot``.

        Returns
        -------
        matplotlib.figure.Figure
        """
        search = self._search(X)
        located, count = search.locate(0.95), len(search.found.changes)
        leading = [column for _, _, column in located]
        leads = np.bincount(leading, minlength=len(search.sample.series))
        return plot_changes(
            search.observations,
            [
                (c, *place[:2])
                for c, place in zip(search.found.changes, located, strict=True)
            ],
            search.profile(),
            title=f"{count or 'No'} change{'s' * (count > 1)} found at level {self.alpha:g}",
            profile_name="local $W(c)$",
            column_order=np.argsort(-leads, kind="stable").tolist(),
        )

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Settings for sktime's estimator checks."""
        return [
            {},
            {"dependence": "independent", "min_size": 2, "max_change_points": 2},
            {"dependence": "serial", "weight": "anderson-darling", "alpha": 0.5},
        ]
