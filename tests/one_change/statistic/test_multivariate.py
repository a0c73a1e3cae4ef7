from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sktime_cvm import cvm_profile, cvm_test

from ...reference import ar1, assert_rate, brute_profile


@pytest.fixture
def frame(rng):
    frame = pd.DataFrame(rng.normal(size=(150, 3)), columns=list("abc"))
    frame.loc[90:, "b"] += 3
    return frame.assign(c=frame["c"].round().astype(int))


@pytest.mark.parametrize("weight", ["uniform", "anderson-darling"])
def test_profiles_are_summed_and_shared_out(frame, weight):
    profiles = np.array([brute_profile(frame[name], weight) for name in frame])
    result = cvm_test(frame * [1e6, 1, 1e-6], weight=weight)
    assert_allclose(result.profile, profiles.sum(axis=0))
    assert result.change_point == 90
    assert_allclose(
        result.column_shares[list("abc")], profiles[:, 90] / profiles[:, 90].sum()
    )
    assert result.summary().index("column b") < result.summary().index("column a")


@pytest.mark.parametrize(
    ("options", "tolerance"),
    [({}, 0.01), ({"calibration": "bootstrap"}, 0), ({"dependence": "serial"}, 0.02)],
)
def test_constant_and_repeated_columns_are_harmless(rng, options, tolerance):
    x = rng.normal(size=300) + 0.3 * (np.arange(300) > 150)
    alone = cvm_test(x, **options).pvalue
    assert cvm_test(np.c_[np.ones(300), x], **options).pvalue == alone
    repeated = cvm_test(np.c_[x, x, 2 * x], **options).pvalue
    assert repeated == pytest.approx(alone, abs=tolerance, rel=10 * tolerance)


@pytest.mark.parametrize("weight", ["uniform", "anderson-darling"])
@pytest.mark.parametrize(("d", "correlation"), [(2, 0.9), (10, 0), (10, 0.9), (100, 0)])
def test_limit_law_matches_row_permutations(rng, d, correlation, weight):
    x = (1 - correlation) ** 0.5 * rng.normal(size=(200, d))
    x += correlation**0.5 * rng.normal(size=(200, 1))
    x[:, 0] = x[:, 0].round()
    limit = cvm_test(x, weight=weight, calibration="asymptotic").critical_value
    runs = 2999
    # Rates of 3.5% and 6.5%, widened by 3.5 standard errors of these permutations.
    high, low = (
        cvm_test(
            x, weight=weight, calibration="bootstrap", n_resamples=runs, alpha=alpha
        )
        for alpha in (0.023, 0.081)
    )
    assert low.critical_value < limit < high.critical_value


def test_serial_respects_dependence_across_columns_and_time(rng):
    series = [
        np.c_[x[1:], x[:-1], x[1:] + rng.normal(size=200)]
        for x in ar1(rng, (201, 500), 0.5).T
    ]
    assert_rate([cvm_test(x, dependence="serial").reject for x in series], 0.03, 0.07)


def test_weighted_permutations_with_very_different_tie_patterns(rng):
    x = np.c_[rng.normal(size=7), np.arange(7) == 3]
    scores = np.array(
        [
            sum(
                brute_profile(column, "anderson-darling")[1:].mean()
                for column in x[list(order)].T
            )
            for order in permutations(range(7))
        ]
    )
    expected = np.mean(scores >= scores[0] - 1e-10)
    assert cvm_test(x, weight="anderson-darling").pvalue == pytest.approx(expected)


def test_a_row_with_any_missing_value_is_skipped(frame):
    holed = frame.copy()
    holed.loc[3, "a"] = holed.loc[7, "b"] = holed.loc[8, "b"] = np.nan
    with pytest.raises(
        ValueError, match="3 missing values .most in column 'b'.*position 3"
    ):
        cvm_test(holed)
    result = cvm_test(holed, nan_policy="omit")
    assert (result.change_point, result.pvalue) == (90, cvm_test(holed.dropna()).pvalue)


@pytest.mark.parametrize("labels", [pd.date_range("2020", periods=150), ["x"] * 150])
def test_label_column_is_named(frame, labels):
    with pytest.raises(TypeError, match=r"Column 'when'.*set_index\('when'\)"):
        cvm_test(frame.assign(when=labels))


@pytest.mark.parametrize("counter", [np.arange(150), 2000 + np.arange(150) // 50])
def test_counting_column_warns(frame, counter):
    with pytest.warns(UserWarning, match="'year' only counts up"):
        cvm_profile(frame.assign(year=counter))
