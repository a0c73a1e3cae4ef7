"""Level and power under serial dependence and with several variables; the warning."""

import warnings

import numpy as np
from simulation import (
    arma,
    binary,
    cauchy,
    garch,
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

from sktime_cvm import AutocorrelationWarning, cvm_test, mean_test

AR5, AR8 = arma([0.5]), arma([0.8])
PROCESSES = {
    "independent": normal,
    "AR(1), 0.5": AR5,
    "AR(1), 0.8": AR8,
    "AR(1), -0.5": arma([-0.5]),
    "MA(1), 0.8": arma(ma=[0.8]),
    "AR(2), (0.5, 0.2)": arma([0.5, 0.2]),
    "GARCH(1,1), (0.1, 0.85)": garch(0.1, 0.85),
    "rounded AR(1), 0.5": lambda rng, n: np.round(AR5(rng, n)),
}
HARDER = {
    "AR(1), 0.9": arma([0.9]),
    "AR(1), 0.8, plus as much white noise": lambda rng, n: AR8(rng, n) + normal(rng, n),
    "ARMA(1,1), (0.6, 0.4)": arma([0.6], [0.4]),
    "AR(2), (1, -0.5)": arma([1, -0.5]),
    "rolling mean of 6": arma(ma=[1] * 5),
    "echo of 0.5 at lag 4": arma([0, 0, 0, 0.5]),
    "differenced noise": arma(ma=[-1]),
    "GARCH(1,1), (0.2, 0.7)": garch(0.2, 0.7),
    "0/1: AR(1), 0.5, above 1": lambda rng, n: AR5(rng, n) > 1,
    "each value held for 7 rows": lambda rng, n: normal(rng, n).repeat(7)[:n],
    "random walk": lambda rng, n: normal(rng, n).cumsum(),
}
SHIFTS = {f"shift in AR(1), {phi}": shifted(arma([phi]), 1) for phi in (0, 0.5, 0.8)}


def serial_rejects(x):
    return cvm_test(x, dependence="serial", n_jobs=1).reject


def serial(runs):
    print_rates("no change", PROCESSES, (200, 1000), serial_rejects, runs)
    print_rates("power", SHIFTS, (200,), serial_rejects, runs)


def harder(runs):
    print_rates("no change", HARDER, (200, 1000), serial_rejects, runs)


def variants(runs):
    common = {"dependence": "serial", "n_jobs": 1, "n_resamples": 499}
    tests = {
        "paper's test": lambda x: cvm_test(x),
        "bootstrap": lambda x: cvm_test(x, calibration="bootstrap", **common),
        "maximum": lambda x: cvm_test(x, statistic="max", **common),
        "Anderson-Darling": lambda x: cvm_test(x, weight="anderson-darling", **common),
        "mean test": lambda x: mean_test(x, **common),
    }
    print_header("n = 200", *tests)
    for name, draw in [*list(PROCESSES.items())[:4], list(SHIFTS.items())[1]]:
        outcomes = simulate(
            name, draw, 200, lambda x: [test(x).reject for test in tests.values()], runs
        )
        print_row(name, *map(percent, outcomes.T))


def rejects_and_warns(x):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        reject = cvm_test(x, n_jobs=1).reject
    return reject, any(w.category is AutocorrelationWarning for w in caught)


def warning(runs):
    processes = {
        "independent": normal,
        "independent, shift of 1": shifted(normal, 1),
        "independent Cauchy, shift of 3 at 20%": shifted(cauchy, 3, 0.2),
        "independent, scale times 5": joined(normal, lambda rng, n: 5 * normal(rng, n)),
        "independent, Poisson(2) to Poisson(4)": joined(poisson(2), poisson(4)),
        "independent 0/1, share 0.05 to 0.3": joined(binary(0.05), binary(0.3)),
        "AR(1), 0.5": AR5,
    }
    print_header("n = 200", "rejects", "warns", "warns, of the rejections")
    for name, draw in processes.items():
        rejects, warns = simulate(name, draw, 200, rejects_and_warns, runs).T
        print_row(name, percent(rejects), percent(warns), percent(warns[rejects > 0]))


def columns(draw, d, correlation):
    def several(rng, n):
        own = np.column_stack([draw(rng, n) for _ in range(d)])
        return (1 - correlation) ** 0.5 * own + correlation**0.5 * draw(rng, n)[:, None]

    return several


def lagged_copies(rng, n):
    return np.lib.stride_tricks.sliding_window_view(normal(rng, n + 2), 3)


def multivariate(runs):
    processes = {
        f"d = {d}, correlation {correlation}": columns(normal, d, correlation)
        for d in (2, 10, 100)
        for correlation in (0, 0.9)
    }
    processes["d = 10, correlation 0.5, rounded"] = lambda rng, n: np.round(
        columns(normal, 10, 0.5)(rng, n)
    )
    print_rates(
        "independent rows", processes, (200,), lambda x: cvm_test(x).reject, runs
    )
    processes = {
        "d = 10, independent rows": columns(normal, 10, 0),
        "d = 10, AR(1), 0.5": columns(AR5, 10, 0),
        "d = 10, AR(1), 0.5, correlation 0.9": columns(AR5, 10, 0.9),
        "d = 3, AR(1), 0.8": columns(AR8, 3, 0),
        "white noise and two lagged copies": lagged_copies,
    }
    print_rates('"serial"', processes, (200,), serial_rejects, runs)


if __name__ == "__main__":
    main(serial, harder, variants, warning, multivariate, runs=4000)
