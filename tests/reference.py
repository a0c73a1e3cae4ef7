"""The statistics straight from their definitions, sharing no code with the package."""

from fractions import Fraction

import numpy as np
from scipy import integrate, signal, stats


def brute_profile(x, weight="uniform"):
    x, n = np.asarray(x), len(x)
    at_most = x[:, None] <= x[None, :]
    pooled = at_most.mean(axis=0)
    weights = np.ones(n)
    if weight == "anderson-darling":
        weights = np.divide(1, pooled * (1 - pooled), np.zeros(n), where=pooled < 1)
    profile = np.zeros(n)
    for c in range(1, n):
        gap = at_most[:c].mean(axis=0) - at_most[c:].mean(axis=0)
        profile[c] = c * (n - c) / n * np.mean(weights * gap**2)
    return profile


def exact_scores(x, splits, weight="uniform"):
    """W_n(c) from exact integer counts, as a sum of positive terms in long doubles."""
    n = len(x)
    _, group, sizes = np.unique(x, return_inverse=True, return_counts=True)
    cumulative = sizes.cumsum()
    mass = sizes.astype(np.longdouble)
    if weight == "anderson-darling":
        mass[:-1] *= n * n / (cumulative * (n - cumulative))[:-1].astype(np.longdouble)
    scores = []
    for c in splits:
        early = np.bincount(group[:c], minlength=len(sizes)).cumsum()
        gap = (n * early - c * cumulative).astype(np.longdouble)
        scores.append(float(np.sum(mass * gap**2) / n**2 / (c * (n - c))))
    return np.array(scores)


def rational_profile(x):
    n = len(x)
    return [Fraction(0)] + [
        Fraction(
            sum(
                (n * sum(v <= t for v in x[:c]) - c * sum(v <= t for v in x)) ** 2
                for t in x
            ),
            n * n * c * (n - c),
        )
        for c in range(1, n)
    ]


def brute_mean_profile(x, variance):
    n = len(x)
    gaps = [
        (np.mean(x[:c]) - np.mean(x[c:])) ** 2 / (1 / c + 1 / (n - c))
        for c in range(1, n)
    ]
    return np.array([0, *gaps]) / variance


def imhof_tail(w, weights, noncentrality=0.0):
    def integrand(t):
        z = weights * t
        angle = np.sum(np.arctan(z) + noncentrality * z / (1 + z**2)) / 2 - w * t / 2
        log_size = np.sum(np.log1p(z**2) / 4 + noncentrality * z**2 / (1 + z**2) / 2)
        return np.sin(angle) * np.exp(-log_size) / t

    edges = np.append(0, np.geomspace(0.1, 3000, 25)) / weights.max()
    parts = [
        integrate.quad(integrand, a, b, limit=500)[0]
        for a, b in zip(edges, edges[1:], strict=False)
    ]
    return 0.5 + sum(parts) / np.pi


def ar1(rng, shape, phi):
    """Stationary with variance 1; time runs down the first axis."""
    n, *others = np.atleast_1d(shape)
    noise = rng.normal(size=(n + 100, *others))
    return signal.lfilter([np.sqrt(1 - phi**2)], [1, -phi], noise, axis=0)[100:]


def steps(rng, levels, length, noise=1.0):
    return np.repeat(levels, length) + noise * rng.normal(size=len(levels) * length)


def assert_rate(outcomes, low, high):
    """The true rate is in low..high, by an exact binomial test at 0.5% on each side.

    There must be enough runs to fail at twice the rate of errors. A test with fewer states
    the share that it allows, and leaves the rate to a benchmark.
    """
    rate, runs = np.mean(outcomes), len(outcomes)
    lowest = stats.binom.ppf(0.005, runs, low) / runs
    highest = stats.binom.isf(0.005, runs, high) / runs
    assert not 0 < 2 * high <= min(highest, 0.99), f"{runs} runs are too few"
    assert not 0 < 2 * (1 - low) <= min(1 - lowest, 0.99), f"{runs} runs are too few"
    assert lowest <= rate <= highest, f"{rate} is outside {lowest:.4f} to {highest:.4f}"
