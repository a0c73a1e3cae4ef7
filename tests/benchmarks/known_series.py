"""Series whose right segmentation anyone can see. N is standard normal noise."""

from typing import NamedTuple

import numpy as np

T = np.arange(300)
SINE = 5 * np.sin(2 * np.pi * T / 24)
WEEK = np.array([0, 1, 1, 1, 2, -3, -4])
HOURS = np.arange(24 * 7 * 6)


class Case(NamedTuple):
    draw: object
    true: tuple = ()
    margin: int = 3
    options: dict = {}

    def is_right(self, found):
        return len(found) == len(self.true) and np.all(
            np.abs(np.subtract(found, self.true)) <= self.margin
        )


def noisy(signal, *rest, **options):
    return Case(
        lambda rng: signal + rng.normal(size=len(signal)), *rest, options=options
    )


def walk(drift=0, jump=0, dof=None):
    def draw(rng):
        steps = rng.normal(size=300) if dof is None else rng.standard_t(dof, 300)
        return np.cumsum(steps + drift) + jump

    return draw


BACKGROUNDS = {
    "0.02t + N": noisy(0.02 * T),
    "random walk": Case(walk()),
    "random walk, drift 0.3": Case(walk(0.3)),
    "random walk, t(5) steps": Case(walk(dof=5)),
    "random walk, t(5) steps, drift 0.3": Case(walk(0.3, dof=5)),
    "5 sin(2πt/24) + N": noisy(SINE),
    "5 sin(2πt/23.7) + N": noisy(5 * np.sin(2 * np.pi * T / 23.7)),
    "5 sin(2πt/24) + 0.05t + N": noisy(SINE + 0.05 * T),
    "exp(0.01t + 0.05N)": Case(
        lambda rng: np.exp(0.01 * T + 0.05 * rng.normal(size=300))
    ),
    "Poisson(1 + t/30)": Case(lambda rng: rng.poisson(1 + T / 30)),
    "the running sum of Poisson(0.5)": Case(lambda rng: rng.poisson(0.5, 300).cumsum()),
    "a random walk, rounded": Case(lambda rng: walk()(rng).round()),
    "60t + 0, 1 or 2": Case(lambda rng: 60 * T + rng.integers(0, 3, 300)),
}
CHANGES = {
    "0.5t + 15(t ≥ 140) + N, n = 200": noisy((0.5 * T + 15 * (T >= 140))[:200], (140,)),
    **{
        f"0.05t {'+−'[size < 0]} 3(t ≥ {c}) + N": noisy(
            0.05 * T + size * (c <= T), (c,)
        )
        for c in (90, 220)
        for size in (3, -3)
    },
    "5 sin(2πt/24) + 2(t ≥ 200) + N": noisy(SINE + 2 * (T >= 200), (200,)),
    "a weekly pattern with a 2σ step": noisy(WEEK[T % 7] + 2 * (T >= 170), (170,)),
    "daily and weekly patterns with a 2σ step, n = 1,008": noisy(
        4 * np.sin(2 * np.pi * HOURS / 24)
        - 3 * (HOURS % 168 >= 120)
        + 2 * (HOURS >= 700),
        (700,),
    ),
    "levels 130, 100, 108, 146 for 15, 46, 10, 9 rows": noisy(
        np.repeat([130, 100, 108, 146], [15, 46, 10, 9]), (15, 61, 71)
    ),
    "six large values among 300 zeros": Case(
        lambda _: np.array([0] * 150 + [40, 90, 120, 80, 30, 10] + [0] * 150),
        (150, 156),
        0,
    ),
    "levels 0, 20, 0 for 10 rows each": noisy(np.repeat([0, 20, 0], 10), (10, 20)),
    "a 100σ step at 900 of 1,000, to the row": noisy(
        100 * (np.arange(1000) >= 900), (900,), 0
    ),
    **{
        f"a 10σ burst of {m} rows": noisy(
            10 * ((T >= 140) & (140 + m > T)), (140, 140 + m)
        )
        for m in (5, 8, 15)
    },
    "10σ in the last 5 rows": noisy(10 * (T >= 295), (295,)),
    "10σ in the last 3 rows, `min_size=3`": noisy(10 * (T >= 297), (297,), min_size=3),
    "slope 0.05 turning to 0.15": noisy(
        0.05 * T + 0.1 * np.maximum(T - 200, 0), (200,), 10
    ),
    "a walk with a 15σ jump": Case(walk(jump=15 * (T >= 170)), (170,)),
    "a walk whose drift goes from 0 to 1": Case(walk(1.0 * (T >= 200)), (200,), 15),
    "a 0.5σ step in the middle of 500, within 100": noisy(
        np.repeat([0, 0.5], 250), (250,), 100
    ),
    "1.5σ every 200 of 1,000, within 15": noisy(
        np.repeat([0, 1.5, 0, 1.5, 0], 200), (200, 400, 600, 800), 15
    ),
    "2σ for 50 of 5,000, within 10": noisy(
        np.repeat([0, 2, 0], [2475, 50, 2475]), (2475, 2525), 10
    ),
}
# Fryzlewicz (2014): the segments' ends, their means, and the noise's deviation.
FRYZLEWICZ = {
    "blocks": (
        [204, 266, 307, 471, 511, 819, 901, 1331, 1556, 1597, 1658, 2048],
        [0, 14.64, -3.66, 7.32, -7.32, 10.98, -4.39, 3.29, 19.03, 7.68, 15.37, 0],
        10,
    ),
    "fms": (
        [138, 225, 242, 299, 308, 332, 497],
        [-0.18, 0.08, 1.07, -0.53, 0.16, -0.69, -0.16],
        0.3,
    ),
    "mix": (
        [10, 20, 40, 60, 90, 120, 160, 200, 250, 300, 360, 420, 490, 560],
        [sign * size for size in range(7, 0, -1) for sign in (1, -1)],
        4,
    ),
    "teeth": (list(range(10, 141, 10)), [0, 1] * 7, 0.4),
    "stairs": (list(range(10, 151, 10)), list(range(1, 16)), 0.3),
}
