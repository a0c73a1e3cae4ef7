"""Chi-square tails, far beyond where SciPy's underflow.

A chi-square on one degree of freedom is the common scale of all evidence.
"""

import math

from scipy import special


def log_tail(chi_square: float) -> float:
    return math.log(2) + float(special.log_ndtr(-math.sqrt(max(chi_square, 0))))


def chi_square_with(log_chance: float) -> float:
    """The inverse of `log_tail`."""
    return float(special.ndtri_exp(log_chance - math.log(2)) ** 2)


def as_one_degree(statistic: float, dof: float) -> float:
    """The chi-square on one degree of freedom that is as rare as this one on ``dof``."""
    tail = special.chdtrc(dof, max(statistic, 0))
    if tail > 1e-280:
        return chi_square_with(math.log(tail))
    a, x = dof / 2, statistic / 2
    return chi_square_with(
        (a - 1) * math.log(x) - x - special.gammaln(a) - math.log1p(-(a - 1) / x)
    )


def studentised(chi_square: float, log_variance_error: float) -> float:
    """Allow for an estimated variance, whose log has this variance, as Student's t does.

    With d = 2 / ``log_variance_error`` degrees of freedom it is d log(1 + chi_square / d).
    """
    freedom = 2 / max(log_variance_error, 1e-100)
    return freedom * math.log1p(chi_square / freedom)
