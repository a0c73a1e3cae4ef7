"""One search gives every output."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import sktime_cvm._segmentation.segmenter as segmenter_module
from sktime_cvm import CvMSegmenter, find_changes

from ..reference import ar1, steps

T = np.arange(3000)


def test_the_estimators_methods_are_the_results(nile):
    result, segmenter = find_changes(nile), CvMSegmenter().fit(nile)
    assert (
        segmenter.predict(nile)["ilocs"].tolist() == [28] == list(result.change_points)
    )
    assert_frame_equal(segmenter.describe(nile, 0.9), result.describe(0.9))
    assert_frame_equal(segmenter.decompose(nile), result.decompose())
    assert_frame_equal(segmenter.transform_scores(nile), result.profile.to_frame())


def test_no_output_searches_again_or_reads_the_callers_data(rng, monkeypatch):
    x = steps(rng, [0, 5], 50)
    result, expected = find_changes(x), find_changes(x).describe()
    x[:] = 0
    monkeypatch.delattr(segmenter_module, "segment")
    assert_frame_equal(result.describe(), expected)
    assert result.decompose()["trend"].diff().idxmax() == result.profile.idxmax() == 50


def test_the_text_and_the_notebook_table_name_the_change(nile, rng):
    result = find_changes(nile)
    for text in (result.summary(), result._repr_html_()):
        assert "1 change found" in text and "1899" in text and "level" in text
    assert (
        "1899: level -2" in result.summary()
        and "placed 1897 to 1900" in result.summary()
    )
    quiet = find_changes(np.ones(30))
    assert quiet.summary().splitlines() == [
        "No change found at level 0.05, in 30 observations.",
        "The trend held steady.",
        "Background: a constant level.",
    ]
    assert "<table" not in quiet._repr_html_()


@pytest.mark.parametrize(
    ("draw", "words"),
    [
        (lambda rng: rng.normal(size=600).cumsum(), "a random walk."),
        (
            lambda rng: 0.05 * T + 5 * np.sin(T * np.pi / 6) + ar1(rng, 3000, 0.6),
            "a line, a season of 12, autocorrelation 0.6.",
        ),
        (lambda rng: np.exp(T / 700) + rng.normal(size=3000), "a smooth curve."),
        (
            lambda rng: rng.normal(rng.normal(0, 0.5, 3000).cumsum()),
            "a level that wanders under noise.",
        ),
    ],
)
def test_every_output_names_the_background(rng, draw, words):
    result = find_changes(draw(rng))
    for text in (
        result.summary(),
        result._repr_html_(),
        result.plot().axes[0].get_title(),
    ):
        assert f"Background: {words}" in text


def test_the_summary_tells_the_course_and_each_slope(rng):
    months = pd.period_range("2000-01", periods=240, freq="M")
    trend = np.interp(range(240), [0, 99, 159, 239], [1000, 2000, 1400, 1800])
    text = find_changes(pd.Series(rng.normal(trend), months)).summary()
    assert "2008-05: slope from +10.1 to -10 a month, shared p" in text
    assert (
        "The trend rose by 100% until 2008-04, fell by 30% until 2013-04, and has risen by "
        "29% since. A random walk would hardly do that."
    ) in text
    assert text.count("p = ") == 1


@pytest.mark.parametrize(
    ("index", "words"),
    [
        (pd.RangeIndex(200), "+2 to -2 a row"),
        (pd.date_range("2020", periods=200, freq="D"), "+2 to -2 a day"),
        (pd.date_range("2020", periods=200, freq="15min"), "+8 to -8 an hour"),
        (pd.date_range("2020", periods=200, freq="QS"), "+2 to -2 a quarter"),
    ],
)
def test_a_slope_is_for_a_unit_of_time(index, words):
    x = pd.Series(-2.0 * np.abs(np.arange(200) - 80), index)
    assert f"slope from {words}" in find_changes(x).summary()


def test_a_random_walk_has_its_course_told(rng):
    texts = [find_changes(rng.normal(size=300).cumsum()).summary() for _ in range(20)]
    assert all(("The trend " in text) != ("The level " in text) for text in texts)
    assert np.mean(["A random walk could have done that." in t for t in texts]) >= 0.7


def test_the_level_is_called_constant_only_if_it_is_drawn_so(rng):
    said = []
    for _ in range(60):
        found = find_changes(rng.normal(size=rng.integers(50, 200)).cumsum(), sp=1)
        if not len(found.change_points):
            background = found.summary().splitlines()[-1]
            is_level = np.ptp(found.decompose()["trend"]) < 1e-3
            assert ("a constant level" in background) == is_level
            said.append(background)
    assert any("a broken line" in words for words in said)


def test_a_level_that_changes_its_sign_has_no_percentage(rng):
    x = steps(rng, [-20, 30], 50)
    assert "level +50" in find_changes(x.round(-1)).summary()
    assert (
        "%" not in find_changes(x).summary() and "%" in find_changes(x + 99).summary()
    )


def test_of_many_changes_the_largest_and_the_newest_are_listed(rng):
    moves = np.resize([20, -20], 60)
    moves[7] = 500
    x = rng.normal(np.repeat(moves.cumsum(), rng.integers(20, 60, 60)))
    result = find_changes(x)
    listed = [
        line.split(":")[0].strip() for line in result.summary().splitlines()[1:21]
    ]
    assert (
        len(result.change_points) >= 59 and "describe() lists all" in result.summary()
    )
    largest = np.diff(x).argmax() + 1
    assert {str(row) for row in (largest, *result.change_points[-10:])} <= set(listed)


def test_labels_cover_neither_the_data_nor_each_other(rng):
    x = rng.normal(np.repeat([0, 30, 10, 40, 20], [100, 8, 9, 200, 10]))
    figure = find_changes(x).plot()
    figure.draw_without_rendering()
    axes = figure.axes[0]
    boxes = [text.get_window_extent() for text in axes.texts]
    assert len(boxes) == 4
    assert min(box.y0 for box in boxes) > axes.transData.transform((0, x.max()))[1]
    assert all(
        box.count_overlaps(boxes) == 1 and box.x1 < axes.bbox.x1 for box in boxes
    )


def test_the_plot_goes_into_the_axes_given_and_marks_the_size(nile):
    figure, axes = plt.subplots(2)
    assert CvMSegmenter().fit(nile).plot(nile, ax=axes[1]) is figure
    assert not axes[0].lines and axes[1].texts[0].get_text().startswith("level -2")


def test_the_evidence_is_drawn_with_its_threshold(nile):
    result = find_changes(nile, alpha=0.01)
    heights = [np.nanmax(line.get_ydata()) for line in result.plot().axes[-1].lines]
    assert 2 in heights
    assert max(heights) == pytest.approx(-np.log10(result.describe()["pvalue"].item()))


def test_a_result_can_be_pickled(rng):
    result = find_changes(
        np.sin(np.repeat([0.3, 0.9], 200).cumsum()), changes_in="dynamics"
    )
    assert_frame_equal(pickle.loads(pickle.dumps(result)).describe(), result.describe())
