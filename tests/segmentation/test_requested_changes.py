"""``n_change_points``."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from sktime_cvm import CvMSegmenter, find_changes

from .. import drawn
from ..reference import assert_rate
from .test_segmenter import changes

generators = st.integers(0, 10**6).map(np.random.default_rng)


@given(generators, st.integers(1, 5))
def test_an_integer_gives_that_many_and_marks_the_significant(rng, count):
    x = drawn.background(rng, longest=300)
    x += rng.uniform(0, 3) * drawn.largest_move(x) * (np.arange(len(x)) >= 30)
    table, significant = find_changes(x, n_change_points=count).describe(), changes(x)
    assert len(table) == count
    assert np.diff(table["change_point"], prepend=0, append=len(x)).min() >= 5
    assert (table["significant"] == (table["pvalue"] <= 0.05)).all()
    marked = table.loc[table["significant"], "change_point"]
    assert set(marked) <= set(significant) and len(marked) == min(
        count, len(significant)
    )


def test_the_best_are_the_strongest(rng):
    x = rng.normal(np.repeat([0, 3, 30, 33, 10], 60))
    assert changes(x, n_change_points=2).tolist() == [120, 240]


def test_a_faint_change_is_the_best_one(rng):
    later = np.arange(400) >= 250
    noise = rng.normal(size=400)
    for x, kind in (
        (noise + 0.8 * later, "level"),
        (noise * (1 + 1.5 * later), "spread"),
    ):
        (row,) = find_changes(x, alpha=1e-40, n_change_points=1).describe().itertuples()
        assert (row.kind, row.significant) == (kind, False) and abs(
            row.change_point - 250
        ) < 25


def test_auto_adds_the_main_turns_of_a_walk(rng):
    x = np.cumsum(rng.normal(np.repeat([0.5, -0.5], 100)))
    assert len(changes(x, alpha=1e-30)) == 0
    assert_allclose(changes(x, alpha=1e-30, n_change_points="auto"), [100], atol=20)


def test_auto_leaves_flat_noise_alone(rng):
    flat = drawn.BACKGROUNDS[:4] * 40
    series = (drawn.background(rng, family, 400) for family in flat)
    assert_rate([len(changes(x, n_change_points="auto")) > 0 for x in series], 0, 0.06)


@pytest.mark.parametrize("value", [0, -1, 2.5, "all", True, 20])
def test_a_bad_number_is_named(value):
    with pytest.raises((ValueError, TypeError), match="n_change_points"):
        CvMSegmenter(n_change_points=value).fit(np.arange(100.0))


def test_a_constant_has_no_best_change():
    with pytest.warns(UserWarning, match="only 0 could be placed"):
        assert len(changes(np.ones(50), n_change_points=2)) == 0
