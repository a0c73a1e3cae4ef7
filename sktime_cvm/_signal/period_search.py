"""Find the periods with which a column repeats."""

import math
from collections.abc import Collection, Sequence
from functools import lru_cache
from itertools import pairwise

import numpy as np
from scipy import fft

from .._input.clocks import Clock, coverage
from .._input.magnitudes import OUTLYING, median, typical_size
from .autoregression import COST, LAG1, MA_COEFFICIENT, best_arma, whiten
from .pruning import LONG
from .seasons import CLEAR_POWER, MOST_HARMONICS, fit_season

FEWEST_CYCLES = 3
# Rows in a day, at the usual sampling steps from an hour to a minute; in a week; and
# weeks and days in a year.
DAYS = (24, 48, 96, 144, 288, 1440)
CALENDAR = (*DAYS, *(7 * day for day in DAYS), 52, 365, 365.25)

_MOST_PERIODS, _FEW_CYCLES = 3, 8
_HIGHEST_OVERTONE = 12
# A season whose size varies has power within this part of a harmonic's spacing from it.
_SIDEBAND = 0.12
# The periodogram covers at most this many steps for each row.
_STEPS_A_ROW = 8
_CALENDAR_HARMONICS = (1, 2, 3, 4)
_SHORT_PERIODS = (4, 7, 12)  # quarters, days of the week and months
# A peak is worth a fit from log n plus this, and a usual period's from log n plus 1.
_UNUSUAL_PEAK = 3.0
_NEIGHBOURS = 300  # frequencies on each side of a peak, above which it must stand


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
    steps = values[1:] - values[:-1]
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
    jitter = _jitter(n - 1) if n < LONG else _jitter.__wrapped__(n - 1)

    def steps_of(rest: np.ndarray) -> np.ndarray:
        steps = (_driftless_steps(rest, clock, 5000) / reach).clip(-1, 1)
        steps += jitter - steps.sum() / (n - 1)
        return steps

    def cost_without(season: np.ndarray | float) -> tuple[float, np.ndarray]:
        """As a walk, or about a fixed level, whichever predicts better; and the steps."""
        steps = steps_of(rest := values - season)
        cost = best_arma(steps, 0, 2, 1.0)[COST]
        level = (rest[1:] - median(rest)) / reach + jitter
        if np.abs(level).max() < 30:
            cost = min(cost, best_arma(level - level.mean(), 0, 2, 0.0)[COST])
        return cost, steps

    def penalty(period: float, terms: int) -> float:
        """A period was picked from about n, or from the usual ones; each term from a few."""
        usual = period in (*calendar, *CALENDAR, *suggested, *_SHORT_PERIODS)
        usual |= any(period == p / k for p in calendar for k in _CALENDAR_HARMONICS)
        each = CLEAR_POWER / 2 if usual else CLEAR_POWER
        # Of a long period's many harmonics, some pass by chance and gain over their price.
        lucky = math.exp(-CLEAR_POWER) * (period / 2 if period % 1 == 0 else 0)
        picked = 2 * math.log(min(n, 40) if usual else n)
        return picked + terms * each + 3 * lucky * (CLEAR_POWER + 1 - each)

    def fits_in(period: float) -> bool:
        covered = coverage(clock.times, period) if clock.has_gaps else span
        return FEWEST_CYCLES * period <= 1.07 * covered

    def handicap(period: float) -> float:
        """Of periods that fit alike, the calendar's is the likeliest, and then a whole one.

        A multiple of a period fits all that the period does, and some noise as well.
        """
        if period in calendar:
            return 0.0
        doubtful = period in suggested or span < (FEWEST_CYCLES + 1) * period
        if doubtful and any(period % p == 0 for p in trials if p < period):
            return 4 * math.log(n)
        return CLEAR_POWER * (
            bool(period % 1) + any(are_twins(period, p) for p in calendar)
        )

    cost, steps, terms = math.inf, steps_of(values), 0
    trials: dict[float, tuple[float, float, np.ndarray, int]] = {}

    def attempt(*candidates: float | None) -> None:
        for p in candidates:
            is_new = p and p not in trials and not any(are_twins(p, q) for q in periods)
            if p and is_new and fits_in(p):
                season, count = fit_season(values, clock, [*periods, p])
                trial_cost, left = cost_without(season)
                trials[p] = (
                    trial_cost + penalty(p, max(count - terms, 0)),
                    trial_cost,
                    left,
                    count,
                )

    while len(periods) < _MOST_PERIODS:
        trials.clear()
        attempt(*_weeks(periods, calendar))
        attempt(*(p for p in suggested if not periods))
        white = _whitened(steps, steps)
        for p in calendar:
            if (
                p not in periods
                and fits_in(p)
                and (harmonic := _clear_harmonic(white, clock, p))
            ):
                attempt(p, p / harmonic if (p / harmonic).is_integer() else None)
        peak = _strongest_period(white, clock, periods)
        attempt(peak)
        if peak and (clock.has_gaps or span < _FEW_CYCLES * peak):
            # The aliases from gaps, or a slow wave, can pass for a longer period's harmonics.
            attempt(_strongest_period(white, clock, periods, 2))
        if peak in trials and n < LONG:
            # The noise shows only now, and with it how exactly the period is known.
            attempt(
                _strongest_period(_whitened(steps, trials[peak][2]), clock, periods)
            )
            attempt(
                *(
                    p
                    for p in (*_SHORT_PERIODS, *calendar, *CALENDAR, *suggested)
                    if abs(span / p - span / peak) < 0.5
                )
            )
            if span < _FEW_CYCLES * peak:
                # Few cycles give a broad peak, which the filter also tilts.
                attempt(
                    *map(round, peak * (1 + peak / span * np.array([-0.15, 0.15, 0.3])))
                )
        if trials and cost == math.inf:
            cost = cost_without(0.0)[0]
        # A weekend can spoil the day's pattern, so that no day wins.
        least = min([cost, *(trial[0] for trial in trials.values())])
        winners = [p for p in trials if trials[p][0] == least]
        if not periods and not _weeks(winners, calendar):
            attempt(*_weeks(list(trials), calendar))
        if not trials:
            break
        period = min(trials, key=lambda p: (trials[p][0] + handicap(p), p))
        # Two lags predict a wave whose size changes better than one pattern does. But no
        # noise keeps its phase for so many cycles that a pattern explains most of its moves.
        is_dominant = not periods and span > 1.5 * _FEW_CYCLES * period
        is_dominant = is_dominant and trials[period][2].var() < steps.var() / 3
        if trials[period][0] >= cost and not is_dominant:
            break
        _, cost, steps, terms = trials[period]
        periods.append(period)
    return periods


@lru_cache(maxsize=8)
def _jitter(n: int) -> np.ndarray:
    """Without any noise, two lags would predict a sine exactly."""
    return np.random.default_rng(0).uniform(-0.02, 0.02, n)


def _weeks(periods: Sequence[float], calendar: Sequence[float]) -> list[float]:
    """Where there are days there may be weeks, whose few cycles make no sharp peak."""
    dated = [
        week for day, week in pairwise(calendar) if day in periods and week < 8 * day
    ]
    return dated or [7 * day for day in periods if day in DAYS]


def _whitened(steps: np.ndarray, noise: np.ndarray) -> np.ndarray:
    model = best_arma(noise, 0, 1, 1.0)
    if model[MA_COEFFICIENT] > 0 and model[LAG1] > model[MA_COEFFICIENT]:
        model = best_arma(noise, 0, 0, 1.0)  # or a slow season would be filtered out
    return whiten(steps, model[LAG1 : LAG1 + 1], model[MA_COEFFICIENT])


def _clear_harmonic(white: np.ndarray, clock: Clock, period: float) -> int:
    """The strongest of the period's first harmonics, or 0 if it could be noise."""
    sums = np.bincount(clock.phases(period, 64)[1:], white, 64)
    highest = int(min(period * clock.resolution / 2, len(_CALENDAR_HARMONICS)))
    power = np.abs(fft.rfft(sums)[: highest + 1]) ** 2
    power[0] = (CLEAR_POWER + 1) * (white @ white)
    return int(power.argmax())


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
    white: np.ndarray,
    clock: Clock,
    known: Sequence[float],
    highest: int = _HIGHEST_OVERTONE,
) -> float | None:
    spaced = on_steps(white, clock.readings[1:])
    if len(spaced) < 2 * FEWEST_CYCLES:
        return None
    span = len(spaced)
    ramp = np.sin(np.arange(1, span // 4 + 1) * (np.pi / 2 / (span // 4 + 1))) ** 2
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
    peak = slowest + int(power[slowest:].argmax())
    # Steps and bends raise the power of all slow waves, and each try is dear.
    reach = _NEIGHBOURS * length // span
    height = power[peak] / max(
        median(power[max(peak - reach, 0) : peak + reach]) / math.log(2), 1
    )
    if height < math.log(span) + 1 or power[peak - 1] > power[peak]:
        return None
    if peak < 2 * slowest and span > LONG and power[:slowest].max() > 4 * power[peak]:
        return None  # power that leaks from a bend in the trend
    frequency, usual = peak / length, (*_SHORT_PERIODS, *clock.calendar, *CALENDAR)
    if height < math.log(span) + _UNUSUAL_PEAK and not any(
        abs(harmonic / period - frequency) * span < 0.5
        for period in usual
        for harmonic in (1, 2, 3)
    ):
        return None
    if peak + 1 < len(power):
        left, top, right = np.log(power[peak - 1 : peak + 2].astype(float) + 1e-30)
        frequency += (right - left) / (2 * (2 * top - left - right) + 1e-30) / length

    # The peak may be an overtone. Take the shortest period that holds the others too.
    floor = max(CLEAR_POWER + 1, 0.01 * power[peak])
    slack = (0.02 + 1.4 / math.sqrt(power[peak])) / span
    best, best_score = None, -math.inf
    for overtone in range(1, highest + 1):
        if overtone > 1 and overtone / frequency * FEWEST_CYCLES > span + 1:
            break
        period = _rounded(overtone, frequency, slack, clock.calendar)
        harmonics = np.arange(1, max(min(int(period / 2), MOST_HARMONICS), 1) + 1)
        teeth = power[
            np.minimum(np.rint(harmonics * length / period), len(power) - 1).astype(int)
        ]
        score = np.maximum(teeth - floor, 0).sum()
        # A usual period needs less to speak for it than 3.5 does.
        score += 1.5 * floor * ((period % 1 == 0 or period in usual) and overtone <= 3)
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
