"""Noise processes, a parallel Monte Carlo loop and table printing for the benchmarks."""

import argparse
import warnings
import zlib

import numpy as np
from joblib import Parallel, delayed
from scipy import signal

BURN_IN = 300
CHUNK = 250


def arma(ar=(), ma=()):
    """A Gaussian ARMA process with marginal variance 1."""
    polynomials = [1, *ma], [1, *(-a for a in ar)]
    deviation = np.linalg.norm(signal.lfilter(*polynomials, np.eye(1, 1000)[0]))

    def draw(rng, n):
        noise = rng.normal(size=n + BURN_IN)
        return signal.lfilter(*polynomials, noise)[BURN_IN:] / deviation

    return draw


def garch(reaction, persistence):
    def draw(rng, n):
        values, variance = [], 1.0
        for shock in rng.normal(size=n + BURN_IN).tolist():
            values.append(variance**0.5 * shock)
            variance *= persistence + reaction * shock**2
            variance += 1 - reaction - persistence
        return np.array(values[BURN_IN:])

    return draw


def normal(rng, n):
    return rng.normal(size=n)


def cauchy(rng, n):
    return rng.standard_cauchy(n)


def poisson(rate):
    return lambda rng, n: rng.poisson(rate, n)


def binary(share):
    return lambda rng, n: rng.random(n) < share


def shifted(draw, size, fraction=0.5):
    return lambda rng, n: draw(rng, n) + size * (np.arange(n) >= fraction * n)


def joined(before, after, fraction=0.5):
    def draw(rng, n):
        split = round(fraction * n)
        return np.concatenate([before(rng, split), after(rng, n - split)])

    return draw


def _run_chunk(measure, draw, n, seed, runs):
    rng = np.random.default_rng(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return [measure(draw(rng, n)) for _ in range(runs)]


def simulate(name, draw, n, measure, runs):
    """``measure`` of ``runs`` series, on all cores. The name and n fix the seed."""
    chunks = Parallel(n_jobs=-1)(
        delayed(_run_chunk)(
            measure,
            draw,
            n,
            [zlib.crc32(name.encode()), n, first],
            min(CHUNK, runs - first),
        )
        for first in range(0, runs, CHUNK)
    )
    return np.array([row for chunk in chunks for row in chunk], dtype=float)


def percent(outcomes):
    return f"{100 * np.mean(outcomes):.1f}"


def print_header(*titles):
    print()
    print_row(*titles)
    print_row(*["---"] * len(titles))


def print_row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_rates(title, processes, lengths, measure, runs):
    """A table of percentages: one row a process, one column a length."""
    print_header(title, *(f"n = {n:,}" for n in lengths))
    for name, draw in processes.items():
        print_row(
            name, *(percent(simulate(name, draw, n, measure, runs)) for n in lengths)
        )


def main(*tables, runs):
    """Print the tables named on the command line, or all of them."""
    by_name = {table.__name__: table for table in tables}
    parser = argparse.ArgumentParser()
    parser.add_argument("tables", nargs="*", help=f"any of {', '.join(by_name)}")
    parser.add_argument("--runs", type=int, default=runs)
    arguments = parser.parse_args()
    for name in arguments.tables or by_name:
        by_name[name](arguments.runs)
