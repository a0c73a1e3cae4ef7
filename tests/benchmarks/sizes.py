"""The segmenter's sizes, known dates, covariates, exposure and least change."""

import sys
from pathlib import Path

import numpy as np
from simulation import main, percent, print_header, print_row, simulate

from sktime_cvm import find_changes

sys.path.insert(0, str(Path(__file__).parents[2]))
from tests import explained, misspecified, sized


def outcomes(name, measure, runs):
    return simulate(name, lambda rng, _: rng, 0, measure, runs)


def coverage(runs):
    print_header(
        "background", "change", "found and named, %", "of those, size covered, %"
    )
    for background in sized.BACKGROUNDS:
        for kind in ("level", "slope"):

            def measure(rng, background=background, kind=kind):
                x, row, size = sized.changed(rng, background, kind)
                table = find_changes(x).describe()
                table = table[(table["change_point"] - row).abs() < len(x) / 10]
                table = table[table["kind"] == kind]
                if table.empty:
                    return np.nan
                found = table.loc[table["pvalue"].idxmin()]
                return found["size_low"] <= size <= found["size_high"]

            covered = outcomes(background + kind, measure, runs)
            found = ~np.isnan(covered)
            print_row(background, kind, percent(found), percent(covered[found]))


def skewed(runs):
    print_header("a lognormal series triples", "size over the true one", "covered, %")
    true = 2 * np.exp(0.5)

    def measure(rng):
        table = find_changes(
            rng.lognormal(size=400) * np.repeat([1, 3], 200)
        ).describe()
        table = table[
            (table["kind"] == "level") & table["change_point"].between(170, 230)
        ]
        found = table[["size", "size_low", "size_high"]].mean()
        return found["size"] / true, found["size_low"] <= true <= found["size_high"]

    table = outcomes("skewed", measure, runs)
    ratios, covered = table[~np.isnan(table[:, 0])].T
    print_row("n = 400", f"{ratios.mean():.2f}", percent(covered))


def faint_line(runs):
    print_header("a line that rises by 1.5 over 150 rows", "reported as one step, %")

    def measure(rng):
        table = find_changes(rng.normal(np.arange(150) / 100)).describe()
        return table["kind"].tolist() == ["level"]

    print_row("", percent(outcomes("faint", measure, runs)))


def known_dates(runs):
    print_header("background", "no change, rejected, %")
    for background in sized.BACKGROUNDS:

        def measure(rng, background=background):
            x, row = sized.unchanged(rng, background)
            table = find_changes(x, at=row).describe().set_index("change_point")
            return table.loc[row, "significant"]

        print_row(background, percent(outcomes(background, measure, runs)))
    for name, draw in misspecified.AT_A_KNOWN_DATE.items():

        def rejects(rng, draw=draw):
            n = rng.integers(100, 1000)
            row = int(n * rng.uniform(0.1, 0.9))
            table = find_changes(draw(rng, n), at=row).describe()
            return table.set_index("change_point").loc[row, "significant"]

        print_row(name, percent(outcomes(name, rejects, runs)))


def covariates(runs):
    print_header(
        "covariate",
        "no change, any report, %",
        "level found, %",
        "coefficient named, %",
    )
    for name in explained.COVARIATES:

        def measure(rng, name=name):
            table = explained.with_covariate(rng, name)
            results = [len(find_changes(table, covariates="x").change_points) > 0]
            for kind in ("level", "coefficient"):
                x, row, _ = explained.with_change(rng, table, kind)
                found = find_changes(x, covariates="x").describe()
                near = (found["change_point"] - row).abs() < len(x) / 5
                results.append((near & (found["kind"] == kind)).any())
            return results

        print_row(name, *map(percent, outcomes(name, measure, runs).T))

    def control(rng):
        return (
            len(find_changes(sized.with_control(rng), covariates="x").change_points) > 0
        )

    print_row("a noisy control", percent(outcomes("control", control, runs)), "", "")


def exposure(runs):
    print_header("exposure", "no change, any report, %", "doubled rate, any report, %")
    for name in explained.EXPOSURES:

        def measure(rng, name=name):
            tables = (explained.with_exposure(rng, name, factor=f) for f in (1, 2))
            return [
                len(find_changes(x, exposure="e").change_points) > 0 for x in tables
            ]

        print_row(name, *map(percent, outcomes(name, measure, runs).T))


def unlike_the_model(runs):
    print_header("no change", "at 0.05", "at 0.001")
    for draw, roles in {**misspecified.KINDS, misspecified.two_modes: {}}.items():

        def measure(rng, draw=draw, roles=roles):
            x = draw(rng, int(np.exp(rng.uniform(np.log(80), np.log(1000)))))
            found = find_changes(x, **roles).change_points
            strict = (
                find_changes(x, alpha=0.001, **roles).change_points
                if len(found)
                else []
            )
            return len(found) > 0, len(strict) > 0

        print_row(
            draw.__name__, *map(percent, outcomes(draw.__name__, measure, runs).T)
        )


def least_change(runs):
    print_header("step", "any report, %", "reported at its row, %")
    for share in (0.01, 0.08):

        def measure(rng, share=share):
            x, row = sized.benchmark_history(rng, share)
            found = find_changes(x, min_change="5%").change_points
            return len(found) > 0, row in found

        print_row(f"{share:.0%}", *map(percent, outcomes("least", measure, runs).T))


if __name__ == "__main__":
    main(
        coverage,
        skewed,
        faint_line,
        known_dates,
        covariates,
        exposure,
        unlike_the_model,
        least_change,
        runs=1000,
    )
