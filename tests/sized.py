"""Series with one change of a known size, for the tests of sizes and their benchmark."""

import numpy as np
import pandas as pd

from . import drawn, explained


def seasonal(rng, n):
    pattern = drawn.log_uniform(rng, 1, 10) * rng.normal(size=rng.choice([7, 12]))
    return np.resize(pattern, n) + drawn.independent(rng, n)


def trending(rng, n):
    rise = rng.choice([-1, 1]) * drawn.log_uniform(rng, 1, 100)
    return np.linspace(0, rise, n) + drawn.independent(rng, n)


def autoregressive(rng, n):
    return explained.autoregressive(rng, n, 0.5)


# Each has noise of variance 1, and this long-run variance.
BACKGROUNDS = {
    "flat": (drawn.independent, 1),
    "trending": (trending, 1),
    "seasonal": (seasonal, 1),
    "AR(0.5)": (autoregressive, 3),
}


def unchanged(rng, background):
    """A series, and a row in its middle three fifths."""
    n = round(drawn.log_uniform(rng, 80, 1500))
    return 100 + BACKGROUNDS[background][0](rng, n), int(n * rng.uniform(0.2, 0.8))


def changed(rng, background, kind):
    """With a step or a bend of 7 to 50 standard errors; its row; and its size."""
    x, row = unchanged(rng, background)
    t = np.arange(len(x))
    shape = (t >= row) * (t - row + 1 if kind == "slope" else 1)
    has_line = kind == "slope" or background == "trending"
    design = np.column_stack([shape, t**0, t][: 2 + has_line]).astype(float)
    variance = BACKGROUNDS[background][1] * np.linalg.inv(design.T @ design)[0, 0]
    size = rng.choice([-1, 1]) * drawn.log_uniform(rng, 7, 50) * variance**0.5
    return x + size * shape, row, size


def with_control(rng):
    """A benchmark and its control, each with noise of its own, on a slower machine."""
    n = explained.length(rng)
    machine = 1 + drawn.log_uniform(rng, 0.02, 0.5) * explained.step(rng, n)
    y, x = machine * (1 + 0.01 * rng.normal(size=(2, n)))
    return pd.DataFrame({"y": 30 * y, "x": 2 * x})


def benchmark_history(rng, share):
    """Timings with 0.2% of noise and one step of this ``share``; and the step's row."""
    n = explained.length(rng)
    later = explained.step(rng, n)
    level = drawn.log_uniform(rng, 1e-3, 1e3) * (
        1 + rng.choice([-1, 1]) * share * later
    )
    return level * (1 + 0.002 * drawn.independent(rng, n)), later.argmax()
