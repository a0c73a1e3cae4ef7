"""What a background must not swallow, and what the calendar must not pass off as a change."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.datasets import macrodata

from sktime_cvm import find_changes
from sktime_cvm.model_selection import f1_score

from .. import drawn, sized
from .test_segmenter import changes, finds


def periods(x):
    return find_changes(x).decompose().attrs["periods"]


def test_two_hundred_steps_of_two_deviations(rng):
    lengths = rng.integers(50, 151, 201)
    levels = np.cumsum(2 * rng.choice([-1, 1], 201))
    x = rng.normal(np.repeat(levels, lengths))
    assert f1_score(lengths.cumsum()[:-1], changes(x), margin=10) > 0.95


@pytest.mark.parametrize("background", ["flat", "trending", "seasonal", "AR(0.5)"])
def test_several_moderate_steps(rng, background):
    draw, long_run_variance = sized.BACKGROUNDS[background]
    scores = []
    for _ in range(15):
        lengths = rng.integers(30, 70, rng.integers(4, 16))
        levels = np.cumsum(
            2 * long_run_variance**0.5 * rng.choice([-1, 1], len(lengths))
        )
        x = np.repeat(levels, lengths) + draw(rng, lengths.sum())
        scores.append(f1_score(lengths.cumsum()[:-1], changes(x), margin=6))
    assert np.mean(scores) > 0.85


def test_a_level_that_wanders_under_noise_gets_a_few_changes(rng):
    counts = np.array(
        [len(changes(rng.normal(rng.normal(0, 0.3, 1000).cumsum()))) for _ in range(30)]
    )
    assert np.mean((counts > 0) & (counts <= 10)) >= 0.83


def test_a_spread_that_wanders_gets_a_few_steps(rng):
    x = rng.normal(size=3000) * np.exp(rng.normal(0, 0.04, 3000).cumsum())
    kinds = find_changes(x).describe()["kind"]
    assert 0 < len(kinds) <= 20 and (kinds == "spread").all()


@pytest.mark.parametrize("noise", [0, 0.05])
def test_a_trend_that_turns_round_gets_a_bend_at_its_top(rng, noise):
    x = np.cos(3 * (np.arange(400) - 160) / 400) + noise * rng.normal(size=400)
    table = find_changes(x).describe()
    (top,) = table[(table["before"] > 0) & (table["after"] < 0)].itertuples()
    assert len(table) <= 3 and (table["kind"] == "slope").all()
    assert abs(top.change_point - 160) < 400 / 6


def test_in_a_table_a_turn_is_reported_beside_a_sharp_change(rng):
    hill = 20 * np.sin(np.arange(400) / 127) + rng.normal(size=400)
    flat = rng.normal(size=400)
    assert finds(np.c_[hill, flat], [200], 30)
    assert finds(np.c_[hill, flat + 5 * (np.arange(400) >= 300)], [200, 300], 30)


def test_without_a_trend_no_level_wanders(rng):
    x = rng.normal(rng.normal(0, 0.3, 500).cumsum())
    result = find_changes(x, trend="none")
    moves = np.flatnonzero(np.abs(np.diff(result.decompose()["trend"])) > 1e-6) + 1
    assert moves.tolist() == result.change_points.tolist() != []


def test_a_week_that_is_shut_each_year(rng):
    found = []
    for _ in range(20):
        first = pd.Timestamp("2017") + pd.Timedelta(days=rng.integers(700))
        days = pd.date_range(first, periods=rng.integers(3 * 365, 5 * 365))
        sales = rng.normal(100 + 0.01 * np.arange(len(days)), rng.uniform(2, 10))
        sales += rng.normal(0, 8, 7)[days.day_of_week]
        sales += rng.uniform(0, 20) * np.sin(days.day_of_year.to_numpy() / 58.13)
        is_shut = days.isocalendar()["week"] == rng.choice([32, rng.integers(1, 53)])
        x = pd.Series(np.where(is_shut, 0, sales), days)
        found.append(len(changes(x)) > 0)
    assert np.mean(found) <= 0.2
    x.iloc[600:] += 40
    assert finds(x, [600], 3)


def test_minutes_that_are_lower_at_weekends(rng):
    found = []
    for _ in range(10):
        first = pd.Timestamp("2024-03-04") + pd.Timedelta(days=rng.integers(7))
        minutes = pd.date_range(first, periods=21 * 1440, freq="min")
        turns = np.arange(len(minutes)) / 1440 + rng.random()
        level = 20 + rng.choice([0, 3, 10]) * np.sin(2 * np.pi * turns)
        lower = (
            level * rng.uniform(0.4, 0.9)
            if rng.integers(2)
            else level - rng.uniform(1, 15)
        )
        x = pd.Series(
            rng.normal(np.where(minutes.day_of_week >= 5, lower, level)), minutes
        )
        found.append(len(changes(x)) > 0)
    assert np.mean(found) <= 0.2


def test_no_season_is_invented(rng):
    """Bursts put peaks in the periodogram, whose patterns then predict nothing."""
    assert periods(macrodata.load_pandas().data["realint"]) == []
    invented = []
    for _ in range(40):
        x = rng.normal(size=rng.integers(200, 1000))
        for start in rng.integers(len(x) - 30, size=rng.integers(2, 8)):
            x[start : start + rng.integers(5, 30)] *= rng.uniform(4, 20)
        invented.append(bool(periods(x)))
    assert np.mean(invented) <= 0.05


def test_a_slow_season_of_four_cycles_is_no_wandering(rng):
    x = 20 * np.sin(np.arange(1461) / 58.13) + 6 * sized.explained.autoregressive(
        rng, 1461, 0.8
    )
    assert_allclose(periods(x), [365], atol=1)


def test_a_sawtooth_of_any_period_is_a_season(rng):
    teeth = [30 * (np.arange(9 * p) % p) / p for p in rng.integers(41, 150, 20)]
    assert np.mean([len(changes(rng.normal(x))) > 0 for x in teeth]) <= 0.2


def test_two_lines_that_meet_in_a_few_rows(rng):
    right = []
    for _ in range(60):
        t = np.arange(rng.integers(12, 21))
        row, bend = rng.integers(6, len(t) - 5), drawn.log_uniform(rng, 0.3, 3)
        x = rng.normal() * t + rng.choice([-1, 1]) * bend * np.maximum(t - row + 1, 0)
        table = find_changes(x.round(2)).describe()
        right.append(
            table["kind"].tolist() == ["slope"]
            and abs(table["change_point"][0] - row) <= 1
        )
    assert np.mean(right) >= 0.9


def test_rare_events_that_become_five_times_as_common(rng):
    series = rng.random((40, 2000)) < np.repeat([0.01, 0.05], 1000)
    assert np.mean([finds(1.0 * x, [1000], 400) for x in series]) >= 0.75


def test_a_running_total_of_occasional_orders_is_no_staircase(rng):
    totals = np.cumsum(
        rng.poisson(3, (20, 800)) * (rng.random((20, 800)) < 0.1), axis=1
    )
    assert max(len(changes(x)) for x in totals) <= 4


@pytest.mark.parametrize("distance", [-4, -3, 3, 5])
@pytest.mark.parametrize("glitch", [-150, 150])
def test_a_glitch_does_not_move_the_step_beside_it(rng, distance, glitch):
    x = rng.normal(50.0 * (np.arange(200) >= 100))
    x[100 + distance] += glitch
    assert changes(x, alpha=0.001).tolist() == [100]


def test_a_clean_season_that_triples_is_no_curve(rng):
    t = np.arange(200)
    series = np.sin(t * np.pi / 5) * np.where(t < 100, 2, 6) + rng.normal(
        0, 0.3, (15, 200)
    )
    assert np.mean([finds(x, [100], 5) for x in series]) >= 0.8
