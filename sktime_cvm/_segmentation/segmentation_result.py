"""What one search found, as tables, text and a picture."""

import math
from typing import Any

import numpy as np
import pandas as pd

from .._base.public_path import exported_from
from .._base.series_plot import plot_changes
from .._input.column_roles import Explained
from .._input.columns import seconds_in_unit
from .._input.option_checks import check_fraction
from .._one_change.result.change_size import size_columns
from .._one_change.result.effect_in_units import column_effect, effect_series
from .._one_change.statistic.two_sample import CramerVonMises
from .._signal.effect_size import EFFECT_NAMES
from .report.description import (
    Description,
    score_profile,
    significance,
)
from .report.report import FIGURES, Report
from .report.summary import (
    MOST_LISTED,
    as_html,
    as_plain_text,
    background_words,
    headline,
    size_words,
    summary_sections,
)
from .search import Segmentation
from .settings import Settings


@exported_from("sktime_cvm")
class SegmentationResult:
    """The changes of one series, from `find_changes` or `CvMSegmenter.find_changes`.

    Attributes
    ----------
    change_points : numpy.ndarray
        The sorted positions of the first observation of each new regime.
    alpha : float
        The error rate that the search was held to.
    """

    def __init__(
        self,
        table: Explained,
        settings: Settings,
        found: Segmentation,
        alpha: float,
        previous: pd.DataFrame | None,
    ) -> None:
        self._report = report = Report(table, settings, found, alpha)
        self._observations = table.observations
        self._previous = None if previous is None else previous.copy()
        self.change_points = np.array(
            self._observations.position(report.splits), np.int64
        )
        self.alpha = alpha

    @property
    def profile(self) -> pd.Series:
        """A score that peaks at each change, on the index of the series.

        Around a change of level in a flat series it is W(c), for the stretch between that
        change's neighbours. Around any other it is the likelihood ratio that placed the
        change, on the scale of W. With no change it spans the whole series.
        """
        observations, weighted = (
            self._observations,
            self._report.settings.tail_weighted,
        )
        statistic = CramerVonMises("anderson-darling" if weighted else "uniform")
        scores = score_profile(
            self._report.found,
            self._report.described,
            observations.columns,
            statistic,
        )
        return pd.Series(
            observations.on_input_rows(scores), observations.index, name="score"
        )

    def describe(self, confidence_level: float = 0.95) -> pd.DataFrame:
        """One row a change: where it is, how sure, what changed and how much.

        Returns
        -------
        pandas.DataFrame
            With these columns:

            - ``change_point`` and ``change_label``: the position, and its index label.
            - ``pvalue``: it allows for the whole search, except at a known date. The changes
              that tell one gradual movement share the p-value of that movement.
            - ``low``, ``high``, ``low_label``, ``high_label``: a confidence interval for
              the position, which takes the neighbouring changes as given.
            - ``column``: the one that changed most, followed by the columns of
              `ChangePointResult.effect` for it. For a change of correlation it is a tuple
              of those concerned.
            - ``kind``: ``"level"``, ``"slope"``, ``"spread"``, ``"shape"``, ``"season"``,
              ``"coefficient"``, ``"correlation"`` or ``"dynamics"``.
            - ``effect``: the Kolmogorov distance between the two sides without their
              background. It is 0 if they are alike, and 1 if they do not overlap.
            - ``before``, ``after``, ``size``: what changed, in the data's units and net of
              trend, season and covariates. That is the level, the slope, the
              standard deviation, the season's range, a coefficient or a correlation. A
              shape, dynamics and categories have no size. Durations are in seconds, and a
              slope is for each row, or each unit of a numeric index that is a time axis.
            - ``size_low``, ``size_high``: an interval for the size at the level
              1 - ``alpha``, which allows for autocorrelation and takes the place as known.
            - ``relative_size``: ``size`` over the magnitude of ``before``.
            - ``significant``: False only for what ``n_change_points`` or ``at`` added.
            - ``duration``: the rows that a change of level took, or 1. ``change_point`` is
              then the middle one, and ``size`` the whole move.
            - ``status``: ``"kept"`` if ``previous`` had the change, and else ``"new"``. One
              that is kept only as a known date has its earlier place and interval, and a
              p-value no smaller than its earlier one.
            - ``covariate``, if there are any: the one whose coefficient changed.
        """
        check_fraction("confidence_level", confidence_level)
        observations, described = self._observations, self._report.described
        ends = [self._report.interval(change, confidence_level) for change in described]
        low, high = np.array(ends, int).reshape(-1, 2).T
        changes = self._report.found.changes
        significant = np.array([change.is_significant for change in changes], bool)
        pvalues = np.exp([change.log_pvalue for change in changes])
        np.minimum(pvalues, self.alpha, out=pvalues, where=significant)  # for rounding
        effects = [
            column_effect(observations, c.columns[0], c.start, c.split, c.stop)
            for c in described
        ]
        columns = {
            "change_point": self.change_points,
            "change_label": observations.index.take(self.change_points),
            "pvalue": pvalues,
            "low": low,
            "high": high,
            "low_label": observations.index.take(low),
            "high_label": observations.index.take(high),
            "column": [self._names(change) for change in described],
            **{
                name: effect_series([e[name] for e in effects]) for name in EFFECT_NAMES
            },
            "kind": pd.Series([change.kind for change in described], dtype=str),
            "effect": np.array([change.effect for change in described]),
            **size_columns(self._report.sizes, 1 - self.alpha),
            "significant": significant,
            "duration": np.array(
                [self._report.duration(c) for c in described], np.int64
            ),
            "status": pd.Series([change.status for change in changes], dtype=str),
        }
        if names := self._report.table.covariate_names:
            changed = [
                names[c.covariate] if c.covariate >= 0 else None for c in described
            ]
            columns["covariate"] = pd.Series(changed, dtype=object)
        return pd.DataFrame(columns)

    def withdrawn(self) -> pd.DataFrame:
        """The rows of ``previous`` whose changes no longer hold, as they were given."""
        table = self.describe() if self._previous is None else self._previous
        return table.iloc[list(self._report.found.withdrawn or ())]

    def outliers(self) -> pd.DataFrame:
        """One row for each run of fewer than ``min_size`` rows that stands out.

        A run is judged against the tail of the series' own noise, at the level ``alpha``
        for all rows and columns together. One that reaches the end of the series may yet
        prove to be a step.

        Returns
        -------
        pandas.DataFrame
            With these columns:

            - ``start``, ``end``: its first position, and the one after its last.
            - ``start_label``, ``column``: the index label of the first, and its column.
            - ``size``: its farthest value less the fit that `decompose` gives.
            - ``pvalue``: it assumes a tail no heavier than that of exp(-sqrt(x)).
        """
        observations, runs = self._observations, self._report.outliers
        starts = observations.position(runs["start"])
        return pd.DataFrame(
            {
                "start": starts,
                "end": observations.position(runs["stop"] - 1) + 1,
                "start_label": observations.index.take(starts),
                "column": [observations.names[j] for j in runs["column"]],
                "size": runs["size"],
                "pvalue": runs["pvalue"],
            }
        )

    def segments(self) -> pd.DataFrame:
        """One row a segment, or with several columns one for each segment and ``column``.

        Returns
        -------
        pandas.DataFrame
            With these columns:

            - ``start``, ``end``: its first position, and the one after its last.
            - ``level``: the mean of its trend, with any covariates at their overall means.
            - ``slope``: the mean slope of its trend, as in `describe`.
            - ``spread``: the standard deviation of what trend and season leave, with the
              outliers pulled in.
            - one for each covariate, under its name, with its coefficient. Segments share
              a coefficient unless it changed between them.
        """
        observations, names = (
            self._observations,
            list(self._report.table.covariate_names),
        )
        bounds = [0, *self.change_points.tolist(), len(observations.index)]
        frames = []
        for j, name in enumerate(observations.names):
            frame = pd.DataFrame(
                self._report.segment_figures(j)
                * seconds_in_unit(observations.coded_as[j]),
                columns=[*FIGURES, *names],
            )
            places = {"start": bounds[:-1], "end": bounds[1:]}
            if len(observations.names) > 1:
                places["column"] = [name] * len(frame)
            frames.append(pd.concat([pd.DataFrame(places), frame], axis=1))
        return pd.concat(frames).sort_index(kind="stable").reset_index(drop=True)

    def _names(self, change: Description) -> Any:
        names = [self._observations.names[j] for j in sorted(change.columns)]
        return tuple(names) if change.kind == "correlation" else names[0]

    def decompose(self) -> pd.DataFrame:
        """What was taken as background, on the index of the series.

        Returns
        -------
        pandas.DataFrame
            ``trend``, with its steps; ``season``; ``covariates``, if there are any; and
            ``residual``. They add up to the series, or with an exposure to its rates.
            ``attrs["periods"]`` lists the seasonal periods. With several variables
            the columns are pairs of a variable and a part, and the periods a dict.
        """
        observations, frames = self._observations, []
        for j in range(len(observations.columns)):
            rows, parts = self._report.rows_of(j), self._report.parts(j)
            table = np.full((len(observations.index), len(parts)), np.nan)
            table[observations.position(rows)] = np.transpose(list(parts.values()))
            frames.append(pd.DataFrame(table, observations.index, list(parts)))
        fitted = self._report.backgrounds
        periods = {
            name: fitted[j].periods if j in fitted else []
            for j, name in enumerate(observations.names)
        }
        names, is_alone = observations.names, len(frames) == 1
        frame = frames[0] if is_alone else pd.concat(frames, axis=1, keys=names)
        frame.attrs["periods"] = periods[names[0]] if is_alone else periods
        return frame

    def summary(self) -> str:
        """A few lines to print: the changes, the outliers, the trend and the background.

        With ``previous`` it leads with what is new and what is withdrawn. Sizes and places
        have 95% intervals. Of more than 20 changes it lists the largest and the newest.
        """
        return as_plain_text(summary_sections(self._report, self.describe()))

    def __repr__(self) -> str:
        points = np.array2string(
            self.change_points, separator=", ", threshold=MOST_LISTED
        )
        return f"SegmentationResult(change_points={points}, alpha={self.alpha:g})"

    def _repr_html_(self) -> str:
        return as_html(summary_sections(self._report, self.describe()))

    def plot(self, ax: Any = None) -> Any:
        """Draw the background and the changes, with 95% intervals, above their evidence.

        The evidence is each change's likelihood profile, scaled to peak at -log10 of its
        p-value. Whatever is not significant is dashed, and outliers are ringed. Needs the
        extra ``plot``.

        Parameters
        ----------
        ax : matplotlib.axes.Axes or list of them, optional
            One takes the leading column alone. Of several, the last takes the evidence.

        Returns
        -------
        matplotlib.figure.Figure
        """
        observations, described = self._observations, self._report.described

        def background(j: int) -> tuple[np.ndarray, np.ndarray] | None:
            if j not in self._report.found.backgrounds:
                return None
            parts = self._report.parts(j)
            return parts["trend"] + parts.get("covariates", 0), parts["season"]

        sure = [
            i
            for i, change in enumerate(self._report.found.changes)
            if change.is_significant
        ]
        return plot_changes(
            observations,
            [
                (described[i].split, *self._report.interval(described[i], 0.95))
                for i in sure
            ],
            observations.on_input_rows(
                significance(self._report.found, described, self.alpha)
            ),
            title=f"{headline(self._report)}\n{background_words(self._report)[0]}",
            profile_name="evidence, −log₁₀ p",
            column_order=self._report.leading_columns(),
            threshold=-math.log10(self.alpha),
            background=background,
            labels=[size_words(self._report, i, False) for i in sure],
            candidates=[
                (change.split, f"p = {math.exp(change.log_pvalue):.2g}")
                for change in self._report.found.changes
                if not change.is_significant
            ],
            outliers=self._report.outliers[["column", "farthest"]].tolist(),
            log_profile=True,
            ax=ax,
        )
