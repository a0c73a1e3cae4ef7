"""The segmenter's promises, on freshly drawn series and on real ones with planted steps.

Each is also tried on a dated copy from which up to 30% of the rows are absent.
"""

import argparse
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from simulation import percent, print_header, print_row, simulate

from sktime_cvm import find_changes

sys.path.insert(0, str(Path(__file__).parents[2]))
from tests import drawn, sized
from tests.dated import present, stepped
from tests.drawn import background, largest_move, log_uniform

# A case is a series, its true changes, and the rows by which each may be missed.


def quiet(rng, family):
    return background(rng, family), [], 0


def surrogate(rng, real):
    """A real series' spectrum with random phases (Theiler and others 1992)."""
    x = real[rng.integers(len(real))]
    sizes = np.abs(np.fft.rfft(x - np.linspace(x[0], x[-1], len(x))))
    turns = np.exp(2j * np.pi * rng.random(len(sizes)))
    return np.fft.irfft(sizes * turns, len(x)), [], 0


def planted(rng, real, measure, times=1, rows=1, glitches=0):
    x = real[rng.integers(len(real))]
    n, size = len(x), times * measure(x) * rng.choice([-1, 1])
    row = round(n * rng.uniform(0.15, 0.85))
    x = x + size * np.clip((np.arange(n) - row + 1 + rows // 2) / rows, 0, 1)
    spots = np.arange(3, n - 3, 6)
    spots = rng.permutation(spots[np.abs(spots - row) > 7])[:glitches]
    x[spots] += size * rng.uniform(2, 5, glitches) * rng.choice([-1, 1], glitches)
    return x, [row], 1


def staircase(rng):
    x = background(rng)
    unit, rows = largest_move(x), [0]
    for _ in range(rng.integers(1, 11)):
        if (row := rows[-1] + round(log_uniform(rng, 6, len(x) / 2))) < len(x) - 5:
            x = stepped(x, unit * log_uniform(rng, 3, 100) * rng.choice([-1, 1]), row)
            rows.append(row)
    return x, rows[1:], 0


def fading_season(rng):
    period = rng.choice([6, 7, 12, 24, 48])
    wave = np.sin(2 * np.pi * np.arange(period) / period)
    pattern = rng.choice([wave, wave.clip(0), np.arange(period) < 0.15 * period])
    x = np.tile(pattern, rng.integers(16, 40))
    row = round(len(x) * rng.uniform(0.3, 0.8))
    x[row:] *= 0.6 * rng.random()
    noise = log_uniform(rng, 0.01, 0.1) * drawn.independent(rng, len(x))
    return x + noise, [row], period


def table(rng):
    n, width = round(log_uniform(rng, 12, 1000)), round(log_uniform(rng, 2, 20))
    families = rng.choice(drawn.BACKGROUNDS, width)
    x = np.transpose([1.0 * family(rng, max(n, 60))[:n] for family in families])
    row, moved = rng.integers(5, n - 4), slice(rng.integers(1, width + 1))
    x[row:, moved] += 3 * np.ptp(x[:, moved], axis=0)
    return x, [row], 0


def small_step(rng, family, errors):
    x = background(rng, family)
    row = round(len(x) * rng.uniform(0.25, 0.75))
    error = x.std() * (1 / row + 1 / (len(x) - row)) ** 0.5
    return stepped(x, errors * error, row), [row], len(x) / 10


def changes(x):
    return find_changes(x, n_jobs=1).change_points


def is_kept(x, true, margin, extra):
    """Whether each true change is found, with at most ``extra`` others."""
    found = changes(x)
    near = np.abs(found[:, None] - np.array(true)) <= margin
    return near.any(axis=0).all() and len(found) <= len(true) + extra


def whole_and_with_gaps(rng, draw, extra):
    """Whole; with single rows absent; and with three blocks absent."""
    x, true, margin = draw(rng)
    outcomes = [is_kept(x, true, margin, extra)]
    for blocks in (0, 3):
        while True:  # until every segment keeps five rows
            rows = np.flatnonzero(present(rng, len(x), 0.3 * rng.random(), blocks))
            moved = rows.searchsorted(true)
            if np.diff([0, *moved, len(rows)]).min() >= 5:
                break
        days = pd.Timestamp("2000") + pd.to_timedelta(rows, "D")
        outcomes.append(is_kept(pd.DataFrame(x[rows], days), moved, margin, extra))
    return outcomes


def regimes(rng, shortest, most):
    """The lengths of 2 to ``most`` regimes."""
    count = round(log_uniform(rng, 2, most))
    return np.round(shortest * rng.uniform(1, 2.5, count)).astype(int)


def moderate_steps(rng, name):
    """Each is about 7 standard errors between its neighbours."""
    (draw, long_run_variance), size = sized.BACKGROUNDS[name], log_uniform(rng, 1, 3)
    lengths = regimes(rng, 50 / size**2 + 6, 60)
    moves = 1.15 * size * long_run_variance**0.5 * rng.choice([-1, 1], len(lengths))
    x = moves.cumsum().repeat(lengths) + draw(rng, lengths.sum())
    return x, lengths, max(lengths.mean() / 5, 2)


def spreads(rng):
    lengths = regimes(rng, log_uniform(rng, 60, 200), 30)
    scale = np.resize([1, log_uniform(rng, 2.5, 6)], len(lengths)).repeat(lengths)
    return scale * drawn.autocorrelated(rng, lengths.sum(), 0.5), lengths, 15


def bends(rng):
    lengths = regimes(rng, shortest := log_uniform(rng, 6, 150), 4)
    slopes = np.cumsum(
        rng.uniform(1, 2, len(lengths)) * rng.choice([-1, 1], len(lengths))
    )
    noise = shortest / log_uniform(rng, 15, 200) * drawn.independent(rng, lengths.sum())
    return slopes.repeat(lengths).cumsum() + noise, lengths, max(shortest / 4, 2)


def hill(rng):
    n = round(log_uniform(rng, 40, 2000))
    top = round(n * rng.uniform(0.35, 0.65))
    x = np.cos(rng.uniform(2, 4.5) * (np.arange(n) - top) / n)
    x *= log_uniform(rng, 10, 100) / np.ptp(x)
    return x + drawn.autocorrelated(rng, n, 0.3), np.array([top, n - top]), n / 6


def rare_events(rng):
    half = round(log_uniform(rng, 200, 3000))
    rates = rng.permutation([10, 50]).repeat(half) / half
    return 1.0 * (rng.random(2 * half) < rates), np.array([half, half]), half / 2


CLEAR = {
    **{
        f"moderate steps: {name}": partial(moderate_steps, name=name)
        for name in sized.BACKGROUNDS
    },
    "spreads that differ 2.5 to 6 times": spreads,
    "two to four lines that meet": bends,
    "a smooth rise and fall": hill,
    "rare events at five times the rate": rare_events,
}


def recall_and_precision(case):
    x, lengths, margin = case
    near = np.abs(changes(x)[:, None] - lengths.cumsum()[:-1]) <= margin
    return near.any(axis=0).mean(), near.any(axis=1).mean() if len(near) else 1


def cases(real):
    """By name: how to draw one, and how many other changes may be reported."""
    plant, free = partial(planted, real=real), np.inf
    obvious = {
        "a step of 3 ranges": partial(plant, measure=np.ptp, times=3),
        "a step of 3 largest moves": partial(plant, measure=largest_move, times=3),
        "a step of 1 largest move": partial(plant, measure=largest_move),
        "a step of 1 range, over three rows": partial(plant, measure=np.ptp, rows=3),
        "a step of 1 range, among glitches": partial(plant, measure=np.ptp, glitches=3),
    }
    subtle = (drawn.independent, 5), (drawn.counts, 5), (drawn.autocorrelated, 8)
    return {
        **{f"real: {name}": (draw, free) for name, draw in obvious.items()},
        "up to ten large steps": (staircase, 1),
        "a season that weakens": (fading_season, 1),
        "a large step in a table": (table, 1),
        **{
            f"a small step: {family.__name__}": (
                partial(small_step, family=family, errors=errors),
                free,
            )
            for family, errors in subtle
        },
        **{
            f"no change: {family.__name__.replace('_', ' ')}": (
                partial(quiet, family=family),
                0,
            )
            for family in drawn.BACKGROUNDS
            if family is not drawn.curve  # which may get a few bends
        },
        "no change: real spectra": (partial(surrogate, real=real), 0),
    }


def agreement(x, other, dropped=0):
    """The share of both answers' changes that the other answer has too."""
    gaps = np.abs(changes(x)[:, None] - changes(other) - dropped) <= (
        5 if dropped else 0
    )
    shared = [*gaps.any(axis=0), *gaps.any(axis=1)]
    return np.mean(shared) if shared else 1.0


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("real", type=Path, help="an .npz file of real series")
    parser.add_argument("--runs", type=int, default=500)
    arguments = parser.parse_args()
    real = [x.astype(float) for x in np.load(arguments.real).values()]
    print_header("right, %", "all rows", "single rows absent", "blocks absent")
    for name, (draw, extra) in cases(real).items():
        measure = partial(whole_and_with_gaps, draw=draw, extra=extra)
        outcomes = simulate(name, lambda rng, _: rng, 0, measure, arguments.runs)
        print_row(name, *map(percent, outcomes.T))
    print_header("changes", "found, %", "reports that are true, %")
    for name, draw in CLEAR.items():
        outcomes = simulate(
            name,
            lambda rng, _, draw=draw: draw(rng),
            0,
            recall_and_precision,
            arguments.runs,
        )
        print_row(name, *map(percent, outcomes.T))
    print_header("real series", "same changes, %")
    for name, compare in {
        "another sign and unit": lambda x: agreement(x, -3.7 * x),
        "another zero": lambda x: agreement(x, x - 5 * np.ptp(x)),
        "without the first three rows": lambda x: agreement(x, x[3:], 3),
    }.items():
        print_row(name, percent([compare(x) for x in real]))


if __name__ == "__main__":
    main()
