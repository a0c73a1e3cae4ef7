"""Broken lines, their test, and changes of level that take several rows."""

import re
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import signal

from sktime_cvm import find_changes
from sktime_cvm._segmentation.trend_model import broken_line
from sktime_cvm._segmentation.trend_model.state_space import Series
from sktime_cvm.datasets import load_seatbelts

from .. import drawn
from ..reference import ar1

generators = st.integers(0, 10**6).map(np.random.default_rng)


def drawn_series(rng, n):
    times = rng.uniform(0.5, 2, n).cumsum()
    values, scale = rng.normal(size=n).cumsum(), rng.uniform(0.5, 2, n)
    return Series(values, times, scale, 0.0, scale)


def by_regression(series, knots):
    """The fit on a line, a hinge for each knot, and a step for each jump; and its squares."""
    values, times, scale, *_ = series
    columns = [np.ones(len(times)), times]
    for row, is_bend in knots.items():
        columns.append(np.maximum(times - times[row - 1], 0))
        columns += [] if is_bend else [times >= times[row]]
    design = np.transpose(columns)
    fitted = (
        design @ np.linalg.lstsq(design / scale[:, None], values / scale, rcond=None)[0]
    )
    return fitted, np.sum(((values - fitted) / scale) ** 2)


@given(generators)
def test_a_broken_line_is_the_regression_on_hinges_and_steps(rng):
    series = drawn_series(rng, 40)
    knots = {
        int(row): rng.random() < 0.5 for row in rng.choice(range(4, 38, 4), 3, False)
    }
    fitted = broken_line.broken_line(*series[:2], series.scale**-2, knots)
    assert_allclose(fitted, by_regression(series, knots)[0], atol=1e-6)
    whole = by_regression(series, {})[1]
    gains = [whole - by_regression(series, {row: False})[1] for row in range(2, 39)]
    found = broken_line.chow_gains(series.times, series.values, series.scale**-2, 2)[0]
    assert_allclose(found[2:39], gains, 1e-3, 1e-6)


def test_the_knots_are_nearly_always_the_best_of_all(rng):
    excesses = []
    for _ in range(25):
        series = drawn_series(rng, 18)
        lists, squares = broken_line.best_knots(series, 3, True)
        assert_allclose(
            squares, [by_regression(series, k)[1] for k in lists], atol=1e-6
        )
        for knots, found in zip(*broken_line.best_knots(series, 3, False), strict=True):
            if 0 < len(knots) <= 2:
                least = min(
                    by_regression(series, dict.fromkeys(rows, True))[1]
                    for rows in combinations(range(3, 16), len(knots))
                    if np.diff([0, *rows]).min() >= 3
                )
                excesses.append(found / least - 1)
    assert len(excesses) > 20 and min(excesses) > -1e-9
    assert np.mean(np.array(excesses) < 1e-6) > 0.8 and max(excesses) < 0.1


def test_two_lines_that_meet_in_autocorrelated_noise(rng):
    found = []
    for _ in range(40):
        n = rng.integers(60, 200)
        row = int(n * rng.uniform(0.4, 0.7))
        x = 18 * np.maximum(np.arange(n) - row, 0) / (n - row) + ar1(rng, n, 0.5)
        table = find_changes(x).describe()
        near = (table["change_point"] - row).abs() <= n / 8
        found.append(near.any() and len(table) <= 2)
    assert np.mean(found) >= 0.8


def test_a_knot_lies_in_its_interval_and_its_size_too(rng):
    held = []
    for _ in range(60):
        x = 0.15 * np.maximum(np.arange(300) - 179, 0) + ar1(rng, 300, 0.4)
        row = find_changes(x).describe().query("kind == 'slope'").head(1)
        held += [
            (r.low <= 180 <= r.high, r.size_low < 0.15 < r.size_high)
            for r in row.itertuples()
        ]
    assert len(held) > 50 and (np.mean(held, axis=0) > 0.82).all()


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng, n: rng.normal(size=n).cumsum(),
        lambda rng, n: np.exp(3 * np.arange(n) / n + 0.05 * rng.normal(size=n)),
        lambda rng, n: signal.lfilter([1], [1, -1.7, 0.85], rng.normal(size=n + 99))[
            99:
        ],
    ],
    ids=["walk", "growth", "oscillation"],
)
def test_a_background_seldom_gets_a_slope(rng, draw):
    tables = (
        find_changes(draw(rng, rng.integers(60, 400))).describe() for _ in range(120)
    )
    # At the nominal 2.5%, 9 or more come once in 300 times.
    assert sum((table["kind"] == "slope").any() for table in tables) < 9


def test_a_walks_own_turns_do_not_share_the_p_value_of_a_new_drift(rng):
    """About 5% get a second knot, or none. At that rate, 23 or more come once in 400 times."""
    walks = rng.normal(np.arange(300) >= 200, size=(250, 300)).cumsum(axis=1)
    counts = [len(find_changes(x).change_points) for x in walks]
    assert np.count_nonzero(np.not_equal(counts, 1)) < 23


@pytest.mark.parametrize("duration", [1, 2, 3, 6, 11, 25])
def test_a_move_over_several_rows_is_one_change_with_its_whole_size(rng, duration):
    t = np.arange(400)
    level = np.interp(t, [199, 199 + duration], [100, 60])
    result = find_changes(rng.normal(level + 3 * np.sin(t * np.pi / 6)), alpha=0.01)
    (row,) = result.describe().itertuples()
    assert row.kind == "level" and abs(row.duration - duration) <= duration / 8
    assert abs(row.change_point - (200 + (duration - 1) // 2)) <= np.ceil(
        duration / 8
    ) * (duration > 1)
    assert row.size == pytest.approx(-40, abs=0.6)
    assert_allclose(result.decompose()["trend"], level, atol=2)
    assert (f"over {row.duration} rows" in result.summary()) == (duration > 1)


def test_sizes_are_those_of_the_drawn_trend(rng):
    t = np.arange(500)
    x = 20 * np.sin(t / 130) + 12 * (t >= 330) + rng.normal(0, 0.1, 500).cumsum()
    result = find_changes(x + rng.normal(size=500))
    table, moves = result.describe(), result.decompose()["trend"].diff()
    assert {"level", "slope"} <= set(table["kind"])
    for row in table.itertuples():
        before, at, after = moves[row.change_point - 1 : row.change_point + 2]
        if row.kind == "slope":
            assert_allclose([row.before, row.after], [before, after])
        elif row.kind == "level":
            assert row.size == pytest.approx(at, abs=abs(after) + 1e-9)


def test_a_spread_that_collapses_keeps_its_interval_above_nothing(rng):
    x = rng.standard_t(3, 60) * np.repeat([30, 1], [15, 45])
    row = next(find_changes(x).describe().query("kind == 'spread'").itertuples())
    assert -row.before < row.size_low < row.size < row.size_high < 0


def test_a_positive_level_is_never_said_to_lose_more_than_all(rng):
    series = rng.lognormal(size=(20, 60)) * np.repeat([1, 0.05], [10, 50])
    words = " ".join(find_changes(x).summary() for x in series)
    assert max(map(int, re.findall(r"-(\d+)%", words))) == 100


def test_a_flat_trend_steps_only_at_the_reported_changes(rng):
    x = rng.normal(size=300) + np.repeat([0, 20, 80], 100)
    trend = find_changes(x, max_change_points=1).decompose()["trend"]
    assert np.flatnonzero(trend.diff().abs() > 1e-9).tolist() == [200]


def test_the_trend_stays_among_the_data_when_a_daily_job_stops(rng):
    rows = np.arange(960)
    x = rng.normal(10 + 20 * ((rows % 24 < 6) & (rows < 600)), 0.5)
    result = find_changes(x)
    parts, means = result.decompose(), [x[:600].mean(), x[600:].mean()]
    assert result.describe()["kind"].tolist() == ["season"]
    assert_allclose(parts["trend"].iloc[[300, 800]], means, atol=0.3)
    assert_allclose(result.segments()["level"], means, atol=0.3)
    assert "fell by 3" in result.summary()


def test_a_jump_beside_a_change_of_season_keeps_its_row(rng):
    rows = np.arange(720)
    for row in 357, 358, 362, 363:
        wave = np.sin(2 * np.pi * rows / 12) * np.where(rows < 360, 1, 6)
        table = find_changes(rng.normal(wave + 40 * (rows >= row), 0.1)).describe()
        assert table.set_index("change_point").loc[row, "kind"] == "level"


def test_a_table_hides_no_columns_turn_behind_another_change(rng):
    t = np.arange(600)
    x = rng.normal(size=(600, 5))
    x[:, 0] += 8 * (t >= 60)
    x[:, 3] += 0.05 * np.abs(t - 400)
    table = find_changes(x).describe()
    assert table[["column", "kind"]].to_numpy().tolist() == [[0, "level"], [3, "slope"]]


def test_the_seat_belt_law_stays_as_the_history_grows():
    drivers = load_seatbelts()["drivers"]
    for months in range(176, 193):
        newest = find_changes(drivers[:months]).describe().iloc[-1]
        assert newest["low"] <= 169 <= newest["high"] and newest["size"] < 0


def test_a_level_wanders_on_when_its_sensor_gets_quieter(rng):
    """It is told by a few changes, and not by a staircase."""
    counts = []
    for _ in range(20):
        noise = rng.normal(size=1400) * np.repeat([1, 0.3], 700)
        table = find_changes(0.1 * rng.normal(size=1400).cumsum() + noise).describe()
        counts.append((table["kind"] == "level").sum())
    assert np.quantile(counts, 0.9) <= 4


def test_dates_on_which_nothing_depends_leave_a_drift_as_it_is(rng):
    alike = []
    for _ in range(20):
        x = 2 * ar1(rng, 800, 0.99) / 7 + rng.normal(size=800)
        minutes = rng.lognormal(3, 1, 800).cumsum()
        dated = pd.Series(x, pd.to_datetime(np.ceil(60 * minutes), unit="s"))
        counts = [len(find_changes(y).change_points) for y in (x, dated)]
        alike.append(np.ptp(counts) <= 3)
    assert np.mean(alike) >= 0.9


def test_a_steep_slope_is_no_jump(rng):
    for _ in range(10):
        x = np.interp(np.arange(1100), [400, 480], [0, 30]) + rng.normal(size=1100)
        table = find_changes(x).describe()
        assert table["kind"].tolist() == ["slope", "slope"]
        assert_allclose(table["change_point"], [400, 480], atol=8)


@pytest.mark.parametrize("background", [drawn.curve, drawn.walk, drawn.line])
def test_runs_of_wild_rows_are_no_changes_of_spread(rng, background):
    reported = []
    for _ in range(20):
        x = background(rng, 800)
        for start in range(50, 800, 100):
            x[start : start + rng.integers(2, 4)] += rng.choice([-200, 200])
        reported.append("spread" in find_changes(x).describe()["kind"].tolist())
    assert np.mean(reported) <= 0.15  # two standard errors above the level


def test_a_sharp_move_is_not_lost_in_the_slower_one_around_it(rng):
    found = []
    for _ in range(20):
        moves = rng.normal(size=300)
        moves[150:153] += 6
        moves[153:165] += 1
        changes = find_changes(moves.cumsum()).change_points
        found.append(any(abs(changes - 151) <= 1))
    assert np.mean(found) >= 0.9


@pytest.mark.parametrize(
    ("side", "options"), [(60, {"trend": "none"}), (60, {}), (8, {})]
)
@pytest.mark.parametrize("rows", [2, 3])
def test_a_large_move_over_some_rows_has_its_whole_size(rng, side, options, rows):
    for height in (20, 40, 100):
        path = np.clip(np.arange(1 - side, side + rows) / rows, 0, 1)
        x = height * path + rng.normal(size=len(path))
        (size,) = find_changes(x, **options).describe()["size"]
        assert size == pytest.approx(height, abs=3)


def test_the_duration_of_a_held_move_counts_rows(rng):
    readings = rng.normal(size=60) + np.r_[[0] * 30, 50, [100] * 29]
    assert find_changes(readings.repeat(3)).describe()["duration"].tolist() == [4]


def test_many_small_steps_in_autocorrelated_noise_are_no_wandering(rng):
    """Each has seven standard errors, between regimes far longer than the noise's memory."""
    found = []
    for _ in range(8):
        size, phi = rng.uniform(0.4, 0.8), rng.uniform(0.2, 0.6)
        lengths = (rng.uniform(1, 2.5, 31) * 50 / size**2).astype(int)
        levels = (1.15 * size * rng.choice([-1, 1], 31)).cumsum().repeat(lengths)
        noise = signal.lfilter([1 - phi], [1, -phi], rng.normal(size=len(levels)))
        found.append(len(find_changes(levels + noise).change_points))
    assert np.median(found) == pytest.approx(30, abs=2)


@pytest.mark.parametrize("fall", [0, 6])
def test_three_large_moves_of_a_short_walk_are_one_ramp(rng, fall):
    """Its ends are placed by the moves, and an unrelated fall does not dilute it."""
    found = []
    for _ in range(60):
        moves = rng.normal(size=70)
        moves[13] -= fall
        moves[30:33] = 4
        table = find_changes(moves.cumsum()).describe().set_index("change_point")
        found.append(table["duration"].get(31) == 3)
    assert np.mean(found) >= 0.85


def test_a_chance_move_back_does_not_ride_on_a_ramps_p_value(rng):
    """The two would make a dip, but the second is no more than a walk's usual move."""
    riders = []
    for _ in range(40):
        moves = rng.normal(size=400)
        moves[200:203] = 4
        moves[215:235] += -0.6 - moves[215:235].mean()
        table = find_changes(moves.cumsum()).describe()
        riders.append(
            (table["change_point"].between(210, 240) & (table["duration"] > 1)).any()
        )
    assert np.mean(riders) <= 0.1


def test_a_curve_that_fails_the_test_against_a_walk_is_told_as_that(rng):
    x = 8 * np.sin(np.arange(120) / 12) + rng.normal(size=120)
    found = find_changes(x, sp=1)
    assert "would hardly do that" in found.summary()
    strict = find_changes(
        x, sp=1, alpha=found.describe()["pvalue"].min() / 10
    ).summary()
    assert "No change" in strict and "a smooth curve" in strict
    assert "could have done that" in strict


def test_rounded_bursts_do_not_hide_each_other(rng):
    """Each of them is far above the noise, but together they look like a random walk."""
    told = []
    for _ in range(60):
        x, starts = rng.normal(size=400), np.arange(40, 350, 55)
        stops, height = starts + rng.integers(8, 14, 6), rng.uniform(20, 100)
        for start, stop in zip(starts, stops, strict=True):
            x[start:stop] += (
                height
                * np.sin(np.linspace(0.2, 2.9, stop - start))
                * rng.uniform(0.9, 1.1, stop - start)
            )
        found = np.array(find_changes(x, sp=1).change_points)
        told += list(
            found.searchsorted(stops + 3) - found.searchsorted(starts - 3) >= 2
        )
    assert np.mean(told) >= 0.85


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_staircase_without_noise_has_its_steps():
    found = find_changes(np.arange(4.0).repeat(21), min_size=1)
    assert list(found.change_points) == [21, 42, 63]
