"""Series with no change that a straight covariate or a plain rate does not quite describe.

Each takes a generator and a length, and draws its own strength.
"""

import numpy as np
import pandas as pd
from scipy import special

from .explained import autoregressive


def _slow(rng, n):
    return autoregressive(rng, n, rng.uniform(0.7, 0.97))


def _rising(rng, n):
    return np.linspace(-1, 1, n) * rng.uniform(1, 4) + rng.normal(
        0, rng.random() / 3, n
    )


def parabola(rng, n):
    x = _slow(rng, n)
    return pd.DataFrame(
        {"y": x + rng.uniform(0.1, 1) * x**2 + rng.normal(size=n), "x": x}
    )


def bend(rng, n):
    """Demand that follows a yearly temperature above a threshold, or both ways from it."""
    x = np.sin(2 * np.pi * (np.arange(n) / n * rng.uniform(2, 5) + rng.random()))
    x += 0.4 * _slow(rng, n)
    above = x - rng.uniform(-0.5, 0.5)
    effect = np.maximum(above, -rng.random() * above) * rng.uniform(1, 6)
    return pd.DataFrame({"y": effect + rng.normal(size=n), "x": x})


def saturation(rng, n):
    x = np.exp(0.7 * _slow(rng, n))
    return pd.DataFrame(
        {"y": rng.uniform(1, 5) * np.log(x) + rng.normal(size=n), "x": x}
    )


def growing_noise(rng, n):
    x = np.exp(rng.uniform(0.4, 1) * autoregressive(rng, n, rng.choice([0, 0.9])))
    return pd.DataFrame(
        {"y": x * (2 + rng.uniform(0.1, 1) * rng.normal(size=n)), "x": x}
    )


def rounded(rng, n):
    x = _rising(rng, n)
    return pd.DataFrame(
        {"y": (x + rng.normal(0, rng.uniform(0.2, 0.6), n)).round(), "x": x}
    )


def logistic(rng, n):
    x = rng.choice([_rising, _slow])(rng, n)
    chance = special.expit(rng.uniform(0.5, 2) * x + rng.normal())
    return pd.DataFrame({"y": 1.0 * (rng.random(n) < chance), "x": x})


def share_near_one(rng, n):
    trials = np.geomspace(20, rng.uniform(200, 5000), n).astype(int)
    return pd.DataFrame(
        {"y": rng.binomial(trials, 1 - 10 ** rng.uniform(-3, -1)), "e": trials}
    )


def revenue(rng, n):
    visits = np.geomspace(rng.uniform(20, 100), rng.uniform(500, 5000), n).astype(int)
    orders = rng.binomial(visits, rng.uniform(0.01, 0.1))
    amounts = rng.lognormal(3, rng.uniform(0.5, 1.5), orders.sum())
    return pd.DataFrame(
        {"y": np.bincount(np.arange(n).repeat(orders), amounts, n), "e": visits}
    )


def two_modes(rng, n):
    """A benchmark whose every run is fast or slow, at random."""
    is_slow = rng.random(n) < rng.uniform(0.1, 0.5)
    return 10 ** rng.uniform(1, 4) * is_slow + rng.normal(size=n)


AT_A_KNOWN_DATE = {
    "Poisson(0.2)": lambda rng, n: rng.poisson(0.2, n),
    "AR(0.8)": lambda rng, n: autoregressive(rng, n, 0.8),
}
KINDS = {
    **{
        d: {"covariates": "x"}
        for d in (parabola, bend, saturation, growing_noise, rounded, logistic)
    },
    **{d: {"exposure": "e"} for d in (share_near_one, revenue)},
}
