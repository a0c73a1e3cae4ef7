"""Series with timestamps, for the tests and the benchmark of reading them."""

import numpy as np
import pandas as pd

BERLIN = "Europe/Berlin"
CLOCK_CHANGES = pd.Timestamp("2024-03-31"), pd.Timestamp("2024-10-27")


def hours(days, start="2024-01-01", tz=None, freq="h"):
    end = pd.Timestamp(start) + pd.Timedelta(days=days)
    return pd.date_range(start, end, freq=freq, tz=tz, inclusive="left")


def around_clock_change(rng, days, freq="h"):
    """In spring or autumn, between 40% and 70% of the way."""
    before = pd.Timedelta(days=int(days * rng.uniform(0.4, 0.7)))
    return hours(days, CLOCK_CHANGES[rng.integers(2)] - before, BERLIN, freq)


def office_hours(days, start="2024-01-01", tz=None):
    index = hours(days, start, tz)
    return index[(index.hour >= 9) & (index.hour < 17) & (index.day_of_week < 5)]


def events(rng, n, days, start="2024-01-01", tz=None):
    since = pd.to_timedelta(np.sort(rng.uniform(0, days, n)), "D")
    return pd.Timestamp(start, tz=tz) + since


def daily_rhythm(rng, index, clock="local", size=10.0):
    """``size * sin(2π * hour / 24) + N``, by the local clock or by the sun's."""
    read = index.tz_convert("UTC") if clock == "sun" else index
    turns = np.asarray(read.hour + read.minute / 60) / 24
    return pd.Series(
        size * np.sin(2 * np.pi * turns) + rng.normal(size=len(index)), index
    )


def stepped(x, size, row):
    return x + size * (np.arange(len(x)) >= row)


def present(rng, n, share, blocks=0):
    """A mask that leaves out this share of the rows, singly or in so many blocks."""
    mask, absent = np.ones(n, bool), round(share * n)
    if not blocks:
        mask[1 + rng.choice(n - 2, absent, replace=False)] = False
        return mask
    lengths = rng.multinomial(absent, rng.dirichlet(np.ones(blocks)))
    starts = np.sort(rng.integers(1, n - absent, blocks)) + lengths.cumsum() - lengths
    for start, length in zip(starts, lengths, strict=True):
        mask[start : start + length] = False
    return mask


def at_most(runs, rate):
    """A count of events of this rate, with three standard errors."""
    return runs * rate + 3 * np.sqrt(runs * rate * (1 - rate))
