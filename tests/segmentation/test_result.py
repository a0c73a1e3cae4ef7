"""One search gives every output."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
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


def test_with_no_change_the_candidates_are_those_of_the_option_named(rng):
    x = rng.normal(size=300).cumsum()
    result, asked = (
        find_changes(x, alpha=1e-4),
        find_changes(x, alpha=1e-4, n_change_points=3).describe(),
    )
    assert not len(result.change_points) and "n_change_points=3" in result.summary()
    for row in asked.itertuples():
        assert f"  {row.change_point}: " in result.summary()
        assert f"p = {row.pvalue:.2g} (not significant)" in result.summary()
    assert "n_change_points=3" in result._repr_html_()
    assert "n_change_points=3" in result.plot().axes[0].get_title()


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
