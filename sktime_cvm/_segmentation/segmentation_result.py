"""What one search found, as tables, text and a picture."""

import math
from collections import Counter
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
from .._one_change.result.size_in_units import keeps_its_sign, size_in_words
from .._one_change.statistic.two_sample import CramerVonMises
from .._signal.effect_size import EFFECT_NAMES
from .report.description import (
    Description,
    describe_change,
    score_profile,
    significance,
)
from .report.segment_table import segment_coefficients, segment_figures
from .report.sizes import Sizes
from .report.summary import (
    MOST_LISTED,
    Section,
    as_html,
    as_plain_text,
    background_in_words,
    changes_as_text,
    course_in_words,
    listed_rows,
    p_in_words,
)
from .search import Segmentation, segment
from .settings import Settings

_MOST_COURSES = 4  # of a table's columns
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
    def _measures(self) -> Sizes:
        return Sizes(
            self._found._replace(backgrounds=self._backgrounds), self._settings
        )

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
                self._measures.measure(described)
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
            - ``pvalue``: it allows for the whole search, but at a known date. The changes
              that tell one gradual movement share the p-value of that movement.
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
            - ``duration``: the rows that a change of level took, or 1. ``change_point`` is
              then the middle one, and ``size`` the whole move.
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
            "duration": np.array([self._duration(c) for c in described], np.int64),
        }
        if names := self._tested.covariate_names:
            columns["covariate"] = [
                names[c.covariate] if c.covariate >= 0 else None for c in described
            ]
        return columns

    def _duration(self, change: Description) -> int:
        j = change.columns[0]
        if change.kind != "level" or j not in self._found.backgrounds:
            return 1
        row = self._settings.column_split(j, change.split)
        return len(self._found.backgrounds[j].spans.get(row, [row]))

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
        figures[:, :3] = segment_figures(
            background, self._measures.drawn_trend(column), splits
        )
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
        trend = background.in_units(
            self._measures.drawn_trend(column).with_ramps(background.spans)
        )
        season = float(background.unit) * background.season.values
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
        count = sum(bool(change.is_significant) for change in self._found.changes)
        return (
            f"{count or 'No'} change{'s' * (count > 1)} found at level {self.alpha:g}"
        )

    def _size_words(self, i: int, interval: bool) -> str:
        change = self._described[i]
        j, duration = change.columns[0], self._duration(change)
        words = size_in_words(self._sizes[i], self._tested, j, interval, self._step(j))
        return (words or change.kind) + f" over {duration} rows" * (duration > 1)

    def _step(self, column: int) -> float | None:
        """Seconds in a slope's unit of time: 0 with no dates, and None on a numeric axis."""
        observations, background = (
            self._observations,
            self._found.backgrounds.get(column),
        )
        if background and background.index_step != background.row_step:
            return None
        if not (stamps := observations.stamps):
            return 0.0
        first, last = stamps.since(0)[
            observations.position(np.array([0, observations.n - 1]))
        ]
        return float((last - first) / 1e9 / np.ptp(self._settings.times))

    def _change_sections(self) -> list[Section]:
        """The table of the changes, and each p-value that several of them share."""
        observations, changes = self._observations, self._found.changes
        groups: list[Any] = [c.placed_by if c.sketched else None for c in changes]
        shared = [g for g, count in Counter(groups).items() if g and count > 1]
        marks = {
            group: "shared p" + f" ({k + 1})" * (len(shared) > 1)
            for k, group in enumerate(shared)
        }
        rows = listed_rows(
            np.array(
                [
                    self._measures.visible_size(*pair)
                    for pair in zip(self._described, self._sizes, strict=True)
                ]
            )
        )
        sections: list[Section] = [
            changes_as_text(
                self.describe().iloc[rows],
                [self._size_words(i, True) for i in rows],
                observations.has_labels,
                len(observations.names) > 1,
                [marks.get(groups[i], "") for i in rows],
            )
        ]
        if len(rows) < len(changes):
            sections.append(
                "These are the largest and the newest. describe() lists all."
            )
        for group, mark in marks.items():
            change = changes[groups.index(group)]
            evidence = p_in_words(math.exp(change.log_pvalue), change.is_significant)
            sections.append(
                f"The {mark}{evidence[1:]} is for the whole movement, not for each date."
            )
        return sections

    def _course_words(self, column: int) -> str:
        """What the trend did, and whether a random walk could have done it."""
        observations, background = self._observations, self._backgrounds.get(column)
        subject = "The trend" + f" of {observations.names[column]}" * (
            len(observations.names) > 1
        )
        moves = [
            change
            for change, described in zip(
                self._found.changes, self._described, strict=True
            )
            if described.columns[0] == column and described.kind in ("level", "slope")
        ]
        slow = [t for t in self._found.sketched if t.column == column and t.is_no_noise]
        is_flat = background is None or (background.fit.model.is_flat and not moves)
        if background is None or (is_flat and not slow):
            return f"{subject} held steady."
        trend = self._trend_and_season(column)[0]
        if is_flat:  # the fit took a short random walk for noise
            subject = subject.replace("trend", "level", 1)
            trend = background.in_units(slow[0].sketch.fitted())
            if self._settings.is_held(column):
                trend = self._settings.on_all_rows(column, trend)
        labels = observations.usable_index[self._rows_of(column)]
        course = course_in_words(
            trend,
            lambda row: (
                "row " * (not observations.has_labels)
                + str(labels[[row]].astype(str)[0])
            ),
            keeps_its_sign(self._tested, column)
            and (trend.min() > 0 or trend.max() < 0),
        )
        could = background.is_like_a_walk and not any(
            change.is_significant for change in moves
        )
        verdict = "could have done" if could else "would hardly do"
        return f"{subject} {course}. A random walk {verdict} that."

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

    def _sections(self) -> list[Section]:
        sections: list[Section] = [
            f"{self._headline()}, in {self._observations.n:,} observations."
        ]
        if len(self.change_points):
            sections += self._change_sections()
        if hidden := len(self._found.hidden):
            sections.append(
                f"{hidden} more {'are' if hidden > 1 else 'is'} under min_change."
            )
        numbers = [
            j
            for j in self._leading_columns()
            if not self._observations.is_categorical(j) and self._fits_floats(j)
        ]
        courses = [self._course_words(j) for j in numbers[:_MOST_COURSES]]
        return [*sections, *courses, *self._background_words()]

    def _leading_columns(self) -> list[int]:
        """Those with the most changes come first."""
        leads = np.bincount(
            [c.columns[0] for c in self._described],
            minlength=len(self._observations.columns),
        )
        return np.argsort(-leads, kind="stable").tolist()

    def summary(self) -> str:
        """A few lines to print: the changes, the course of the trend, and the background.

        Sizes and places have 95% intervals. Of more than 20 changes it lists the largest
        and the newest.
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
        p-value. Whatever is not significant is dashed. Needs the extra ``plot``.

        Parameters
        ----------
        ax : matplotlib.axes.Axes or list of them, optional
            One takes the leading column alone. Of several, the last takes the evidence.

        Returns
        -------
        matplotlib.figure.Figure
        """
        observations, described = self._observations, self._described

        def background(j: int) -> tuple[np.ndarray, np.ndarray] | None:
            fitted = self._found.backgrounds.get(j)
            if fitted is None:
                return None
            trend, season = self._trend_and_season(j)
            return trend + self._explained(j), season

        sure = [
            i for i, change in enumerate(self._found.changes) if change.is_significant
        ]
        return plot_changes(
            observations,
            [(described[i].split, *self._interval(described[i], 0.95)) for i in sure],
            observations.on_input_rows(
                significance(self._found, described, self.alpha)
            ),
            title=f"{self._headline()}\n{self._background_words()[0]}",
            profile_name="evidence, −log₁₀ p",
            column_order=self._leading_columns(),
            threshold=-math.log10(self.alpha),
            background=background,
            labels=[self._size_words(i, False) for i in sure],
            candidates={
                change.split: f"p = {math.exp(change.log_pvalue):.2g}"
                for change in self._found.changes
                if not change.is_significant
            },
            log_profile=True,
            ax=ax,
        )
