"""The parts of the search for dynamics, against their definitions and SciPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from sktime_cvm._segmentation.evidence.dynamics import (
    DynamicsFeatures,
    _split_gains,
    _welch,
)
from sktime_cvm._signal.derived_columns import differences


def test_differences_are_centred_and_mirrored(rng):
    x = rng.normal(size=100)
    found = list(differences(x, 4))
    assert len(found) == 5
    assert_allclose(found[0], np.pad(np.diff(x), (1, 0), "reflect"), atol=1e-10)
    assert_allclose(
        found[3], np.pad(x[4:] - 2 * x[2:-2] + x[:-4], 2, "reflect"), atol=1e-10
    )


@pytest.mark.parametrize("digits", [0, 15])
def test_features_are_cosines_of_midranks(rng, digits):
    x = rng.normal(size=700).round(digits)
    features = DynamicsFeatures(x)
    for lag, difference in enumerate(differences(x, features.block)):
        midranks = (stats.rankdata(difference) - 0.5) / len(x)
        weights = np.eye(len(features.means))[3 * lag]
        rows = features.weighted_sum(weights, 0, len(x))
        # Kolmogorov's bound, since the bins come from a sample of 1,024.
        assert_allclose(np.arccos(rows) / np.pi, midranks, atol=1.95 / 32)


def test_block_means_are_those_of_the_smoothed_rows(rng):
    features = DynamicsFeatures(
        np.sin(0.3 * np.arange(900)) + 0.2 * rng.normal(size=900)
    )
    assert features.cycle == 21
    weights, width = rng.normal(size=len(features.means)), features.block // 4 * 2 + 3
    rows = features.weighted_sum(weights, 0, 900)
    smoothed = np.convolve(rows, np.ones(width) / width, "same")
    inner = smoothed[: features.edges[-2]].reshape(-1, features.block).mean(axis=1)[1:]
    assert_allclose((weights @ features.means)[1:-1], inner)


def test_welch_is_scipys_test_of_the_clearest_feature(rng):
    # Alternating noise, whose inflation is the least allowed.
    means = np.resize([1.0, -1.0], (3, 40)) + 0.1 * rng.normal(size=(3, 40))
    means[1, 16:] += 2
    chi_square, gap = _welch(means[:, 2:38], 14)
    test = stats.ttest_ind(means[1, 2:16], means[1, 16:38], equal_var=False)
    tail = stats.t.sf(abs(test.statistic) / 1.25**0.5, test.df)
    assert chi_square == pytest.approx(stats.norm.isf(tail) ** 2, rel=0.01)
    assert gap == pytest.approx(means[1, 16:38].mean() - means[1, 2:16].mean())


def test_split_gains_are_the_likelihood_ratios_of_a_step(rng):
    row = stats.zscore(rng.normal(size=30) + (np.arange(30) >= 12))
    expected = [
        -30 * np.log((c * row[:c].var() + (30 - c) * row[c:].var()) / 30)
        for c in range(5, 26)
    ]
    assert_allclose(_split_gains(row[None], row[None]), np.pad(expected, 4))
