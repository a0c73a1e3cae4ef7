"""Backtest bare and wrapped forecasters on real series, with and without a planted step.

The file is an .npz with one series an entry. Each series is cut to its last 600 rows, and
forecast 6 rows ahead from two origins. The step is three times the range of the training
rows, has a random sign, and lies between 30% and 90% of the way through them.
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

LONGEST, HORIZON, ORIGINS = 600, np.arange(1, 7), (0.8, 1.0)
FORECASTERS = {
    "autoregression on 12 lags": (AutoREG(lags=12), 40),
    "exponential smoothing": (ExponentialSmoothing(), None),
    "straight line": (TrendForecaster(), None),
}
WRAPPERS = "bare", "`LevelShiftRemover`", "`SinceLastChangeForecaster`"


class Found(BaseDetector):
    """The segmenter's answer, so that one search serves every forecaster."""

    _tags = {"task": "change_point_detection", "fit_is_empty": True}

    def __init__(self, positions):
        self.positions = positions
        super().__init__()

    def _predict(self, X):
        return pd.DataFrame({"ilocs": self.positions})


def errors(train, test, positions):
    """Mean absolute errors, one row a forecaster and one column a wrapper."""
    detector = Found(positions)
    y = pd.Series(train, pd.period_range("2000", periods=len(train), freq="D"))
    return [
        [
            np.abs(f.fit(y).predict(HORIZON).to_numpy() - test).mean()
            for f in (
                bare.clone(),
                LevelShiftRemover(detector) * bare,
                SinceLastChangeForecaster(bare, detector, fewest),
            )
        ]
        for bare, fewest in FORECASTERS.values()
    ]


def backtest(name, x, seed, told):
    rng, x = np.random.default_rng([seed, zlib.crc32(name.encode())]), x[-LONGEST:]
    scaled, hits = [], []
    for origin in ORIGINS:
        n = round(origin * len(x)) - len(HORIZON)
        place = round(rng.uniform(0.3, 0.9) * n)
        step = rng.choice([-3, 3]) * np.ptp(x[:n]) * (np.arange(len(x)) >= place)
        unit, pair = np.abs(np.diff(x[:n])).mean(), []
        with warnings.catch_warnings(action="ignore"):
            for y, known in (x, []), (x + step, [place] * told):
                found = CvMSegmenter().fit_predict(y[:n])["ilocs"].tolist()
                pair.append(
                    errors(y[:n], y[n:][: len(HORIZON)], sorted({*found, *known}))
                )
        scaled.append(np.array(pair) / unit)
        hits.append(place in found)
    return np.mean(scaled, axis=0), np.mean(hits)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument(
        "--told", action="store_true", help="add the planted step to what is found"
    )
    arguments = parser.parse_args()
    outcomes = Parallel(n_jobs=-1)(
        delayed(backtest)(name, x.astype(float), arguments.seed, arguments.told)
        for name, x in np.load(arguments.file).items()
    )
    scaled, hits = map(np.array, zip(*outcomes, strict=True))
    print(
        f"{len(hits)} series. The segmenter found {hits.mean():.0%} of the steps exactly."
    )
    print_header(
        "median MASE", "", "as it is", "over bare", "with a step", "over as it is"
    )
    for i, forecaster in enumerate(FORECASTERS):
        plain, planted = np.median(scaled[:, :, i], axis=0)
        for j, wrapper in enumerate(WRAPPERS):
            print_row(
                "" if j else forecaster,
                wrapper,
                f"{plain[j]:.3f}",
                f"{plain[j] / plain[0] - 1:+.1%}",
                f"{planted[j]:.3f}",
                f"{planted[j] / plain[j] - 1:+.1%}",
            )


if __name__ == "__main__":
    main()
