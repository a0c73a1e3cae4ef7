import threading
import tracemalloc
from concurrent.futures import Future
from itertools import count, permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sktime_cvm import cvm_test, mean_test
from sktime_cvm._kernels.shuffle import draw_orders
from sktime_cvm._laws import permutation
from sktime_cvm._one_change.calibration import choice_of_law as calibration

from ...reference import assert_rate, brute_mean_profile, brute_profile

pytestmark = pytest.mark.filterwarnings("ignore:The test cannot reject")


@pytest.mark.parametrize("statistic", ["mean", "max"])
@pytest.mark.parametrize("x", [[3, 1, 2, 6, 4, 5], [0, 0, 1, 0, 2, 1, 2]])
@pytest.mark.parametrize(
    ("test", "profile"),
    [
        (cvm_test, brute_profile),
        (mean_test, lambda x: brute_mean_profile(x, np.mean(np.diff(x) ** 2) / 2)),
    ],
)
def test_few_orders_give_the_exact_pvalue(test, profile, x, statistic):
    def score(order):
        return getattr(profile(np.array(order))[1:], statistic)()

    scores = np.array([score(order) for order in set(permutations(x))])
    expected = np.mean(scores >= score(x) - 1e-10)
    assert test(x, statistic=statistic).pvalue == pytest.approx(expected, abs=1e-12)


def test_rows_of_several_columns_are_enumerated_whole():
    x = np.array([[0, 5], [0, 5], [1, 4], [1, 7], [0, 9], [2, 8]])

    def score(rows):
        return sum(brute_profile(column)[1:].mean() for column in np.transpose(rows))

    scores = np.array([score(rows) for rows in set(permutations(map(tuple, x)))])
    assert cvm_test(x).pvalue == pytest.approx(np.mean(scores >= score(x) - 1e-10))


@pytest.mark.parametrize(("n", "expected"), [(20, 0.778), (100, 0.959), (500, 1.077)])
def test_critical_values_of_the_maximum(rng, n, expected):
    result = cvm_test(rng.normal(size=n), statistic="max", n_resamples=50_000)
    # The density there is about 0.25, so the quantile's standard error is 0.004.
    assert result.critical_value == pytest.approx(expected, abs=0.015)


def test_smallest_pvalue_counts_the_observed_order(nile):
    assert cvm_test(nile, calibration="bootstrap", n_resamples=199).pvalue == 1 / 200


def test_threads_change_nothing_and_seeds_do(rng):
    x = rng.normal(size=300)

    def critical(**options):
        calibration._simulated.clear()
        return cvm_test(x, statistic="max", **options).critical_value

    assert critical(n_jobs=1) == critical(n_jobs=3) == critical()
    assert critical(random_state=1) != critical() != critical(random_state=None)
    assert len({critical(random_state=np.random.default_rng(4)) for _ in range(2)}) == 1


@given(
    st.lists(st.integers(0, 5), min_size=10, max_size=30),
    st.sampled_from(
        [("mean", "asymptotic"), ("mean", "bootstrap"), ("max", "bootstrap")]
    ),
    st.sampled_from(["independent", "serial"]),
    st.sampled_from([cvm_test, mean_test]),
    st.floats(0.001, 0.99),
)
@pytest.mark.filterwarnings("ignore::sktime_cvm.AutocorrelationWarning")
def test_decision_pvalue_and_critical_value_agree(x, method, dependence, test, alpha):
    options = {
        "statistic": method[0],
        "calibration": method[1],
        "dependence": dependence,
    }
    first = test(x, alpha=alpha, n_resamples=99, **options)
    # An alpha equal to the p-value is where they would most easily part.
    edge = test(
        x, alpha=min(max(first.pvalue, 1e-200), 0.99), n_resamples=99, **options
    )
    for result in (first, edge):
        assert 0 <= result.pvalue <= 1
        assert result.reject == (result.pvalue <= result.alpha)
        assert result.reject == (result.statistic > result.critical_value)


def test_auto_takes_the_limit_only_where_it_is_accurate(rng):
    x = rng.normal(size=500)
    assert cvm_test(x[:100]).calibration == mean_test(x).calibration == "asymptotic"
    for result in (
        cvm_test(x[:99]),
        cvm_test(x, statistic="max"),
        cvm_test(x > 2.3),
        mean_test(x[:200]),
        mean_test(np.append(x, 1000)),
    ):
        assert result.calibration == "bootstrap"


@pytest.mark.parametrize("n", [20, 100])
@pytest.mark.parametrize("test", [cvm_test, mean_test])
@pytest.mark.parametrize("kind", ["cauchy", "counts"])
@pytest.mark.filterwarnings("ignore::sktime_cvm.AutocorrelationWarning")
def test_level(rng, test, kind, n):
    data = (
        rng.standard_cauchy((1500, n))
        if kind == "cauchy"
        else rng.poisson(1, (1500, n))
    )
    # The level is exact on average over seeds; one seed has its own Monte Carlo error.
    results = [test(x, n_resamples=199, random_state=i) for i, x in enumerate(data)]
    assert_rate([result.reject for result in results], 0.04, 0.055)


def test_unreachable_alpha_warns(nile):
    with pytest.warns(
        UserWarning, match=r"smallest p-value possible, 0\.1\. Raise n_res"
    ):
        result = cvm_test(nile, statistic="max", n_resamples=9)
    assert not result.reject and result.critical_value == np.inf
    with pytest.warns(UserWarning, match="only 6 distinct orders"):
        cvm_test([1, 2, 3])


def test_progress_bar_only_when_verbose(rng, capsys):
    cvm_test(rng.normal(size=77), random_state=101)
    assert capsys.readouterr() == ("", "")
    cvm_test(rng.normal(size=77), random_state=102, verbose=True)
    assert capsys.readouterr().err.endswith("100%\n")


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_ctrl_c_stops_a_run_of_many_minutes(rng, n_jobs, monkeypatch):
    """Python raises an interrupt in the main thread: between jobs, or as it waits for one."""
    n, jobs, ticks = 50_000, [], count(1)

    def counted(rows, plan, first, orders):
        jobs.append(orders)
        assert len(jobs) < 100, "the interrupt did not stop the run"
        return draw_orders(rows, plan, first, orders)

    def interrupted(call):
        def on_third_call(*args):
            if next(ticks) == 3:
                raise KeyboardInterrupt
            return call(*args)

        return on_third_call

    if n_jobs == 1:
        monkeypatch.setattr(permutation, "draw_orders", interrupted(counted))
    else:
        monkeypatch.setattr(permutation, "draw_orders", counted)
        monkeypatch.setattr(Future, "result", interrupted(Future.result))
    threads = set(threading.enumerate())
    with pytest.raises(KeyboardInterrupt):
        cvm_test(
            rng.normal(size=n),
            calibration="bootstrap",
            n_resamples=200_000,
            n_jobs=n_jobs,
        )
    assert set(threading.enumerate()) <= threads  # nothing runs on
    # Of 20,000 jobs. Two threads may have finished their short queue in the meantime.
    assert 2 <= len(jobs) <= (2 if n_jobs == 1 else 20)
    assert max(jobs) * n <= 1_000_000


def test_memory_grows_only_with_the_statistics(rng):
    x = rng.normal(size=2000)

    def peak(n_resamples):
        tracemalloc.start()
        cvm_test(x, statistic="max", n_resamples=n_resamples, n_jobs=1)
        highest = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return highest

    peak(99)
    assert peak(21_000) - peak(1000) < 20_000 * 64


def test_law_cache_is_bounded(rng, monkeypatch):
    monkeypatch.setattr(calibration, "_CACHE_BYTES", 5000)
    for seed in range(10):
        cvm_test(rng.normal(size=30), n_resamples=99, random_state=seed)
    assert 0 < sum(table.nbytes for table in calibration._simulated.values()) <= 5000
