"""The refined location, and the checks of ``sp`` and ``location``."""

import numpy as np
import pytest

from sktime_cvm import CvMChangePointDetector, cvm_test, screen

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
