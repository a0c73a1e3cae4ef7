"""One search gives every output."""

import numpy as np
import pytest
from pandas.testing import assert_frame_equal

import sktime_cvm._segmentation.segmenter as segmenter_module
from sktime_cvm import CvMSegmenter, find_changes

from ..reference import steps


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
    quiet = find_changes(np.ones(30))
    assert quiet.summary() == "No change found at level 0.05, in 30 observations."
    assert "<table" not in quiet._repr_html_()


def test_the_evidence_is_drawn_with_its_threshold(nile):
    result = find_changes(nile, alpha=0.01)
    heights = [np.nanmax(line.get_ydata()) for line in result.plot().axes[-1].lines]
    assert 2 in heights
    assert max(heights) == pytest.approx(-np.log10(result.describe()["pvalue"].item()))
