"""Each compiled or shortened stage of the segmenter, against a plain version."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import fft, optimize, signal, stats

from sktime_cvm._segmentation import jumps
from sktime_cvm._segmentation.evidence.score_test import Stretch
from sktime_cvm._segmentation.trend_model import interventions
from sktime_cvm._segmentation.trend_model.broken_line import chow_gains
from sktime_cvm._segmentation.trend_model.criterion import (
    Fit,
    trend_and_innovations,
)
from sktime_cvm._segmentation.trend_model.interventions import Intervention
from sktime_cvm._segmentation.trend_model.state_space import Model, Series
from sktime_cvm._segmentation.trend_model.whittle import Periodogram
from sktime_cvm._signal.levels import NO_CHANGES, Levels
from sktime_cvm._signal.pruning import LONG
from sktime_cvm._signal.seasons import moving_level
from sktime_cvm._signal.tied_scores import normal_scores, smoothed_normal_scores

seeds = st.integers(0, 10**6)
WHITE = Model(0.0, 2.0, 0.0, 0.0, 0.0)


def drawn_series(rng, n):
    values = rng.normal(size=n) + 2 * (np.arange(n) >= rng.integers(n))
    scale = rng.uniform(0.5, 2, n)
    return Series(values, np.arange(float(n)), scale, 0.0, scale)


def residuals(y, weights, changes):
    parts = zip(np.split(y, changes), np.split(weights, changes), strict=True)
    return np.concatenate([part - np.average(part, weights=w) for part, w in parts])


def gain(y, weights, split):
    """The fall in the weighted sum of squares."""
    without, beside = (residuals(y, weights, rows) for rows in ([], [split]))
    return weights @ without**2 - weights @ beside**2


@given(seeds, st.integers(20, 60))
def test_the_sums_of_squares_of_lists_of_changes(seed, n):
    rng = np.random.default_rng(seed)
    y, weights = rng.normal(size=n), rng.uniform(0.5, 2, n)
    lists = [
        np.sort(rng.choice(np.arange(1, n), k, replace=False)) for k in (3, 0, 7, 1)
    ]
    left = [residuals(y, weights, rows) for rows in lists]
    expected = [[weights @ e**2, weights[1:] @ np.diff(e) ** 2] for e in left]
    assert_allclose(Levels(y[None], weights, 1).squares(lists).T, expected, atol=1e-3)


@given(seeds, st.integers(1, 3))
def test_one_clear_change_lies_at_the_best_split_of_all_channels(seed, channels):
    rng = np.random.default_rng(seed)
    y = rng.normal(size=(channels, 60)) + 3 * (np.arange(60) >= rng.integers(15, 45))
    weights = rng.uniform(0.5, 2, 60)
    gains = [sum(gain(row, weights, split) for row in y) for split in range(2, 59)]
    *_, strongest = Levels(y, weights, 2).ever_fewer()
    assert 2 + np.argmax(gains) in strongest


@pytest.mark.parametrize("n", [2000, 2 * LONG])
def test_least_squares_leaves_each_change_at_its_best_split(rng, n):
    """In a long series it gets there along a grid."""
    true = (np.array([0.1, 0.35, 0.4, 0.8]) * n).astype(int)
    y = rng.normal(size=n) + 1.5 * (true.searchsorted(np.arange(n), "right") % 2)
    lists = Levels(y[None], np.ones(n), 5).ever_fewer()
    (found,) = [rows for rows in lists if len(rows) == 4]
    for start, split, stop in zip([0, *found], found, [*found[1:], n], strict=False):
        left, part = np.arange(1, stop - start), y[start:stop]
        gains = (part - part.mean()).cumsum()[:-1] ** 2 / (left * (len(part) - left))
        assert split == start + left[gains.argmax()]
    assert_allclose(found, true, atol=15)


def test_proposals_hold_a_brief_segment_and_little_noise(rng):
    y = rng.normal(size=5000)
    assert len(Levels(y[None], np.ones(5000), 5).faint(NO_CHANGES, 1)) <= 2
    y[3000:3012] += 4
    assert {3000, 3012} <= {*Levels(y[None], np.ones(5000), 5).faint(NO_CHANGES, 1)}


@given(seeds, st.integers(12, 80))
def test_the_gains_of_a_step_in_white_noise(seed, n):
    series = drawn_series(np.random.default_rng(seed), n)
    weights, splits = 1 / series.scale**2 / WHITE.noise_variance, range(3, n - 2)
    expected = np.array([gain(series.values, weights, split) for split in splits])
    drops = expected.max() - expected
    # The second has its gains from the smoother.
    for model in (WHITE, WHITE._replace(phi=1e-14)):
        gains, step = interventions.step_gains(series, model, 3, 0, n)
        assert_allclose(gains[splits], expected, atol=1e-7)
        assert step.row == splits[expected.argmax()]
        assert step.width == pytest.approx(np.exp(-drops[drops <= 10] / 2).sum())


@given(seeds, st.integers(12, 60))
def test_chows_gains_are_those_of_two_regressions(seed, n):
    rng = np.random.default_rng(seed)
    x, y, weights = *rng.normal(size=(2, n)), rng.uniform(0.5, 2, n)

    def squares(*terms):
        return sm.WLS(y, np.column_stack(terms), weights).fit().ssr

    split = rng.integers(3, n - 2)
    later, ones = np.arange(n) >= split, np.ones(n)
    left = squares(ones, x, later, x * later)
    expected = squares(ones, x) - left, squares(ones, x, later) - left
    found = np.array(chow_gains(x, y, weights, 3))[:, split]
    assert_allclose(found, expected, rtol=1e-5, atol=1e-6)


def test_plain_levels_are_what_the_smoother_gives(rng):
    series, steps = (
        drawn_series(rng, 60),
        [Intervention(20, 1.0), Intervention(45, -1.0)],
    )
    plain, smoothed = (
        trend_and_innovations(series, Fit(0.0, model, steps))
        for model in (WHITE, WHITE._replace(phi=1e-12))
    )
    assert_allclose(plain, smoothed, atol=1e-5)


@pytest.mark.parametrize(("phi", "walk"), [(0.6, 0.0), (0.0, 0.2), (0.5, 0.1)])
def test_whittles_fit_on_bands_is_that_on_every_frequency(rng, phi, walk):
    n = 20_000
    x = signal.lfilter([1], [1, -phi], rng.normal(size=n))
    x += walk * rng.normal(size=n).cumsum()
    power, z = (
        fft.dct(x, norm="ortho")[1:] ** 2,
        np.exp(1j * np.pi * np.arange(1, n) / n),
    )

    def deviance(point):
        density = abs(1 - point[0] * bool(phi) * z) ** -2
        density += np.exp(point[1]) * bool(walk) * abs(1 - z) ** -2
        return (n - 1) * np.log(np.mean(power / density)) + np.log(density).sum()

    best = optimize.minimize(deviance, [0.3, -3], method="Nelder-Mead")
    forms = np.array([[0, 0, 0, 0], [1, 0, 0, 0], [0, 1, 0, 0], [1, 1, 0, 0]], float)
    _, models = Periodogram(np.arange(n) - n / 2, 0.0, False).fit(x, 0.0, forms, 0)
    found, noise, level, _, _ = models[:, bool(phi) + 2 * bool(walk)]
    ratio = level / (noise * (1 - found**2)) or 1.0
    assert deviance([found, np.log(ratio)]) < best.fun + 4


@given(seeds, st.integers(2, 14), st.integers(1, 30))
def test_the_moving_level(seed, width, more):
    values = np.random.default_rng(seed).normal(size=width + more)
    times = np.arange(float(len(values)))
    means = pd.Series(values).rolling(width).mean().dropna().to_numpy()
    middles, far = times[: len(means)] + (width - 1) / 2, min(width, more)
    before, after = (
        np.minimum(times - middles[0], 0),
        np.maximum(times - middles[-1], 0),
    )
    expected = np.interp(times, middles, means)
    expected += (
        before * (means[far] - means[0]) + after * (means[-1] - means[-1 - far])
    ) / far
    assert_allclose(moving_level(values, times, width), expected, atol=1e-9)


def test_normal_scores_without_a_sort(rng):
    values = rng.permutation(np.linspace(-3, 3, 101).repeat(rng.integers(1, 4, 101)))
    expected = stats.norm.ppf((stats.rankdata(values) - 0.5) / len(values))
    assert_allclose(normal_scores(values), stats.zscore(expected, ddof=1))


def test_smoothed_ranks_are_those_of_a_triangular_kernel(rng):
    values, others = rng.standard_t(3, 80), rng.normal(size=40)
    pooled = np.append(values, others)
    squeezed = pooled / (2 + np.abs(pooled))
    ranks = stats.triang(0.5, -0.2, 0.4).cdf(squeezed[:, None] - squeezed).mean(axis=1)
    groups, scores, sizes = smoothed_normal_scores(values, others)
    expected = stats.zscore(stats.norm.ppf(ranks), ddof=1)
    assert_allclose(scores[groups], expected[:80], atol=0.02)
    assert sizes.sum() == 120


def test_the_gains_of_a_stretch(rng):
    direction = rng.normal(size=50)
    direction /= np.linalg.norm(direction)
    y = 3 * rng.normal(size=50)
    (size,), rest = np.linalg.lstsq(direction[:, None], y, rcond=None)[0], y.copy()
    rest -= size * direction
    stretch = Stretch(0, 25, y, [], 1.0, y)
    whites_variance = np.sum((direction * rest) ** 2)
    assert_allclose(stretch.gains(direction), [size**2, size**2 / whites_variance])


@pytest.mark.parametrize(("rows", "steps"), [(1, []), (4, []), (5, [50, 55])])
def test_a_large_move_is_a_step_only_if_it_lasts(rng, rows, steps):
    x = rng.normal(size=200)
    x[50 : 50 + rows] += 40
    found = jumps.find_large_steps(x, np.arange(200.0), 5, [], False)
    assert sorted(found.sizes) == steps


@pytest.mark.parametrize("count", [3, 300, 5000])
def test_outliers_are_found_however_many_there_are(rng, count):
    sizes = np.abs(rng.normal(size=50_000))
    is_step = rng.permutation(50_000) < count
    sizes[is_step] += 30
    rows, logs = jumps.outlying(sizes, 10_000, 0.0, is_step.__getitem__)
    assert_array_equal(np.sort(rows[logs < np.log(0.01)]), np.flatnonzero(is_step))
