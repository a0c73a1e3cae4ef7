"""The shortcuts for long series must lose no clear change."""

import numpy as np
from numpy.testing import assert_allclose
from scipy import signal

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
