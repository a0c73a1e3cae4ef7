"""The pieces of a p-value, each against a simulation."""

import math

import numpy as np
import pytest
from scipy import signal, stats

from sktime_cvm import find_changes
from sktime_cvm._segmentation.jumps import outlying
from sktime_cvm._segmentation.search import _LEVEL_SHARE
from sktime_cvm._segmentation.selection import step_up

from ..reference import assert_rate


def largest_chi_square(scores, min_size=5):
    """Over the splits of each row of standard normal scores, by the definition."""
    n = scores.shape[-1]
    splits = np.arange(min_size, n - min_size + 1)
    sums = (scores - scores.mean(axis=-1, keepdims=True)).cumsum(axis=-1)
    return (sums[..., splits - 1] ** 2 * n / (splits * (n - splits))).max(axis=-1)


@pytest.mark.filterwarnings("ignore:The series is autocorrelated")
def test_a_pvalue_is_the_chance_of_as_strong_a_split_in_noise(rng):
    """Over the share of alpha that a change of level has. Halving or doubling it fails."""
    n, ratios = 200, []
    null = np.concatenate(
        [largest_chi_square(rng.normal(size=(10_000, n))) for _ in range(10)]
    )
    for x in rng.normal(size=(150, n)) + 0.5 * (np.arange(n) >= n // 2):
        table = find_changes(x, dependence="independent", trend="none", sp=1).describe()
        scores = stats.zscore(stats.norm.ppf((stats.rankdata(x) - 0.5) / n), ddof=1)
        chance = np.mean(null >= largest_chi_square(scores))
        if table["kind"].tolist() == ["level"] and chance > 1e-3:
            ratios.append(table["pvalue"].item() * _LEVEL_SHARE / chance)
    assert len(ratios) > 20
    assert 0.9 < np.median(ratios) < 1.6


@pytest.mark.parametrize("n", [30, 300, 3000])
@pytest.mark.parametrize("law", [stats.norm, stats.expon, stats.t(8)])
def test_the_largest_size_is_seldom_outlying_under_a_light_tail(rng, law, n):
    sizes = np.abs(law.rvs(size=(600, n), random_state=rng))
    logs = [outlying(own, n // 5, 1e-9)[1][0] for own in sizes]
    assert_rate(np.less(logs, math.log(0.05)), 0, 0.05)


@pytest.mark.parametrize("n", [20, 100])
def test_under_the_heaviest_tail_allowed_the_largest_size_is_calibrated(rng, n):
    sizes = np.abs(rng.standard_t(5, (6000, n)))
    logs = np.array([outlying(own, 1, 1e-9)[1][0] for own in sizes])
    assert_rate(logs < math.log(0.05), 0.05, 0.06)


def test_equal_outliers_do_not_hide_each_other(rng):
    sizes = np.abs(rng.normal(size=300))
    sizes[[10, 70, 200]] = 30
    rows, logs = outlying(sizes, 20, 1e-9)
    assert sorted(rows[logs < math.log(1e-4)]) == [10, 70, 200]


def test_the_adjustment_is_never_below_benjamini_and_hochbergs(rng):
    pvalues = rng.random(40) ** 4
    theirs = stats.false_discovery_control(pvalues) / len(pvalues)
    ours = np.exp(step_up(np.log(pvalues)))
    assert (theirs <= ours * (1 + 1e-12)).all() and (
        ours <= pvalues * (1 + 1e-12)
    ).all()
    assert (ours >= pvalues / 2.001).all()


def test_a_memory_of_two_lags_is_no_change(rng):
    """The fit has one lag, so the rate is above alpha, as the evidence says."""
    series = signal.lfilter([1], [1, -0.5, -0.2], rng.normal(size=(250, 1000)))
    assert_rate([len(find_changes(x).change_points) > 0 for x in series], 0, 0.08)
