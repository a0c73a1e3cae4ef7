"""The refined location, and the checks of ``sp`` and ``location``."""

import numpy as np
import pandas as pd
import pytest

from sktime_cvm import CvMChangePointDetector, cvm_test, screen

from ...reference import assert_rate

T = np.arange(210)
WEEKLY = np.array([0, 4, 4, 5, 8, -9, -12])[T % 7]


@pytest.mark.parametrize("season", [0, 1])
def test_refined_places_a_clear_step_exactly(rng, season):
    X = (season * WEEKLY + 100 * (T >= 190) + rng.normal(size=(50, 210))).T
    options = {"sp": 7 if season else 1, "location": "refined"}
    assert (screen(X, **options)["change_point"] == 190).all()
    result = CvMChangePointDetector(**options).fit(X[:, 0]).test(X[:, 0])
    assert (
        tuple(result.confidence_interval()) == (190, 190) and result.change_point == 190
    )
    assert result.pvalue == cvm_test(X[:, 0], sp=options["sp"]).pvalue


@pytest.mark.parametrize(
    ("name", "value"), [("sp", [7, 5]), ("sp", 0), ("sp", 106), ("location", "mean")]
)
def test_bad_options_are_named(name, value):
    with pytest.raises(ValueError, match=name):
        cvm_test(WEEKLY, **{name: value})


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "draw",
    [
        lambda rng, later: rng.random(len(T)) < 0.25 + 0.4 * later,
        lambda rng, later: rng.random(len(T)) < 0.03 + 0.3 * later,
        lambda rng, later: (rng.normal(size=len(T)) - 1 + 1.2 * later).clip(0),
        lambda rng, later: (rng.normal(later, 1) + rng.normal(0, 0.2, (4, len(T)))).T,
        lambda rng, later: pd.Series(
            rng.integers(3, size=len(T)) * (rng.random(len(T)) > 0.7 * later)
        ).astype("category"),
    ],
    ids=["0 or 1", "rare events", "rain", "correlated columns", "categories"],
)
def test_the_refined_interval_covers_ties_and_correlated_columns(rng, draw):
    covered = []
    for split in rng.integers(70, 140, 250):
        result = cvm_test(draw(rng, split <= T), location="refined")
        low, high = result.confidence_interval()
        covered.append(low <= split <= high)
    assert_rate(covered, 0.95, 1)
