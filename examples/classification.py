"""
Features for a classifier
=========================

Classify series by whether, and which way, they changed.
"""

import numpy as np
from matplotlib import pyplot
from sklearn.linear_model import LogisticRegression

from sktime_cvm import CvMFeatures

y = np.tile([-1, 0, 1], 40)
X = np.random.default_rng(0).standard_t(2, size=(120, 1, 150))
X[:, 0, 90:] += 1.5 * y[:, None]

classifier = CvMFeatures() * LogisticRegression(C=100, max_iter=1000)
print("accuracy:", classifier.fit(X[:60], y[:60]).score(X[60:], y[60:]))

features = CvMFeatures().fit_transform(X)
_, axes = pyplot.subplots(layout="constrained")
for label, name in [(-1, "fell"), (0, "steady"), (1, "rose")]:
    axes.scatter("prob_increase", "w_mean", data=features[y == label], label=name)
axes.set(xlabel="prob_increase", ylabel="w_mean")
axes.legend()
pyplot.show()
