"""Each pair of options has a null law of its own, and so a level of its own."""

import numpy as np
import pandas as pd
import pytest

from sktime_cvm import cvm_test

from ...explained import autoregressive
from ...reference import assert_rate

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SERIAL, EXPLAINED = {"dependence": "serial"}, {"covariates": "x"}


def explained(rng, n=120, phi=0.0):
    x = autoregressive(rng, n, 0.7)
    return pd.DataFrame({"y": 2 * x + autoregressive(rng, n, phi), "x": x})


def explained_with_memory(rng):
    return explained(rng, 200, 0.5)


def rare_counts(rng):
    x = rng.uniform(20, 200, 120)
    return pd.DataFrame({"y": rng.poisson(x / 1000), "x": x})


def seasonal_counts(rng):
    x = rng.uniform(20, 200, 120)
    rates = rng.uniform(0.2, 1, 4)[np.arange(120) % 4]
    return pd.DataFrame({"y": rng.poisson(x * rates), "x": x})


def gaps_and_memory(rng):
    table = np.transpose([autoregressive(rng, 300, 0.5) for _ in range(2)])
    return np.where(rng.random(table.shape) < 0.2, np.nan, table)


def season_and_memory(rng):
    return autoregressive(rng, 600, 0.5) + 3 * np.sin(np.arange(600) * np.pi / 6)


@pytest.mark.parametrize(
    ("draw", "options"),
    [
        (explained_with_memory, EXPLAINED | SERIAL),
        (explained, EXPLAINED | {"statistic": "max"}),
        (explained, EXPLAINED | {"weight": "anderson-darling"}),
        (rare_counts, {"exposure": "x", "calibration": "bootstrap"}),
        (seasonal_counts, {"exposure": "x", "sp": 4}),
        (gaps_and_memory, SERIAL | {"at": 130, "nan_policy": "omit"}),
        (season_and_memory, SERIAL | {"at": 595, "sp": 12}),
    ],
)
def test_a_fifth_of_the_pvalues_are_under_a_fifth(rng, draw, options):
    pvalues = [
        cvm_test(draw(rng), n_resamples=99, random_state=run, **options).pvalue
        for run in range(200)
    ]
    assert_rate(np.less_equal(pvalues, 0.2), 0.15, 0.22)


@pytest.mark.parametrize("options", [{}, {"at": 10}, {"statistic": "max"}])
@pytest.mark.filterwarnings("error")
def test_a_constant_series_never_rejects_and_gets_no_warning(options):
    result = cvm_test(np.ones(30), **options)
    assert (result.pvalue, result.critical_value) == (1, np.inf)
