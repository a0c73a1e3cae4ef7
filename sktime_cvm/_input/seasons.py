"""Find the periods of a column, and the pattern that repeats with them.

``times`` are the rows' positions in the input, so that a gap shifts no phase.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import fft

from .._kernels.arma import COST, ECHO, LAG1, best_arma, whiten
from .magnitudes import OUTLYING, median, noise_scale, resolution, typical_size

FEWEST_CYCLES = 3
# Rows in a day, at the usual sampling steps from an hour to a minute; in a week; and
# days in a year.
DAYS = (24, 48, 96, 144, 288, 1440)
CALENDAR = (*DAYS, *(7 * day for day in DAYS), 365)

_MOST_PERIODS, _FEW_CYCLES = 3, 8
_MOST_HARMONICS = 64
_FINE_PHASES = 4096  # for a period that is no whole number of rows
_HIGHEST_OVERTONE = 12
# A harmonic counts from this many times the power of noise, which passes it in 1%.
CLEAR_POWER = 4.6


def find_periods(values: np.ndarray, times: np.ndarray) -> list[float]:
    """Periods whose pattern predicts the series better than its own memory does.

    It works on clipped differences, in which a trend or a step is nearly nothing.
    """
    n = len(values)
    periods: list[float] = []
    if n < 4 * FEWEST_CYCLES:
        return periods
    steps = np.diff(values)
    reach = 1.5 * OUTLYING * typical_size(steps - median(steps))
    if not reach > 1e-9:
        return periods
    # Without any noise, two lags would predict a sine exactly.
    jitter = np.random.default_rng(0).uniform(-0.02, 0.02, n - 1)

    def clipped_steps(series: np.ndarray) -> np.ndarray:
        steps = np.diff(series)
        steps = ((steps - median(steps[:5000])) / reach).clip(-1, 1)
        return steps - steps.mean() + jitter

    def cost_without(season: np.ndarray | float) -> float:
        """As a walk, or about a fixed level, whichever predicts better."""
        rest = values - season
        level = ((rest[1:] - median(rest)) / reach).clip(-30, 30) + jitter
        costs = [best_arma(clipped_steps(rest), 0, 2, 1.0)[COST]]
        if np.abs(level).max() < 29:
            costs.append(best_arma(level - level.mean(), 0, 2, 0.0)[COST])
        return min(costs)

    def tried(period: float) -> tuple[float, np.ndarray]:
        season, terms = fit_season(values, times, [*periods, period])
        # Each period was picked from about n, and each term from a few.
        price = (len(periods) + 1) * 2 * math.log(n)
        each = CLEAR_POWER / 2 if period in CALENDAR else CLEAR_POWER
        # Of a long period's many harmonics, some pass by chance and gain over their price.
        lucky = math.exp(-CLEAR_POWER) * (period / 2 if period % 1 == 0 else 0)
        price += terms * each + 3 * lucky * (CLEAR_POWER + 1 - each)
        return cost_without(season) + price, clipped_steps(values - season)

    steps, cost = clipped_steps(values), None
    while len(periods) < _MOST_PERIODS:
        # Where there are days there may be weeks, whose few cycles make no sharp peak.
        weeks = [
            7 * day for day in periods if day in DAYS and 7 * day * FEWEST_CYCLES <= n
        ]
        peak = _strongest_period(steps, steps, times)
        trials = {
            p: tried(p) for p in {*weeks, peak} if p is not None and p not in periods
        }
        if peak is not None and peak in trials and n < 50_000:
            # The noise shows only now, and with it how exactly the period is known.
            refined = _strongest_period(steps, trials[peak][1], times)
            if refined is not None and refined not in (*trials, *periods):
                trials[refined] = tried(refined)
        if (
            peak is not None
            and peak in trials
            and n < _FEW_CYCLES * peak
            and n < 50_000
        ):
            # Few cycles give a broad peak, which the filter also tilts.
            nearby = peak * (1 + peak / n * np.array([-0.15, 0.15, 0.3]))
            usual = [
                p
                for p in CALENDAR
                if abs(n / p - n / peak) < 0.5 and n >= FEWEST_CYCLES * p
            ]
            trials |= {
                p: tried(p)
                for p in (*usual, *map(round, nearby))
                if p not in (*trials, *periods)
            }
        if not trials:
            break
        previous = cost_without(0.0) if cost is None else cost
        # Of periods that fit alike, a whole one is the likelier.
        period = min(
            trials, key=lambda p: (trials[p][0] + CLEAR_POWER * bool(p % 1), p)
        )
        cost, steps = trials[period]
        if cost >= previous:
            break
        periods.append(period)
    return periods


def _strongest_period(
    steps: np.ndarray, noise: np.ndarray, times: np.ndarray
) -> float | None:
    model = best_arma(noise, 0, 1, 1.0)
    if model[ECHO] > 0 and model[LAG1] > model[ECHO]:
        model = best_arma(noise, 0, 0, 1.0)  # or a slow season would be filtered out
    span = int(times[-1] - times[0])
    spaced = np.zeros(span)
    spaced[(times[1:] - times[0] - 1).astype(int)] = whiten(
        steps, model[LAG1 : LAG1 + 1], model[ECHO]
    )
    ramp = np.sin(np.linspace(0, np.pi / 2, span // 4 + 2)[1:-1]) ** 2
    spaced[: len(ramp)] *= ramp
    spaced[span - len(ramp) :] *= ramp[::-1]
    length = 2 * fft.next_fast_len(span * (4 if span < 10_000 else 1), real=True)
    spectrum = fft.rfft(spaced.astype(np.float32), length)
    power = spectrum.real**2 + spectrum.imag**2
    power *= math.log(2) / (median(power[:: 1 + len(power) // 10_000]) + 1e-30)
    slowest = math.ceil((FEWEST_CYCLES - 0.2) * length / span)
    peak = slowest + int(power[slowest:].argmax())
    if power[peak] < math.log(span) + 1 or power[peak - 1] > power[peak]:
        return None
    if peak < 2 * slowest and span > 50_000 and power[:slowest].max() > 4 * power[peak]:
        return None  # the skirt of a bend in the trend, and dear to try
    frequency = peak / length
    if peak + 1 < len(power):
        left, top, right = np.log(power[peak - 1 : peak + 2].astype(float) + 1e-30)
        frequency += (right - left) / (2 * (2 * top - left - right) + 1e-30) / length

    # The peak may be an overtone. Take the shortest period that holds the others too.
    floor = max(CLEAR_POWER + 1, 0.01 * power[peak])
    slack = (0.02 + 1.4 / math.sqrt(power[peak])) / span
    best, best_score = None, -math.inf
    for overtone in range(1, _HIGHEST_OVERTONE + 1):
        if overtone > 1 and overtone / frequency * FEWEST_CYCLES > span + 1:
            break
        period = _rounded(overtone, frequency, slack)
        harmonics = np.arange(1, max(min(int(period / 2), _MOST_HARMONICS), 1) + 1)
        teeth = power[
            np.minimum(np.rint(harmonics * length / period), len(power) - 1).astype(int)
        ]
        others = np.delete(teeth, min(overtone, len(teeth)) - 1)
        score = np.maximum(others - floor, 0).sum()
        # A usual period needs less to speak for it than 3.5 does.
        score += 1.5 * floor * (period % 1 == 0 and overtone <= 3)
        if score > best_score + floor:
            best, best_score = period, score
    return best


def _rounded(overtone: int, frequency: float, slack: float) -> float:
    """A calendar period or a whole one, if either fits the frequency."""
    period = overtone / frequency
    for whole in (*CALENDAR, max(round(period), 2)):
        if abs(overtone / whole - frequency) <= slack:
            return whole
    return period


def phases(times: np.ndarray, period: float, count: int) -> np.ndarray:
    """Which of ``count`` equal parts of the cycle each row lies in."""
    if count == period:
        return times.astype(np.int64) % count
    return (times * (count / period) + 0.5).astype(np.int64) % count


def moving_level(values: np.ndarray, period: float) -> np.ndarray:
    """The mean over one period around each row, continued straight to the ends."""
    width = min(max(round(period), 2), len(values) - 1)
    running = np.concatenate([[0], values.cumsum()])
    means = (running[width:] - running[:-width]) / width
    far, before = min(width, len(means) - 1), (width - 1) // 2
    head = means[0] - (means[far] - means[0]) / far * np.arange(before, 0, -1)
    tail = means[-1] + (means[-1] - means[-1 - far]) / far * np.arange(
        1, width - before
    )
    return np.concatenate([head, means, tail])


def fit_season(
    values: np.ndarray,
    times: np.ndarray,
    periods: Sequence[float],
    trend: np.ndarray | None = None,
) -> tuple[np.ndarray, int]:
    """The sum of one robust pattern for each period, and how many terms they have."""
    n, least = len(values), resolution(values)
    sample = slice(None, None, 1 + n // 5000)
    if trend is None:
        centre = moving_level(values, max(periods))
        # Once more, or one wild value would lift the level of a whole period.
        reach = 3 * OUTLYING * max(typical_size((values - centre)[sample]), least)
        trend = moving_level(values.clip(centre - reach, centre + reach), max(periods))
    rest, season, terms = values - trend, np.zeros(n), 0
    for period in sorted(periods):
        whole = period % 1 == 0
        count = int(period) if whole else _FINE_PHASES
        phase = phases(times, period, count)
        sizes = (
            np.maximum(np.bincount(phase, minlength=count), 1) if whole else n / count
        )
        harmonics = (
            count // 2 if whole else min(int(period / 2 - 0.25), _MOST_HARMONICS)
        )
        pattern, residual = np.zeros(count), rest
        for _ in range(4 if n < 50_000 else 2):  # Huber's mean of each phase
            reach = (
                OUTLYING
                * max(typical_size(residual[sample]), least / 2)
                * (1 if pattern.any() else 3)
            )
            pattern += np.bincount(phase, residual.clip(-reach, reach), count) / sizes
            spectrum = fft.rfft(pattern)
            spectrum[max(harmonics, 1) + 1 :] = 0
            pattern = fft.irfft(spectrum, count)
            residual = rest - pattern[phase]
        noise = noise_scale(residual[:50_000], least) ** 2 / max(
            n - 2 * harmonics, n / 4
        )
        spectrum[np.abs(spectrum / count) ** 2 < CLEAR_POWER * noise] = 0
        spectrum[0] = 0
        terms += 2 * int(np.count_nonzero(spectrum))
        own = fft.irfft(spectrum, count)[phase]
        season, rest = season + own, rest - own
    return season, terms
