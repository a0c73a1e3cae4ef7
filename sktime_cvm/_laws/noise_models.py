"""The stationary noise models over which the long-run variance is averaged."""

from functools import lru_cache
from itertools import product

import numpy as np

FIRST_FREQUENCY = 2  # the slower cosines are left out of the likelihood

# Even steps in arctanh(φ), since the long-run variance is exp(2 arctanh φ).
_PERSISTENCE = np.tanh(np.arange(-1.5, 2.61, 0.1))[:, None, None]
_MOVING_AVERAGE = np.array([-0.8, -0.65, -0.5, -0.35, -0.2, 0.2, 0.35, 0.5, 0.65, 0.8])
_SECOND_LAG = np.array([-0.7, -0.55, -0.4, -0.25, -0.12, 0.12, 0.22, 0.32, 0.45, 0.6])
_SLOW_PERSISTENCE = (0.7, 0.8, 0.87, 0.92, 0.95, 0.98)
_SLOW_SHARES = (0.04, 0.08, 0.13, 0.2, 0.3, 0.45, 0.6, 0.8)
_PERIODS = (3, 4, 5, 6, 7, 12)


@lru_cache(maxsize=4)
def noise_models(length: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """What the Whittle likelihood needs of the models, which lie along the last axis.

    First comes 1 / f, at the frequencies π j / length from `FIRST_FREQUENCY` on. Then comes
    the log prior plus half the log determinant of those, in a second row for a score that
    measures spread. The last is log f(π / length).
    """
    z = np.exp(1j * np.pi * np.arange(length) / length)

    def gain(polynomial: np.ndarray) -> np.ndarray:
        return np.abs(polynomial) ** 2

    def autoregressive(density: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        uniform_in_phi = np.broadcast_to(1 - _PERSISTENCE**2, density.shape)[..., 0]
        return density.reshape(-1, length), uniform_in_phi.ravel()

    def listed(densities: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        return np.array(densities), np.ones(len(densities))

    ar1 = 1 / gain(1 - _PERSISTENCE * z)
    lag2 = _SECOND_LAG[:, None]
    ar2 = 1 / gain(1 - _PERSISTENCE * (1 - lag2) * z - lag2 * z**2)
    arma = ar1 * gain(1 + _MOVING_AVERAGE[:, None] * z)
    slow_under_white = [
        1 - share + share * (1 - phi**2) / gain(1 - phi * z)
        for phi, share in product(_SLOW_PERSISTENCE, _SLOW_SHARES)
    ]
    seasonal = [
        1 / gain((1 - seasonal_phi * z**period) * (1 - phi * z))
        for period, seasonal_phi, phi in product(
            _PERIODS, (0.25, 0.45, 0.65, 0.85), (0, 0.3, 0.6)
        )
    ]
    rolling_means = [
        gain(np.polyval(np.ones(window), z)) / window + noise
        for window, noise in product((3, 4, 5, 7, 10, 12), (0.02, 0.1, 0.3))
    ]
    # Family, prior weight, and prior weight for a score that measures spread. Volatility
    # clusters are common, and are slow waves under much white noise.
    families = [
        (listed([np.ones(length)]), (0.35, 0.35)),
        (autoregressive(ar1), (0.45, 0.45)),
        (autoregressive(ar2), (0.10, 0.10)),
        (autoregressive(arma), (0.06, 0.06)),
        (listed(slow_under_white), (0.02, 0.25)),
        (listed(seasonal + rolling_means), (0.03, 0.03)),
    ]
    density = np.concatenate([density for (density, _), _ in families])
    prior = np.hstack([np.outer(w, p / p.sum()) for (_, p), w in families])
    precision = np.ascontiguousarray(1 / density[:, FIRST_FREQUENCY:].T)
    return (
        precision,
        np.log(prior) + np.log(precision).sum(axis=0) / 2,
        np.log(density[:, 1]),
    )
