import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats
from sktime.datatypes import convert_to

from sktime_cvm import AutocorrelationWarning, cvm_test, screen

from ..reference import ar1


@pytest.fixture
def wide(rng):
    values = rng.normal(size=(120, 6))
    values[70:, :2] += 4
    values[:, 1::2] = values[:, 1::2].round()
    return pd.DataFrame(values, pd.date_range("2022", periods=120), list("abcdef"))


def assert_agrees(table, series, **options):
    results = [cvm_test(x, **options) for x in series]
    for name in ("change_point", "change_label", "calibration"):
        assert table[name].tolist() == [getattr(result, name) for result in results]
    for name in ("statistic", "pvalue"):
        assert_allclose(
            table[name], [getattr(result, name) for result in results], rtol=1e-12
        )


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"statistic": "max", "min_size": 9},
        {"weight": "anderson-darling"},
        {"dependence": "serial"},
    ],
)
def test_agrees_with_the_single_test(wide, options):
    table = screen(wide, **options)
    assert_agrees(table, [wide[name] for name in wide], **options)
    assert table["reject"][:2].all() and (table["change_point"][:2] == 70).all()


@pytest.mark.filterwarnings("ignore::sktime_cvm.AutocorrelationWarning")
def test_ten_thousand_series_and_their_false_discoveries(rng):
    proportions = []
    for _ in range(20):
        X = rng.normal(size=(200, 10_000))
        X[100:, :1000] += 0.7
        table = screen(X)
        proportions.append(table["reject"][1000:].sum() / table["reject"].sum())
    assert np.mean(proportions) <= 0.05
    assert_agrees(table, X.T)


@pytest.mark.parametrize("method", ["bh", "by"])
def test_qvalues_are_scipys(wide, method):
    table = screen(wide, fdr_method=method, alpha=0.5)
    assert_allclose(
        table["qvalue"], stats.false_discovery_control(table["pvalue"], method=method)
    )
    assert table["reject"].equals(table["qvalue"] <= 0.5)


def test_every_container_gives_the_same_rows(wide):
    expected = screen(wide)["pvalue"].to_numpy()
    long = wide.unstack().to_frame("value")
    cube = wide.to_numpy().T[:, None, :]
    for X in (
        wide.to_numpy(),
        wide.astype("Float64"),
        dict(wide.items()),
        {name: column.tolist() for name, column in wide.items()},
        long,
        wide.stack().swaplevel(),  # instances interleaved
        cube,
        convert_to(cube, "df-list"),
        convert_to(cube, "nested_univ"),
    ):
        assert_allclose(screen(X)["pvalue"], expected, rtol=1e-12)


def test_hierarchy_of_unequal_lengths_and_several_variables(wide):
    parts = {
        ("n", "x"): wide[["a", "c"]],
        ("n", "y"): wide[["a", "c"]][:50],
        ("s", "x"): wide[["a", "c"]][9:],
    }
    table = screen(pd.concat(parts, names=["region", "shop", "day"]))
    assert table.index.tolist() == list(parts)
    assert table.index.names == ["region", "shop"]
    assert_agrees(table, parts.values())


def test_an_unusable_series_loses_no_other(wide):
    broken = {
        "text": ["x"] * 20,
        "short": [1.0],
        "reversed": wide["a"][::-1],
        "none": None,
    }
    table = screen({**broken, **dict(wide.items())})
    for reason, error in zip(
        ["text", "Too few", "newest first", "NoneType"], table["error"], strict=False
    ):
        assert reason in error
    assert table["error"][4:].isna().all() and not table["reject"][:4].any()
    assert table[["pvalue", "qvalue", "change_point"]][:4].isna().all(axis=None)
    assert_allclose(table["qvalue"][4:], screen(wide)["qvalue"])
    with pytest.warns(UserWarning, match="No series could be tested.*text"):
        assert screen(broken)["error"].notna().all()


@pytest.mark.parametrize("changes", ["one", "all"])
def test_an_error_of_every_series_is_raised(wide, changes):
    wide.iloc[7] = np.nan
    with pytest.raises(ValueError, match="All 6 series.*nan_policy='omit'"):
        screen(wide, changes=changes)


def test_missing_values(wide):
    wide.iloc[:10, 0] = np.nan
    assert "10 missing values" in screen(wide)["error"]["a"]
    table = screen(wide, nan_policy="omit")
    assert_agrees(table, [wide[name] for name in wide], nan_policy="omit")
    assert table["n"].tolist() == [110] + [120] * 5


def test_too_few_resamples_for_so_many_series_warns(rng):
    X = rng.normal(size=(50, 1000))
    X[25:, 3] += 10
    with pytest.warns(UserWarning, match="Raise n_resamples to 20000"):
        assert not screen(X)["reject"][3]
    assert screen(X, n_resamples=20_000)["reject"][3]


def test_autocorrelation_warns_once(rng):
    with pytest.warns(AutocorrelationWarning, match="rejected series") as caught:
        screen(ar1(rng, (200, 50), 0.7))
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("X", "options", "message"),
    [
        (np.ones(30), {}, "cvm_test for a single series"),
        ({}, {}, "no series"),
        (np.ones((30, 2)), {"backend": "spark"}, "backend must be"),
        (np.ones((30, 2)), {"fdr_method": "holm"}, "fdr_method must be"),
        (pd.DataFrame(np.ones((30, 2)))[::-1], {}, "newest first"),
    ],
)
def test_errors(X, options, message):
    with pytest.raises(ValueError, match=message):
        screen(X, **options)


@pytest.fixture
def many(rng):
    return {f"s{i}": rng.normal(size=rng.integers(95, 110)) for i in range(250)}


@pytest.mark.parametrize(
    "backend", [None, "loky", "multiprocessing", "threading", "dask"]
)
def test_backends_give_the_serial_result_and_show_progress(many, backend, capsys):
    table = screen(many, backend=backend, n_jobs=2, verbose=True)
    assert "100%" in capsys.readouterr().err
    assert_frame_equal(table, screen(many, n_jobs=1), check_exact=True)


def test_on_a_real_dask_cluster(many):
    from dask.distributed import Client, LocalCluster, get_task_stream

    serial = screen(many, n_jobs=1)
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, Client(cluster):
        for through_joblib in (False, True):
            with get_task_stream() as stream:
                if through_joblib:
                    with joblib.parallel_config(backend="dask"):
                        table = screen(many)
                else:
                    table = screen(many, backend="dask")
            assert stream.data, "nothing ran on the cluster"
            assert_frame_equal(table, serial, check_exact=True)


def test_joblibs_configuration_is_followed_and_return_as_is_ignored(rng, monkeypatch):
    X, made = rng.normal(size=(120, 3)), []

    class Watched(joblib.Parallel):
        def __call__(self, jobs):
            made.append((self.n_jobs, type(self._backend).__name__))
            return [work(*arguments) for work, arguments, _ in jobs]

    expected = screen(X)
    for way in ("list", "generator_unordered"):
        assert screen(X, backend_params={"return_as": way}).equals(expected)
    monkeypatch.setattr(joblib, "Parallel", Watched)
    with joblib.parallel_config(n_jobs=3):
        screen(X), screen(X, n_jobs=None), screen(X, n_jobs=2)
    with joblib.parallel_config(prefer="processes"):
        screen(X)
    assert made == [(3, "ThreadingBackend")] * 2 + [
        (2, "ThreadingBackend"),
        (-1, "LokyBackend"),
    ]
