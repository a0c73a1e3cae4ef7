"""The test at a known split."""

import datetime
import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

from sktime_cvm import AutocorrelationWarning, cvm_test

from ...reference import ar1, assert_rate, brute_profile, exact_scores

DAYS = pd.date_range("2025-02-01", periods=60)


@pytest.mark.parametrize(
    ("before", "after"), [(3, 5), (12, 9), (14, 20), (21, 21), (300, 45)]
)
@pytest.mark.filterwarnings("ignore:A steady trend")
def test_agrees_with_scipy(rng, before, after):
    x, y = rng.normal(size=before), rng.normal(0.4, size=after)
    result, expected = cvm_test([*x, *y], at=before), stats.cramervonmises_2samp(x, y)
    assert result.statistic == pytest.approx(expected.statistic)
    assert result.pvalue == pytest.approx(expected.pvalue, rel=1e-4)
    assert result.change_point == before
    assert result.reject == (result.statistic > result.critical_value)


def every_pvalue(columns, k, sides, weight="uniform"):
    """The share of ``sides`` that, put first, score as high as the first k rows do."""
    rows = np.arange(len(columns[0]))
    scores = [
        sum(
            exact_scores(x[[*side, *np.delete(rows, side)]], [k], weight)[0]
            for x in columns
        )
        for side in [range(k), *sides]
    ]
    return np.mean(np.array(scores[1:]) >= scores[0] * (1 - 1e-9))


def assert_close_to(pvalue, exact, resamples):
    assert abs(pvalue - exact) < 4 * np.sqrt(exact * (1 - exact) / resamples) + 1e-3


@pytest.mark.parametrize("weight", ["uniform", "anderson-darling"])
@pytest.mark.parametrize(
    "columns",
    [
        [[5, 3, 3, 9, 1, 2, 3, 7, 0, 0, 4, 2, 6]],
        [[1, 1, 0, 2, 0, 0, 0, 1, 0, 2, 0, 1, 0]],
        [[0, 4, 0, -1, 0, 0, 0, 0, 0, 2, 0, 0, 0]],
        [
            [5, 3, 3, 9, 1, 2, 3, 7, 0, 0, 4, 2, 6],
            [1, 0, 1, 1, 0, 0, 1, 0, 0, 0, 1, 0, 0],
        ],
    ],
    ids=["ties", "few values", "rare events", "two columns"],
)
def test_permutations_agree_with_brute_force(columns, weight):
    x = np.array(columns).T
    exact = every_pvalue(x.T, 4, itertools.combinations(range(13), 4), weight)
    for data, at in (x, 4), (x[::-1], 9):
        assert cvm_test(data, at=at, weight=weight).pvalue == pytest.approx(exact)
        drawn = cvm_test(data, at=at, weight=weight, n_resamples=700)
        assert_close_to(drawn.pvalue, exact, 700)


def test_a_season_is_permuted_within_its_phases(rng):
    x = (rng.normal(size=14) + (np.arange(14) < 5)) + 50 * (np.arange(14) % 2)
    ranks = np.empty(14)
    ranks[::2], ranks[1::2] = stats.rankdata(x[::2]), stats.rankdata(x[1::2])
    sides = itertools.product(
        itertools.combinations(range(0, 14, 2), 3),
        itertools.combinations(range(1, 14, 2), 2),
    )
    exact = every_pvalue([ranks], 5, [even + odd for even, odd in sides])
    assert_close_to(cvm_test(x, at=5, sp=2).pvalue, exact, 9999)


def test_a_short_side_is_compared_with_every_stretch_of_its_length(rng):
    x = ar1(rng, 80, 0.7)
    exact = every_pvalue([x], 6, [(np.arange(6) + shift) % 80 for shift in range(80)])
    assert cvm_test(x, at=6, dependence="serial").pvalue == pytest.approx(exact)
    x[-6:] += 10
    assert cvm_test(x, at=74, dependence="serial").pvalue == pytest.approx(1 / 80)


@pytest.mark.parametrize(
    ("draw", "options"),
    [
        (lambda rng: rng.normal(size=200), {}),
        (lambda rng: rng.poisson(1, 200), {}),
        (lambda rng: ar1(rng, 200, 0.7), {"dependence": "serial", "n_resamples": 199}),
    ],
    ids=["normal", "tied", "autocorrelated"],
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_level(rng, draw, options):
    pvalues = np.array(
        [
            cvm_test(draw(rng), at=rng.integers(30, 170), **options).pvalue
            for _ in range(300)
        ]
    )
    assert_rate(pvalues <= 0.05, 0.05, 0.05)
    assert_rate(pvalues <= 0.3, 0.3, 0.3)


def test_the_limit_for_ties_has_the_mean_of_all_permutations():
    x = np.array([0, 1, 0, 2, 1, 1, 3, 0, 2, 0])
    scores = [
        exact_scores(x[[*side, *np.delete(np.arange(10), side)]], [4])[0]
        for side in itertools.combinations(range(10), 4)
    ]
    # A mean is the integral of the quantiles.
    mean = integrate.fixed_quad(
        lambda logs: [
            np.exp(log)
            * cvm_test(
                x, at=4, calibration="asymptotic", alpha=np.exp(log)
            ).critical_value
            for log in logs
        ],
        -14,
        0,
        n=25,
    )[0]
    assert mean == pytest.approx(np.mean(scores), rel=0.005)


def test_a_long_series_with_a_short_side_or_rare_events(rng):
    x = rng.normal(size=200_000)
    x[-5:] += 5
    assert cvm_test(x, at=len(x) - 5).pvalue == 1e-4
    events = np.zeros(200_000)
    events[rng.choice(100_000, 6, replace=False)] = 1
    assert_close_to(cvm_test(events, at=100_000).pvalue, 2 / 2**6, 9999)


def test_categories_and_columns_report_their_effect(rng):
    status = [*rng.choice(["ok", "slow"], 40, p=[0.9, 0.1]), *["down"] * 20]
    frame = pd.DataFrame(
        {"status": pd.Categorical(status), "z": rng.normal(size=60)}, DAYS
    )
    result = cvm_test(frame, at=DAYS[40])
    assert result.reject and result.column_shares.idxmax() == "status"
    effect = result.effect()
    assert effect.loc["status", "median_after"] == "down"
    assert effect.loc["z", "median_before"] == pytest.approx(frame["z"][:40].median())


@pytest.mark.parametrize(
    ("index", "at"),
    [
        (DAYS, 30),
        (DAYS, "2025-03-03"),
        (DAYS.as_unit("s"), "2025-03-02 14:00:00.5"),
        (DAYS, datetime.date(2025, 3, 3)),
        (DAYS, np.datetime64("2025-03-03")),
        (DAYS.tz_localize("Asia/Tokyo"), "2025-03-03"),
        (DAYS.tz_localize("Asia/Tokyo"), "2025-03-02 15:00Z"),
        (DAYS.date, "3 March 2025"),
        (DAYS.strftime("%Y-%m-%d"), datetime.date(2025, 3, 3)),
        (pd.period_range("2020-01", periods=60, freq="M"), "2022-07-15"),
        (DAYS - DAYS[0], "30D"),
        (np.arange(1900, 1960), 1930),
        (np.arange(60) / 2, 14.8),
        ([f"build {i}" for i in range(60)], "build 30"),
    ],
)
def test_dates_and_labels(rng, index, at):
    x = pd.Series(rng.normal(size=60), index)
    result = cvm_test(x, at=at)
    assert (result.change_point, result.change_label) == (30, x.index[30])
    assert result.statistic == pytest.approx(brute_profile(x)[30])


def test_an_integer_that_could_be_either_is_a_position_and_warns(rng):
    x = pd.Series(rng.normal(size=60), range(10, 70))
    with pytest.warns(UserWarning, match="pass at=30.0"):
        assert cvm_test(x, at=30).change_label == 40
    assert cvm_test(x, at=30.0).change_label == 30


def test_missing_rows_do_not_move_the_split(rng):
    x = pd.Series(rng.normal(size=60), DAYS).mask(np.isin(np.arange(60), [3, 30]))
    result = cvm_test(x, at=30, nan_policy="omit")
    assert result.change_point == 31
    assert result.pvalue == cvm_test(x.dropna().to_numpy(), at=29).pvalue


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"at": "2026-03-03"}, "inside the series.*2025-02-01.*2025-04-01"),
        ({"at": "2024-03-03"}, "inside the series"),
        ({"at": 0}, "after its first row"),
        ({"at": -5}, "inside the series"),
        ({"at": 60}, "inside the series"),
        ({"at": "soon"}, "cannot be placed"),
        ({"at": 0.5}, "cannot be placed"),
        ({"at": "2025-03-03 00:00Z"}, "cannot be placed"),
        ({"at": True}, "one position, date"),
        ({"at": [10, 20]}, "one position, date"),
        ({"at": pd.NaT}, "one position, date"),
        ({"at": 3, "min_size": 5}, "min_size=5"),
        ({"at": 30, "statistic": "max"}, "belong to a search"),
        ({"at": 30, "location": "refined"}, "belong to a search"),
    ],
)
def test_errors(rng, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        cvm_test(pd.Series(rng.normal(size=60), DAYS), **options)


def test_a_date_needs_dates_and_too_few_rows_warn():
    with pytest.raises(ValueError, match="its dates as a pandas index"):
        cvm_test([1, 2, 3, 4], at="2025-03-03")
    with pytest.warns(UserWarning, match="cannot reject.*0.333"):
        cvm_test([1, 2, 3, 4], at=2)


def test_the_result_reports_the_effect_and_no_interval(nile):
    result = cvm_test(nile, at=1899)
    assert "two-sample" in result.summary() and "1130 -> 842.5" in result.summary()
    assert "median" in cvm_test(nile.loc[1899:], at=1940).summary()
    legend = [text.get_text() for text in result.plot().legends[0].get_texts()]
    assert "tested split" in legend and "95% interval" not in legend
    with pytest.raises(ValueError, match="no confidence"):
        result.confidence_interval()


def test_autocorrelation_warns(rng):
    with pytest.warns(AutocorrelationWarning):
        cvm_test(ar1(rng, 200, 0.8) + 3 * (np.arange(200) >= 100), at=100)
