"""Chi-square tails, far beyond where SciPy's underflow.

A *deviate* is a chi-square on one degree of freedom, the common scale of all evidence.
"""

import math

from scipy import special


def log_tail(deviate: float) -> float:
    return math.log(2) + float(special.log_ndtr(-math.sqrt(max(deviate, 0))))


def deviate_with(log_chance: float) -> float:
    """The inverse of `log_tail`."""
    return float(special.ndtri_exp(log_chance - math.log(2)) ** 2)


def as_deviate(statistic: float, dof: float) -> float:
    """The deviate that is as rare as this chi-square."""
    tail = special.chdtrc(dof, max(statistic, 0))
    if tail > 1e-280:
        return deviate_with(math.log(tail))
    a, x = dof / 2, statistic / 2
    return deviate_with(
        (a - 1) * math.log(x) - x - special.gammaln(a) - math.log1p(-(a - 1) / x)
    )


def discounted(deviate: float, doubt: float) -> float:
    """As Student's t widens the normal, for a log variance with variance ``doubt``."""
    return 2 / doubt * math.log1p(deviate * doubt / 2) if doubt else deviate
