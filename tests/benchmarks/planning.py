"""Simulated power at the length that the theory gives for 80%."""

from scipy.stats import cauchy, expon, norm
from simulation import main, print_header, print_row

from sktime_cvm.power import power, sample_size

CHANGES = {
    "normal, shift of 0.3": (norm(), norm(0.3), 0.5),
    "Exp(1) to Exp(1.3)": (expon(), expon(scale=1.3), 0.5),
    "Cauchy, shift of 0.5": (cauchy(), cauchy(0.5), 0.5),
    "normal, deviation times 1.5": (norm(), norm(0, 1.5), 0.5),
    "normal, deviation tripled": (norm(), norm(0, 3), 0.5),
    "normal, shift of 1": (norm(), norm(1), 0.5),
    "normal, shift of 2": (norm(), norm(2), 0.5),
    "normal, shift of 1 after a tenth": (norm(), norm(1), 0.1),
}


def accuracy(runs):
    print_header("change", "n", "simulated power (%)")
    for name, (before, after, u) in CHANGES.items():
        n = sample_size(before, after, u=u)
        found = power(before, after, n, u, method="simulation", n_simulations=runs)
        print_row(name, n, f"{100 * found:.1f}")


if __name__ == "__main__":
    main(accuracy, runs=10_000)
