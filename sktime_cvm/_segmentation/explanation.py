"""Changes or memory? Weigh the two explanations of a series' waves by one criterion."""

import math
from collections.abc import Iterator
from typing import NamedTuple, cast

import numpy as np

from .._kernels.arma import CORRELATION, COST, PLAIN_VARIANCE, VARIANCE, best_arma
from .._one_change.noise import WHITE, Noise
from .piecewise import Piecewise, fitted, propose, prune

NO_CHANGES = np.zeros(0, np.int64)

# What steps gain by chance when they are fitted to noise with a memory, each and beyond
# 2 log(n / count). It is least where they are close, and a few can be luckier than many.
# Set so that the benchmarks `false_alarms` and `fryzlewicz` hold together.
_LEAST_OVERFIT, _MOST_OVERFIT, _LUCK = 1.85, 5.3, 12.0
_PER_SLOPE, _PER_CHANNEL = 5.0, 1.1
# Many changes that still leave a memory behind are themselves a sign of it.
_PER_CORRELATION = 8.0
# Proposals are generous: pure noise gets one or two.
_GENEROUS = 5.0
# A walk's steps may have an echo, but one above this would make any flat series a walk.
_STRONGEST_WALK_ECHO = 0.8
_LAGS = {"independent": (0, -1), "auto": (0, 2), "serial": (1, 2)}
SHORTEST_FOR_MODELS = 12
# Changes that leave this little were all the noise there was. The rest is smaller changes.
_CRUMBS = 0.02
_LONGEST_LIST = 50
# Once dropping changes has cost this much, only dropping them all is still tried.
_HOPELESS = 200.0
# Changes that stand in for a memory come far more often than once in this many rows.
_RARE = 5000


class Explanation(NamedTuple):
    """Changes, the noise that they leave in each channel, and -2 log of their merit."""

    cost: float
    changes: np.ndarray
    trend: np.ndarray
    noises: list[Noise]
    variances: np.ndarray  # of each channel's innovations
    inflations: np.ndarray  # each channel's long-run variance over its plain one


def price(count: int, n: int, lines: bool = False, channels: int = 1) -> float:
    """What ``count`` changes must gain. As in Birgé and Massart, many cost less each."""
    place = 2 * math.log(n / max(count, 1))
    overfit = min(max(2 * place - 7.0, _LEAST_OVERFIT), _MOST_OVERFIT)
    each = place + overfit + _PER_SLOPE * lines + _PER_CHANNEL * (channels - 1)
    return count * each + _LUCK * max(count - 1, 0) / (count + 1)


def weigh(
    fit: Piecewise,
    changes: np.ndarray,
    dependence: str,
    caution: float = 1.0,
    differenced: bool = False,
) -> Explanation:
    """``caution`` multiplies the price of every change after the second."""
    n, count, trend = len(fit.times), len(changes), fitted(fit, changes)
    residuals = (fit.y - trend) * np.sqrt(fit.weights)
    lags = _LAGS[dependence if n >= SHORTEST_FOR_MODELS else "independent"]
    echo = _STRONGEST_WALK_ECHO if differenced else 0.0
    models = np.array([best_arma(residual, *lags, echo) for residual in residuals])
    noises = [
        Noise.from_fit(model, (1 + fit.lines) * (count + 1) / n) for model in models
    ]
    if not differenced and dependence == "auto":
        noises = [
            WHITE if _is_artefact(noise, model) else noise
            for model, noise in zip(models, noises, strict=True)
        ]
    if count and not differenced and (models[:, PLAIN_VARIANCE] < _CRUMBS).all():
        noises = [WHITE] * len(models)
    cost = price(count, n, fit.lines, len(models))
    cost *= 1 + (caution - 1) * max(count - 2, 0) / max(count, 1)
    if lags[1] > 0 and count > 4:
        cost += _PER_CORRELATION * (count - 4) * max(models[:, CORRELATION].mean(), 0)
    if count > _LONGEST_LIST and min(noise.lags.sum() for noise in noises) > 0.998:
        cost = math.inf  # a walk, told by its largest steps
    inflations = (
        [noise.gain for noise in noises]
        * models[:, VARIANCE]
        / models[:, PLAIN_VARIANCE]
    )
    return Explanation(
        cost + models[:, COST].sum(),
        changes.copy(),
        trend,
        noises,
        models[:, VARIANCE],
        inflations,
    )


def _is_artefact(noise: Noise, model: np.ndarray) -> bool:
    """Fitting leaves a negative memory behind, and despiking a very faint positive one."""
    faint = noise.gain < 1.05 and model[VARIANCE] > 0.999 * model[PLAIN_VARIANCE]
    return bool(faint or (model[CORRELATION] < 0 and noise.gain < 1))


def ever_fewer(fit: Piecewise) -> Iterator[np.ndarray]:
    """The best changes of each strength, from all that could be real down to none."""
    changes, enough = NO_CHANGES, _GENEROUS + len(fit.y) * (1 + fit.lines)
    for windows in (True, False):  # a strong change can hide its neighbours at first
        changes = propose(fit, changes, _GENEROUS - 2, 1.0, windows)
        gains = np.full(len(changes), np.nan)
        changes = changes[: prune(fit, changes, gains, enough)]
        if not len(changes):
            break
    while len(changes) and enough < math.inf:
        gains = gains[: len(changes)]
        weakest = float(gains.min())
        # Changes that do not gain half their price are not worth weighing.
        if gains.sum() > price(len(changes), len(fit.times), fit.lines, len(fit.y)) / 2:
            yield changes
        # Long series are stepped through faster, as their verdicts are seldom close.
        enough = max(enough, weakest) * (1.3 if len(fit.times) < 5000 else 2.5)
        changes = changes[: prune(fit, changes, gains, enough)]
    yield NO_CHANGES


def explain(
    fit: Piecewise, dependence: str, caution: float = 1.0, differenced: bool = False
) -> Explanation:
    """The cheapest explanation."""
    best = None
    for changes in ever_fewer(fit):
        found = weigh(fit, changes, dependence, caution, differenced)
        if best is None or found.cost < best.cost:
            best = found
        elif (
            found.cost > best.cost + _HOPELESS
            and (best.noises[0].is_white or len(best.changes) < len(fit.times) / _RARE)
            and len(changes)
        ):
            found = weigh(fit, NO_CHANGES, dependence, caution, differenced)
            return found if found.cost < best.cost else best
    return cast(Explanation, best)


def candidates(fit: Piecewise, explanation: Explanation, rivals: int) -> np.ndarray:
    """Its changes, and weaker ones that a test of their own may yet confirm.

    ``rivals`` is the number of columns that share the error rate.
    """
    long_run = (
        explanation.variances
        @ [max(noise.gain, 1) for noise in explanation.noises]
        / len(fit.y)
    )
    margin = _GENEROUS + 3 + 2 * math.log(rivals)
    return propose(fit, explanation.changes, margin, max(float(long_run), 1e-6), True)
