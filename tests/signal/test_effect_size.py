import numpy as np
import pytest
from scipy import stats

from sktime_cvm import cvm_test, screen


def test_effect_is_scipys(nile):
    before, after = nile.iloc[:28], nile.iloc[28:]
    expected = [before.median(), after.median(), stats.iqr(before), stats.iqr(after)]
    expected += [stats.mannwhitneyu(after, before).statistic / (28 * 72), 1]
    np.testing.assert_allclose(cvm_test(nile).effect().loc["flow"], expected)


def test_screen_gives_effects_and_can_ask_for_one(rng):
    X = rng.normal(size=(4000, 3)) + np.outer(np.arange(4000) >= 1500, [0.3, 3, 3])
    X[:, 2] = X[:, 2].round()
    table = screen(X, min_effect=0.5)
    assert (
        table["reject"].tolist() == [False, True, True] and table["qvalue"].max() < 0.01
    )
    for x, row in zip(X.T, table.itertuples(), strict=True):
        assert row.effect == pytest.approx(
            stats.ks_2samp(*np.split(x, [row.change_point])).statistic
        )
