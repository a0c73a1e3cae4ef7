"""Coverage and median width of the 95% interval for the change point."""

from functools import partial
from itertools import product

import numpy as np
from simulation import (
    arma,
    cauchy,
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

CHANGES = {
    "normal, shift of 1": partial(shifted, normal, 1),
    "normal, shift of 2": partial(shifted, normal, 2),
    "Cauchy, shift of 1": partial(shifted, cauchy, 1),
    "Cauchy, shift of 2": partial(shifted, cauchy, 2),
    "normal, scale tripled": partial(joined, normal, lambda rng, n: 3 * normal(rng, n)),
    "Poisson(2) to Poisson(4)": partial(joined, poisson(2), poisson(4)),
    'AR(1), 0.5, shift of 1.5, "serial"': partial(shifted, arma([0.5]), 1.5),
}


def interval(x, dependence):
    return tuple(cvm_test(x, dependence=dependence, n_jobs=1).confidence_interval())


def coverage(runs):
    settings = list(product((200, 1000), (0.2, 0.5)))
    print_header("change", *(f"n = {n:,}, at {u:.0%}" for n, u in settings))
    for name, change in CHANGES.items():
        dependence = "serial" if "serial" in name else "independent"
        cells = []
        for n, u in settings:
            measure = partial(interval, dependence=dependence)
            low, high = simulate(f"{name}{u}", change(u), n, measure, runs).T
            covered = (low <= n * u) & (n * u <= high)
            cells.append(f"{percent(covered)} ({np.median(high - low + 1):g})")
        print_row(name, *cells)


def refined(runs):
    """For ``location="refined"``, with the change in the middle of 400 rows."""

    def covers(x, **options):
        low, high = cvm_test(x, location="refined", **options).confidence_interval()
        return low <= 200 <= high

    print_header("change", "covered")
    cases = {name: (change(0.5), {}) for name, change in CHANGES.items()}
    cases["rare events"] = joined(poisson(0.03), poisson(0.25), 0.5), {}
    cases["dynamics"] = (
        joined(arma([0.7]), arma([-0.7]), 0.5),
        {"changes_in": "dynamics"},
    )
    for name, (draw, options) in cases.items():
        options |= {"dependence": "serial"} if "serial" in name else {}
        covered = simulate(name, draw, 400, partial(covers, **options), runs)
        print_row(name, percent(covered))


if __name__ == "__main__":
    main(coverage, refined, runs=4000)
