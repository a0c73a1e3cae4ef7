"""Level and power of cvm_test at a known split, and how often it warns of a trend."""

import warnings

import numpy as np
from simulation import (
    arma,
    binary,
    joined,
    main,
    normal,
    percent,
    poisson,
    print_header,
    print_row,
    shifted,
    simulate,
)

from sktime_cvm import cvm_test

SPLITS = (30, 15), (100, 50), (200, 190), (200, 160), (1000, 500)
SERIAL = {"dependence": "serial"}


def weekly(noise):
    return lambda rng, n: np.resize([0, 4, 4, 5, 8, -9, -12], n) + noise(rng, n)


def three_columns(rng, n):
    return rng.normal(size=(n, 3)) + rng.normal(size=(n, 1))


def rejects(at, options):
    return lambda x: cvm_test(x, at=at, n_resamples=999, **options).reject


def level(runs):
    print_header("no change", *(f"{at} + {n - at}" for n, at in SPLITS))
    for name, (draw, options) in {
        "normal": (normal, {}),
        "Poisson(1)": (poisson(1), {}),
        "0/1, share 0.3": (binary(0.3), {}),
        "three correlated columns": (three_columns, {}),
        "weekly pattern, `sp=7`": (weekly(normal), {"sp": 7}),
        'normal, `"serial"`': (normal, SERIAL),
        'AR(1), 0.7, `"serial"`': (arma([0.7]), SERIAL),
        "the same, weekly, `sp=7`": (weekly(arma([0.7])), {"sp": 7, **SERIAL}),
    }.items():
        rates = (
            simulate(name, draw, n, rejects(at, options), runs) for n, at in SPLITS
        )
        print_row(name, *map(percent, rates))


def power(runs):
    print_header("n = 200", "known split", "search")
    for name, (noise, size, at, options) in {
        "shift of 0.4 in the middle": (normal, 0.4, 100, {}),
        "shift of 1 in the last 10 rows": (normal, 1, 190, {}),
        "AR(1), 0.7, shift of 1 in the middle": (arma([0.7]), 1, 100, SERIAL),
        "AR(1), 0.7, shift of 2 in the last 10 rows": (arma([0.7]), 2, 190, SERIAL),
    }.items():
        draw = shifted(noise, size, at / 200)
        rates = (
            simulate(name, draw, 200, rejects(a, options), runs) for a in (at, None)
        )
        print_row(name, *map(percent, rates))


def rejects_and_warns(x):
    with warnings.catch_warnings(record=True, action="always") as caught:
        reject = cvm_test(x).reject
    return reject, any("trend" in str(warning.message) for warning in caught)


def trend(runs):
    lengths = 40, 200
    print_header("warns of a trend, of the rejections", *(f"n = {n}" for n in lengths))
    for name, draw in {
        "a rise of 4 over the series": lambda r, n: 4 * np.arange(n) / n + normal(r, n),
        "a rise of 2 over the series": lambda r, n: 2 * np.arange(n) / n + normal(r, n),
        "a step of 1": shifted(normal, 1),
        "a step of 2": shifted(normal, 2),
        "a step of 3 at 20%": shifted(normal, 3, 0.2),
        "scale times 5": joined(normal, lambda r, n: 5 * normal(r, n)),
    }.items():
        outcomes = (simulate(name, draw, n, rejects_and_warns, runs) for n in lengths)
        print_row(name, *(percent(o[o[:, 0] == 1, 1]) for o in outcomes))


if __name__ == "__main__":
    main(level, power, trend, runs=4000)
