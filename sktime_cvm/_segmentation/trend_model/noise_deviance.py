"""The likelihood of what a fit leaves, as autoregressive noise that may be a random walk."""

import math

import numpy as np

from .state_space import Series

_FEWEST_WAVES = 1.5  # or one smooth hill would be noise too


def noise_deviance(
    series: Series, fitted: np.ndarray, waves: bool = False, largest: float = 1.0
) -> float:
    """-2 log likelihood, by Burg's method, with a lag-1 autocorrelation up to ``largest``.

    Noise that may have ``waves`` has a second lag, as far as those waves recur.
    """
    rest, scale, n = series.values - fitted, series.scale, len(fitted)
    later, earlier = rest[1:] / scale[1:], rest[:-1] / scale[1:]
    power = (later @ later + earlier @ earlier) / 2 + 1e-300
    first = min(later @ earlier / power, largest)
    later, earlier = (later - first * earlier)[1:], (earlier - first * later)[:-1]
    power, product = (later @ later + earlier @ earlier) / 2 + 1e-300, later @ earlier
    count = waves * n * math.acos(max(first, -1)) / (2 * math.pi)
    second = min(max(product / power, _FEWEST_WAVES - count, 1 / n - 1), 0)
    # The law exp(-|e| ** 1.5) has tails heavy enough that one burst does not decide.
    sizes = np.abs(later - second * earlier)
    squares = (sizes @ np.sqrt(sizes) / n) ** (4 / 3) + series.floor * (
        scale**-2
    ).mean()
    start = math.log(max(1 - first**2, 1 / n)) + 2 * math.log(1 - second**2)
    return n * math.log(squares) - start + 2 * float(np.log(scale).sum())
