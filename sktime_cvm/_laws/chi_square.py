"""The chi-square law's tail, far beyond where SciPy's underflows."""

import math

from scipy import special


def log_chi_square_tail(statistic: float, dof: float) -> float:
    tail = special.chdtrc(dof, max(statistic, 0))
    if tail > 1e-280:
        return math.log(tail)
    a, x = dof / 2, statistic / 2
    return (a - 1) * math.log(x) - x - special.gammaln(a) - math.log1p(-(a - 1) / x)
