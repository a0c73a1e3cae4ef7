"""Classify series by whether, and which way, they changed."""

import numpy as np
from sklearn.linear_model import LogisticRegression

from sktime_cvm import CvMFeatures

y = np.tile([-1, 0, 1], 40)
X = np.random.default_rng(0).standard_t(2, size=(120, 1, 150))
X[:, 0, 90:] += 1.5 * y[:, None]

classifier = CvMFeatures() * LogisticRegression(C=100, max_iter=1000)
print("accuracy:", classifier.fit(X[:60], y[:60]).score(X[60:], y[60:]))
