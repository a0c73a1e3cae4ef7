"""Real level at alpha = 0.05, and power, of the tests for independent data."""

from functools import partial

import numpy as np
from simulation import (
    binary,
    cauchy,
    joined,
    main,
    normal,
    percent,
    poisson,
    print_header,
    print_rates,
    print_row,
    shifted,
    simulate,
)

from sktime_cvm import cvm_test, mean_test

LENGTHS = (20, 100, 1000)
TESTS = {
    "Cramér-von Mises": partial(cvm_test, n_jobs=1),
    "Anderson-Darling weight": partial(cvm_test, weight="anderson-darling", n_jobs=1),
    "mean test": partial(mean_test, n_jobs=1),
}


def rejects(name):
    return lambda x: TESTS[name](x).reject


def student(rng, n):
    return rng.standard_t(3, n) / 3**0.5


def default(runs):
    processes = {
        "normal": normal,
        "Cauchy": cauchy,
        "rounded normal": lambda rng, n: np.round(rng.normal(size=n)),
        "Poisson(1)": poisson(1),
        **{f"0/1, share {share}": binary(share) for share in (0.02, 0.3, 0.9)},
    }
    print_rates("data", processes, LENGTHS, rejects("Cramér-von Mises"), runs)


def others(runs):
    processes = {
        "normal": normal,
        "exponential": lambda rng, n: rng.exponential(size=n),
        "Poisson(1)": poisson(1),
    }
    for name in ("Anderson-Darling weight", "mean test"):
        print_rates(name, processes, LENGTHS, rejects(name), runs)


def seasonal(runs):
    def weekly(rng, n):
        return np.array([0, 4, 4, 5, 8, -9, -12])[np.arange(n) % 7] + normal(rng, n)

    processes = {"no change": weekly, "a 1σ step in the middle": shifted(weekly, 1)}
    print_rates(
        "weekly pattern, `sp=7`",
        processes,
        (35, 210),
        lambda x: cvm_test(x, sp=7).reject,
        runs // 5,
    )


def power(runs):
    def scaled(draw):
        return lambda rng, n: 2 * draw(rng, n)

    def skewed(rng, n):
        return rng.exponential(size=n) - 1

    print_header("noise", "change", *TESTS)
    for noise, draw in (
        ("normal", normal),
        ("Student t(3)", student),
        ("Cauchy", cauchy),
    ):
        changes = {
            "location, by 0.4": shifted(draw, 0.4),
            "scale, doubled": joined(draw, scaled(draw)),
            "shape, to Exp(1) - 1": joined(draw, skewed),
        }
        for change, series in changes.items():
            outcomes = simulate(
                noise + change,
                series,
                200,
                lambda x: [test(x, n_resamples=999).reject for test in TESTS.values()],
                runs // 5,
            )
            print_row(noise, change, *map(percent, outcomes.T))


if __name__ == "__main__":
    main(default, others, seasonal, power, runs=20_000)
