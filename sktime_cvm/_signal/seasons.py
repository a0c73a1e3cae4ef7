"""Find the periods of a column, and the pattern that repeats with them.

Phases come from a `Clock`, so that neither a gap nor a clock change shifts them.
"""

import math
from collections.abc import Collection, Sequence
from itertools import pairwise

import numpy as np
from scipy import fft, linalg

from .._input.clocks import Clock, coverage
from .._input.clocks import phases as phases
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
# The periodogram covers at most this many steps for each row.
_STEPS_A_ROW = 8
_CALENDAR_HARMONICS = 4
_ROWS_A_HARMONIC, _ROWS_A_LEVEL = 20, 8
# Keeps a pattern small in a part of the cycle that has no rows.
_RIDGE = 0.01


def find_periods(
    values: np.ndarray, clock: Clock, suggested: Collection[float] = ()
) -> list[float]:
    """Periods whose pattern predicts the series better than its autocorrelation does.

    It works on clipped differences, in which a trend or a step is nearly nothing. The
    largest differences may be the season's own edges, so first only three are clipped.
    """
    if len(values) < 4 * FEWEST_CYCLES:
        return []
    steps = _driftless_steps(values, clock, len(values))
    tight = 1.5 * OUTLYING * typical_size(steps)
    loose = float(np.partition(np.abs(steps), -4)[-4])
    if not tight > 1e-9:
        return []
    found = _periods(values, clock, suggested, loose) if loose > 1.5 * tight else []
    return found or _periods(values, clock, suggested, tight)


def _driftless_steps(values: np.ndarray, clock: Clock, most: int) -> np.ndarray:
    """The differences, less the usual drift of the first ``most``."""
    steps = np.diff(values)
    if not clock.has_gaps:
        return steps - median(steps[:most])
    gaps = np.diff(clock.times)
    return steps - median(steps[:most] / gaps[:most]) * gaps


def are_twins(period: float, other: float) -> bool:
    """Whether one could be the other's sideband."""
    return abs(period - other) < _SIDEBAND * max(period, other)


def _periods(
    values: np.ndarray, clock: Clock, suggested: Collection[float], reach: float
) -> list[float]:
    n, calendar = len(values), clock.calendar
    span = clock.times[-1] - clock.times[0] + 1
    periods: list[float] = []
    # Without any noise, two lags would predict a sine exactly.
    jitter = np.random.default_rng(0).uniform(-0.02, 0.02, n - 1)

    def cost_without(season: np.ndarray | float) -> tuple[float, np.ndarray]:
        """As a walk, or about a fixed level, whichever predicts better; and the steps."""
        rest = values - season
        steps = (_driftless_steps(rest, clock, 5000) / reach).clip(-1, 1)
        steps += jitter - steps.mean()
        cost = best_arma(steps, 0, 2, 1.0)[COST]
        level = (rest[1:] - median(rest)) / reach + jitter
        if np.abs(level).max() < 30:
            cost = min(cost, best_arma(level - level.mean(), 0, 2, 0.0)[COST])
        return cost, steps

    def penalty(period: float, terms: int) -> float:
        """A period was picked from about n, or from the usual ones; each term from a few."""
        usual = period in (*calendar, *CALENDAR, *suggested, 4, 7, 12)
        each = CLEAR_POWER / 2 if usual else CLEAR_POWER
        # Of a long period's many harmonics, some pass by chance and gain over their price.
        lucky = math.exp(-CLEAR_POWER) * (period / 2 if period % 1 == 0 else 0)
        picked = 2 * math.log(min(n, 40) if usual else n)
        return picked + terms * each + 3 * lucky * (CLEAR_POWER + 1 - each)

    def fits_in(period: float) -> bool:
        covered = coverage(clock.times, period) if clock.has_gaps else span
        return FEWEST_CYCLES * period <= 1.07 * covered

    def handicap(period: float) -> float:
        """Of periods that fit alike, the calendar's is the likeliest, and then a whole one."""
        if period in calendar:
            return 0.0
        return CLEAR_POWER * (
            bool(period % 1) + any(are_twins(period, p) for p in calendar)
        )

    cost, steps = cost_without(0.0)
    terms = 0
    trials: dict[float, tuple[float, float, np.ndarray, int]] = {}

    def attempt(*candidates: float | None) -> None:
        for p in candidates:
            is_new = p and p not in trials and not any(are_twins(p, q) for q in periods)
            if p and is_new and fits_in(p):
                season, count = fit_season(values, clock, [*periods, p])
                own, left = cost_without(season)
                trials[p] = own + penalty(p, max(count - terms, 0)), own, left, count

    while len(periods) < _MOST_PERIODS:
        trials.clear()
        # Where there are days there may be weeks, whose few cycles make no sharp peak.
        attempt(*(7 * day for day in periods if day in DAYS))
        attempt(*(b for a, b in pairwise(calendar) if a in periods and b < 8 * a))
        attempt(*(p for p in suggested if not periods))
        white = _whitened(steps, steps)
        attempt(*(p for p in calendar if fits_in(p) and _shows(white, clock, p)))
        peak = _strongest_period(white, clock, periods)
        attempt(peak)
        if peak in trials and n < 50_000:
            # The noise shows only now, and with it how exactly the period is known.
            attempt(
                _strongest_period(_whitened(steps, trials[peak][2]), clock, periods)
            )
            attempt(
                *(
                    p
                    for p in (4, 7, 12, *calendar, *CALENDAR, *suggested)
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
        period = min(trials, key=lambda p: (trials[p][0] + handicap(p), p))
        if trials[period][0] >= cost:
            break
        _, cost, steps, terms = trials[period]
        periods.append(period)
    return periods


def _whitened(steps: np.ndarray, noise: np.ndarray) -> np.ndarray:
    model = best_arma(noise, 0, 1, 1.0)
    if model[ECHO] > 0 and model[LAG1] > model[ECHO]:
        model = best_arma(noise, 0, 0, 1.0)  # or a slow season would be filtered out
    return whiten(steps, model[LAG1 : LAG1 + 1], model[ECHO])


def _shows(white: np.ndarray, clock: Clock, period: float) -> bool:
    """Whether one of the period's first harmonics stands out of the whitened steps."""
    sums = np.bincount(clock.phases(period, 64)[1:], white, 64)
    harmonics = int(min(period * clock.resolution / 2, _CALENDAR_HARMONICS))
    power = np.abs(fft.rfft(sums)[1 : harmonics + 1]).max(initial=0) ** 2
    return bool(power > (CLEAR_POWER + 1) * (white @ white))


def on_steps(values: np.ndarray, readings: np.ndarray) -> np.ndarray:
    """The sum of the values at each step, over the stretch that holds the most rows."""
    places = (readings - readings.min() + 0.5).astype(np.int64)
    if places.max() > (longest := _STEPS_A_ROW * len(places)):
        rising = np.maximum.accumulate(places)
        stops = rising.searchsorted(rising + longest)
        first = int(np.argmax(stops - np.arange(len(stops))))
        values, places = values[first : stops[first]], places[first : stops[first]]
        places = places - places.min()
    return np.bincount(places, values)


def _strongest_period(
    white: np.ndarray, clock: Clock, known: Sequence[float]
) -> float | None:
    spaced = on_steps(white, clock.readings[1:])
    if len(spaced) < 2 * FEWEST_CYCLES:
        return None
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
        period = _rounded(overtone, frequency, slack, clock.calendar)
        harmonics = np.arange(1, max(min(int(period / 2), _MOST_HARMONICS), 1) + 1)
        teeth = power[
            np.minimum(np.rint(harmonics * length / period), len(power) - 1).astype(int)
        ]
        teeth[min(overtone, len(teeth)) - 1] = 0
        score = np.maximum(teeth - floor, 0).sum()
        # A usual period needs less to speak for it than 3.5 does.
        score += (
            1.5
            * floor
            * ((period % 1 == 0 or period in clock.calendar) and overtone <= 3)
        )
        if score > best_score + floor:
            best, best_score = period, score
    return best


def _rounded(
    overtone: int, frequency: float, slack: float, calendar: Sequence[float]
) -> float:
    """A calendar period or a whole one, if either fits the frequency."""
    period = float(overtone / frequency)
    for whole in (*calendar, *CALENDAR, max(round(period), 2)):
        if abs(overtone / whole - frequency) <= slack:
            return whole
    return period


def moving_level(values: np.ndarray, times: np.ndarray, period: float) -> np.ndarray:
    """The mean over one period around each row, continued straight to the ends."""
    n, width = len(values), min(max(round(period), 2), len(values) - 1)
    running = np.concatenate([[0], values.cumsum()])
    if times[-1] - times[0] == n - 1:
        means = (running[width:] - running[:-width]) / width
        middles = times[: len(means)] + (width - 1) / 2
    else:
        stops = np.searchsorted(times, times + max(period, 2) - 0.5)
        firsts = np.arange(max(int(stops.searchsorted(n)) + 1, 2))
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
    clock: Clock | np.ndarray,
    periods: Sequence[float],
    trend: np.ndarray | None = None,
) -> tuple[np.ndarray, int]:
    """The sum of one robust pattern for each period, and how many terms they have."""
    clock = clock if isinstance(clock, Clock) else Clock(clock, clock)
    n, least = len(values), resolution(values)
    if trend is None:
        trend = seasonless_level(values, clock, periods)
    rest = winsorised(values - trend, n / max(*periods, 2))
    season, terms = np.zeros(n), 0
    for period in sorted(periods):
        own, count = _fit_pattern(rest, clock, period, least)
        season, rest, terms = season + own, rest - own, terms + count
    return season, terms


def _fit_pattern(
    values: np.ndarray, clock: Clock, period: float, least: float
) -> tuple[np.ndarray, int]:
    """The clear harmonics of one period at each row, and how many terms they have."""
    n, whole = len(values), clock.whole_count(period)
    most = min(_MOST_HARMONICS, n // _ROWS_A_HARMONIC if clock.is_sparse else n)
    count = (
        whole if whole and (whole <= 2 * most or not clock.is_sparse) else _FINE_PHASES
    )
    phase = clock.phases(period, count)
    sizes = np.bincount(phase, minlength=count)
    means: _PhaseMeans | _Harmonics = _PhaseMeans(sizes, clock.has_gaps)
    if count != whole:
        highest = int(min(period * clock.resolution / 2 - 0.25, most))
        means = _Harmonics(sizes, max(highest, 1), clock.has_gaps)
    pattern, residual, reach = np.zeros(count), values, np.inf
    for _ in range(3):  # from the mean of each phase towards Huber's
        pattern += means.of(np.bincount(phase, residual.clip(-reach, reach), count))
        residual = values - pattern[phase]
        reach = OUTLYING * max(typical_size(residual[:: 1 + n // 5000]), least / 2)
    noise = noise_scale(residual[:50_000], least) ** 2 / max(n - means.terms, n / 4)
    spectrum = means.clear_part(pattern, CLEAR_POWER * noise)
    spectrum[0] = 0
    return fft.irfft(spectrum, count)[phase], 2 * int(np.count_nonzero(spectrum))


class _PhaseMeans:
    """A pattern with a value for each phase. ``sizes`` counts the phases' rows."""

    def __init__(self, sizes: np.ndarray, has_gaps: bool) -> None:
        self.seen = np.flatnonzero(sizes)
        self.sizes, self.terms = sizes[self.seen], len(self.seen) // 2 * 2
        self.unevenness = self.sizes.mean() * (1 / self.sizes).mean() if has_gaps else 1

    def of(self, sums: np.ndarray) -> np.ndarray:
        means, count = sums[self.seen] / self.sizes, len(sums)
        if len(means) == count:
            return means
        return np.interp(np.arange(count), self.seen, means, period=count)

    def clear_part(self, pattern: np.ndarray, floor: float) -> np.ndarray:
        spectrum = fft.rfft(pattern)
        spectrum[np.abs(spectrum / len(pattern)) ** 2 < floor * self.unevenness] = 0
        return spectrum


class _Harmonics:
    """A pattern of the first few harmonics, by least squares.

    With no gaps the rows cover the cycle evenly, and the harmonics are orthogonal.
    """

    def __init__(self, sizes: np.ndarray, highest: int, has_gaps: bool) -> None:
        self.sizes, self.highest, self.terms = sizes, highest, 2 * highest
        self.gram = None
        if has_gaps:
            column = fft.rfft(sizes / sizes.sum())[: 2 * highest + 1]
            self.gram = linalg.toeplitz(column)
            self.inverse = np.linalg.inv(self.gram + _RIDGE * np.eye(len(column)))

    def of(self, sums: np.ndarray) -> np.ndarray:
        spectrum = fft.rfft(sums / self.sizes.mean())[: self.highest + 1]
        if self.gram is not None:
            spectrum = self.inverse[self.highest :] @ _two_sided(spectrum)
        return fft.irfft(spectrum, len(sums))

    def clear_part(self, pattern: np.ndarray, floor: float) -> np.ndarray:
        spectrum, count = fft.rfft(pattern)[: self.highest + 1], len(pattern)
        if self.gram is None:
            return spectrum * (np.abs(spectrum / count) ** 2 >= floor)
        # Each harmonic stands in for the others, so take the clearest one by one.
        target = self.gram @ _two_sided(spectrum)
        kept, fitted = [self.highest], np.zeros(len(target), complex)
        while True:
            gram = self.gram[np.ix_(kept, kept)] + 1e-2 * _RIDGE * np.eye(len(kept))
            fitted[kept] = np.linalg.solve(gram, target[kept])
            left = np.abs((target - self.gram @ fitted) / count) ** 2
            left[kept] = 0
            left = left[self.highest :]
            if left.max() <= floor:
                return fitted[self.highest :]
            clear = np.flatnonzero(left > max(floor, left.max() / 2))
            kept += [*(self.highest + clear), *(self.highest - clear)]


def _two_sided(spectrum: np.ndarray) -> np.ndarray:
    return np.concatenate([spectrum[:0:-1].conj(), spectrum])


def winsorised(values: np.ndarray, cycles: float) -> np.ndarray:
    """Clipped to a little beyond the range that a quarter of the cycles reach."""
    rank = min(max(int(cycles / 4), 3), len(values) // 4)
    ends = np.partition(values, [rank, -1 - rank])
    low, high = ends[rank], ends[-1 - rank]
    return values.clip(low - (high - low) / 4, high + (high - low) / 4)


def seasonless_level(
    values: np.ndarray, clock: Clock | np.ndarray, periods: Sequence[float]
) -> np.ndarray:
    """`moving_level`, unmoved by a wild value and by which phases are absent."""
    clock = clock if isinstance(clock, Clock) else Clock(clock, clock)
    width, times = max(periods), clock.times
    if clock.is_sparse:  # a cycle may hold less than one row
        width *= math.ceil(_ROWS_A_LEVEL / width)
    level = moving_level(values, times, width)
    cycles = min(times[-1] - times[0], len(values)) / width
    values = level + winsorised(values - level, cycles)
    level = moving_level(values, times, width)
    for _ in range(3 * clock.has_gaps):
        level = moving_level(
            values - fit_season(values, clock, periods, level)[0], times, width
        )
    return level
