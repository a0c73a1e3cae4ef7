"""What a test returns."""

from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..._base.public_path import exported_from
from ..._base.series_plot import plot_changes
from ..._input.column_roles import Explained
from ..._input.observations import Observations
from ..._input.option_checks import check_fraction
from ..._signal.effect_size import EFFECT_NAMES
from ..hypothesis_test.decision import Scan
from ..hypothesis_test.options import Options
from .change_size import size_columns
from .effect_in_units import column_effect, effect_series
from .interval import change_interval
from .size_in_units import column_sizes, covariate_name, kind_names, size_in_words

_DIGITS = 6
_COLUMNS_IN_SUMMARY = 5


@exported_from("sktime_cvm")
@dataclass(frozen=True)
class ChangePointInterval:
    """A confidence interval for a change point. Both ends are included.

    Unpacks as ``low, high``.

    Attributes
    ----------
    low, high : int
        Positions in the input.
    low_label, high_label : object
        The index labels at those positions.
    confidence_level : float
        The share of such intervals that hold the true change.
    """

    low: int
    high: int
    low_label: Any
    high_label: Any
    confidence_level: float

    def __iter__(self) -> Any:
        return iter((self.low, self.high))


@exported_from("sktime_cvm")
@dataclass(frozen=True, eq=False, repr=False)
class ChangePointResult:
    """The outcome of a test for one change.

    Attributes
    ----------
    statistic : float
        The profile's mean over all splits, or its maximum. With ``at``, its value there.
    pvalue : float
        The chance of a statistic this large in a series with no change.
    critical_value : float
        The test rejects when ``statistic`` is above it. It is infinite if the
        permutations cannot give a p-value as small as ``alpha``.
    alpha : float
        The level of the test.
    reject : bool
        Whether ``pvalue <= alpha``.
    change_point : int
        Position of the first observation after the best split. It is given whether
        or not the test rejects. With ``at``, it is the split that was tested.
    change_label : object
        The index label at ``change_point``.
    profile : numpy.ndarray
        Row i scores the split just before row i of the input. Row 0 holds 0.
    calibration : str
        The method that gave the p-value: ``"asymptotic"``, ``"bootstrap"`` or, for a
        fast approximation to the permutations of a long series, ``"extrapolated"``.
    """

    statistic: float
    pvalue: float
    critical_value: float
    alpha: float
    reject: bool
    change_point: int
    change_label: Any
    profile: np.ndarray
    calibration: str
    _tested: Explained
    _options: Options
    _found: Scan  # on the usable rows
    _intervals: dict[float, ChangePointInterval] = field(default_factory=dict)
    _searched: bool = True

    @cached_property
    def _sizes(self) -> tuple[np.ndarray, list[np.ndarray]]:
        tested = self._tested
        phase = self._options.season(tested.observations.columns, tested.layout)[1]
        return column_sizes(tested, self._found.change_point, phase)

    @cached_property
    def _observations(self) -> Observations:
        """As they are shown: rates, or the values at the covariates' means."""
        tested = self._tested
        if not tested.layout.has_roles:
            return tested.observations
        columns = self._sizes[1]
        return replace(
            tested.observations, columns=columns, coded_as=[None] * len(columns)
        )

    @property
    def column_shares(self) -> pd.Series:
        """Each column's share of the profile at the change point. They sum to 1."""
        return pd.Series(
            self._found.shares, self._tested.observations.names, name="share", copy=True
        )

    def confidence_interval(
        self, confidence_level: float = 0.95
    ) -> ChangePointInterval:
        """The positions where the change may lie, given that there is exactly one.

        It is found by permutations, so it assumes no distribution. It allows for
        autocorrelation if the test did. Under ``location="refined"``, or with covariates
        or an exposure, it is a likelihood-ratio confidence set instead.

        Parameters
        ----------
        confidence_level : float, default=0.95
            Strictly between 0 and 1.

        References
        ----------
        Siegmund, D. (1988). Confidence sets in change-point problems. International
        Statistical Review.
        """
        check_fraction("confidence_level", confidence_level)
        if not self._searched:
            raise ValueError(
                "The split was given with at=, not estimated, so it has no confidence "
                "interval. Leave at out to search for the change, or see effect() for "
                "its size."
            )
        if confidence_level not in self._intervals:
            observations, options = self._tested.observations, self._options
            sample = options.sample(observations.columns, self._tested.layout)
            ends = change_interval(sample, self._found, confidence_level, options)
            low, high = observations.position_range(*ends)
            low_label, high_label = observations.labels([low, high])
            self._intervals.clear()  # only the latest is kept
            self._intervals[confidence_level] = ChangePointInterval(
                low, high, low_label, high_label, confidence_level
            )
        return self._intervals[confidence_level]

    def describe(self, confidence_level: float = 0.95) -> pd.DataFrame:
        """How large the change is, one row a tested column.

        Levels are means and spreads are standard deviations, with outliers pulled in.
        They are net of the season and the covariates, rates if there is an exposure, and
        in seconds for durations. Categories have no size. The size of a change that is not
        significant is too large, since the search chose the split for it.

        Parameters
        ----------
        confidence_level : float, default=0.95
            Of the size's interval, which allows for autocorrelation.

        Returns
        -------
        pandas.DataFrame
            ``kind``: ``"level"``, ``"spread"`` or ``"coefficient"``; the ``covariate`` whose
            coefficient changed; that quantity ``before`` and ``after``; their difference,
            ``size``, from ``size_low`` to ``size_high``; and ``relative_size``, which is
            ``size`` over the magnitude of ``before``.

        Examples
        --------
        >>> from sktime_cvm import cvm_test
        >>> from sktime_cvm.datasets import load_nile
        >>> cvm_test(load_nile()).describe()["relative_size"].round(2).tolist()
        [-0.22]
        """
        check_fraction("confidence_level", confidence_level)
        sizes, names = self._sizes[0], self._tested.observations.names
        covariates = [covariate_name(size, self._tested) for size in sizes]
        return pd.DataFrame(
            {
                "kind": pd.Series(kind_names(sizes), names, object),
                "covariate": pd.Series(covariates, names, object),
                **size_columns(sizes, confidence_level),
            }
        )

    def effect(self) -> pd.DataFrame:
        """What changed, one row a column of the input.

        Returns
        -------
        pandas.DataFrame
            ``median_before``, ``median_after``, ``iqr_before``, ``iqr_after``;
            ``prob_increase``, the chance that a later value exceeds an earlier one,
            with ties counted half; and ``share``, as in `column_shares`. For unordered
            categories the medians are the commonest ones, and the rest is NaN. The figures
            are of rates if there is an exposure, and net of any covariates.
        """
        observations = self._observations
        rows = [
            column_effect(
                observations, column, 0, self._found.change_point, observations.n
            )
            for column in range(len(observations.columns))
        ]
        figures = {
            name: effect_series([row[name] for row in rows], observations.names)
            for name in EFFECT_NAMES
        }
        return pd.DataFrame(figures).assign(share=self._found.shares)

    def summary(self) -> str:
        """The result in words: the decision and, for a change, where and how large."""
        observations, options = self._observations, self._options
        skipped = len(observations.index) - observations.n
        lines = [
            f"{options.two_sample.title} "
            f"{'change point' if self._searched else 'two-sample'} test, "
            f"{observations.n:,} observations"
            + (f" ({skipped:,} skipped as missing)" if skipped else ""),
            self._verdict(),
        ]
        suffix = {"mean": "_bar", "max": "_max"}[options.statistic] * self._searched
        facts = [
            (
                "statistic",
                f"{options.two_sample.symbol}{suffix} = {self.statistic:.7g} "
                f"(critical value {self.critical_value:.4g})",
            ),
            ("p-value", f"{self._pvalue()} ({self.calibration}, {options.dependence})"),
        ]
        if self.reject or not self._searched:
            facts += [self._extent_fact(), *self._size_facts(), *self._effect_facts()]
        else:
            facts.append(("best split", self._place()))
        width = max(len(key) for key, _ in facts)
        return "\n".join(lines + [f"  {key:<{width}}  {text}" for key, text in facts])

    def plot(self, ax: Any = None) -> Any:
        """Draw the series, with its change and 95% interval, above the profile.

        With ``at``, it marks the tested split and the critical value there.
        Needs the extra ``plot``.

        Parameters
        ----------
        ax : matplotlib Axes or a list of them, optional
            One takes the column that changed most, with no profile. Of several, the last
            takes the profile. The default is a new figure.

        Returns
        -------
        matplotlib.figure.Figure
        """
        title = f"{self._verdict()}  p {self._pvalue('= ')}"
        observations, tested = self._observations, self._tested
        if tested.layout.has_roles:
            net = f", net of {', '.join(map(str, tested.covariate_names))}"
            suffix = " rate" * (tested.exposure is not None) + net * bool(
                tested.covariate_names
            )
            observations = replace(
                observations, names=[f"{name}{suffix}" for name in observations.names]
            )
        is_shown = self.reject or not self._searched
        labels = (
            [text for _, text in self._size_facts(interval=False)] if is_shown else []
        )
        if is_shown and len(self._found.shares) == 1 and ax is None:
            facts = (f"{key} {text}" for key, text in self._effect_facts())
            title += "\n" + ",  ".join(facts)
        ends = self.confidence_interval() if self.reject and self._searched else ()
        # The critical value of the mean says nothing about single splits.
        is_of_splits = self._options.statistic == "max" or not self._searched
        return plot_changes(
            observations,
            [(self._found.change_point, *ends)] if is_shown else [],
            self.profile,
            title=title,
            profile_name=self._options.two_sample.axis_label,
            column_order=self._leading_columns(),
            threshold=self.critical_value if is_of_splits else None,
            labels=labels,
            ax=ax,
        )

    def __repr__(self) -> str:
        return (
            f"ChangePointResult(reject={self.reject}, change_point={self.change_point}, "
            f"change_label={self.change_label!r}, statistic={self.statistic:.7g}, "
            f"pvalue={self.pvalue:.3g}, calibration={self.calibration!r})"
        )

    def _pvalue(self, equals: str = "") -> str:
        return f"{equals}{self.pvalue:.3g}" if self.pvalue > 1e-300 else "< 1e-300"

    def _labels(self, *labels: Any) -> str:
        """In brackets, unless the index holds only the positions."""
        index = self._observations.index
        is_plain = index.equals(pd.RangeIndex(len(index)))
        return "" if is_plain else f" ({' to '.join(map(_text, labels))})"

    def _place(self) -> str:
        return f"position {self.change_point}{self._labels(self.change_label)}"

    def _verdict(self) -> str:
        if self.reject:
            return f"Change at {self._place()}, significant at level {self.alpha:g}."
        if not self._searched:
            return f"No change found at {self._place()}, at level {self.alpha:g}."
        return f"No change found at level {self.alpha:g}."

    def _leading_columns(self) -> list[int]:
        return np.argsort(-self._found.shares, kind="stable").tolist()

    def _extent_fact(self) -> tuple[str, str]:
        """Where the change may lie or, if that was given, how long its sides are."""
        if not self._searched:
            before, n = self._found.change_point, self._observations.n
            return "observations", f"{before:,} before, {n - before:,} after"
        interval = self.confidence_interval()
        span = f"positions {interval.low} to {interval.high}"
        return "95% interval", span + self._labels(
            interval.low_label, interval.high_label
        )

    def _size_facts(self, interval: bool = True) -> list[tuple[str, str]]:
        """That of the leading column, if it has one."""
        column = self._leading_columns()[0]
        text = size_in_words(self._sizes[0][column], self._tested, column, interval)
        if text and interval and len(self._found.shares) > 1:
            text += f" in column {self._observations.names[column]}"
        return [("size", text)] if text else []

    def _effect_facts(self) -> list[tuple[str, str]]:
        observations, facts = self._observations, []
        for column in self._leading_columns()[:_COLUMNS_IN_SUMMARY]:
            effect = column_effect(
                observations, column, 0, self._found.change_point, observations.n
            )
            medians = effect["median_before"], effect["median_after"]
            spreads = effect["iqr_before"], effect["iqr_after"]
            figures = [
                ("median", _arrow(medians, _digits_to_tell_apart(*medians))),
                ("IQR", _arrow(spreads, _DIGITS)),
                ("P(later > earlier)", f"{effect['prob_increase']:.2f}"),
            ]
            if column in observations.layout.unordered:
                figures = [("commonest", figures[0][1])]
            if len(self._found.shares) == 1:
                return figures
            text = ", ".join(map(" ".join, figures))
            share = f"{self._found.shares[column]:.0%} of the change"
            facts.append((f"column {observations.names[column]}", f"{share}; {text}"))
        if len(self._found.shares) > len(facts):
            facts.append(("...", "see effect() for all columns"))
        return facts


def _digits_to_tell_apart(before: Any, after: Any) -> int:
    """Enough significant digits to show a small step on a large offset."""
    are_numbers = isinstance(before, float) and isinstance(after, float)
    if not are_numbers or not 0 < abs(after - before) < np.inf:
        return _DIGITS
    shared = np.log10(max(abs(before), abs(after)) / abs(after - before))
    return int(np.clip(shared + 3, _DIGITS, np.finfo(float).precision))


def _arrow(values: tuple[Any, Any], digits: int) -> str:
    return " -> ".join(_text(value, f".{digits}g") for value in values)


def _text(value: Any, float_format: str = "") -> str:
    if isinstance(value, pd.Timestamp) and value == value.normalize():
        return str(value.date())
    if isinstance(value, int) and abs(value) >= 10**30:
        return format(Decimal(value), float_format)
    return format(value, float_format) if isinstance(value, float) else str(value)
