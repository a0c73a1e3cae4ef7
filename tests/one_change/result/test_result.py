import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib import dates

from sktime_cvm import cvm_test, mean_test

from ...reference import ar1, assert_rate, steps


def test_result_is_frozen_readable_and_picklable(nile):
    result = cvm_test(nile)
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.pvalue = 0
    with pytest.raises(ValueError, match="read-only"):
        result.profile[0] = 1
    assert "change_point=28, change_label=1899, statistic=1.295993" in repr(result)
    assert pickle.loads(pickle.dumps(result)).summary() == result.summary()


def test_summary_says_what_happened(nile):
    for fact in ("position 28 (1899)", "1.295993", "1130 -> 842.5", "95% interval"):
        assert fact in cvm_test(nile).summary()
    quiet = cvm_test(nile[30:]).summary()
    assert "No change" in quiet and "median" not in quiet


@pytest.mark.parametrize("test", [cvm_test, mean_test])
@pytest.mark.parametrize(
    "levels, shown",
    [
        ((1e9, 1e9 + 0.25), "1000000000 -> 1000000000.25"),
        ((-0.1234567, -0.1234568), "-0.1234567 -> -0.1234568"),
        ((1 / 3, 2 / 3), "0.333333 -> 0.666667"),
    ],
)
def test_summary_tells_close_medians_apart(test, levels, shown):
    assert f"{shown}\n" in test(np.repeat(levels, 30)).summary()


def test_summary_names_categories():
    grades = pd.Categorical([1.5] * 30 + ["high"] * 30, [1.5, "high"], ordered=True)
    assert "1.5 -> high" in cvm_test(pd.Series(grades)).summary()


def test_effect_keeps_the_unit_of_durations(nile):
    effect = cvm_test(pd.to_timedelta(nile, unit="s")).effect().loc["flow"]
    assert effect["median_after"] == pd.Timedelta(seconds=842.5)


def test_intervals_nest_and_carry_labels(nile):
    result = cvm_test(nile)
    narrow, wide = result.confidence_interval(0.8), result.confidence_interval(0.999)
    assert wide.low < narrow.low <= 28 <= narrow.high < wide.high
    assert (wide.low_label, wide.high_label) == (1871 + wide.low, 1871 + wide.high)
    with pytest.raises(ValueError, match="confidence_level.*95"):
        result.confidence_interval(95)


def test_clean_step_is_located_exactly():
    assert tuple(cvm_test([0] * 90 + [1] * 60).confidence_interval()) == (90, 90)


@pytest.mark.parametrize("kind", ["shift", "scale", "serial", "mean test"])
@pytest.mark.filterwarnings("ignore::sktime_cvm.AutocorrelationWarning")
def test_coverage(rng, kind):
    after = np.arange(200) >= 40
    noise = ar1(rng, (200, 300), 0.5 * (kind == "serial")).T
    series = noise * (1 + 2 * after) if kind == "scale" else noise + 1.2 * after
    test = mean_test if kind == "mean test" else cvm_test
    options = {"dependence": "serial"} if kind == "serial" else {}
    results = [test(x, calibration="asymptotic", **options) for x in series]
    low, high = np.array([tuple(result.confidence_interval()) for result in results]).T
    assert_rate((low <= 40) & (high >= 40), 0.93, 1)
    assert np.median(high - low) < (40 if kind == "shift" else 80)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_coverage_at_a_low_level_where_a_wrong_quantile_shows(rng):
    series = rng.normal(size=(300, 100)) + (np.arange(100) >= 40)
    low, high = np.array(
        [tuple(cvm_test(x).confidence_interval(0.6)) for x in series]
    ).T
    assert_rate((low <= 40) & (high >= 40), 0.6, 0.8)


def labelled(figure, label):
    return [
        line for axes in figure.axes for line in axes.lines if line.get_label() == label
    ]


def test_plot_uses_the_users_time_axis(nile):
    assert [
        line.get_xdata()[0] for line in labelled(cvm_test(nile).plot(), "change")
    ] == [1899] * 2
    dated = nile.set_axis(pd.date_range("2020-01-01", periods=100, tz="Asia/Tokyo"))
    line = labelled(cvm_test(dated).plot(), "change")[0]
    assert dates.num2date(dates.date2num(line.get_xdata()[0])) == dated.index[28]


def test_only_the_maximum_has_a_threshold_and_only_a_rejection_a_line(nile):
    assert not labelled(cvm_test(nile).plot(), "critical value")
    result = cvm_test(nile, statistic="max")
    assert (
        labelled(result.plot(), "critical value")[0].get_ydata()[0]
        == result.critical_value
    )
    assert not labelled(cvm_test(nile[30:]).plot(), "change")


def test_long_series_is_thinned_without_losing_its_extremes(rng):
    x = steps(rng, [0, 1], 30_001)
    drawn = cvm_test(x).plot().axes[0].lines[0].get_ydata()
    assert len(drawn) < len(x) / 2
    assert (drawn.min(), drawn.max()) == (x.min(), x.max())
