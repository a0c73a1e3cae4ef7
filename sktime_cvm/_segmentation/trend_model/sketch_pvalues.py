"""The test of a whole `Sketch`, which need not have one row that a local test could confirm.

It is the likelihood ratio against a line and against steady growth, with autoregressive
noise on both sides. Slow stationary noise shows in the blocks, and a pure random walk in
the rows, so there is a ratio for each, and both must be large.
"""

import math

import numpy as np
from scipy import optimize

from .broken_line import straight_line
from .criterion import Criterion, Family
from .noise_deviance import noise_deviance
from .sketch import Sketch, stationary_deviance
from .state_space import Series

# Each ratio's law, by simulation: less so much for each knot, and with so much added, it has
# an exponential tail of the mean `_TAIL`.
_IN_A_WALK, _IN_STATIONARY_NOISE, _TAIL = (14.0, 4.0), (10.0, 11.0), 3.6
# -log of the least p-value of a sketch that can just be seen, and the rate at which it rises.
_JUST_SEEN, _SEEN_RATE = 4.5, 3.0
_STEEPEST_GROWTH = 20.0  # the log of the factor over the whole series


def log_pvalues(sketch: Sketch, family: Family) -> tuple[float, float]:
    """Against stationary noise, and against a random walk.

    In the second the `Criterion.wandering_ratio` counts too, as it pays for no knots.
    """
    series, blocks, (plain, *drafts) = sketch.series, sketch.blocks, sketch.drafts
    values, times, scale, _ = series
    line = straight_line(values, times, scale**-2)
    # A random walk's drift is that of the chord from its first value to its last.
    chord = np.interp(times, times[[0, -1]], values[[0, -1]])
    unchanged = [(series, line), (series, chord)]
    unchanged += [_growth(series, blocks)] if sketch.form.bends else []
    of_rows = min(noise_deviance(*fit, waves=True) for fit in unchanged)
    of_blocks = min(
        stationary_deviance(
            sketch.in_blocks(noisy), np.interp(blocks.times, times, fit), True
        )
        for noisy, fit in unchanged
    )
    costs = [draft.misfit + draft.price for draft in drafts]
    tilt = np.interp(blocks.times, times, line)
    on_rows = [
        of_rows
        - noise_deviance(
            series, line + np.interp(times, blocks.times, draft.fitted - tilt)
        )
        for draft in drafts[: np.argmin(costs) + 1]
    ]
    placed = of_rows - noise_deviance(series, sketch.fitted())
    chosen = [draft is sketch.chosen for draft in drafts].index(True)
    on_rows[chosen] = max(on_rows[chosen], placed)

    def surprise(ratios: list[float], each: float, offset: float) -> float:
        pairs = zip(ratios, drafts, strict=False)
        return (
            max(ratio - each * draft.price for ratio, draft in pairs) + offset
        ) / _TAIL

    on_blocks = [of_blocks - draft.deviance for draft in drafts]
    against_noise = max(
        surprise(on_blocks, *_IN_STATIONARY_NOISE),
        # The blocks' memory alone may be too long, which is a test of one parameter.
        (of_blocks - noise_deviance(blocks, tilt)) / 2 + 1,
        # Only a level may have slow waves for noise. In a spread they are changes.
        0 if sketch.form.bends else math.inf,
    )
    # The wandering ratio knows neither growth nor waves, so it loses what these gain.
    wandering = Criterion(series, family, ()).wandering_ratio()
    wandering -= min(noise_deviance(*fit) for fit in unchanged[:2]) - of_rows
    against_walks = max(surprise(on_rows, *_IN_A_WALK), wandering / 2 - 1)
    by_eye = _JUST_SEEN + _SEEN_RATE * (plain.misfit - min(costs))
    return -min(against_noise, by_eye), -against_walks


def _growth(series: Series, blocks: Series) -> tuple[Series, np.ndarray]:
    """The series in noise that grows as exp(rate * t), and its best a + b exp(rate * t)."""
    first, last = series.times[[0, -1]]

    def fit(rows: Series, rate: float) -> tuple[Series, np.ndarray]:
        curve = np.exp(rate * ((rows.times - first) / (last - first) - 0.5))
        return rows._replace(scale=curve), straight_line(rows.values, curve, curve**-2)

    def squares(rate: float) -> float:
        (values, _, curve, _), fitted = fit(blocks, rate)
        return float((((values - fitted) / curve) ** 2).sum())

    searches = (
        optimize.minimize_scalar(squares, bounds=bounds, options={"xatol": 1e-3})
        for bounds in ((-_STEEPEST_GROWTH, 0), (0, _STEEPEST_GROWTH))
    )
    return fit(series, min(searches, key=lambda found: found.fun).x)
