"""Series with covariates, an exposure or gaps, for the tests and their benchmark."""

import numpy as np
import pandas as pd
from scipy import signal


def autoregressive(rng, n, phi):
    noise = signal.lfilter([1], [1, -phi], rng.normal(size=n + 100))[100:]
    return noise * np.sqrt(1 - phi**2)


def step(rng, n):
    return np.arange(n) >= int(n * rng.uniform(0.2, 0.8))


COVARIATES = {
    "white": lambda rng, n: rng.normal(size=n),
    "trending": lambda rng, n: np.linspace(0, 5, n) + rng.normal(0, rng.random(), n),
    "autocorrelated": lambda rng, n: autoregressive(rng, n, rng.uniform(0.5, 0.98)),
    "stepping": lambda rng, n: 3 * step(rng, n) + rng.normal(0, rng.random(), n),
}
EXPOSURES = {
    "growing a hundredfold": lambda rng, n: np.geomspace(1, 100, n),
    "daily cycle": lambda rng, n: np.exp(2 * np.sin(np.arange(n) * np.pi / 12)),
}


def length(rng):
    return int(np.exp(rng.uniform(np.log(50), np.log(1000))))


def noise(rng, n):
    """Normal, heavy-tailed or skewed, with variance 1."""
    return [
        rng.normal(size=n),
        rng.standard_t(3, n) / np.sqrt(3),
        rng.exponential(size=n) - 1,
    ][rng.integers(3)]


def with_covariate(rng, covariate, n=None, errors=noise):
    n = n or length(rng)
    x = COVARIATES[covariate](rng, n)
    return pd.DataFrame({"y": 50 + rng.normal(0, 3) * x + errors(rng, n), "x": x})


def with_change(rng, table, kind, score=7):
    """The level or the coefficient of x moves by so many standard errors; and the truth."""
    later = step(rng, len(table))
    x = table["x"].to_numpy()
    shapes = [np.ones(len(x)), x, later, later * (x - x[later].mean())]
    design = np.column_stack(shapes[: 3 if kind == "level" else 4])
    size = rng.choice([-1, 1]) * score * np.linalg.inv(design.T @ design)[-1, -1] ** 0.5
    return table.assign(y=table["y"] + size * design[:, -1]), later.argmax(), size


def with_exposure(rng, exposure, n=None, factor=1.0):
    """Poisson, binomial or overdispersed counts, from 0.02 to 100 in the least row."""
    n = n or length(rng)
    shape = EXPOSURES[exposure](rng, n) * rng.lognormal(0, 0.2, n)
    trials = np.ceil(shape / shape.min() * 200)
    rate = np.exp(rng.uniform(np.log(1e-4), np.log(0.5))) * np.where(
        step(rng, n), factor, 1
    )
    counts = [
        rng.poisson(rate * trials),
        rng.binomial(trials.astype(int), rate.clip(max=1)),
        rng.poisson(rate * trials * rng.lognormal(0, rng.uniform(0.05, 0.6), n)),
    ][rng.integers(3)]
    return pd.DataFrame({"y": counts, "e": trials})


def with_gaps(rng, n, columns, correlation, blocks=False, phi=0.0):
    """Each column lacks a quarter of its rows, or one stretch of 10 to 70% of them."""
    common, *own = (autoregressive(rng, n, phi) for _ in range(columns + 1))
    values = np.sqrt(correlation) * common + np.sqrt(1 - correlation) * np.array(own)
    absent = rng.random(values.shape) < 0.25
    if blocks:
        widths = (n * rng.uniform(0.1, 0.7, (columns, 1))).astype(int)
        absent = (np.arange(n) - rng.integers(n, size=(columns, 1))) % n < widths
    return pd.DataFrame(np.where(absent, np.nan, values).T)


def idle_nights(rng, period, cycles):
    """Counts that are 0 for half of each cycle."""
    turns = np.arange(int(period * cycles)) / period + rng.random()
    return rng.poisson(8 * np.maximum(np.sin(2 * np.pi * turns), 0))
