import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats
from sktime.base import load
from sktime.exceptions import NotFittedError
from sktime.utils.estimator_checks import check_estimator

from sktime_cvm import CvMMonitor
from sktime_cvm._monitoring.watching.stopping_rule import DENSITIES, EDGES, WEIGHTS

from ..reference import ar1, assert_rate, steps

DAYS = pd.date_range("2024", periods=600)


def watched(x, reference=200, **options):
    return CvMMonitor(**options).fit(x[:reference]).update(x[reference:])


def assert_ranks_these(residuals, x, **options):
    """From row 800 on, ``x`` gives the evidence that ``residuals`` give.

    The first three rows have no residual, so a rank may be off by 3 in 800.
    """
    ours, plain = (
        CvMMonitor(1e9, "independent", **given)
        .fit(rows[:800])
        .transform_scores(rows[800:])
        for rows, given in ((x, options), (residuals, {}))
    )
    assert np.median(np.abs(np.log(ours / plain))) < 0.05


def test_ranks_and_evidence_are_their_definitions(rng):
    """An untied rank lies at random within its cell, which bounds its density."""
    x = np.where(
        rng.random(5700) < 0.5, rng.normal(size=5700), rng.integers(3, size=5700)
    )
    below = np.vstack(
        [0 * WEIGHTS, (np.diff(EDGES)[:, None] * DENSITIES).cumsum(axis=0)]
    )
    assert_allclose(below[-1], 1)
    sums, bounds = np.zeros((2, len(WEIGHTS))), []
    for t in range(5000, 5700):
        cell = np.array([np.sum(x[:t] < x[t]), np.sum(x[:t] <= x[t]) + 1]) / (t + 1)
        if x[t] in x[:t]:
            mass = np.array([np.ptp(np.interp(cell, EDGES, law)) for law in below.T])
            sums = (sums + (1 - np.ptp(cell)) ** 0.6) * mass / np.ptp(cell)
        else:
            reached = DENSITIES[(EDGES[1:] > cell[0]) & (EDGES[:-1] < cell[1])]
            sums = (sums + 1) * [reached.min(axis=0), reached.max(axis=0)]
        bounds.append(sums @ WEIGHTS)
    least, most = np.transpose(bounds)
    monitor = CvMMonitor(1e12, "independent").fit(x[:5000])
    scores = monitor.transform_scores(x[5000:])["score"]
    assert scores.between(least * (1 - 1e-9), most * (1 + 1e-9)).all()
    assert np.median(most / least) < 1.1


@pytest.mark.parametrize(
    ("draw", "reference", "low", "high"),
    [
        (lambda rng, n: rng.standard_cauchy(n), 20, 1, 1),
        (lambda rng, n: rng.poisson(1, n), 200, 0.85, 3),
        (lambda rng, n: rng.random(n) < 0.5, 200, 0.85, 3),
        (lambda rng, n: ar1(rng, n, 0.8), 1000, 0.7, 1.2),
        (
            lambda rng, n: rng.normal(size=(n, 1)) + rng.normal(size=(n, 5)),
            200,
            0.85,
            3,
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:The reference")
def test_run_length(rng, draw, reference, low, high):
    def first(x):
        return watched(
            x, reference, average_run_length=200, max_history=6000, random_state=rng
        ).alarms_["alarm"][0]

    lengths = (
        np.array([first(draw(rng, 6000)) - reference + 1 for _ in range(120)]) / 200
    )
    error = 3.5 * stats.sem(lengths)
    assert low - error <= lengths.mean() <= high + error


@pytest.mark.parametrize("sp", [1, 7])
def test_a_constant_stream_never_rings_but_a_clean_step_does(sp):
    monitor = watched(np.ones(50_000), average_run_length=100, sp=sp, max_history=1000)
    assert monitor.alarms_.empty
    assert monitor.update(np.full(50_000, 2.0)).alarms_["change_point"].tolist() == [
        50_000
    ]


def test_one_change_rings_once(rng):
    alarms = watched(steps(rng, [0, 2] * 100, 500), 500).alarms_
    by_step = (
        alarms.groupby(alarms["alarm"] // 500)["change_point"]
        .agg(list)
        .reindex(range(1, 200))
    )
    assert_rate(
        [
            isinstance(c, list) and len(c) == 1 and abs(c[0] - 500 * k) <= 5
            for k, c in by_step.items()
        ],
        0.88,
        1,
    )


def test_alarms_say_when_what_and_where(rng):
    x = pd.DataFrame(rng.normal(size=(600, 2)), DAYS, ["a", "b"])
    x.iloc[300:, 1] += 6
    x.iloc[450:, 0] /= 20
    monitor = CvMMonitor(1e6).fit(x[:200])
    rang = monitor.update_predict(x[200:][["b", "a"]])["ilocs"]
    alarms = monitor.alarms_
    assert alarms["alarm"].tolist() == (rang + 200).tolist()
    assert alarms[["kind", "column"]].values.tolist() == [
        ["level", "b"],
        ["spread", "a"],
    ]
    assert_allclose(alarms["change_point"], [300, 450], atol=3)
    assert alarms["alarm_label"].tolist() == DAYS[alarms["alarm"]].tolist()
    assert alarms["change_label"].tolist() == DAYS[alarms["change_point"]].tolist()
    figure = monitor.plot()
    assert [line.get_label() for line in figure.axes[-1].lines].count("alarm") == 2
    assert figure.axes[-1].lines[0].get_ydata().max() >= monitor.threshold_


def test_a_season_and_gaps_are_no_change(rng):
    x = (
        np.tile([0, 50, 60, 70, 80, -90, -99], 200)
        + rng.normal(size=1400)
        + 4 * (np.arange(1400) >= 1000)
    )
    x[rng.random(1400) < 0.05] = np.nan
    alarms = watched(x, 350, sp=7, nan_policy="omit", average_run_length=1e5).alarms_
    assert len(alarms) == 1 and abs(alarms["change_point"][0] - 1000) <= 3


@given(
    st.lists(st.integers(0, 900), max_size=6),
    st.integers(0, 1000),
    st.sampled_from([1, 3]),
    st.sampled_from([1, 2]),
    st.sampled_from(["auto", "serial"]),
)
@pytest.mark.filterwarnings("ignore:The reference")
def test_any_chunks_and_any_saving_give_the_same_alarms(
    cuts, seed, sp, columns, dependence
):
    rng = np.random.default_rng(seed)
    x = (
        rng.normal(size=(1000, columns)) + np.repeat(rng.normal(size=5), 200)[:, None]
    ).round(1)
    x[rng.random(1000) < 0.03, 0] = np.nan
    options = {
        "average_run_length": 300,
        "sp": sp,
        "max_history": 100,
        "nan_policy": "omit",
        "dependence": dependence,
    }
    whole = watched(x, 100, **options)
    monitor = CvMMonitor(**options).fit(x[:100])
    rang = []
    for k, rows in enumerate(np.split(np.arange(100, 1000), sorted(cuts))):
        expected = rows[monitor.predict(x[rows])["ilocs"]].tolist()
        if k % 2:
            rang += [
                t for t in rows if monitor.observe(x[t, 0] if columns == 1 else x[t])
            ]
        else:
            rang += rows[monitor.update_predict(x[rows])["ilocs"]].tolist()
        assert rang[len(rang) - len(expected) :] == expected
        monitor = load(monitor.save()) if k % 3 else pickle.loads(pickle.dumps(monitor))
    assert rang == whole.alarms_["alarm"].tolist()
    assert_frame_equal(monitor.alarms_, whole.alarms_)


def test_other_values_than_floats(rng):
    codes = np.r_[rng.integers(3, size=300), rng.integers(3, 6, 100)]
    expected = watched(codes).alarms_["alarm"].tolist()
    grades = pd.Categorical.from_codes(codes, list("fedcba"), ordered=True)
    for x in (
        codes + 2**62,
        grades,
        pd.to_timedelta(codes, unit="s"),
        np.where(codes == 5, np.inf, codes),
    ):
        monitor = CvMMonitor().fit(x[:200])
        assert [t for t in range(200, 400) if monitor.observe(x[t])] == expected != []
    named = CvMMonitor().fit(pd.DataFrame({"a": codes[:200], "b": 1.0}))
    assert any(named.observe({"b": 1, "a": code}) for code in codes[200:])


def test_refused_rows_and_predictions_change_nothing(rng):
    x = pd.Series(steps(rng, [0, 4], 300), DAYS)
    monitor = watched(x[:250])
    before = copy.deepcopy(monitor)
    for message, chunk in [
        ("repeats or is older", x[248:260]),
        ("repeats or is older", x[:10]),
        ("out of order|newest first", x.iloc[[252, 251]]),
        ("cannot be compared", x[250:].tz_localize("UTC")),
        ("missing value", x[250:].mask(x > 6)),
        ("Expected the columns", np.ones((5, 2))),
        ("time units", pd.to_timedelta([1, 2], unit="s")),
    ]:
        with pytest.raises(ValueError, match=message):
            monitor.update_predict(chunk)
    for value in (np.nan, None, [1.0, 2.0], "high"):
        with pytest.raises((ValueError, TypeError), match="missing|one row|text"):
            monitor.observe(value)
    with pytest.raises(ValueError, match="Too few"):
        monitor.fit([1.0])
    assert len(monitor.predict(x[250:])) == 1
    assert_frame_equal(monitor.update(x[250:]).alarms_, before.update(x[250:]).alarms_)
    assert monitor.fit(x[:100]).alarms_.empty


def test_memory_is_bounded(rng):
    x = pd.Series(
        rng.normal(size=60_000), pd.date_range("2024", periods=60_000, freq="min")
    )
    monitor, sizes = CvMMonitor(1e8, max_history=500).fit(x[:10_000]), []
    for first in range(10_000, 60_000, 250):
        sizes.append(len(pickle.dumps(monitor.update(x.iloc[first : first + 250]))))
    assert max(sizes) < 1.2 * sizes[2] < 100_000
    assert len(monitor.plot().axes[0].lines[0].get_xdata()) == 500


def test_a_wandering_reference_is_warned_of(rng):
    with pytest.warns(UserWarning, match="wanders"):
        CvMMonitor().fit(rng.normal(size=500).cumsum())


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("average_run_length", 5),
        ("average_run_length", np.inf),
        ("sp", "auto"),
        ("max_history", 50),
        ("max_history", 10**9),
        ("dependence", "none"),
        ("min_change", "much"),
        ("covariates", "price"),
        ("exposure", "visits"),
    ],
)
def test_bad_options_are_named(name, value):
    with pytest.raises(ValueError, match=f"{name}.*{value}"):
        CvMMonitor(**{name: value}).fit(np.arange(50.0))


def test_it_needs_a_fit():
    with pytest.raises(NotFittedError):
        CvMMonitor().observe(1.0)


@pytest.mark.filterwarnings("ignore:The reference")
def test_sktime_checks_pass():
    results = check_estimator(CvMMonitor, verbose=False)
    assert (
        len(results) > 50 and {k: v for k, v in results.items() if v != "PASSED"} == {}
    )
