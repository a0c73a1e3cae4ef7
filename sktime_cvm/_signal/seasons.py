"""Find the periods of a column, and the pattern that repeats with them.

``times`` count steps of the series' grid, so that a gap shifts no phase.
"""

import math
from collections.abc import Collection, Sequence

import numpy as np
from scipy import fft

from .._input.magnitudes import OUTLYING, median, noise_scale, resolution, typical_size
from .._kernels.arma import COST, ECHO, LAG1, best_arma, whiten

FEWEST_CYCLES = 3
# Rows in a day, at the usual sampling steps from an hour to a minute; in a week; and
# weeks and days in a year.
DAYS = (24, 48, 96, 144, 288, 1440)
CALENDAR = (*DAYS, *(7 * day for day in DAYS), 52, 365, 365.25)

_MOST_PERIODS, _FEW_CYCLES = 3, 8
_MOST_HARMONICS = 64
_FINE_PHASES = 4096  # for a period that is no whole number of rows
_HIGHEST_OVERTONE = 12
# A harmonic counts from this many times the power of noise, which passes it in 1%.
CLEAR_POWER = 4.6
# A season whose size varies has power within this part of a harmonic's spacing from it.
_SIDEBAND = 0.12


def find_periods(
    values: np.ndarray, times: np.ndarray, suggested: Collection[float] = ()
) -> list[float]:
    """Periods whose pattern predicts the series better than its autocorrelation does.

    It works on clipped differences, in which a trend or a step is nearly nothing. The
    largest differences may be the season's own edges, so first only three are clipped.
    """
    if len(values) < 4 * FEWEST_CYCLES:
        return []
    steps = np.diff(values)
    steps -= median(steps)
    tight = 1.5 * OUTLYING * typical_size(steps)
    loose = float(np.partition(np.abs(steps), -4)[-4])
    if not tight > 1e-9:
        return []
    found = _periods(values, times, suggested, loose) if loose > 1.5 * tight else []
    return found or _periods(values, times, suggested, tight)


def _periods(
    values: np.ndarray, times: np.ndarray, suggested: Collection[float], reach: float
) -> list[float]:
    n, span = len(values), times[-1] - times[0] + 1
    periods: list[float] = []
    # Without any noise, two lags would predict a sine exactly.
    jitter = np.random.default_rng(0).uniform(-0.02, 0.02, n - 1)

    def cost_without(season: np.ndarray | float) -> tuple[float, np.ndarray]:
        """As a walk, or about a fixed level, whichever predicts better; and the steps."""
        rest = values - season
        steps = np.diff(rest)
        steps = ((steps - median(steps[:5000])) / reach).clip(-1, 1)
        steps += jitter - steps.mean()
        cost = best_arma(steps, 0, 2, 1.0)[COST]
        level = (rest[1:] - median(rest)) / reach + jitter
        if np.abs(level).max() < 30:
            cost = min(cost, best_arma(level - level.mean(), 0, 2, 0.0)[COST])
        return cost, steps

    def penalty(period: float, terms: int) -> float:
        """A period was picked from about n, or from the usual ones; each term from a few."""
        usual = period in CALENDAR or period in suggested or period in (4, 7, 12)
        each = CLEAR_POWER / 2 if usual else CLEAR_POWER
        # Of a long period's many harmonics, some pass by chance and gain over their price.
        lucky = math.exp(-CLEAR_POWER) * (period / 2 if period % 1 == 0 else 0)
        picked = 2 * math.log(min(n, 40) if usual else n)
        return picked + terms * each + 3 * lucky * (CLEAR_POWER + 1 - each)

    cost, steps = cost_without(0.0)
    terms = 0
    while len(periods) < _MOST_PERIODS:
        trials: dict[float, tuple[float, float, np.ndarray, int]] = {}

        def attempt(*candidates: float | None) -> None:
            for p in candidates:
                if (
                    p
                    and p not in (*trials, *periods)
                    and FEWEST_CYCLES * p <= 1.07 * span
                ):
                    season, count = fit_season(values, times, [*periods, p])
                    own, left = cost_without(season)
                    trials[p] = (
                        own + penalty(p, max(count - terms, 0)),
                        own,
                        left,
                        count,
                    )

        # Where there are days there may be weeks, whose few cycles make no sharp peak.
        attempt(*(7 * day for day in periods if day in DAYS))
        attempt(*(p for p in suggested if not periods))
        peak = _strongest_period(steps, steps, times, periods)
        attempt(peak)
        if peak in trials and n < 50_000:
            # The noise shows only now, and with it how exactly the period is known.
            attempt(_strongest_period(steps, trials[peak][2], times, periods))
            attempt(
                *(
                    p
                    for p in (4, 7, 12, *CALENDAR, *suggested)
                    if abs(span / p - span / peak) < 0.5
                )
            )
            if span < _FEW_CYCLES * peak:
                # Few cycles give a broad peak, which the filter also tilts.
                attempt(
                    *map(round, peak * (1 + peak / span * np.array([-0.15, 0.15, 0.3])))
                )
        if not trials:
            break
        # Of periods that fit alike, a whole one is the likelier.
        period = min(
            trials, key=lambda p: (trials[p][0] + CLEAR_POWER * bool(p % 1), p)
        )
        if trials[period][0] >= cost:
            break
        _, cost, steps, terms = trials[period]
        periods.append(period)
    return periods


def _strongest_period(
    steps: np.ndarray, noise: np.ndarray, times: np.ndarray, known: Sequence[float]
) -> float | None:
    model = best_arma(noise, 0, 1, 1.0)
    if model[ECHO] > 0 and model[LAG1] > model[ECHO]:
        model = best_arma(noise, 0, 0, 1.0)  # or a slow season would be filtered out
    places = (times[1:] - times[1] + 0.5).astype(np.int64)
    spaced = np.bincount(places, whiten(steps, model[LAG1 : LAG1 + 1], model[ECHO]))
    span = len(spaced)
    ramp = np.sin(np.linspace(0, np.pi / 2, span // 4 + 2)[1:-1]) ** 2
    spaced[: len(ramp)] *= ramp
    spaced[span - len(ramp) :] *= ramp[::-1]
    length = 2 * fft.next_fast_len(span * (4 if span < 10_000 else 1), real=True)
    spectrum = fft.rfft(spaced.astype(np.float32), length)
    power = spectrum.real**2 + spectrum.imag**2
    power *= math.log(2) / (median(power[:: 1 + len(power) // 10_000]) + 1e-30)
    for period in known:
        for harmonic in range(1, _HIGHEST_OVERTONE + 1):
            low, high = (
                round((harmonic + side) * length / period)
                for side in (-_SIDEBAND, _SIDEBAND)
            )
            power[low : high + 1] = 0
    slowest = math.ceil((FEWEST_CYCLES - 0.2) * length / span)
    inner = power[slowest:]
    if known:  # not the flank of a sideband
        sides = np.array([power[slowest - 1 : -1], np.append(inner[1:], 1)])
        inner = inner * ((sides > 0) & (sides <= inner)).all(axis=0)
    peak = slowest + int(inner.argmax())
    if inner.max() < math.log(span) + 1 or power[peak - 1] > power[peak]:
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
        teeth[min(overtone, len(teeth)) - 1] = 0
        score = np.maximum(teeth - floor, 0).sum()
        # A usual period needs less to speak for it than 3.5 does.
        score += 1.5 * floor * (period % 1 == 0 and overtone <= 3)
        if score > best_score + floor:
            best, best_score = period, score
    return best


def _rounded(overtone: int, frequency: float, slack: float) -> float:
    """A calendar period or a whole one, if either fits the frequency."""
    period = float(overtone / frequency)
    for whole in (*CALENDAR, max(round(period), 2)):
        if abs(overtone / whole - frequency) <= slack:
            return whole
    return period


def phases(times: np.ndarray, period: float, count: int) -> np.ndarray:
    """Which of ``count`` equal parts of the cycle each row lies in."""
    return (times * (count / period) + 0.5).astype(np.int64) % count


def moving_level(values: np.ndarray, times: np.ndarray, period: float) -> np.ndarray:
    """The mean over one period around each row, continued straight to the ends."""
    n, width = len(values), min(max(round(period), 2), len(values) - 1)
    running = np.concatenate([[0], values.cumsum()])
    if times[-1] - times[0] == n - 1:
        means = (running[width:] - running[:-width]) / width
        middles = times[: len(means)] + (width - 1) / 2
    else:
        stops = np.searchsorted(times, times + max(period, 2) - 0.5)
        firsts = np.arange(max(np.searchsorted(stops, n) + 1, 2))
        counts, elapsed = stops[firsts] - firsts, np.concatenate([[0], times.cumsum()])
        means, middles = (
            (sums[stops[firsts]] - sums[firsts]) / counts for sums in (running, elapsed)
        )
    level, far = np.interp(times, middles, means), min(width, len(means) - 1)
    head, tail = np.searchsorted(times, middles[[0, -1]])
    for rows, end, inner in ((slice(head), 0, far), (slice(tail, n), -1, -1 - far)):
        slope = (means[end] - means[inner]) / (middles[end] - middles[inner] or np.inf)
        level[rows] += slope * (times[rows] - middles[end])
    return level


def fit_season(
    values: np.ndarray,
    times: np.ndarray,
    periods: Sequence[float],
    trend: np.ndarray | None = None,
) -> tuple[np.ndarray, int]:
    """The sum of one robust pattern for each period, and how many terms they have."""
    n, least, longest = len(values), resolution(values), max(periods)
    sample = slice(None, None, 1 + n // 5000)
    if trend is None:
        trend = seasonless_level(values, times, periods)
    rest, season, terms = winsorised(values - trend, n / longest), np.zeros(n), 0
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
        pattern, residual, reach = np.zeros(count), rest, np.inf
        for _ in range(3):  # from the mean of each phase towards Huber's
            pattern += np.bincount(phase, residual.clip(-reach, reach), count) / sizes
            if not whole:
                pattern = fft.irfft(fft.rfft(pattern)[: max(harmonics, 1) + 1], count)
            residual = rest - pattern[phase]
            reach = OUTLYING * max(typical_size(residual[sample]), least / 2)
        noise = noise_scale(residual[:50_000], least) ** 2 / max(
            n - 2 * harmonics, n / 4
        )
        spectrum = fft.rfft(pattern)
        spectrum[np.abs(spectrum / count) ** 2 < CLEAR_POWER * noise] = 0
        spectrum[0] = 0
        terms += 2 * int(np.count_nonzero(spectrum))
        own = fft.irfft(spectrum, count)[phase]
        season, rest = season + own, rest - own
    return season, terms


def winsorised(values: np.ndarray, cycles: float) -> np.ndarray:
    """Clipped to a little beyond the range that a quarter of the cycles reach."""
    rank = min(max(int(cycles / 4), 3), len(values) // 4)
    ends = np.partition(values, [rank, -1 - rank])
    low, high = ends[rank], ends[-1 - rank]
    return values.clip(low - (high - low) / 4, high + (high - low) / 4)


def seasonless_level(
    values: np.ndarray, times: np.ndarray, periods: Sequence[float]
) -> np.ndarray:
    """`moving_level`, unmoved by a wild value and by which phases are absent."""
    longest, span = max(periods), times[-1] - times[0]
    level = moving_level(values, times, longest)
    values = level + winsorised(values - level, span / longest)
    level = moving_level(values, times, longest)
    for _ in range(3 * (span != len(values) - 1)):
        level = moving_level(
            values - fit_season(values, times, periods, level)[0], times, longest
        )
    return level
