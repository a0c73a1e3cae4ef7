"""Series with no change, each drawn with its own length, strength and noise."""

import numpy as np
from scipy import signal

USUAL_PERIODS = np.array([7, 12, 24, 48, 52, 96, 288, 365.25])


def log_uniform(rng, low, high):
    return low * (high / low) ** rng.random()


def independent(rng, n):
    """Of variance 1: normal, t(5), Laplace or exponential."""
    match rng.integers(4):
        case 0:
            return rng.standard_t(5, n) * 0.6**0.5
        case 1:
            return rng.laplace(0, 0.5**0.5, n)
        case 2:
            return rng.exponential(1, n) - 1
    return rng.normal(size=n)


def autocorrelated(rng, n, most=0.8):
    phi = most * rng.random()
    path = signal.lfilter([1], [1, -phi], independent(rng, n + 200))
    return path[-n:] * (1 - phi**2) ** 0.5


def counts(rng, n):
    """Poisson, or negative binomial."""
    mean = log_uniform(rng, 0.3, 100)
    if rng.random() < 0.5:
        return rng.poisson(mean, n)
    return rng.negative_binomial(4, 4 / (4 + mean), n)


def spikes(rng, n):
    x, hit = autocorrelated(rng, n, 0.5), rng.random(n) < 0.01
    x[hit] += rng.exponential(log_uniform(rng, 5, 50), hit.sum())
    return x


def line(rng, n):
    return np.linspace(0, log_uniform(rng, 1, 100), n) + autocorrelated(rng, n, 0.5)


def curve(rng, n):
    """A decay, an exponential rise, or an S. Each keeps its direction."""
    u = np.linspace(0, rng.uniform(2, 8), n)
    shapes = (
        np.exp(-u),
        np.exp(-u[::-1]),
        np.tanh(u / 2 - u[-1] * rng.uniform(0.2, 0.3)),
    )
    return log_uniform(rng, 3, 50) * rng.choice(shapes) + autocorrelated(rng, n, 0.3)


def growth(rng, n):
    noise = log_uniform(rng, 0.02, 0.2) * autocorrelated(rng, n, 0.5)
    return np.exp(np.linspace(0, rng.uniform(1, 5), n) + noise)


def walk(rng, n):
    """Perhaps with a drift."""
    return np.cumsum(independent(rng, n) + rng.normal(0, 0.3) * rng.integers(2))


def angles(rng, n):
    period = rng.choice(USUAL_PERIODS[n >= 4 * USUAL_PERIODS])
    return 2 * np.pi * (rng.random() + np.arange(n) / period)


def season(rng, n):
    harmonics = np.arange(1, 4)
    waves = np.cos(np.outer(angles(rng, n), harmonics) + 7 * rng.random(3))
    pattern = waves @ (rng.normal(size=3) / harmonics) * log_uniform(rng, 1, 20)
    return pattern + independent(rng, n) + (line(rng, n) if rng.random() < 0.5 else 0)


def on_and_off(rng, n):
    is_on = angles(rng, n) % (2 * np.pi) < rng.uniform(1.25, 4.4)
    return log_uniform(rng, 2, 30) * is_on + autocorrelated(rng, n, 0.5)


def daylight(rng, n):
    clouds = 1 + log_uniform(rng, 0.03, 0.2) * autocorrelated(rng, n)
    return np.cos(angles(rng, n)).clip(0) * clouds


def rain(rng, n):
    """Mostly dry, with showers, and perhaps with a wet season."""
    humidity = autocorrelated(rng, n, 0.6) + np.cos(angles(rng, n)) * rng.integers(2)
    return (humidity - 0.8 * rng.random()).clip(0) ** 1.5


BACKGROUNDS = (
    independent,
    counts,
    autocorrelated,
    spikes,
    line,
    curve,
    growth,
    walk,
    season,
    on_and_off,
    daylight,
    rain,
)


def background(rng, family=None, longest=2000):
    """Of 60 rows or more, of either sign, and near or far from zero."""
    family = family or BACKGROUNDS[rng.integers(len(BACKGROUNDS))]
    x = family(rng, round(log_uniform(rng, 60, longest)))
    return x * rng.choice([-1.0, 1.0]) + 1000 * rng.integers(2)


def largest_move(x):
    return np.abs(x[1:] - x[:-1]).max()
