import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from sktime_cvm import AutocorrelationWarning, CvMSegmenter, cvm_profile
from sktime_cvm.model_selection import f1_score

from ..reference import ar1, assert_rate, brute_profile, steps


def changes(x, **options):
    return CvMSegmenter(**options).fit_predict(x)["ilocs"].to_numpy()


def finds(x, true, margin, **options):
    found = changes(x, **options)
    return len(found) == len(true) and np.abs(found - true).max() <= margin


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng: rng.standard_cauchy(200),
        lambda rng: rng.random(200) < 0.4,
        lambda rng: rng.normal(size=(200, 1)) + rng.normal(size=(200, 3)),
    ],
)
def test_false_alarms_follow_alpha(rng, draw):
    series = [draw(rng) for _ in range(300)]
    assert_rate([len(changes(x)) > 0 for x in series], 0, 0.05)
    assert_rate([len(changes(x, alpha=0.3)) > 0 for x in series[:120]], 0.08, 0.3)


def test_autocorrelation_is_not_taken_for_changes(rng):
    series = ar1(rng, (1000, 100), 0.8).T
    assert_rate([len(changes(x)) > 0 for x in series], 0, 0.1)
    with pytest.warns(AutocorrelationWarning, match="dependence='auto'"):
        counts = [len(changes(x, dependence="independent")) for x in series[:5]]
    assert np.mean(counts) > 3


def test_the_warning_of_autocorrelation_tells_true_steps_from_a_cut_line(rng):
    def warns(x):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            changes(x, dependence="independent", trend="none", sp=1)
        return any(w.category is AutocorrelationWarning for w in caught)

    steps = rng.normal(0, 2, (300, 10)).repeat(15, axis=1)
    assert_rate([warns(x) for x in steps + rng.normal(size=steps.shape)], 0, 0.04)
    lines = np.linspace(0, 10, 300) + rng.normal(size=(30, 300))
    assert sum(map(warns, lines)) >= 25


@pytest.mark.parametrize(
    ("signal", "margin"),
    [
        (np.repeat([0, 1.5, 0, 1.5, 0], 200), 15),
        (np.repeat([0, 2, 0], [3100, 50, 1850]), 10),
        (np.repeat([0, 4] * 20, 25), 3),
        (np.repeat(np.arange(10) * 3, 60), 5),
    ],
)
def test_changes_are_recovered(rng, signal, margin):
    true = np.flatnonzero(np.diff(signal)) + 1
    noise = rng.normal(size=(60, len(signal)))
    assert np.mean([finds(signal + e, true, margin) for e in noise]) >= 0.78


def test_changes_in_autocorrelated_noise_scale_and_one_column_of_many(rng):
    level = np.repeat([0, 1, 0], 400)
    assert finds(ar1(rng, 1200, 0.5) + 2.5 * level, [400, 800], 10)
    assert finds(
        rng.normal(size=1200) * (1 + 3 * level),
        [400, 800],
        20,
        weight="anderson-darling",
    )
    assert finds(
        rng.normal(size=(1200, 6)) + np.outer(level, [0, 0, 2, 0, 0, 0]), [400, 800], 10
    )


@pytest.mark.parametrize("disguise", [lambda z: 3 * z, lambda z: (z**2 - 1) / 2**0.5])
def test_changes_in_spread_or_skew_alone(rng, disguise):
    middle = np.repeat([False, True, False], 200)
    series = [np.where(middle, disguise(z), z) for z in rng.normal(size=(60, 600))]
    assert np.mean([finds(x, [200, 400], 25) for x in series]) >= 0.78


@given(
    st.lists(st.tuples(st.integers(7, 300), st.integers(1, 3)), min_size=4, max_size=20)
)
def test_noise_free_steps_are_found_exactly(segments):
    lengths, moves = np.transpose(segments)
    assert_array_equal(
        changes(np.repeat(moves.cumsum() % 4, lengths)), lengths.cumsum()[:-1]
    )


@given(
    st.lists(st.integers(0, 3), min_size=4, max_size=25),
    st.integers(1, 12),
    st.sampled_from(["auto", "independent", "serial"]),
)
@pytest.mark.filterwarnings("ignore::sktime_cvm.AutocorrelationWarning")
def test_output_is_sorted_spaced_and_free_of_units(levels, min_size, dependence):
    x = steps(np.random.default_rng(len(levels)), levels, 9, noise=0.2)
    options = {"min_size": min_size, "dependence": dependence, "alpha": 0.5}
    found = changes(x, **options)
    assert np.diff(found, prepend=0, append=len(x)).min() >= min_size
    assert_array_equal(changes(1024 * x, n_jobs=1, **options), found)


@pytest.mark.parametrize(
    ("lengths", "expected"),
    [([10] * 6 + [1], [10, 20, 30, 40, 50]), ([30, 8, 30, 3, 30, 30], [30, 38, 101])],
)
def test_runs_too_short_for_a_segment_do_not_hide_clean_steps(lengths, expected):
    assert (
        changes(np.repeat(np.arange(len(lengths)) % 2, lengths), sp=1).tolist()
        == expected
    )


def test_held_values_are_no_evidence_under_serial(rng):
    assert len(changes(rng.normal(size=100).repeat(7), dependence="serial")) == 0


@pytest.mark.parametrize("phi", [0.9, 0.99])
def test_a_wandering_column_does_not_hide_the_others_changes(rng, phi):
    series = [
        np.c_[steps(rng, [0, 3, 0, 3, 0], 200), ar1(rng, 1000, phi)] for _ in range(20)
    ]
    assert np.mean([finds(x, [200, 400, 600, 800], 5) for x in series]) >= 0.7


def test_a_limit_of_one_keeps_one_end_of_a_bump(rng):
    x = np.repeat([0, 3, 0], [500, 30, 500]) + rng.normal(size=1030)
    (kept,) = changes(x, max_change_points=1)
    assert kept in changes(x)


def test_thousands_of_changes(rng):
    true = np.arange(100, 300_000, 100)
    assert f1_score(true, changes(steps(rng, [0, 3] * 1500, 100))) > 0.99


@pytest.mark.parametrize("noise", [0, 1])
def test_max_change_points_keeps_the_strongest(rng, noise):
    x = np.repeat([0, 1, 9, 0, 1], [100, 100, 300, 100, 100]) + noise * rng.normal(
        size=700
    )
    assert finds(x, [200, 500], 2, max_change_points=2)
    with pytest.raises(ValueError, match="max_change_points.*got 0"):
        changes(x, max_change_points=0)


def test_describe_transform_and_plot(rng):
    days = pd.date_range("2021-01-01", periods=450)
    x = pd.DataFrame(
        {"a": steps(rng, [0, 6, 6], 150), "b": steps(rng, [6, 6, 0], 150)}, days
    )
    segmenter = CvMSegmenter().fit(x)
    table = segmenter.describe(x)
    assert table["change_point"].tolist() == [150, 300]
    assert table["change_label"].tolist() == days[[150, 300]].tolist()
    assert table["column"].tolist() == ["a", "b"]
    assert table["change_point"].between(table["low"], table["high"]).all()
    assert (table["high"] - table["low"]).max() < 6 and table["pvalue"].max() < 1e-8
    assert_allclose(
        table["median_after"], [x["a"][150:300].median(), x["b"][300:].median()]
    )
    assert_allclose(table["prob_increase"], [1, 0], atol=1e-3)
    assert_array_equal(segmenter.transform(x)["labels"], np.repeat([0, 1, 2], 150))
    local = sum(brute_profile(x[name][:300])[150] for name in x)
    assert segmenter.predict_scores(x)["score"][0] == pytest.approx(local)
    lines = segmenter.plot(x).axes[0].lines
    assert [line.get_label() for line in lines].count("change") == 2


@pytest.mark.parametrize("constant", [False, True])
def test_series_with_no_change_has_empty_but_whole_outputs(rng, nile, constant):
    x = np.ones(100) if constant else rng.normal(size=100)
    segmenter = CvMSegmenter().fit(x)
    assert segmenter.describe(x).empty
    assert list(segmenter.describe(x)) == list(segmenter.describe(nile))
    assert_allclose(segmenter.transform_scores(x)["score"], cvm_profile(x))
    assert segmenter.plot(x).axes[0].get_title().startswith("No change")


def test_interval_coverage(rng):
    series = [steps(rng, [0, 1.5, 0], 100) for _ in range(100)]
    tables = [CvMSegmenter().fit(x).describe(x) for x in series]
    covered = [
        ((t["low"] <= c) & (c <= t["high"])).any() for t in tables for c in (100, 200)
    ]
    assert_rate(covered, 0.93, 1)
