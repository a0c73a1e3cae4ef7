"""The test for one change with covariates, an exposure, gaps or long cycles; and sizes."""

import sys
from pathlib import Path

import numpy as np
from simulation import main, percent, print_header, print_row, simulate

from sktime_cvm import cvm_test

sys.path.insert(0, str(Path(__file__).parents[2]))
from tests import explained as drawn
from tests import misspecified

SETTINGS = {
    "default": {},
    "maximum": {"statistic": "max"},
    "`at`": {"at": 0.3},
    "serial": {"dependence": "serial"},
}


def measured(name, measure, runs):
    """``measure`` takes a generator, and draws its own series."""
    return simulate(name, lambda rng, _: rng, 0, measure, runs)


def rejections(x, **roles):
    for options in SETTINGS.values():
        if "at" in options:
            rows = x.dropna(how="all").index
            options = {"at": rows[int(len(rows) * options["at"])]}
        seed = int(
            x.count().sum()
        )  # so that the series do not share their permutations
        yield cvm_test(
            x, n_resamples=199, n_jobs=1, random_state=seed, **roles, **options
        ).reject


def level_row(name, draw, runs, **roles):
    outcomes = measured(name, lambda rng: list(rejections(draw(rng), **roles)), runs)
    print_row(name, *map(percent, outcomes.T))


def ratio(rng):
    table = drawn.with_covariate(rng, "stepping")
    x = np.exp(table["x"] / 3)
    return table.assign(x=x, y=x * (1 + 0.02 * drawn.noise(rng, len(x))))


def counts(rng):
    table = drawn.with_covariate(rng, "trending")
    mean = np.exp(rng.uniform(-3, 2)) * (1 + rng.integers(2) * table["x"].clip(-0.9))
    return table.assign(x=table["x"].clip(-0.9), y=rng.poisson(mean))


def false_alarms(runs):
    print_header("no change", *SETTINGS)
    for name in drawn.COVARIATES:
        draw = lambda rng, name=name: drawn.with_covariate(rng, name)  # noqa: E731
        level_row(f"{name} covariate", draw, runs, covariates="x")
    level_row("noise in proportion to the covariate", ratio, runs, covariates="x")
    level_row("Poisson counts, trending covariate", counts, runs, covariates="x")
    for name in drawn.EXPOSURES:
        draw = lambda rng, name=name: drawn.with_exposure(rng, name)  # noqa: E731
        level_row(f"exposure, {name}", draw, runs, exposure="e")


def unlike_the_model(runs):
    print_header("no change", "at 0.05", "at 0.001")
    for draw, roles in misspecified.KINDS.items():

        def measure(rng, draw=draw, roles=roles):
            n = int(np.exp(rng.uniform(np.log(80), np.log(1000))))
            return cvm_test(draw(rng, n), **roles).pvalue

        pvalues = measured(draw.__name__, measure, runs)
        print_row(draw.__name__, percent(pvalues <= 0.05), percent(pvalues <= 0.001))


def ar_noise(rng, n):
    return drawn.autoregressive(rng, n, 0.5)


def changes(runs):
    print_header(
        "covariate",
        "level: found",
        "size covered",
        "place covered",
        "coefficient: found and named",
        "size covered",
        "place covered",
        "AR(0.5), serial: false",
    )

    def measure(rng, name):
        for kind in ("level", "coefficient"):
            table, row, size = drawn.with_change(
                rng, drawn.with_covariate(rng, name), kind
            )
            result = cvm_test(table, covariates="x")
            found, (low, high) = result.describe().iloc[0], result.confidence_interval()
            yield result.reject and (kind == "level" or found["kind"] == kind)
            yield found["size_low"] <= size <= found["size_high"]
            yield low <= row <= high
        table = drawn.with_covariate(rng, name, errors=ar_noise)
        yield cvm_test(table, covariates="x", dependence="serial").reject

    for name in drawn.COVARIATES:
        outcomes = measured(name, lambda rng, name=name: list(measure(rng, name)), runs)
        print_row(name, *map(percent, outcomes.T))


def sizes(runs):
    print_header("a step of 7 to 30 standard errors", "95% interval holds it")
    backgrounds = {
        "independent noise": (drawn.noise, 1, {}),
        "AR(0.5)": (ar_noise, 3, {"dependence": "serial"}),
        "season": (
            lambda rng, n: (
                drawn.noise(rng, n) + 3 * np.sin(np.arange(n) * 2 * np.pi / 7)
            ),
            1,
            {"sp": 7},
        ),
    }

    def measure(rng, noise, inflation, options):
        later = drawn.step(rng, n := drawn.length(rng))
        size = rng.uniform(7, 30) * np.sqrt(inflation / (n * later.var()))
        result = cvm_test(noise(rng, n) + size * later, n_resamples=99, **options)
        return result.describe().eval(f"size_low <= {size} <= size_high").item()

    for name, own in backgrounds.items():
        print_row(
            name, percent(measured(name, lambda r, own=own: measure(r, *own), runs))
        )


def gaps(runs):
    print_header("columns with gaps, no change", *SETTINGS)
    for columns, correlation, blocks in (
        (10, 0, False), (10, 0.9, False), (3, 0.5, True), (3, 0.95, True), (10, 0.9, True),
    ):  # fmt: skip
        level_row(
            f"{columns}, correlation {correlation}" + ", in stretches" * blocks,
            lambda rng, own=(columns, correlation, blocks): drawn.with_gaps(
                rng, int(rng.integers(60, 400)), *own
            ),
            runs,
            nan_policy="omit",
        )


def long_cycles(runs):
    print_header(
        "no change, `sp` given", *(name for name in SETTINGS if name != "maximum")
    )
    for period, cycles, nights in (
        (24, 14, True), (288, 14, True), (1440, 3.5, True), (1440, 2, False),
        (1440, 3.5, False),
    ):  # fmt: skip

        def measure(rng, period=period, cycles=cycles, nights=nights):
            x = drawn.idle_nights(rng, period, cycles)
            x = x if nights else x + rng.normal(size=len(x))
            return [
                cvm_test(x, sp=period, n_resamples=199, **options).reject
                for options in ({}, {"at": len(x) // 3}, {"dependence": "serial"})
            ]

        name = f"{cycles} cycles of {period}" + ", idle nights" * nights
        print_row(name, *map(percent, measured(name, measure, runs).T))


if __name__ == "__main__":
    main(false_alarms, unlike_the_model, changes, sizes, gaps, long_cycles, runs=1000)
