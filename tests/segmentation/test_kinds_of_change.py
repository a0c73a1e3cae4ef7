"""Changes in correlation, dynamics and categories, in the segmenter and the single test."""

import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from sktime_cvm import (
    CvMChangePointDetector,
    CvMScore,
    CvMSegmenter,
    cvm_profile,
    cvm_test,
    mean_test,
    screen,
)

from ..reference import ar1, assert_rate, brute_profile
from .test_background import describe
from .test_segmenter import changes, finds

MIX = pd.Categorical(["u"] * 50 + ["v", "w"] * 25)


def correlated(rng, correlations, columns):
    rho = np.asarray(correlations)[:, None]
    own, shared = rng.normal(size=(len(rho), columns)), rng.normal(size=(len(rho), 1))
    return np.sqrt(1 - rho) * own + np.sqrt(rho) * shared


def rhythm(rng, frequencies):
    return np.sin(np.cumsum(frequencies)) + 0.1 * rng.normal(size=len(frequencies))


def test_a_change_in_correlation_is_found_and_its_columns_named(rng):
    series = [correlated(rng, np.repeat([0, 0.7, 0], 200), 5) for _ in range(20)]
    assert np.mean([finds(x, [200, 400], 15) for x in series]) >= 0.7
    assert (
        np.mean([len(changes(x, changes_in="distribution")) > 0 for x in series]) <= 0.2
    )
    pair = np.exp(correlated(rng, np.repeat([0.9, 0], 300), 2))
    x = pd.DataFrame(np.c_[rng.normal(size=(600, 2)), pair], columns=list("abcd"))
    (row,) = describe(x).itertuples()
    assert (row.kind, row.column) == (
        "correlation",
        ("c", "d"),
    ) and row.low <= 300 <= row.high
    result = cvm_test(x, changes_in="correlation", location="refined")
    assert result.reject and abs(result.change_point - 300) < 20
    assert set(result.column_shares.nlargest(2).index) == {"c", "d"}


def test_some_of_many_columns_begin_to_move_together(rng):
    x = np.c_[
        correlated(rng, np.repeat([0, 0.6], 500), 10), rng.normal(size=(1000, 40))
    ]
    (row,) = describe(x).itertuples()
    assert abs(row.change_point - 500) <= 15 and row.column == tuple(range(10))
    assert cvm_test(x, changes_in="correlation").pvalue < 1e-4


def test_a_step_in_correlated_columns_is_a_change_of_level(rng):
    x = correlated(rng, np.full(300, 0.6), 3) + np.outer(
        np.arange(300) >= 150, [5, 0, 0]
    )
    assert describe(x)[["change_point", "kind", "column"]].values.tolist() == [
        [150, "level", 0]
    ]
    assert changes(x, changes_in="correlation").tolist() == []


def test_changes_of_rhythm_and_of_memory(rng):
    frequencies = np.repeat([0.3, 0.9, 0.3, 0.9, 0.3], 200)
    options = {"changes_in": "dynamics"}
    assert (
        np.mean(
            [
                finds(rhythm(rng, frequencies), [200, 400, 600, 800], 10, **options)
                for _ in range(30)
            ]
        )
        >= 0.73
    )
    flipped = [np.r_[ar1(rng, 300, 0.7), ar1(rng, 300, -0.7)] for _ in range(30)]
    assert np.mean([finds(x, [300], 15, **options) for x in flipped]) >= 0.73
    assert all(cvm_test(x, **options).reject for x in flipped[:10])


def test_dynamics_have_every_output_and_mix_with_other_kinds(rng):
    x = rhythm(rng, np.repeat([0.3, 0.9], [300, 700]))
    segmenter = CvMSegmenter(changes_in="dynamics").fit(x)
    (row,) = segmenter.describe(x).itertuples()
    assert row.kind == "dynamics" and row.effect > 0.5
    assert abs(segmenter.transform_scores(x)["score"].argmax() - 300) <= 10
    assert_allclose(segmenter.decompose(x).sum(axis=1), x)
    segmenter.plot(x).canvas.draw()
    both = np.c_[x, rng.normal(size=1000) + 3 * (np.arange(1000) >= 700)]
    table = describe(both, changes_in=("distribution", "dynamics"), sp=1)
    assert table["column"].tolist() == [0, 1] and table["kind"][1] == "level"


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng: rng.normal(size=500),
        lambda rng: ar1(rng, 500, 0.8),
        lambda rng: rhythm(rng, np.full(500, 0.3)),
    ],
)
def test_steady_dynamics_are_no_change(rng, draw):
    series = [draw(rng) for _ in range(100)]
    assert_rate([len(changes(x, changes_in="dynamics")) > 0 for x in series], 0, 0.1)
    assert (
        np.mean([cvm_test(x[:200], changes_in="dynamics").reject for x in series])
        <= 0.15
    )


@pytest.mark.parametrize("before", [0, 600])
@pytest.mark.parametrize("nearly_whole", [False, True])
def test_the_beat_of_a_clean_cycle_against_the_rows_is_no_change(
    rng, before, nearly_whole
):
    extra = []
    for _ in range(50):
        period = rng.uniform(6, 60)
        if nearly_whole:
            period = rng.integers(3, 10) + rng.uniform(-0.03, 0.03)
        frequencies = 2 * np.pi / np.repeat([2.3 * period, period], [before, 1200])
        x = np.sin(frequencies.cumsum()) + 0.01 * rng.normal(size=len(frequencies))
        extra.append(len(changes(x, changes_in="dynamics")) != (before > 0))
    assert np.mean(extra) <= 0.14


def test_a_wild_value_does_not_misplace_a_change_of_memory(rng):
    flipped = [np.r_[ar1(rng, 300, 0.7), ar1(rng, 300, -0.7)] for _ in range(30)]
    wild = 1e9 * (np.arange(600) == 100)
    assert (
        np.mean([finds(x + wild, [300], 15, changes_in="dynamics") for x in flipped])
        >= 0.73
    )


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_level_for_correlation_and_categories(rng):
    heavy = (
        correlated(rng, np.full(200, 0.4), 3) / rng.exponential(size=(200, 1))
        for _ in range(400)
    )
    assert_rate(
        [cvm_test(x, changes_in="correlation").reject for x in heavy], 0.05, 0.05
    )
    many = (pd.Categorical(rng.integers(100, size=200)) for _ in range(400))
    assert_rate([cvm_test(x).reject for x in many], 0.05, 0.05)


@pytest.mark.parametrize(
    "x", [MIX, pl.Series(list(MIX), dtype=pl.Categorical)], ids=["pandas", "polars"]
)
def test_unordered_categories(x):
    assert_allclose(cvm_profile(x), sum(brute_profile(name == MIX) for name in "uvw"))
    result = cvm_test(x)
    assert (result.reject, result.change_point) == (True, 50)
    assert "commonest" in result.summary() and "u -> v" in result.summary()
    result.plot().canvas.draw()
    (row,) = describe(x).itertuples()
    assert (row.change_point, row.median_before, row.effect) == (50, "u", 1)
    assert screen({"codes": x})[["change_point", "effect"]].values.tolist() == [[50, 1]]


def test_categories_beside_numbers(rng):
    x = pd.DataFrame(
        {
            "code": MIX.repeat(2),
            "load": rng.normal(size=200) + 4 * (np.arange(200) >= 150),
        }
    )
    segmenter = CvMSegmenter().fit(x)
    assert segmenter.describe(x)[["change_point", "column"]].values.tolist() == [
        [100, "code"],
        [150, "load"],
    ]
    assert segmenter.decompose(x)["code"].isna().all(axis=None)
    segmenter.plot(x).canvas.draw()
    assert screen(x)["reject"].all()


@given(st.integers(2, 80), st.integers(0, 10**6))
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_names_and_order_of_categories_do_not_matter(count, seed):
    rng = np.random.default_rng(seed)
    codes = np.r_[rng.integers(count, size=60), rng.integers(count // 2, size=60)]
    names = rng.permutation(count)
    first = pd.Categorical(codes)
    second = pd.Categorical(names[codes], rng.permutation(count))
    assert cvm_test(first).pvalue == cvm_test(second).pvalue
    same = ["change_point", "pvalue", "effect", "low", "high"]
    assert_frame_equal(describe(first)[same], describe(second)[same])


def test_thousands_of_rare_categories_need_little_memory(rng):
    x = pd.Categorical(
        np.r_[rng.integers(2000, size=50_000), rng.integers(2000, 4000, 50_000)]
    )
    cvm_test(x[::100]), changes(x[::100])  # compiled before the count begins
    tracemalloc.start()
    found = cvm_test(x), changes(x)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found[0].reject and np.abs(found[1] - 50_000).min() < 2000
    assert peak < len(x) * 4000 / 2  # half a byte for each row and category


def test_update_matches_categories_by_name():
    later = pd.Categorical(["w", "x"] * 30, ["x", "w"])
    expected = cvm_test(pd.Categorical([*MIX, *later])).critical_value
    assert CvMChangePointDetector().fit(MIX).update(later).critical_value_ == expected


def test_what_cannot_be_done_is_refused(rng):
    for call in (cvm_test, lambda x, **options: CvMSegmenter(**options).fit(x)):
        with pytest.raises(TypeError, match=r'astype\("category"\)'):
            call(list(MIX))
        for kind, message in [
            ("correlation", "2 or more"),
            ("dynamics", "at least 64"),
            ("level", "changes_in must"),
            ((), "changes_in must"),
        ]:
            with pytest.raises(ValueError, match=message):
                call(rng.normal(size=50), changes_in=kind)
    with pytest.raises(TypeError, match="no mean"):
        mean_test(MIX)
    with pytest.raises(TypeError, match="no order"):
        CvMScore().evaluate(MIX, [[0, 50, 100]])


def test_a_straight_line_has_no_dynamics_to_score():
    x = np.arange(64.0)
    assert (
        not CvMSegmenter(changes_in="dynamics")
        .fit(x)
        .transform_scores(x)["score"]
        .any()
    )


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("n", [500, 3000])
def test_rounding_error_has_no_dynamics(n):
    t = np.arange(n)
    for x in (0.1 * t, 1e3 + t / 7, np.sin(t * np.pi / 6), np.sin(t * np.pi / 2)):
        assert not len(changes(x, changes_in="dynamics"))
        assert not cvm_test(x, changes_in="dynamics").reject


def test_a_rare_category_that_becomes_commoner_is_found(rng):
    """Its share goes from 3% to 12% halfway through 1,000 rows, by 5.4 standard errors."""
    found = []
    for _ in range(100):
        is_rare = rng.random(1000) < np.repeat([0.03, 0.12], 500)
        codes = np.where(is_rare, "w", rng.choice(["u", "v"], 1000))
        found.append(
            any(abs(row - 500) < 150 for row in changes(pd.Categorical(codes)))
        )
    assert np.mean(found) >= 0.9
