"""The test for one change: profile, location, p-value and decision."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._input.layout import Layout
from ..._laws.null_law import NullLaw
from ..._signal.placement import likeliest
from .. import paper
from ..statistic.explained_sample import ExplainedSample
from ..statistic.gapped_sample import GappedSample
from .options import AnySample, Options
from .refinement import NOTABLE_PART, refined_profile


class Scan(NamedTuple):
    """What the profile alone says."""

    profile: np.ndarray
    change_point: int
    statistic: float
    shares: np.ndarray  # of each column in the profile at the change point
    likelihood: np.ndarray | None = None  # the profile that refined the change point


def scan(sample: AnySample, options: Options, at: int | None = None) -> Scan:
    """The profile, read at its best split or, with no search, at the split ``at``."""
    profiles = sample.profiles()
    profile = sum(profiles[1:], profiles[0])
    split = paper.c_hat(profile, options.min_size) if at is None else at
    if at is not None:
        statistic = profile[at]
    elif options.statistic == "max":
        statistic = paper.w_max(profile, options.min_size)
    elif isinstance(sample, GappedSample):
        statistic = sample.mean_statistic()
    else:
        statistic = paper.w_bar(profile)
    parts = np.array([column[split] for column in profiles])
    return Scan(profile, split, float(statistic), parts / (parts.sum() or 1.0))


def locate(
    found: Scan,
    sample: AnySample,
    columns: Sequence[np.ndarray],
    layout: Layout,
    options: Options,
) -> Scan:
    """``found`` with the shares of the input's columns, placed as ``options.location`` asks."""
    origins = sample.derivation.origins
    located = (
        found if origins is None else found._replace(shares=found.shares @ origins)
    )
    if sample.is_constant or sample.n < 4:
        return located
    if isinstance(
        sample, ExplainedSample
    ):  # its interval always rests on the likelihood
        likelihood = sample.likelihood
    elif options.location == "profile":
        return located
    else:
        likelihood = _refined(found, sample, columns, layout, options)
    if options.location == "refined":
        located = located._replace(change_point=likeliest(likelihood, options.min_size))
    return located._replace(likelihood=likelihood)


def _refined(
    found: Scan,
    sample: AnySample,
    columns: Sequence[np.ndarray],
    layout: Layout,
    options: Options,
) -> np.ndarray:
    clocks = layout.timeline(sample.n, options.periods).clocks
    is_derived = bool(layout.unordered) or options.kinds != ("distribution",)
    period = None if is_derived else sample.derivation.period
    split, min_size = found.change_point, options.min_size
    if not isinstance(sample, GappedSample):
        columns = sample.series if is_derived else columns
        return refined_profile(columns, found.shares, split, clocks, period, min_size)
    total = np.zeros(sample.n)
    for j in np.flatnonzero(found.shares > NOTABLE_PART * found.shares.max()).tolist():
        part, rows = sample.parts[j], sample.rows[j]
        column_split = int(rows.searchsorted(split))
        shares = np.array([profile[column_split] for profile in part.profiles()])
        series = part.series if is_derived else [columns[j][rows]]
        own_clocks = [clock.take(rows) for clock in clocks]
        profile = refined_profile(
            series, shares, column_split, own_clocks, period, min_size
        )
        total += sample.on_all_rows(profile, rows)
    return total


def decide(statistic: float, law: NullLaw, alpha: float) -> tuple[float, float]:
    """The p-value and the critical value."""
    pvalue, critical = float(law.pvalues(statistic)), law.critical_value(alpha)
    # The quantile is a root found to rounding; the p-value has the last word.
    if pvalue <= alpha:
        return pvalue, min(critical, math.nextafter(statistic, -math.inf))
    return pvalue, max(critical, math.nextafter(statistic, math.inf))


def leading_series(sample: AnySample, found: Scan) -> tuple[np.ndarray, int]:
    """The series that shows the change most, and the split among its own rows."""
    leading, split = int(found.shares.argmax()), found.change_point
    if not isinstance(sample, GappedSample):
        return sample.series[leading], split
    part, rows = sample.parts[leading], sample.rows[leading]
    return part.series[0], min(max(int(rows.searchsorted(split)), 1), part.n - 1)
