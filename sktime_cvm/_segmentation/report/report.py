"""One search beside its input: the figures from which tables, words and plots are made."""

from functools import cached_property
from itertools import pairwise

import numpy as np

from ..._input.column_roles import Explained
from ..._input.columns import seconds_in_unit
from ..._input.magnitudes import as_floats
from ..._one_change.result.change_size import no_sizes
from ..._signal.explained_fit import standard_covariates
from ..covariates import segment_coefficients
from ..fitted_column import Background, DrawnTrend
from ..search import Segmentation, segment
from ..settings import Settings
from .description import Description, describe_all
from .outliers import find_outliers
from .sizes import Sizer, pulled_in

FIGURES = "level", "slope", "spread"  # of a segment, before its coefficients
# In the table's usable rows. The size is that of the farthest row.
OUTLIER = np.dtype(
    [(name, int) for name in ("start", "stop", "column", "farthest")]
    + [("size", float), ("pvalue", float)]
)


class Report:
    """Each figure is computed when it is first asked for."""

    def __init__(
        self, table: Explained, settings: Settings, found: Segmentation, alpha: float
    ) -> None:
        self.table, self.settings, self.found = table, settings, found
        self.alpha, self.observations = alpha, table.observations
        self.splits = np.array([change.split for change in found.changes], np.int64)

    @cached_property
    def described(self) -> list[Description]:
        everything = describe_all(self.found.selection, self.found.in_order)
        return [change for change in everything if change.split in self.splits]

    @cached_property
    def sizer(self) -> Sizer:
        return Sizer(self.found._replace(backgrounds=self.backgrounds), self.settings)

    @cached_property
    def backgrounds(self) -> dict[int, Background]:
        """A search for dynamics alone has fitted none."""
        if self.settings.kinds != ("dynamics",):
            return self.found.backgrounds
        settings = self.settings._replace(kinds=())
        return segment(self.observations.columns, settings, self.alpha, 1).backgrounds

    @cached_property
    def sizes(self) -> np.ndarray:
        """One SIZE a change, for the covariates' own units, and with durations in seconds."""
        found, observations = self.found, self.observations
        sizes = no_sizes(len(found.changes))
        for i, (change, described) in enumerate(
            zip(found.changes, self.described, strict=True)
        ):
            j = described.columns[0]
            if described.kind != "correlation" and not self.has_numbers(j):
                continue
            sizes[i] = (
                self.sizer.measure(described) if change.size is None else change.size
            )
            unit = (
                1.0
                if described.kind == "correlation"
                else seconds_in_unit(observations.coded_as[j])
            )
            if described.covariate >= 0:
                unit /= self.covariate_units[described.covariate]
            for name in ("before", "size", "error", "noise"):
                sizes[name][i] *= unit
        return sizes

    @cached_property
    def outliers(self) -> np.ndarray:
        """One OUTLIER a run, in time order. The columns share alpha."""
        settings, observations, listed = self.settings, self.observations, []
        columns = [j for j in self.backgrounds if self.has_numbers(j)]
        for j in columns:
            side, level = settings.of_column(j).min_size, self.alpha / len(columns)
            sizes = np.zeros(observations.n)
            sizes[self.rows_of(j)] = self.parts(j)["residual"]
            rows = np.append(np.arange(observations.n)[settings.rows_of(j)], len(sizes))
            for start, stop, pvalue in find_outliers(self.backgrounds[j], side, level):
                row = rows[start + np.abs(sizes[rows[start:stop]]).argmax()]
                # A held reading lasts until the next one.
                end = rows[stop] if settings.is_held(j) else rows[stop - 1] + 1
                size = sizes[row] * seconds_in_unit(observations.coded_as[j])
                listed.append((rows[start], end, j, row, size, pvalue * len(columns)))
        return np.array(sorted(listed), OUTLIER)

    def has_numbers(self, column: int) -> bool:
        """Whether it is no category, and its unit fits a float."""
        background = self.found.backgrounds.get(column)
        return not self.observations.is_categorical(column) and (
            background is None
            or max(abs(background.origin), abs(background.unit)) < 1e300
        )

    @property
    def covariate_units(self) -> np.ndarray:
        design, units = standard_covariates(self.table.covariates, self.observations.n)
        return units * design.std(axis=0)

    def interval(self, change: Description, level: float) -> tuple[int, int]:
        rows = change.interval(self.settings.min_size, level)
        return self.observations.position_range(*rows)

    def duration(self, change: Description) -> int:
        """In the table's rows, of which a held or gapped column has only some."""
        j, settings = change.columns[0], self.settings
        background = self.found.backgrounds.get(j)
        ramp = background and background.ramps.get(
            settings.column_split(j, change.split)
        )
        if not ramp or change.kind != "level":
            return 1
        rows = np.arange(self.observations.n)[settings.rows_of(j)]
        return int(rows[ramp.stop - 1] - rows[ramp.start]) + 1

    def parts(self, column: int) -> dict[str, np.ndarray]:
        """They add up to the column, on the rows that it has."""
        values = as_floats(self.observations.columns[column])[self.rows_of(column)]
        nothing = np.zeros(len(values))
        parts = {"trend": values, "season": nothing, "covariates": nothing}
        if column in self.settings.unordered:
            parts["trend"] = parts["season"] = nothing + np.nan
        elif background := self.backgrounds.get(column):
            trend = self.sizer.drawn_trend(column).with_ramps(background.ramps)
            season, unit = background.season, float(background.unit)
            parts = {
                "trend": background.in_units(trend + season.mean),
                "season": unit * (season.values - season.mean),
                "covariates": unit * background.regression.effect,
            }
            if self.settings.is_held(column):
                lengths = np.diff(self.settings.gapped[column][0], append=len(values))
                parts = {name: part.repeat(lengths) for name, part in parts.items()}
        if not self.table.covariate_names:
            del parts["covariates"]
        with np.errstate(invalid="ignore"):
            return parts | {"residual": values - sum(parts.values())}

    def rows_of(self, column: int) -> np.ndarray | slice:
        """A held column has all rows, though it was searched on some."""
        settings = self.settings
        return slice(None) if settings.is_held(column) else settings.rows_of(column)

    def leading_columns(self) -> list[int]:
        """Those with the most changes come first."""
        leads = np.bincount(
            [c.columns[0] for c in self.described],
            minlength=len(self.observations.columns),
        )
        return np.argsort(-leads, kind="stable").tolist()

    def segment_figures(self, column: int) -> np.ndarray:
        units, background = self.covariate_units, self.backgrounds.get(column)
        figures = np.zeros((len(self.splits) + 1, len(FIGURES) + len(units)))
        if self.observations.is_categorical(column):
            return figures + np.nan
        if background is None:  # a constant
            figures[:, 0] = as_floats(self.observations.columns[column]).mean()
            return figures
        splits = self.settings.column_split(column, self.splits)
        figures[:, : len(FIGURES)] = _figures(
            background, self.sizer.drawn_trend(column), splits
        )
        if len(units):
            switches = [
                (c.covariate, c.split)
                for c in self.described
                if c.covariate >= 0 and c.columns[0] == column
            ]
            figures[:, len(FIGURES) :] = (
                segment_coefficients(background, splits, switches, len(units)) / units
            )
        return figures


def _figures(
    background: Background, drawn: DrawnTrend, splits: np.ndarray
) -> np.ndarray:
    """One row a segment, in the column's units: the mean of its trend, and that trend's
    mean slope; and the standard deviation of what it leaves. NaN if it has no row.
    """
    trend = background.in_units(drawn.gradual + drawn.steps + background.season.mean)
    times = background.series.times * background.index_step
    noise = background.values - drawn.gradual - drawn.steps
    figures = np.full((len(splits) + 1, len(FIGURES)), np.nan)
    for i, (start, stop) in enumerate(pairwise([0, *splits, len(trend)])):
        if start < stop:
            slope = (trend[stop - 1] - trend[start]) / (
                (times[stop - 1] - times[start]) or 1
            )
            spread = pulled_in(noise[start:stop], background.events).std()
            figures[i] = (
                trend[start:stop].mean(),
                slope,
                abs(float(background.unit)) * spread,
            )
    return figures
