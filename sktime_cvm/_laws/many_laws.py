"""The limit laws of many series at once, each with a spectrum of its own.

A few leading terms are kept, and the rest is one shifted chi-square with the same first
three cumulants. The tail is inverted along the contour of `quadratic_form`, with fewer
nodes. That gives three digits, in microseconds.
"""

import cmath
import math

import numpy as np

from .._kernels.jit import kernel
from .._kernels.profile import group_mass

_LANCZOS_STEPS = 7
# The terms kept, as the index of an eigenvalue and the weight 1 / (j (j + 1)) over time.
_KEPT = np.array([0, 0, 0, 0, 1, 1, 2, 3])
_OVER_TIME = 1 / np.array([2, 6, 12, 20, 2, 6, 2, 2])
_POWER_SUMS_OVER_TIME = np.array([1, math.pi**2 / 3 - 3, 10 - math.pi**2])
_STEP = 0.25


@kernel
def _tridiagonal_forms(
    cumulative: np.ndarray, groups: np.ndarray, tail_weighted: bool
) -> tuple[np.ndarray, np.ndarray]:
    """For each row: Lanczos' small matrix with the leading eigenvalues; Σν and Σν²."""
    forms, sums = (
        np.zeros((len(groups), _LANCZOS_STEPS, _LANCZOS_STEPS)),
        np.zeros((len(groups), 2)),
    )
    n = cumulative.shape[1]
    roots, heights, basis = np.empty(n), np.empty(n), np.empty((_LANCZOS_STEPS + 1, n))
    for row in range(len(groups)):
        sizes, count, lower, norm = (
            cumulative[row, : groups[row]],
            groups[row] - 1,
            0.0,
            0.0,
        )
        for g in range(count):
            mass, height = group_mass(sizes, g, tail_weighted) / n, sizes[g] / n
            sums[row, 0] += mass * height * (1 - height)
            sums[row, 1] += mass * (1 - height) ** 2 * (2 * lower + mass * height**2)
            lower += mass * height**2
            roots[g], heights[g] = math.sqrt(mass), height
            basis[0, g] = (
                roots[g] * height * (1 - height) ** 2
            )  # lopsided, to miss no mode
            norm += basis[0, g] ** 2
        for step in range(min(count, _LANCZOS_STEPS)):
            scale, running = 1 / math.sqrt(norm), 0.0
            # The bridge's covariance times a vector, in two running sums.
            for g in range(count):
                basis[step, g] *= scale
                running += roots[g] * heights[g] * basis[step, g]
                basis[step + 1, g] = running * (1 - heights[g])
            running = 0.0
            for g in range(count - 1, -1, -1):
                basis[step + 1, g] = roots[g] * (
                    basis[step + 1, g] + running * heights[g]
                )
                running += roots[g] * (1 - heights[g]) * basis[step, g]
            for earlier in range(step, -1, -1):
                overlap = 0.0
                for g in range(count):
                    overlap += basis[earlier, g] * basis[step + 1, g]
                for g in range(count):
                    basis[step + 1, g] -= overlap * basis[earlier, g]
                forms[row, step, earlier] = overlap
            norm = 0.0
            for g in range(count):
                norm += basis[step + 1, g] ** 2
            if norm < 1e-20 * forms[row, 0, 0] ** 2:
                break
    return forms, sums


def tie_spectra(
    cumulative: np.ndarray, groups: np.ndarray, tail_weighted: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's leading eigenvalues, largest first, and the sums of ν, ν² and ν³."""
    forms, sums = _tridiagonal_forms(cumulative, groups, tail_weighted)
    leading = np.maximum(np.linalg.eigvalsh(forms)[:, ::-1], 0)
    return leading, np.c_[sums, np.sum(leading**3, axis=1)]


def averaged_log_tails(
    leading: np.ndarray, power_sums: np.ndarray, w: np.ndarray
) -> np.ndarray:
    """Log of the chance that the mean over all splits is at least ``w``, row by row."""
    kept = leading[:, _KEPT] * _OVER_TIME
    first, second, third = (
        power_sums[:, k] * _POWER_SUMS_OVER_TIME[k] - np.sum(kept ** (k + 1), axis=1)
        for k in range(3)
    )
    weight = third / second
    dof = second / weight**2
    unit = 2 * kept[:, 0]
    shift = first - weight * dof
    return _log_tails(np.c_[kept, weight] / kept[:, :1], dof / 2, (w - shift) / unit)


@kernel
def _log_tails(
    ratios: np.ndarray, last_shapes: np.ndarray, x: np.ndarray
) -> np.ndarray:
    """For sums of gamma variables with these scales, the largest 1, and shapes of 1/2."""
    logs, terms = np.zeros(len(x)), ratios.shape[1]
    shapes, closeness = np.full(terms, 0.5), np.empty(terms)
    for row in range(len(x)):
        shapes[terms - 1], mean = last_shapes[row], 0.0
        for k in range(terms):
            mean += shapes[k] * ratios[row, k]
        if x[row] < 0.02 * mean:
            continue
        # The saddle point, as its gap to 1, by bisection in the logarithm.
        upper = x[row] >= mean
        low, high = (
            (0.1 / (x[row] + 2), 1.0)
            if upper
            else (1.0, 2 * (shapes[terms - 1] + terms) / x[row] + 2)
        )
        for _ in range(12):
            gap = math.sqrt(low * high)
            slope = -1 / (1 - gap)
            for k in range(terms):
                slope += shapes[k] * ratios[row, k] / (1 - ratios[row, k] * (1 - gap))
            low, high = (gap, high) if slope > x[row] else (low, gap)
        saddle, log_size = 1 - gap, 0.0
        curvature = (gap / saddle) ** 2
        for k in range(terms):
            base = 1 - ratios[row, k] * saddle
            closeness[k] = ratios[row, k] * gap / base
            curvature += shapes[k] * closeness[k] ** 2
            log_size -= shapes[k] * math.log(base)
        width, total = 1 / math.sqrt(max(curvature, 1)), 0.0
        for node in range(28):
            growth = math.exp(_STEP * node)
            cosh, sinh = (growth + 1 / growth) / 2, (growth - 1 / growth) / 2
            path = width * complex(0.5 * (cosh - 1), sinh)
            # Two factors below the real axis have a product whose root is theirs, or minus it.
            roots = 1 + path * gap / saddle
            for k in range(0, terms - 1, 2):
                root = cmath.sqrt(
                    (1 - path * closeness[k]) * (1 - path * closeness[k + 1])
                )
                roots *= -root if root.imag > 0 else root
            exponent = (
                -shapes[terms - 1] * cmath.log(1 - path * closeness[terms - 1])
                - x[row] * gap * path
            )
            term = cmath.exp(exponent) / roots * complex(cosh, -0.5 * sinh)
            total += term.real * (1.0 if node else 0.5)
            if abs(term.real) + abs(term.imag) < 1e-6:
                break
        log_tail = (
            log_size
            - saddle * x[row]
            + math.log(total * _STEP / math.pi * width * gap / abs(saddle))
        )
        logs[row] = log_tail if upper else math.log1p(-math.exp(log_tail))
    return logs
