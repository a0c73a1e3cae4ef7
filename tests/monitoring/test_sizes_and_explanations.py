"""The options min_change, covariates and exposure, and the picture of the sizes."""

import pickle
import time

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from sktime_cvm import CvMMonitor

from ..reference import ar1
from .test_monitor import assert_ranks_these
from .test_state import interrupt

ROWS = np.arange(2000)


def watched(x, reference=500, **options):
    options = {"average_run_length": 1e6} | options
    return CvMMonitor(**options).fit(x[:reference]).update(x[reference:])


def sales(rng, price):
    return pd.DataFrame(
        {"sales": 50 - 2 * price + rng.standard_t(4, 2000), "price": price}
    )


def errors(rng, requests, rates):
    return pd.DataFrame({"errors": rng.poisson(rates * requests), "requests": requests})


@pytest.mark.parametrize("least", ["5%", 10])
def test_small_changes_are_silent_until_they_add_up(rng, least):
    def alarms(path):
        return watched(
            200 * (1 + path + 0.002 * rng.normal(size=2000)), min_change=least
        ).alarms_

    assert alarms(0.01 * (ROWS >= 700) - 0.04 * (ROWS >= 1400)).empty
    (large,) = alarms(0.01 * (ROWS >= 700) - 0.08 * (ROWS >= 730)).itertuples()
    assert (large.change_point, large.direction) == (730, "down") and large.alarm < 736
    (stairs,) = alarms(0.02 * ((ROWS - 500) // 200).clip(0, 4)).itertuples()
    assert 1100 <= stairs.alarm < 1110
    assert_allclose([stairs.median_before, stairs.median_after], [200, 212], atol=1)
    (drift,) = alarms(1e-4 * (ROWS - 600).clip(0)).itertuples()
    assert 1090 < drift.alarm < 1160


def test_a_leak_after_a_held_step_rings_soon_after_it_adds_up(rng):
    # The whole regime's median would lag far behind the newest values.
    rows = ROWS[:700]
    path = 2 * (rows >= 380) + 0.1 * (rows - 500).clip(0)  # passes 5 at row 530
    path = path + 7 * np.sin(2 * np.pi * rows / 24)
    alarms = [
        watched(path + rng.normal(size=700), 300, min_change=5, sp=24).alarms_["alarm"][
            0
        ]
        for _ in range(9)
    ]
    assert 530 < np.median(alarms) < 560


def test_min_change_applies_to_the_spread_and_to_one_direction(rng):
    noise = rng.normal(size=2000)
    assert watched(noise * np.where(ROWS < 900, 1, 3), min_change=4).alarms_.empty
    wide = watched(noise * np.where(ROWS < 900, 1, 9), min_change=4).alarms_
    assert wide[["kind", "direction"]].values.tolist() == [["spread", "up"]]
    dip = noise - 9 * ((ROWS >= 900) & (ROWS < 1200))
    assert watched(dip, min_change=4, direction="up").alarms_[
        "change_point"
    ].tolist() == [1200]
    with pytest.warns(UserWarning, match="about zero"):
        CvMMonitor(min_change="5%").fit(noise)


@pytest.mark.parametrize("shape", ["trend", "memory", "step"])
def test_what_a_covariate_explains_is_no_change(rng, shape):
    extra = {
        "trend": ROWS / 20,
        "memory": 5 * ar1(rng, 2000, 0.95),
        "step": 40 * (ROWS >= 900),
    }
    x = sales(rng, extra[shape] + rng.normal(size=2000))
    x.loc[1500:, "sales"] += 5
    (alarm,) = watched(x, covariates="price").alarms_.itertuples()
    assert alarm.column == "sales" and abs(alarm.change_point - 1500) <= 2
    assert 3 < alarm.median_after - alarm.median_before < 8


def test_a_new_coefficient_rings_once_and_a_step_in_the_reference_biases_nothing(rng):
    x = sales(rng, ar1(rng, 2000, 0.9))
    x["sales"] += 30 * (ROWS >= 200) + 6 * x["price"] * (ROWS >= 1200)
    with pytest.warns(
        UserWarning, match="'sales' holds changes, the last at position 200"
    ):
        (alarm,) = watched(x, covariates=["price"]).alarms_["alarm"]
    assert 1200 < alarm < 1240


def test_covariates_leave_recursive_residuals(rng):
    x, residuals = rng.uniform(-1, 1, (900, 3)), np.zeros(900)
    x[820:, 1] += 200  # so far out that the reference's fit would err
    x[:, 0] += x[:, 1:] @ [2, -3]
    design = np.c_[np.ones(900), x[:, 1:]]
    for t in range(3, 900):
        inverse = np.linalg.inv(design[:t].T @ design[:t])
        error = x[t, 0] - design[t] @ inverse @ design[:t].T @ x[:t, 0]
        residuals[t] = error / np.sqrt(1 + design[t] @ inverse @ design[t])
    assert_ranks_these(residuals, x, covariates=[1, 2])


@pytest.mark.parametrize("overdispersed", [False, True])
@pytest.mark.parametrize(
    "requests", [np.geomspace(30, 3000, 2000), 500 + 480 * np.sin(ROWS / 4)]
)
def test_traffic_is_no_change_and_sizes_are_rates(rng, requests, overdispersed):
    rates = np.where(ROWS < 1600, 0.02, 0.06) * (
        rng.gamma(20, 0.05, 2000) if overdispersed else 1
    )
    x = errors(rng, requests.round(), rates)
    x.iloc[[100, 700]] = 0
    (alarm,) = watched(x, exposure="requests").alarms_.itertuples()
    assert abs(alarm.change_point - 1600) <= 4 and alarm.direction == "up"
    since = x.loc[alarm.change_point : alarm.alarm].sum()
    assert_allclose(alarm.median_before, 0.02, rtol=0.05)
    assert_allclose(alarm.median_after, since["errors"] / since["requests"])
    assert watched(x, exposure="requests", min_change=0.1).alarms_.empty


@pytest.mark.parametrize(
    "options", [{"covariates": "load"}, {"exposure": "requests", "covariates": "load"}]
)
def test_chunks_rows_interrupts_and_storage_make_no_difference(rng, options):
    load = rng.uniform(1, 2, 2000)
    x = errors(rng, np.full(2000, 900), 0.03 * load * (1 + ROWS // 150 % 2)).assign(
        load=load
    )[:700]
    x = x.astype(float).mask(rng.random((700, 3)) < 0.01)
    options = options | {"nan_policy": "omit", "max_history": 200, "min_change": "20%"}
    whole, cut = watched(x, 140, **options), CvMMonitor(1e6, **options).fit(x[:140])
    for first in range(140, 700, 70):
        rows = x[first : first + 70]
        assert interrupt(lambda cut=cut, rows=rows: cut.update(rows), first // 5)
        cut = pickle.loads(pickle.dumps(cut.update(rows[:-1])))
        cut.observe(rows.iloc[-1], None)
    labels = ["alarm_label", "change_label"]
    assert len(whole.alarms_) == 4
    assert_frame_equal(
        cut.alarms_.drop(columns=labels), whole.alarms_.drop(columns=labels)
    )


def test_quickly_growing_traffic_keeps_the_run_length(rng):
    requests = np.geomspace(30, 3000, 1200).round()
    draws = (errors(rng, requests, 0.02) for _ in range(40))
    rang = [
        len(watched(x, 400, exposure=1, average_run_length=1e4).alarms_) > 0
        for x in draws
    ]
    assert (
        sum(rang) <= 10
    )  # 3 are due, and a dispersion that is fitted once gives about 20


@pytest.mark.parametrize("mean", [2**30, 2**50, 2**60])
def test_huge_counts_are_as_quick_and_as_right_as_small_ones(rng, mean):
    shocks = rng.normal(size=2000) + 5 * (ROWS >= 1900)

    def timed(mean):
        counts = mean + (mean**0.5 * shocks).round().astype(np.int64)
        x, start = np.c_[counts, np.full(2000, 4 * mean)], time.process_time()
        return watched(x, exposure=1).alarms_, time.process_time() - start

    (_, usual), (alarms, spent) = timed(1000), timed(mean)
    (alarm,) = alarms.itertuples()
    assert (alarm.change_point, alarm.direction) == (1900, "up")
    assert_allclose(alarm.median_before, 0.25, rtol=1e-4)
    assert spent < 10 * usual  # the exact tails took a hundred times as long


def test_huge_overdispersed_counts_ring_nothing(rng):
    counts = (2.0**62 * rng.gamma(1e4, 1e-4, 2000)).round()
    assert watched(np.c_[counts, np.full(2000, 2.0**64)], exposure=1).alarms_.empty


def test_bad_explanations_are_named_and_change_nothing(rng):
    x = errors(rng, np.full(2000, 100), 0.1)
    monitor = CvMMonitor(exposure="requests").fit(x[:500])
    for row, message in [
        ([1, -5], "negative"),
        ([3, 0], "no exposure"),
        ([3], "one row of 2"),
    ]:
        with pytest.raises(ValueError, match=message):
            monitor.observe(row)
    with pytest.raises(ValueError, match="'requests' is constant"):
        CvMMonitor(covariates="requests").fit(x)
    assert monitor._position() == 500


def test_the_plot_goes_into_given_axes_with_its_sizes(rng):
    monitor = watched(0.01 * rng.normal(size=(2000, 2)) + np.outer(ROWS >= 900, [0, 7]))
    figure, (left, right) = pyplot.subplots(1, 2)
    assert monitor.plot(ax=left) is figure and not right.lines
    (size,) = (text.get_text() for text in left.texts)
    assert (
        left.get_ylabel() == "1" and abs(float(size.removeprefix("level ")) - 7) < 0.05
    )
