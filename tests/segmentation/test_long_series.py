"""The shortcuts for long series must lose no clear change."""

import numpy as np
from numpy.testing import assert_allclose
from scipy import signal

from sktime_cvm import find_changes

from .test_segmenter import changes

T = np.arange(250_000)


def test_a_faint_shift_that_every_column_proposes(rng):
    for _ in range(4):
        x = rng.normal(size=(len(T), 4)) + 0.025 * (T >= 150_000)[:, None]
        assert np.abs(changes(x) - 150_000).min() < 15_000


def test_a_short_spell_of_correlation_is_placed_within_its_block(rng):
    x = rng.normal(size=(len(T), 4))
    spell = slice(100_003, 100_083)
    x[spell, 1:] = 0.99 * x[spell, :1] + 0.14 * x[spell, 1:]
    assert_allclose(changes(x), [spell.start, spell.stop], atol=2)


def test_faint_changes_of_dynamics(rng):
    noise = rng.normal(size=10**6)
    slow, fast = (signal.lfilter([1], [1, -memory], noise) for memory in (0.4, 0.3))
    x = np.where(np.arange(10**6) // 110_000 % 2, slow, fast)[:990_000]
    found = changes(x, changes_in="dynamics")
    assert_allclose(found, np.arange(1, 9) * 110_000, atol=10_000)


def test_small_steps_do_not_pass_for_slow_noise(rng):
    """Each is of eight standard errors, and a small part of the noise's deviation.

    Where they are as like a wandering level, its main turns are reported.
    """
    found_all = 0
    for _ in range(8):
        count, rows = rng.integers(3, 20), rng.integers(2000, 4000)
        levels = rng.choice([-1, 1], count + 1).cumsum() * 8 * np.sqrt(2 / rows)
        found = changes(levels.repeat(rows) + rng.normal(size=rows * (count + 1)))
        assert len(found)
        found_all += {*(found / rows).round()} == {*range(1, count + 1)}
    assert found_all >= 4


def test_slow_stationary_waves_under_noise_are_no_change(rng):
    waves = signal.lfilter([0.03], [1, -0.995], rng.normal(size=100_000))
    assert len(changes(waves + rng.normal(size=100_000))) == 0


def test_a_brief_segment_survives_among_many_weak_candidates(rng):
    x = rng.standard_cauchy(100_000)
    x[60_000:60_040] += 6
    assert_allclose(changes(x), [60_000, 60_040], atol=5)


def test_the_wet_spells_of_long_rain_are_no_segments(rng):
    """Hundreds of them would each gain more than a step costs in normal noise."""
    for _ in range(3):
        damp = signal.lfilter([0.85], [1, -0.5], rng.exponential(size=60_000) - 1)
        rain = np.maximum(damp + np.sin(T[:60_000] * np.pi / 6) - 0.5, 0) ** 1.5
        result = find_changes(rain, alpha=0.01)
        assert len(result._report.backgrounds[0].fit.interventions) <= 10
        assert len(result.change_points) <= 2


def test_a_year_of_days_is_not_taken_for_three_years(rng):
    """Three years are nearly a whole number of days, but would drift over many."""
    for _ in range(6):
        sun = np.maximum(np.sin(2 * np.pi * (T[:60_000] / 365.25 + rng.random())), 0)
        clouds = signal.lfilter([0.1], [1, -0.5], rng.normal(size=60_000))
        assert find_changes(sun * (1 + clouds)).decompose().attrs["periods"] == [365.25]


def test_the_heavy_tail_of_a_walk_brings_few_candidates(rng):
    n, row = 60_000, 21_000
    walk = rng.standard_t(2, n).cumsum()
    result = find_changes(
        walk + 30 * np.abs(np.diff(walk)).max() * (np.arange(n) >= row)
    )
    background = result._report.backgrounds[0]
    assert len(background.fit.rows) <= len(background.large_steps) + 2.1 * n**0.5
    assert row in result.change_points and len(result.change_points) < 10


def test_steps_in_noise_are_found_in_any_number(rng):
    """Here they outnumber the candidates that a walk may have."""
    *rows, n = rng.integers(20, 60, 1000).cumsum()
    x = rng.normal(size=n) + 3 * (np.searchsorted(rows, np.arange(n), "right") % 2)
    found = find_changes(x).change_points
    assert np.mean(np.abs(np.subtract.outer(rows, found)).min(axis=1) <= 3) > 0.98
