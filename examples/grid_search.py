"""
Tuning on labelled series
=========================

Tune on labelled series, with scikit-learn's search and with DetectorGridSearch.
"""

import numpy as np
import pandas as pd
from matplotlib import pyplot
from sklearn.model_selection import GridSearchCV
from sktime.detection.pelt import PELT

from sktime_cvm import CvMSegmenter
from sktime_cvm.model_selection import (
    ChangePointScorer,
    DetectorGridSearch,
    WholeSeriesSplit,
    segment_labels,
)

rng = np.random.default_rng(0)
series = [
    np.repeat([0, 4, 0], [a, 30, 170 - a]) + rng.standard_t(2, 200) for a in (50, 120)
]
changes = [[50, 80], [120, 150]]

search = GridSearchCV(
    CvMSegmenter(),
    {"min_size": [60, 5]},
    scoring=ChangePointScorer(),
    cv=WholeSeriesSplit(),
)
y = np.concatenate([segment_labels(points, 200) for points in changes])
search.fit(np.concatenate(series), y, groups=np.repeat(["first", "second"], 200))
print(search.best_params_, search.best_score_)

search = DetectorGridSearch(
    CvMSegmenter(), [{"alpha": [0.05, 1e-9]}, {"estimator": [PELT()]}]
)
search.fit(series, changes)
print(pd.DataFrame(search.cv_results_)[["params", "mean_test_score"]])

_, axes = pyplot.subplots(figsize=(7, 2.5), layout="constrained")
results = search.cv_results_
axes.barh([str(params) for params in results["params"]], results["mean_test_score"])
axes.set_xlabel("mean F1")
pyplot.show()
