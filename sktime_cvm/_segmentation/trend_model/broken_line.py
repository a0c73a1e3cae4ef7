"""Broken lines with few knots, by least squares.

The knots are sought together, since a rise and a fall may need two of which neither gains
anything alone. The dynamic programme is that of Fearnhead, Maidstone and Letchford (2019),
but for each last knot it keeps only the best of the fits that end there.
"""

import numpy as np
from scipy import linalg

from ..._input.magnitudes import ROUNDING, TINY, noise_scale
from ..._kernels.jit import kernel
from .state_space import Series

_PRICES = 0.2 / 1.5 ** np.arange(
    16
)  # of a knot, as shares of what a straight line leaves
# At a break the line is not continuous.
# It costs so many knots, and so many variances of the noise, which it gains by chance.
BREAK, _BY_CHANCE = 1.3, 6.0
# A line breaks only where the move over 3 points is this much of that over 9. Of a steep
# slope it is a third.
_REACHES, _SHARP = (1, 4), 2 / 3


def tempered_weights(scale: np.ndarray) -> np.ndarray:
    """Nearly equal, so that a line follows loud and quiet stretches as the eye does."""
    return 1 / (scale**2 + np.mean(scale**2))


def straight_line(
    values: np.ndarray, times: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    centred = times - weights @ times / weights.sum()
    slope = (weights * centred) @ values / ((weights * centred) @ centred + TINY)
    return weights @ values / weights.sum() + slope * centred


def broken_line(
    values: np.ndarray, times: np.ndarray, weights: np.ndarray, knots: dict[int, bool]
) -> np.ndarray:
    """The fitted values. Each knot is at the last time before its row, and says whether the
    line only bends there, or may break too.
    """
    ends = [row for row, is_bend in knots.items() if not is_bend]
    rows = np.clip(
        [0, *(row - 1 for row in knots), *ends, len(times)], 0, len(times) - 1
    )
    corners = times[np.unique(rows)]
    left = corners[1:-1].searchsorted(times)
    share = (times - corners[left]) / (corners[1:] - corners[:-1])[left]

    def sums(to_left: np.ndarray, to_right: np.ndarray) -> np.ndarray:
        return np.bincount(left, weights * to_left, len(corners)) + np.bincount(
            left + 1, weights * to_right, len(corners)
        )

    bands = [
        sums((1 - share) ** 2, share**2) * (1 + 1e-12),
        np.bincount(left, weights * share * (1 - share), len(corners)),
    ]
    totals = sums((1 - share) * values, share * values)
    heights = linalg.solveh_banded(bands, totals, lower=True, check_finite=False)
    return np.interp(times, corners, heights)


def chow_gains(
    x: np.ndarray, y: np.ndarray, weights: np.ndarray, side: int
) -> tuple[np.ndarray, np.ndarray]:
    """What two lines in ``x`` explain of ``y`` beyond one, for a split at each row (Chow
    1960); and the part of that which is due to their two slopes.
    """
    n, x = len(x), x - weights @ x / weights.sum()
    y = y - straight_line(y, x, weights)
    before = np.cumsum(weights * [np.ones(n), x, y, x * x, x * y], axis=1)
    sides = np.array([before[:, :-1], before[:, -1:] - before[:, :-1]])
    rows, sx, sy, sxx, sxy = sides.transpose(1, 0, 2)
    rows = np.maximum(rows, ROUNDING * weights.min())
    sxx = np.maximum(sxx - sx * sx / rows, 0) + ROUNDING * before[3, -1] + TINY
    sxy = sxy - sx * sy / rows
    by_slopes, gains = np.sum(sxy**2 / sxx, axis=0), np.zeros((2, n))
    gains[0, 1:] = by_slopes + np.sum(sy**2 / rows, axis=0)
    gains[1, 1:] = by_slopes - sxy.sum(axis=0) ** 2 / sxx.sum(axis=0)
    gains[:, :side] = gains[:, n - side + 1 :] = 0
    return gains[0], gains[1].clip(0)


def best_knots(
    series: Series, side: int, breaks: bool
) -> tuple[list[dict[int, bool]], np.ndarray]:
    """From no knot to ever more, at least ``side`` points apart; and the squares left.

    Knots are given as `broken_line` takes them.
    """
    _, times, scale, floor, _ = series
    weights, n = scale**-2, len(times)
    values = series.values - straight_line(series.values, times, weights)
    total, noise = (
        weights @ (values**2 + floor),
        noise_scale(values, 0.0) ** 2 * weights.mean(),
    )
    prices, found = _PRICES * total, dict[tuple, float]({(): total})
    break_prices = BREAK * prices + _BY_CHANCE * noise
    near, far = (
        np.abs(
            values.take(np.arange(n) + reach + 1, mode="clip")
            - values.take(np.arange(n) - reach, mode="clip")
        )
        for reach in _REACHES
    )
    may_break = breaks & (near > _SHARP * far)
    costs = np.full((3, n, len(prices)), np.inf)
    costs[:, 0] = [weights[0]], [values[0]], [0.0]
    previous = np.zeros((n, len(prices)), int)
    _extend_lines(
        values, times, weights, side, may_break, prices, break_prices, costs, previous
    )
    for k, links in enumerate(previous.T.tolist()):
        knots, link = list[tuple[int, bool]](), links[-1]
        while link:
            knots.insert(0, (abs(link) + 1, link > 0))
            link = links[abs(link)]
        paid = sum(prices[k] if is_bend else break_prices[k] for _, is_bend in knots)
        found.setdefault(tuple(knots), max(costs[2, -1, k] - prices[k] - paid, 0))
    return [dict(knots) for knots in found], np.array(list(found.values()))


@kernel
def _extend_lines(
    values: np.ndarray,
    times: np.ndarray,
    weights: np.ndarray,
    side: int,
    may_break: np.ndarray,
    prices: np.ndarray,
    break_prices: np.ndarray,
    costs: np.ndarray,
    previous: np.ndarray,
) -> None:
    """If the best lines at the k-th price end at point j at the height h, they cost
    ``precision * (h - best) ** 2 + least``. These three are ``costs[:, j, k]``, and
    ``previous[j, k]`` is the knot before, negated if a break follows it.
    """
    for j in range(1, len(values)):
        # Weighted sums over the points after i, with d their distance from point j.
        w = wd = wdd = wy = wdy = wyy = 0.0
        for i in range(j - 1, -1, -1):
            weight, y, d = weights[i + 1], values[i + 1], times[j] - times[i + 1]
            w, wd, wdd = w + weight, wd + weight * d, wdd + weight * d * d
            wy, wdy, wyy = wy + weight * y, wdy + weight * d * y, wyy + weight * y * y
            if j - i + (i == 0) < side:
                continue
            span = times[j] - times[i]
            left, to_left = wdd / span**2, wdy / span
            shared, right = wd / span - left, w - 2 * wd / span + left
            for is_break in range(1 + (i > 0 and j - i > 2 and may_break[i])):
                for k in range(len(prices)):
                    least = costs[2, i, k] + (
                        break_prices[k] if is_break else prices[k]
                    )
                    if least >= costs[2, j, k]:
                        continue
                    precision, best = costs[0, i, k] * (1 - is_break), costs[1, i, k]
                    joint, pull = precision + left, precision * best + to_left
                    ending = right - shared * shared / joint
                    total = wy - to_left - shared * pull / joint
                    least += precision * best * best + wyy
                    least -= pull * pull / joint + total * total / ending
                    if least < costs[2, j, k]:
                        costs[0, j, k], costs[1, j, k] = ending, total / ending
                        costs[2, j, k], previous[j, k] = least, -i if is_break else i
