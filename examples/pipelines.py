"""
Pipelines
=========

Detectors behind transformers, in front of other detectors, and in scikit-learn.
"""

import numpy as np
import pandas as pd
from matplotlib import pyplot
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sktime.detection.compose import DetectorAsTransformer
from sktime.detection.naive import ThresholdDetector
from sktime.detection.stat_threshold import StatThresholdAnomaliser
from sktime.transformations.detrend import Deseasonalizer, Detrender
from sktime.transformations.difference import Differencer
from sktime.transformations.impute import Imputer

from sktime_cvm import CvMChangePointDetector, CvMSegmenter

t = np.arange(300)
noise = np.random.default_rng(0).normal(size=300)
bump = pd.Series(
    noise + 6 * ((t >= 100) & (t < 200)), pd.date_range("2024", periods=300)
)

cases = [
    (Detrender(), bump + 0.2 * t),
    (Deseasonalizer(sp=7), bump + 10 * (t % 7 > 4)),
    (Differencer(), bump.cumsum()),
    (Imputer(method="ffill"), bump.mask(t % 40 == 5)),
    (StandardScaler(), 1000 * bump),
]
_, panels = pyplot.subplots(5, 2, sharex=True, figsize=(9, 6), layout="constrained")
for (transformer, x), (before, after) in zip(cases, panels, strict=True):
    found = (transformer * CvMSegmenter()).fit_predict(x)["ilocs"].tolist()
    print(type(transformer).__name__, found)
    before.plot(t, x)
    after.plot(t, transformer.fit_transform(x.to_frame()))
    after.set_title(f"after {type(transformer).__name__}", fontsize="small")
    for position in found:
        after.axvline(position, color="tab:red")

step, detector = bump[:200], CvMChangePointDetector()
pipeline = make_pipeline(StandardScaler(), detector)
print("p-value:", pipeline.fit_predict(step.to_frame()).attrs["pvalue"])

peak = DetectorAsTransformer(detector) * ThresholdDetector(upper=16, lower=-1)
print("profile above 16:", peak.fit_predict(step)["ilocs"].tolist())

anomaliser = StatThresholdAnomaliser(CvMSegmenter(), stat_lower=-3, stat_upper=3)
print("segments with a high mean:", anomaliser.fit_predict(bump)["ilocs"].tolist())
pyplot.show()
