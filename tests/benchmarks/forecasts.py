"""Backtest bare and wrapped forecasters on real series, with and without a planted step.

The file is an .npz with one series an entry. Each series of 100 rows or more is cut to its
last 600, and forecast 12 rows ahead from ten origins in its last 40%. The step is three
times the range of the training rows, has a random sign, and lies between 30% and 90% of the
way through them. A series' ratio is that of its mean absolute errors over all origins.
"""

import argparse
import warnings
import zlib

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from simulation import print_header, print_row
from sktime.detection.base import BaseDetector
from sktime.forecasting.auto_reg import AutoREG
from sktime.forecasting.exp_smoothing import ExponentialSmoothing
from sktime.forecasting.trend import TrendForecaster

from sktime_cvm import CvMSegmenter
from sktime_cvm.forecasting import LevelShiftRemover, SinceLastChangeForecaster

SHORTEST, LONGEST, HORIZON, ORIGINS = 100, 600, np.arange(1, 13), 10
FORECASTERS = {
    "autoregression": AutoREG(lags=13),
    "smoothing": ExponentialSmoothing(),
    "line": TrendForecaster(),
}
WRAPPERS = "`LevelShiftRemover`", "`SinceLastChangeForecaster`"


class Found(BaseDetector):
    """The segmenter's answer, so that one search serves every forecaster."""

    _tags = {"task": "change_point_detection", "fit_is_empty": True}

    def __init__(self, positions):
        self.positions = positions
        super().__init__()

    def _predict(self, X):
        return pd.DataFrame({"ilocs": self.positions})


def errors(x, n, names):
    """From the first n rows: one row a forecaster, bare and then in each wrapper."""
    positions = CvMSegmenter().fit_predict(x[:n])["ilocs"].tolist()
    if not positions:  # the wrappers then change nothing
        return np.repeat(mean_errors(x, n, [FORECASTERS[k] for k in names]), 3)
    wrapped = [
        forecaster
        for bare in map(FORECASTERS.get, names)
        for forecaster in (
            bare,
            LevelShiftRemover(Found(positions)) * bare,
            SinceLastChangeForecaster(bare, Found(positions)),
        )
    ]
    return mean_errors(x, n, wrapped)


def mean_errors(x, n, forecasters):
    y = pd.Series(x[:n], pd.period_range("2000", periods=n, freq="M"))
    forecasts = [f.clone().fit(y).predict(HORIZON) for f in forecasters]
    return np.abs(np.array(forecasts) - x[n - 1 + HORIZON]).mean(axis=1)


def backtest(name, x, names):
    """Of the shape (as it is or with a step, forecaster, bare or wrapper)."""
    rng, total = np.random.default_rng(zlib.crc32(name.encode())), 0
    for n in np.linspace(0.6 * len(x), len(x) - len(HORIZON), ORIGINS).astype(int):
        later = np.arange(len(x)) >= round(rng.uniform(0.3, 0.9) * n)
        step = rng.choice([-3, 3]) * np.ptp(x[:n]) * later
        with warnings.catch_warnings(action="ignore"):
            total += np.array([errors(y, n, names) for y in (x, x + step)])
    return total.reshape(2, -1, 3)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file")
    parser.add_argument("--forecasters", nargs="+", default=list(FORECASTERS))
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    totals = 1e-9 + np.array(
        Parallel(arguments.jobs)(
            delayed(backtest)(name, x[-LONGEST:].astype(float), arguments.forecasters)
            for name, x in np.load(arguments.file).items()
            if len(x) >= SHORTEST
        )
    )
    print(f"{len(totals)} series. Errors over those of the bare forecaster:")
    print_header("forecaster", "wrapper", "as it is", "worst", "with a step", "worst")
    for i, forecaster in enumerate(arguments.forecasters):
        for j, wrapper in enumerate(WRAPPERS, 1):
            ratios = totals[:, :, i, j] / totals[:, :, i, 0]
            figures = np.c_[np.exp(np.log(ratios).mean(axis=0)), ratios.max(axis=0)]
            print_row(forecaster, wrapper, *(f"{r:.3f}" for r in figures.ravel()))


if __name__ == "__main__":
    main()
