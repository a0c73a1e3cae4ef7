"""Few uncorrelated scores in place of many. They do not depend on the order of the rows."""

import numpy as np


def principal_components(
    channels: np.ndarray, most: int
) -> tuple[np.ndarray, np.ndarray]:
    """The leading components of centred rows, each with variance 1, and their loadings."""
    count, n = channels.shape
    if count > n:
        variances, scores = np.linalg.eigh(channels.T @ channels / n)
        vectors = channels @ scores / np.sqrt(n * np.maximum(variances, 1e-300))
    else:
        variances, vectors = np.linalg.eigh(channels @ channels.T / n)
    kept = np.flatnonzero(variances > 1e-6 * variances[-1] + 1e-20)[::-1][:most]
    loadings = vectors[:, kept].T
    return (loadings / np.sqrt(variances[kept, None])) @ channels, loadings
