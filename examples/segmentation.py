"""
Several changes
===============

Segment an autocorrelated series, list its changes and save the plot.
"""

import numpy as np
import pandas as pd
from scipy import signal

from sktime_cvm import CvMSegmenter

lengths = [250, 120, 330, 300]
noise = signal.lfilter([1], [1, -0.3], np.random.default_rng(0).normal(size=1000))
values = np.repeat([10, 13, 11, 11], lengths) + noise * np.repeat(
    [1, 1, 0.6, 3], lengths
)
load = pd.Series(values, pd.date_range("2022-01-01", periods=1000), name="load")

segmenter = CvMSegmenter().fit(load)
print(segmenter.describe(load).drop(columns=["low_label", "high_label"]).to_string())
segmenter.plot(load).savefig("segments.png", dpi=100)
