import numpy as np
import pytest
from numpy.testing import assert_allclose

from sktime_cvm import (
    CvMScore,
)
from sktime_cvm._one_change.estimators import change_score as score

from ...reference import brute_profile


@pytest.mark.parametrize("weight", ["uniform", "anderson-darling"])
def test_score_is_the_definition_with_one_profile_an_interval(rng, weight, monkeypatch):
    X = np.c_[rng.normal(size=50), rng.poisson(2, 50)]
    cuts = np.sort([rng.choice(np.arange(3, 51), 3, replace=False) for _ in range(100)])
    cuts = np.vstack([cuts, [(5, split, 45) for split in range(6, 45)]])
    profiled, original = [], score.row_profiles
    monkeypatch.setattr(score, "VALUES_AT_ONCE", 40)
    monkeypatch.setattr(
        score, "row_profiles", lambda m, w: profiled.extend(m) or original(m, w)
    )
    expected = [[brute_profile(x[a:b], weight)[c - a] for x in X.T] for a, c, b in cuts]
    assert_allclose(CvMScore(weight).evaluate(X, cuts), expected, atol=1e-12)
    for bad in ([5, 5, 9], [0, 3, 999], [[0.0, 3, 6]], [0, 3]):
        with pytest.raises(ValueError, match="cuts must be"):
            CvMScore().evaluate(X, bad)
    assert len(profiled) == 2 * len({(a, b) for a, _, b in cuts})


def test_score_refuses_missing_values():
    with pytest.raises(ValueError, match="missing value at position 2"):
        CvMScore().evaluate([1, 2, np.nan, 4], [[1, 2, 4]])
