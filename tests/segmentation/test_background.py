"""Trend, season and random walk are background; what happens on top of them is not."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from sktime_cvm import CvMSegmenter, find_changes

from ..benchmarks.known_series import BACKGROUNDS, CHANGES, HOURS, SINE, WEEK, T
from ..reference import assert_rate
from .test_segmenter import changes, finds


def describe(x, **options):
    return CvMSegmenter(**options).fit(x).describe(x)


def decompose(x, **options):
    return CvMSegmenter(**options).fit(x).decompose(x)


@pytest.mark.parametrize("name", [*BACKGROUNDS, *CHANGES])
def test_what_a_person_sees(rng, name):
    case = (BACKGROUNDS | CHANGES)[name]
    assert (
        np.mean(
            [case.is_right(changes(case.draw(rng), **case.options)) for _ in range(50)]
        )
        >= 0.78
    )


@given(
    st.lists(
        st.tuples(st.integers(1, 40), st.floats(-9, 9), st.floats(-1, 1)),
        min_size=1,
        max_size=8,
    ),
    st.sampled_from([0, 0.01, 1]),
    st.sampled_from([np.array, np.cumsum, np.round, np.sign, np.exp]),
    st.floats(1e-6, 0.9),
    st.integers(1, 6),
)
@pytest.mark.filterwarnings("ignore:.*rounding error")
def test_every_report_is_significant_and_whole(
    pieces, noise, disguise, alpha, min_size
):
    x = np.concatenate([np.zeros(12), *(a + b * np.arange(m) for m, a, b in pieces)])
    x = disguise(x + noise * np.random.default_rng(len(x)).standard_t(3, len(x)))
    table = describe(x, alpha=alpha, min_size=min_size)
    assert (table["pvalue"] <= alpha).all() and table["effect"].between(0, 1).all()
    assert table["change_point"].between(table["low"], table["high"]).all()
    assert np.diff(table["change_point"], prepend=0, append=len(x)).min() >= min_size
    assert_allclose(
        decompose(x, min_size=min_size).sum(axis=1), x, atol=1e-9 * np.abs(x).max()
    )


@pytest.mark.parametrize(
    "x", [0.1 * T + 3, SINE, WEEK[T % 7] + 0.5 * T, np.exp(0.02 * T)]
)
def test_a_background_without_noise_has_no_change(x):
    assert changes(x).tolist() == []


@pytest.mark.parametrize("size", [30, 1e6, np.inf])
def test_a_lone_outlier_is_no_change(rng, size):
    def drawn(background):
        noise = rng.normal(size=300)
        return noise.cumsum() if background is None else background + noise

    series = [
        np.where(where == T, size, drawn(background))
        for where in (0, 150, 299)
        for background in (0, 0.1 * T, SINE, None)
        for _ in range(5)
    ]
    assert np.mean([len(changes(x)) > 0 for x in series]) <= 0.14


def test_a_zigzag_near_a_usual_period_is_no_season(rng):
    corners = np.linspace(0, 3000, 10)
    heights = [0, 100, 20, 90, -50, 30, 0, 100, 50, 130]
    x = np.interp(np.arange(3000), corners, heights) + rng.normal(size=3000)
    assert_allclose(changes(x), corners[1:-1], atol=10)


def test_decompose_recovers_the_parts(rng):
    trend = 0.01 * HOURS + 5 * (HOURS >= 700)
    season = 4 * np.sin(2 * np.pi * HOURS / 24) - 3 * (HOURS % 168 >= 120)
    x = pd.Series(
        trend + season + 0.3 * rng.normal(size=1008),
        pd.date_range("2024", periods=1008, freq="h"),
    )
    for sp in ("auto", [24, 168]):
        parts = decompose(x, sp=sp)
        assert parts.attrs["periods"] == [24, 168] and parts.index.equals(x.index)
        assert (
            np.std(parts["trend"] - trend) < 0.1
            and np.std(parts["season"] - season) < 0.2
        )
    assert decompose(x, sp=1).attrs["periods"] == []
    both = decompose(pd.DataFrame({"x": x, "flat": 2.0}))
    assert both.attrs["periods"] == {"x": [24, 168], "flat": []}
    assert (both["flat", "trend"] == 2).all()


def test_decompose_shows_growth_and_a_walk(rng):
    growth, walk = 100 * np.exp(0.01 * T), rng.normal(size=300).cumsum()
    x = growth * np.exp(SINE / 25 + 0.02 * rng.normal(size=300))
    assert_allclose(decompose(x)["trend"], growth, rtol=0.05)
    assert decompose(walk)["residual"].std() < 1.5 < walk.std()


def test_gaps_shift_neither_phase_nor_trend(rng):
    x = 3 * WEEK[T % 7] + 0.3 * T + 5 * (T >= 170) + rng.normal(size=300)
    x[[3, 40, 41, 42, *range(90, 120), 250]] = np.nan
    assert changes(x, nan_policy="omit").tolist() == [170]
    assert (
        decompose(x, nan_policy="omit")["trend"].isna().tolist() == np.isnan(x).tolist()
    )


def test_without_a_trend_a_ramp_is_steps_or_memory(rng):
    x = 0.05 * T + rng.normal(size=300)
    with pytest.warns(UserWarning, match="autocorrelated"):
        assert len(changes(x, trend="none", dependence="independent")) > 4


@pytest.mark.parametrize("kind", ["level", "spread", "slope", "shape"])
def test_kinds_and_effects(rng, kind):
    late, right = np.arange(1200) >= 600, []
    for noise in rng.normal(size=(20, 1200)):
        x = {
            "level": noise + late,
            "spread": noise * (1 + 3 * late),
            "slope": noise + 0.05 * np.cumsum(late),
            "shape": np.where(late, (noise**2 - 1) / 2**0.5, noise),
        }[kind]
        result = find_changes(x)
        rows = list(result.describe().itertuples())
        if len(rows) != 1 or rows[0].kind != kind:
            right.append(False)
            continue
        (row,), peak = rows, result.profile.argmax()
        right.append(row.low <= min(600, peak) and max(600, peak) <= row.high)
        if kind != "slope":
            sides = np.split(x, [row.change_point])
            assert row.effect == pytest.approx(stats.ks_2samp(*sides).statistic)
    assert np.mean(right) >= 0.7


def test_the_effect_on_a_line_is_net_of_it(rng):
    t = np.arange(4000)
    table = describe(rng.normal(size=4000) + 2 * (t >= 2000) + 0.1 * t)
    assert table["effect"].max() == pytest.approx(2 * stats.norm.cdf(1) - 1, abs=0.05)


def test_min_effect_drops_what_is_significant_but_trivial(rng):
    x = np.repeat([0, 0.2, 5], 5000) + rng.normal(size=15_000)
    assert finds(x, [5000, 10_000], 500)
    assert changes(x, min_effect=0.2).tolist() == [10_000]


def test_a_small_shift_in_many_columns(rng):
    series = rng.normal(size=(10, 400, 30)) + 0.25 * (np.arange(400) >= 200)[:, None]
    assert sum(finds(x, [200], 20) for x in series) >= 8


def test_plot_draws_the_background(rng):
    x = SINE + 0.05 * T + 4 * (T >= 200) + rng.normal(size=300)
    figure = CvMSegmenter().fit(x).plot(x)
    lines = {line.get_label(): line.get_ydata() for line in figure.axes[0].lines}
    assert_allclose(lines["trend"], decompose(x)["trend"])
    assert "trend + season" in lines and "level" in figure.axes[0].texts[0].get_text()


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("trend", True),
        ("sp", 0),
        ("sp", 7.5),
        ("sp", "weekly"),
        ("sp", 200),
        ("min_effect", 2),
    ],
)
def test_bad_options_are_named(name, value):
    with pytest.raises(ValueError, match=f"{name}.*{value}"):
        CvMSegmenter(**{name: value}).fit(SINE)


@pytest.mark.parametrize("n", [15_000, 100_000])
@pytest.mark.parametrize("trend", ["auto", "none"])
def test_a_long_walk_has_no_staircase(rng, n, trend):
    walks = rng.normal(size=(600_000 // n, n)).cumsum(axis=1)
    counts = np.array([len(changes(x, trend=trend)) for x in walks])
    assert np.mean(counts > 0) <= 0.34
    assert counts.max() <= 3


def test_wet_seasons_are_a_season_and_no_changes(rng):
    """Five or six years of daily rain, with downpours of ten times the usual shower."""
    seasonal, flooded = [], []
    for _ in range(60):
        days = np.arange(rng.integers(1800, 2200)) + rng.integers(365)
        damp = rng.exponential(size=len(days)) - 1 + np.sin(2 * np.pi * days / 365.25)
        result = find_changes(np.maximum(damp - rng.uniform(0, 0.8), 0) ** 1.5)
        seasonal.append(result.decompose().attrs["periods"] in ([365], [365.25]))
        flooded.append(len(result.change_points) > 2)
    assert np.mean(seasonal) >= 0.85
    assert np.mean(flooded) <= 0.1


def test_a_season_of_events_gives_them_no_change_of_spread(rng):
    """7% get a report, and 13% would if their amplitude were taken to drift."""

    def rain(n):
        damp = rng.exponential(size=n) - 1 + np.sin(np.pi * np.arange(n) / 6)
        return np.maximum(damp - 0.6, 0) ** 1.5

    found = [changes(rain(rng.integers(150, 600)), sp=12) for _ in range(600)]
    assert_rate([len(rows) > 0 for rows in found], 0, 0.07)
