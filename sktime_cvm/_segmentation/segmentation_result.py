"""What one search found, as tables, text and a picture."""

import math
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._base.public_path import exported_from
from .._base.series_plot import plot_changes
from .._input.column_roles import Explained
from .._input.columns import seconds_in_unit
from .._input.magnitudes import as_floats
from .._input.option_checks import check_fraction
from .._one_change.result.change_size import no_sizes, size_columns
from .._one_change.result.effect_in_units import column_effect, effect_series
from .._one_change.result.size_in_units import size_in_words
from .._one_change.statistic.two_sample import CramerVonMises
from .._signal.effect_size import EFFECT_NAMES
from .report.background_words import background_in_words
from .report.description import (
    Description,
    describe_change,
    score_profile,
    significance,
)
from .report.segment_table import segment_coefficients, segment_figures
from .report.sizes import measure
from .result_text import MOST_LISTED, Section, as_html, as_plain_text, changes_as_text
from .search import Segmentation, segment
from .selection.requested import with_requested
from .settings import Settings

_CANDIDATES = 3
_LABELS = "change_label", "low_label", "high_label"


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
    ) -> None:
        self._tested, self._settings, self._found = table, settings, found
        self._observations = observations = table.observations
        self._splits = np.array([change.split for change in found.changes], np.int64)
        self.change_points = np.array(observations.position(self._splits), np.int64)
        self.alpha = alpha

    @cached_property
    def _described(self) -> list[Description]:
        everything, reported = self._found.in_order, set(self._splits.tolist())
        return [
            describe_change(self._found, everything, i)
            for i, change in enumerate(everything)
            if change.split in reported
        ]

    @cached_property
    def _sizes(self) -> np.ndarray:
        """One SIZE a change, for the covariates' own units, and with durations in seconds."""
        found, observations = self._found, self._observations
        sizes = no_sizes(len(found.changes))
        for i, (change, described) in enumerate(
            zip(found.changes, self._described, strict=True)
        ):
            j = described.columns[0]
            if described.kind != "correlation" and (
                observations.is_categorical(j) or not self._fits_floats(j)
            ):
                continue
            sizes[i] = (
                measure(described, found.backgrounds, self._settings)
                if change.size is None
                else change.size
            )
            unit = (
                1.0
                if described.kind == "correlation"
                else seconds_in_unit(observations.coded_as[j])
            )
            if described.covariate >= 0:
                unit /= self._covariate_units[described.covariate]
            for name in ("before", "size", "error", "noise"):
                sizes[name][i] *= unit
        return sizes

    def _fits_floats(self, column: int) -> bool:
        background = self._found.backgrounds.get(column)
        return (
            background is None
            or max(abs(background.origin), abs(background.unit)) < 1e300
        )

    @property
    def _covariate_units(self) -> np.ndarray:
        covariates = self._tested.covariates
        if covariates is None:
            return np.empty(0)
        largest = np.abs(covariates).max(axis=0)  # squares could overflow
        return largest * (covariates / largest).std(axis=0)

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
            - ``pvalue``: it allows for the whole search, but at a known date.
            - ``low``, ``high``, ``low_label``, ``high_label``: a confidence interval for
              the position, which takes the neighbouring changes as given.
            - ``column``: the one that changed most, followed by the columns of
              `ChangePointResult.effect` for it. For a change of correlation it is a tuple
              of those concerned.
            - ``kind``: ``"level"``, ``"slope"``, ``"spread"``, ``"shape"``, ``"season"``,
              ``"correlation"`` or ``"dynamics"``.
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
            - ``covariate``, if there are any: the one whose coefficient changed.
        """
        check_fraction("confidence_level", confidence_level)
        columns, index = (
            self._described_columns(confidence_level),
            self._observations.index,
        )
        columns |= {name: index.take(columns[name]) for name in _LABELS}
        columns |= {name: effect_series(columns[name]) for name in EFFECT_NAMES}
        columns["kind"] = pd.Series(columns["kind"], dtype=str)
        if "covariate" in columns:
            columns["covariate"] = pd.Series(columns["covariate"], dtype=object)
        return pd.DataFrame(columns)

    def _records(self) -> list[dict[str, Any]]:
        """The rows of `describe`, which `screen` joins into one table."""
        if not self._found.changes:
            return []
        columns, index = self._described_columns(0.95), self._observations.index
        columns |= {name: [index[row] for row in columns[name]] for name in _LABELS}
        rows = zip(*columns.values(), strict=True)
        return [dict(zip(columns, row, strict=True)) for row in rows]

    def _described_columns(self, confidence_level: float) -> dict[str, Any]:
        """Those of `describe`, with no pandas, and so with positions in place of labels."""
        observations, described = self._observations, self._described
        ends = [self._interval(change, confidence_level) for change in described]
        low, high = np.array(ends, int).reshape(-1, 2).T
        changes = self._found.changes
        significant = np.array([change.is_significant for change in changes], bool)
        pvalues = np.exp([change.log_pvalue for change in changes])
        np.minimum(pvalues, self.alpha, out=pvalues, where=significant)  # for rounding
        effects = [
            column_effect(observations, c.columns[0], c.start, c.split, c.stop)
            for c in described
        ]
        columns = {
            "change_point": self.change_points,
            "change_label": self.change_points,
            "pvalue": pvalues,
            "low": low,
            "high": high,
            "low_label": low,
            "high_label": high,
            "column": [self._names(change) for change in described],
            **{name: [effect[name] for effect in effects] for name in EFFECT_NAMES},
            "kind": [change.kind for change in described],
            "effect": np.array([change.effect for change in described]),
            **size_columns(self._sizes, 1 - self.alpha),
            "significant": significant,
        }
        if names := self._tested.covariate_names:
            columns["covariate"] = [
                names[c.covariate] if c.covariate >= 0 else None for c in described
            ]
        return columns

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
        observations, names = self._observations, list(self._tested.covariate_names)
        bounds = [0, *self.change_points.tolist(), len(observations.index)]
        frames = []
        for j, name in enumerate(observations.names):
            frame = pd.DataFrame(
                self._segment_figures(j) * seconds_in_unit(observations.coded_as[j]),
                columns=["level", "slope", "spread", *names],
            )
            places = {"start": bounds[:-1], "end": bounds[1:]}
            if len(observations.names) > 1:
                places["column"] = [name] * len(frame)
            frames.append(pd.concat([pd.DataFrame(places), frame], axis=1))
        return pd.concat(frames).sort_index(kind="stable").reset_index(drop=True)

    def _segment_figures(self, column: int) -> np.ndarray:
        units, background = self._covariate_units, self._backgrounds.get(column)
        figures = np.zeros((len(self._splits) + 1, 3 + len(units)))
        if self._observations.is_categorical(column):
            return figures + np.nan
        if background is None:  # a constant
            figures[:, 0] = as_floats(self._observations.columns[column]).mean()
            return figures
        splits = self._settings.column_split(column, self._splits)
        figures[:, :3] = segment_figures(background, splits)
        if len(units):
            switches = [
                (c.covariate, c.split)
                for c in self._described
                if c.covariate >= 0 and c.columns[0] == column
            ]
            figures[:, 3:] = (
                segment_coefficients(background, splits, switches, len(units)) / units
            )
        return figures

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
        """On the rows that the column has."""
        settings = self._settings
        values = as_floats(self._observations.columns[column])[self._rows_of(column)]
        if column in self._observations.layout.unordered:
            return np.full(len(values), np.nan), np.full(len(values), np.nan)
        if (background := self._backgrounds.get(column)) is None:
            return values, np.zeros(len(values))
        splits = settings.column_split(column, self._splits)
        trend, season = background.trend_and_season(
            np.setdiff1d(splits, [0, len(background.values)])
        )
        if settings.is_held(column):
            return settings.on_all_rows(column, trend), settings.on_all_rows(
                column, season
            )
        return trend, season

    def _rows_of(self, column: int) -> np.ndarray | slice:
        """A held column has all rows, though it was searched on some."""
        settings = self._settings
        return slice(None) if settings.is_held(column) else settings.rows_of(column)

    def _explained(self, column: int) -> np.ndarray | float:
        """By the covariates."""
        background = self._backgrounds.get(column)
        if background is None or background.regression is None:
            return 0.0
        return float(background.unit) * background.regression.effect

    def _periods(self, column: int) -> list[float]:
        background = self._backgrounds.get(column)
        found = background.periods if background else ()
        return sorted(int(p) if p % 1 == 0 else float(p) for p in found)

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
        for j, column in enumerate(observations.columns):
            rows = self._rows_of(j)
            parts = dict(
                zip(("trend", "season"), self._trend_and_season(j), strict=True)
            )
            if self._tested.covariate_names:
                parts["covariates"] = self._explained(j) + np.zeros(observations.n)
            with np.errstate(invalid="ignore"):
                parts["residual"] = as_floats(column)[rows] - sum(parts.values())
            table = np.full((len(observations.index), len(parts)), np.nan)
            table[observations.position(rows)] = np.transpose(list(parts.values()))
            frames.append(pd.DataFrame(table, observations.index, list(parts)))
        if len(frames) == 1:
            frames[0].attrs["periods"] = self._periods(0)
            return frames[0]
        frame = pd.concat(frames, axis=1, keys=observations.names)
        frame.attrs["periods"] = {
            name: self._periods(j) for j, name in enumerate(observations.names)
        }
        return frame

    def _headline(self) -> str:
        count = sum(change.is_significant for change in self._found.changes)
        return (
            f"{count or 'No'} change{'s' * (count > 1)} found at level {self.alpha:g}"
        )

    def _size_words(self, interval: bool) -> list[str]:
        return [
            size_in_words(size, self._tested, interval) or change.kind
            for change, size in zip(self._described, self._sizes, strict=True)
        ]

    def _table(self) -> pd.DataFrame:
        observations = self._observations
        return changes_as_text(
            self.describe(),
            self._size_words(True),
            observations.has_labels,
            len(observations.names) > 1,
        )

    def _background_words(self) -> list[str]:
        observations, names = self._observations, self._tested.covariate_names
        explained = f", and the effect of {' and '.join(map(str, names))}" * bool(names)
        words = {
            name: "one mix of categories"
            if j in observations.layout.unordered
            else background_in_words(self._backgrounds.get(j))
            + ", with each reading held for some rows" * self._settings.is_held(j)
            + explained
            for j, name in enumerate(observations.names[:MOST_LISTED])
        }
        if len(set(words.values())) == 1:
            return [f"Background: {next(iter(words.values()))}."]
        return [f"Background of {name}: {text}." for name, text in words.items()]

    def _candidates(self) -> "SegmentationResult | None":
        """If there is nothing to report, the result that ``n_change_points`` would give."""
        count = min(_CANDIDATES, self._observations.n // self._settings.min_size - 1)
        if self._found.in_order or count < 1:
            return None
        found = with_requested(self._found, self._settings, count, self.alpha)
        return (
            SegmentationResult(self._tested, self._settings, found, self.alpha)
            if found.changes
            else None
        )

    def _sections(self) -> list[Section]:
        sections: list[Section] = [
            f"{self._headline()}, in {self._observations.n:,} observations."
        ]
        if len(self.change_points):
            sections.append(self._table())
        if hidden := len(self._found.hidden):
            sections.append(
                f"{hidden} more {'are' if hidden > 1 else 'is'} under min_change."
            )
        sections += self._background_words()
        if candidates := self._candidates():
            count = len(candidates.change_points)
            sections += [
                f"The strongest candidates, which n_change_points={count} returns:",
                candidates._table(),
            ]
        return sections

    def summary(self) -> str:
        """A few lines to print: the changes and their sizes, and the background.

        Sizes and places have 95% intervals. With no change it lists the strongest candidates.
        """
        return as_plain_text(self._sections())

    def __repr__(self) -> str:
        points = np.array2string(
            self.change_points, separator=", ", threshold=MOST_LISTED
        )
        return f"SegmentationResult(change_points={points}, alpha={self.alpha:g})"

    def _repr_html_(self) -> str:
        return as_html(self._sections())

    def plot(self, ax: Any = None) -> Any:
        """Draw the background and the changes, with 95% intervals, above their evidence.

        The evidence is each change's likelihood profile, scaled to peak at -log10 of its
        p-value. Whatever is not significant is dashed, such as the strongest candidates
        of a series with no change.
        Needs the extra ``plot``.

        Parameters
        ----------
        ax : matplotlib.axes.Axes or list of them, optional
            One takes the leading column alone. Of several, the last takes the evidence.

        Returns
        -------
        matplotlib.figure.Figure
        """
        observations, described = self._observations, self._described
        leads = np.bincount(
            [c.columns[0] for c in described], minlength=len(observations.columns)
        )

        def background(j: int) -> tuple[np.ndarray, np.ndarray] | None:
            fitted = self._found.backgrounds.get(j)
            if fitted is None or (fitted.is_plain and not fitted.regression):
                return None
            trend, season = self._trend_and_season(j)
            return trend + self._explained(j), season

        title, asked = (
            [self._headline(), *self._background_words()[:1]],
            self._candidates(),
        )
        if asked:
            title[0] += (
                f"; n_change_points={len(asked.change_points)} returns those marked"
            )
        sure = [
            i for i, change in enumerate(self._found.changes) if change.is_significant
        ]
        sizes = self._size_words(False)
        return plot_changes(
            observations,
            [(described[i].split, *self._interval(described[i], 0.95)) for i in sure],
            observations.on_input_rows(
                significance(self._found, described, self.alpha)
            ),
            title="\n".join(title),
            profile_name="evidence, −log₁₀ p",
            column_order=np.argsort(-leads, kind="stable").tolist(),
            threshold=-math.log10(self.alpha),
            background=background,
            labels=[sizes[i] for i in sure],
            kinds=[described[i].kind for i in sure],
            candidates={
                change.split: f"p = {math.exp(change.log_pvalue):.2g}"
                for change in (asked or self)._found.changes
                if not change.is_significant
            },
            log_profile=True,
            ax=ax,
        )
