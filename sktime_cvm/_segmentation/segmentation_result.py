"""What one search found, as tables, text and a picture."""

import math
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._base.public_path import exported_from
from .._base.series_plot import plot_changes
from .._input.magnitudes import as_floats
from .._input.observations import Observations
from .._input.option_checks import check_fraction
from .._one_change.result.effect_in_units import column_effect, effects_frame
from .._one_change.statistic.two_sample import CramerVonMises
from .report.description import (
    Description,
    describe_change,
    score_profile,
    significance,
)
from .search import Segmentation, segment
from .settings import Settings

_MOST_LISTED = 20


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
        observations: Observations,
        settings: Settings,
        found: Segmentation,
        alpha: float,
    ) -> None:
        self._observations, self._settings, self._found = observations, settings, found
        self._splits = np.array([change.split for change in found.changes], np.int64)
        self.change_points = np.array(observations.position(self._splits), np.int64)
        self.alpha = alpha

    @cached_property
    def _described(self) -> list[Description]:
        changes = self._found.changes
        return [describe_change(self._found, changes, i) for i in range(len(changes))]

    def _interval(self, change: Description, level: float) -> tuple[int, int]:
        rows = change.interval(self._settings.min_size, level)
        return self._observations.position_range(*rows)

    @property
    def profile(self) -> pd.Series:
        """A score that peaks at each change, on the index of the series.

        Around a change of level in a flat series it is W(c), for the stretch between that
        change's neighbours. Around any other it is the likelihood ratio that placed the
        change, on the scale of W. With no change it spans the whole series.
        """
        observations, weighted = self._observations, self._settings.tail_weighted
        statistic = CramerVonMises("anderson-darling" if weighted else "uniform")
        scores = score_profile(
            self._found, self._described, observations.columns, statistic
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
            - ``pvalue``: it allows for the whole search, and is at most ``alpha``.
            - ``low``, ``high``, ``low_label``, ``high_label``: a confidence interval for
              the position, which takes the neighbouring changes as given.
            - ``column``: the one that changed most, followed by the columns of
              `ChangePointResult.effect` for it. For a change of correlation it is a tuple
              of those concerned.
            - ``kind``: ``"level"``, ``"slope"``, ``"spread"``, ``"shape"``, ``"season"``,
              ``"correlation"`` or ``"dynamics"``.
            - ``effect``: the Kolmogorov distance between the two sides without their
              background. It is 0 if they are alike, and 1 if they do not overlap.
        """
        check_fraction("confidence_level", confidence_level)
        observations, described = self._observations, self._described
        ends = [self._interval(change, confidence_level) for change in described]
        low, high = np.array(ends, int).reshape(-1, 2).T
        log_pvalues = np.array([change.log_pvalue for change in self._found.changes])
        places = {
            "change_point": self.change_points,
            "change_label": observations.index.take(self.change_points),
            "pvalue": np.minimum(np.exp(log_pvalues), self.alpha),  # against rounding
            "low": low,
            "high": high,
            "low_label": observations.index.take(low),
            "high_label": observations.index.take(high),
            "column": [self._names(change) for change in described],
        }
        effects = [
            column_effect(observations, c.columns[0], c.start, c.split, c.stop)
            for c in described
        ]
        return pd.concat([pd.DataFrame(places), effects_frame(effects)], axis=1).assign(
            kind=pd.Series([change.kind for change in described], dtype=str),
            effect=np.array([change.effect for change in described]),
        )

    def _names(self, change: Description) -> Any:
        names = [self._observations.names[j] for j in sorted(change.columns)]
        return tuple(names) if change.kind == "correlation" else names[0]

    @cached_property
    def _backgrounds(self) -> dict[int, Any]:
        """A search for dynamics alone has fitted none."""
        if self._settings.kinds != ("dynamics",):
            return self._found.backgrounds
        settings = self._settings._replace(kinds=())
        return segment(self._observations.columns, settings, self.alpha, 1).backgrounds

    def _trend_and_season(self, column: int) -> tuple[np.ndarray, np.ndarray]:
        values = as_floats(self._observations.columns[column])
        if column in self._observations.layout.unordered:
            return np.full(len(values), np.nan), np.full(len(values), np.nan)
        if column not in self._backgrounds:
            return values, np.zeros(len(values))
        return self._backgrounds[column].trend_and_season(self._splits)

    def _periods(self, column: int) -> list[float]:
        background = self._backgrounds.get(column)
        found = background.season.periods if background else ()
        return sorted(int(p) if p % 1 == 0 else float(p) for p in found)

    def decompose(self) -> pd.DataFrame:
        """What was taken as background, on the index of the series.

        Returns
        -------
        pandas.DataFrame
            ``trend``, with its steps; ``season``; and ``residual``. They add up to the
            series. ``attrs["periods"]`` lists the seasonal periods. With several variables
            the columns are pairs of a variable and a part, and the periods a dict.
        """
        observations, frames = self._observations, []
        for j, column in enumerate(observations.columns):
            trend, season = self._trend_and_season(j)
            parts = np.full((len(observations.index), 3), np.nan)
            with np.errstate(invalid="ignore"):
                parts[observations.position(slice(None))] = np.c_[
                    trend, season, as_floats(column) - trend - season
                ]
            frames.append(
                pd.DataFrame(parts, observations.index, ["trend", "season", "residual"])
            )
        if len(frames) == 1:
            frames[0].attrs["periods"] = self._periods(0)
            return frames[0]
        frame = pd.concat(frames, axis=1, keys=observations.names)
        frame.attrs["periods"] = {
            name: self._periods(j) for j, name in enumerate(observations.names)
        }
        return frame

    def _headline(self) -> str:
        count = len(self.change_points)
        return (
            f"{count or 'No'} change{'s' * (count > 1)} found at level {self.alpha:g}"
        )

    def _table(self) -> pd.DataFrame:
        """The columns of `describe` that a reader wants first."""
        table, labelled = self.describe(), self._observations.has_labels
        names = ["change_point", *["change_label"] * labelled, "low", "high", "kind"]
        names += ["column"] * (len(self._observations.names) > 1)
        table["pvalue"] = table["pvalue"].map("{:.2g}".format)
        return table[[*names, "median_before", "median_after", "pvalue"]]

    def summary(self) -> str:
        """A few lines to print: the changes, with 95% intervals from ``low`` to ``high``."""
        lines = [f"{self._headline()}, in {self._observations.n:,} observations."]
        if len(self.change_points):
            lines.append(self._table().to_string(index=False, max_rows=_MOST_LISTED))
        return "\n".join(lines)

    def __repr__(self) -> str:
        points = np.array2string(
            self.change_points, separator=", ", threshold=_MOST_LISTED
        )
        return f"SegmentationResult(change_points={points}, alpha={self.alpha:g})"

    def _repr_html_(self) -> str:
        table = self._table().to_html(index=False, max_rows=_MOST_LISTED)
        return f"<p>{self._headline()}.</p>" + table * bool(len(self.change_points))

    def plot(self) -> Any:
        """Draw the background and the changes, with 95% intervals, above their evidence.

        The evidence is each change's likelihood profile, scaled to peak at -log10 of its
        p-value. Needs the extra ``plot``.

        Returns
        -------
        matplotlib.figure.Figure
        """
        observations, described = self._observations, self._described
        leads = np.bincount(
            [c.columns[0] for c in described], minlength=len(observations.columns)
        )
        moving = {j for j, b in self._found.backgrounds.items() if not b.is_plain}
        figure = plot_changes(
            observations,
            [(change.split, *self._interval(change, 0.95)) for change in described],
            observations.on_input_rows(
                significance(self._found, described, self.alpha)
            ),
            title=self._headline(),
            profile_name="evidence, −log₁₀ p",
            column_order=np.argsort(-leads, kind="stable").tolist(),
            threshold=-math.log10(self.alpha),
            background=lambda j: self._trend_and_season(j) if j in moving else None,
            kinds=[change.kind for change in described],
        )
        evidence = figure.axes[-1]
        evidence.set_yscale("symlog", linthresh=3)
        evidence.set_ylim(0, max(4 * evidence.dataLim.y1, 3))
        return figure
