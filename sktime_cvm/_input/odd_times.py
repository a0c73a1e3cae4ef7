"""Times that would distort a time axis: strays at its ends, and rows that come in bursts."""

import numpy as np

# How many spans of the other rows away one to four rows must lie to be strays. If its time
# was true, one row becomes an outlier, but several may pass for a step.
_SPANS_AWAY = np.array([0.25, 1, 2, 4])
_GAPS_AWAY = 10  # of the others' longest, or times that double would all be strays
# The gaps in a burst are at most this share of the long ones around it.
_WITHIN_BURST = 0.01
# The most rows of a usual burst, the most of all time that bursts take, and the fewest
# bursts. Long ones may be runs of a machine, with a season of their own, so they need more.
_SHORT_BURSTS, _LONG_BURSTS = (32, 0.25, 4), (1024, 0.002, 16)


def without_strays(times: np.ndarray) -> slice:
    """The rising ``times``, less a few at either end that lie far from all the others.

    A placeholder such as 1970-01-01 may label more rows, all alike.
    """
    n = len(times)
    most = min(len(_SPANS_AWAY), n // 5)
    head, tail = (
        max(most, alike) if alike <= n // 10 else most
        for alike in (
            int(times.searchsorted(times[0], "right")),
            n - int(times.searchsorted(times[-1])),
        )
    )
    inner = times[head : n - tail]
    if not most or float(inner[-1]) - float(inner[0]) > 0.8 * (
        float(times[-1]) - float(times[0])
    ):
        return slice(0, n)
    gaps = np.diff(times.astype(float))
    between = gaps[head : n - tail - 1]
    if np.mean(between == 0) > 0.1:  # equal times are then no placeholders
        head = tail = most
    if not between.any():
        return slice(0, n)

    def strays(outermost: np.ndarray) -> int:
        spans = _SPANS_AWAY.take(np.arange(len(outermost)), mode="clip")
        least = np.maximum(spans * between.sum(), _GAPS_AWAY * between.max())
        return int(np.flatnonzero(outermost > least).max(initial=-1)) + 1

    return slice(strays(gaps[:head]), n - strays(gaps[::-1][:tail]))


def beside_the_rest(times: np.ndarray, rest: slice) -> np.ndarray:
    """With the strays moved up to the ``rest``, at its usual gap."""
    inner = times[rest]
    gaps = np.diff(inner)
    gap = np.quantile(gaps[gaps > 0], 0.5, method="lower")
    before = inner[0] - gap * np.arange(rest.start, 0, -1)
    after = inner[-1] + gap * np.arange(1, len(times) - rest.stop + 1)
    return np.concatenate([before, inner, after])


def merged_bursts(times: np.ndarray, only_short: bool) -> np.ndarray | None:
    """Each row at the time of its burst's first. None unless bursts are common."""
    gaps = np.diff(times)
    for rows, share, fewest in [_SHORT_BURSTS] + [_LONG_BURSTS] * (not only_short):
        long = np.quantile(gaps, 1 - 1 / rows, method="higher")
        within = gaps < _WITHIN_BURST * long
        firsts = np.flatnonzero(np.append(True, ~within))
        sizes = np.diff(firsts, append=len(times))
        if (
            np.mean(within & (gaps > 0)) >= 0.1
            and gaps[within].sum() <= share * gaps.sum()
            and len(firsts) >= fewest
            and sizes.max() <= 4 * rows
        ):
            return times[firsts].repeat(sizes)
    return None
