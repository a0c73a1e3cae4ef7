"""Recompute Tables 1 to 3 of Erlemann, Lockhart and Yao, and draw their Figures 1 to 3.

Prints Markdown, and saves the figures in the working folder. Takes a few minutes at the
paper's sizes; `--runs` cuts it down.
"""

import argparse
import warnings

import numpy as np
from matplotlib import pyplot
from paper_values import CONTIGUOUS_LENGTHS, TABLE_1, TABLE_2, TABLE_3
from scipy import special, stats

from sktime_cvm import AutocorrelationWarning, screen
from sktime_cvm.power import asymptotic_power, normal_power

PAPER_RUNS, PAPER_RESAMPLES = 10_000, 100_000
rng = np.random.default_rng(0)
deviations = []


def draw(segments, n, runs):
    """`runs` series, one a column, from (distribution, end as a fraction) pairs."""
    lengths = np.diff([0] + [round(end * n) for _, end in segments])
    parts = zip(segments, lengths, strict=True)
    return np.vstack(
        [law.rvs((size, runs), random_state=rng) for (law, _), size in parts]
    )


def run_tests(X, statistic, calibration="bootstrap", n_resamples=PAPER_RESAMPLES):
    return screen(
        X, statistic=statistic, calibration=calibration, n_resamples=n_resamples
    )


def cell(rejected, printed, alpha):
    """Our percentage beside the printed one. Records their distance in standard errors."""
    ours, theirs = rejected.mean(), printed / 100
    variance = ours * (1 - ours) / len(rejected) + theirs * (1 - theirs) / PAPER_RUNS
    # Both critical values are simulated too; a normal test's power moves with this slope.
    slope = stats.norm.pdf(special.ndtri(theirs)) / stats.norm.pdf(special.ndtri(alpha))
    variance += 2 * slope**2 * alpha * (1 - alpha) / PAPER_RESAMPLES
    deviations.append(abs(ours - theirs) / np.sqrt(variance))
    return f"{100 * ours:.1f} ({printed:.1f})" + (" !" if deviations[-1] > 4 else "")


def print_table(title, header, rows):
    print(f"\n### {title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def table_1(runs):
    for name, segments, printed_rows in TABLE_1:
        for n, printed in zip((20, 50, 100), printed_rows, strict=True):
            X = draw(segments, n, runs)
            pvalues = [
                run_tests(X, statistic)["pvalue"] for statistic in ("max", "mean")
            ]
            settings = [(p, alpha) for alpha in (0.1, 0.05) for p in pvalues]
            cells = zip(settings, printed, strict=True)
            yield (
                name,
                n,
                *(cell(p <= alpha, value, alpha) for (p, alpha), value in cells),
            )


def gamma_change(b, u, n):
    return [(stats.gamma(1 + b / np.sqrt(n)), u), (stats.gamma(1), 1)]


def gamma_limit(b, u):
    # The score for the shape of Gamma(1, 1) is log x + Euler's constant.
    return asymptotic_power(lambda t: b * np.log(-np.log1p(-t)), np.zeros_like, u)


def normal_change(b, u, n):
    return [(stats.norm(0, 1 + b / np.sqrt(n)), u), (stats.norm(), 1)]


def normal_limit(b, u):
    return normal_power(0, b, u)


def contiguous_table(printed_table, change, limit, runs):
    for (u, b), printed_rows in printed_table.items():
        columns = []
        for n, printed in zip(
            CONTIGUOUS_LENGTHS, np.transpose(printed_rows), strict=True
        ):
            X = draw(change(b, u, n), n, runs)
            maximum = run_tests(X, "max")
            rejected = [
                run_tests(X, "mean")["pvalue"] <= 0.05,
                run_tests(X, "mean", "asymptotic")["pvalue"] <= 0.05,
                # At n = 10 the paper's rule is not a 5% test; see the errata.
                maximum["statistic"] >= 0.69 if n == 10 else maximum["pvalue"] <= 0.05,
            ]
            cells = [cell(*pair, 0.05) for pair in zip(rejected, printed, strict=True)]
            if n == 10:
                cells[-1] += f" [{100 * np.mean(maximum['pvalue'] <= 0.05):.1f}]"
            columns.append(cells)
        limits = [f"{100 * limit(b, u):.1f}"] * 2 + [""]
        tests = "W̄, MC", "W̄, asymptotic", "W_max, MC"
        for row in zip(tests, *columns, limits, strict=True):
            yield u, b, *row


def long_series(runs):
    """Both statistics' power far beyond the paper's lengths."""
    lengths = (100, 300, 1000, 3000, 10_000)
    changes = {
        "normal mean, b = 5": (
            lambda n: [(stats.norm(5 / np.sqrt(n)), 0.5), (stats.norm(), 1)],
            normal_power(5, 0, 0.5),
        ),
        "normal deviation, b = 10": (
            lambda n: normal_change(10, 0.5, n),
            normal_limit(10, 0.5),
        ),
        "gamma shape, b = 5": (lambda n: gamma_change(5, 0.5, n), gamma_limit(5, 0.5)),
    }
    rows = []
    figure, panels = pyplot.subplots(
        1, 3, sharey=True, figsize=(10, 3.4), layout="constrained"
    )
    for axes, (name, (change, limit)) in zip(panels, changes.items(), strict=True):
        powers = []
        for n in lengths:
            X = draw(change(n), n, runs)
            tables = (
                run_tests(X, "mean", "asymptotic"),
                run_tests(X, "max", n_resamples=5 * runs),
            )
            powers.append([100 * np.mean(table["pvalue"] <= 0.05) for table in tables])
        for label, curve in zip(("W̄", "W_max"), np.transpose(powers), strict=True):
            last = f"{100 * limit:.1f}" if label == "W̄" else ""
            rows.append([name, label, *(f"{value:.1f}" for value in curve), last])
        axes.semilogx(lengths, powers, "o-", label=[r"$\bar W$", r"$W_{\max}$"])
        axes.axhline(
            100 * limit, color="gray", linestyle=":", label=r"limit of $\bar W$"
        )
        axes.set(title=name, xlabel="n", ylim=(0, 100))
    panels[0].set_ylabel("power (%)")
    panels[0].legend()
    figure.savefig("paper_long_series.png", dpi=90)
    header = ["change", "test", *(f"n = {n:,}" for n in lengths), "limit"]
    print_table("Longer series", header, rows)


def figures(runs):
    pvalues = np.sort(
        run_tests(rng.random((200, runs)), "mean", "asymptotic")["pvalue"]
    )
    uniform = np.arange(1, runs + 1) / (runs + 1)
    figure, panels = pyplot.subplots(1, 2, figsize=(9, 4.2), layout="constrained")
    titles = "Figure 1: p-values with no change, n = 200", "Figure 2: the lowest tenth"
    for axes, count, title in zip(panels, (runs, runs // 10), titles, strict=True):
        axes.plot(uniform[:count], pvalues[:count], "k.", markersize=2)
        axes.axline((0, 0), slope=1, color="tab:blue", linewidth=1)
        axes.set(title=title, xlabel="uniform quantile", ylabel="ordered p-value")
    figure.savefig("paper_figures_1_2.png", dpi=90)

    figure, panels = pyplot.subplots(
        1, 2, sharey=True, figsize=(9, 3.6), layout="constrained"
    )
    for axes, n in zip(panels, (100, 500), strict=True):
        found = run_tests(rng.random((n, runs)), "mean", "asymptotic")["change_point"]
        edges = np.linspace(0.5 / n, 1 - 0.5 / n, 34 if n == 100 else 35)
        axes.hist(
            found.to_numpy(float) / n, edges, density=True, color="lightgray", ec="gray"
        )
        axes.axhline(1, color="tab:blue")
        axes.axhline(0.5, color="tab:red")
        axes.set(
            title=f"Figure 3: best split with no change, n = {n}",
            xlabel=r"$\hat c / n$",
        )
    panels[0].set_ylabel("density")
    figure.savefig("paper_figure_3.png", dpi=90)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=PAPER_RUNS)
    runs = parser.parse_args().runs
    warnings.simplefilter("ignore", AutocorrelationWarning)  # two changes set it off
    # That one is about screen's false discovery control; only raw p-values are used here.
    warnings.filterwarnings("ignore", r"\d+ series got the smallest p-value")

    header = ["change", "n", "W_max, 0.1", "W̄, 0.1", "W_max, 0.05", "W̄, 0.05"]
    print_table("Table 1", header, table_1(runs))
    header = ["u", "b", "test", *(f"n = {n}" for n in CONTIGUOUS_LENGTHS), "limit"]
    print_table(
        "Table 2", header, contiguous_table(TABLE_2, gamma_change, gamma_limit, runs)
    )
    print_table(
        "Table 3", header, contiguous_table(TABLE_3, normal_change, normal_limit, runs)
    )
    long_series(runs)
    figures(runs)
    beyond = np.sum(np.array(deviations) > 4)
    print(
        f"\n{beyond} of {len(deviations)} cells are more than 4 standard errors from the "
        f"paper's. The largest distance is {max(deviations):.2f}."
    )


if __name__ == "__main__":
    main()
