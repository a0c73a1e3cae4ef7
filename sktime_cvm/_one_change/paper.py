"""The paper's test, from the ranks to the p-value. Read it beside the paper.

Erlemann, R., Lockhart, R. and Yao, R. (2022). Cramér-von Mises tests for change points.
Scandinavian Journal of Statistics.

The paper counts X_1, ..., X_n from 1, and splits after X_c. Counted from 0, that c is the
position of the first observation of the new regime. These steps are `cvm_test`:

>>> x = np.sin(np.arange(200) ** 2) + 0.3 * (np.arange(200) >= 80)
>>> w = w_profile(*ranks(x))
>>> c_hat(w), round(w_bar(w), 4), round(float(limit_law().pvalues(w_bar(w))), 4)
(71, 0.5503, 0.0038)

`run_test` in hypothesis_test/outcome.py takes them in this order. Its `calibrate` takes the
limit law for W̄ from 100 observations on, and otherwise the bootstrap. Sparse data are resampled
too, and `_shortcut` in calibration/choice_of_law.py has our faster laws for long series.

The paper assumes independent, continuous data. What we add branches off in these places:

    ties, several columns   `RankSample.spectrum` in statistic/samples.py
    seasons                 `RankSample.limit_law`, and calibration/long_cycle_law.py
    autocorrelation         `_serial` in calibration/choice_of_law.py
    covariates              `explained_law` in calibration/explained_law.py
    a known split           calibration/known_split.py

`Options.sample` first ranks a seasonal series within its phases, or takes the residuals of
the covariates. ``tail_weighted``, the Anderson-Darling weight 1 / (H (1 - H)), and
``min_size`` are ours too, and their defaults here are the paper's.

The rest of the paper is not needed for the test:

    Section 2's eigenfunctions; Theorem 3   calibration/power_theory.py
    Section 4's normal example              `normal_power` in sktime_cvm/power.py
    Section 6's T_c and s_1², `mean_test`   sktime_cvm/_signal/mean_profile.py
    the tables and figures                  examples/reproduce_paper.py

The processes of Theorem 2, and the likelihood ratio of Section 4, serve only the proofs.
"""

from functools import cache

import numpy as np

from .._kernels.profile import first_maximiser, rank_profile
from .._kernels.ranks import dense_ranks
from .._kernels.shuffle import MAXIMUM, MEAN, Plan
from .._laws.permutation import OrderScorer, PermutationLaw, score_orders
from .._laws.quadratic_form import QuadraticForm
from .._laws.tabulated import TabulatedLaw

_LISTED_TERMS = 100_000


def ranks(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Section 2: W(X_1, ..., X_n) = W(H(X_1), ..., H(X_n)), so only the order matters.

    Gives each observation's rank, from 0, and for each rank the number of observations at
    or below it, which is n H_n.
    """
    return dense_ranks(x)


def w_profile(
    ranks: np.ndarray, cumulative: np.ndarray, tail_weighted: bool = False
) -> np.ndarray:
    """Section 1: W_n(c) = (c d / n) ∫ {F_c(x) - G_d(x)}² dH_n(x), where d = n - c.

    F_c, G_d and H_n are the empirical distribution functions of the first c observations,
    the other d, and all n. Row c of the result holds W_n(c), and row 0 holds 0. The kernel
    gets every c in O(n log n), and equals this definition:

    >>> x, c, d = np.array([3.0, 1.0, 4.0, 1.5, 9.0, 2.6, 5.0]), 3, 4
    >>> F, G = (x[:c, None] <= x).mean(axis=0), (x[c:, None] <= x).mean(axis=0)
    >>> bool(np.isclose(c * d / (c + d) * np.mean((F - G) ** 2), w_profile(*ranks(x))[c]))
    True
    """
    return rank_profile(ranks, cumulative, tail_weighted)


def w_bar(w: np.ndarray) -> float:
    """Section 1: W̄_n = Σ_c W_n(c) / (n - 1), over c = 1, ..., n - 1."""
    return float(w[1:].mean())


def w_max(w: np.ndarray, min_size: int = 1) -> float:
    """Section 1: W_max = max_c W_n(c), over c = min_size, ..., n - min_size."""
    return float(w[min_size : len(w) - min_size + 1].max())


def c_hat(w: np.ndarray, min_size: int = 1) -> int:
    """Section 1: ĉ_n = argmax_c W_n(c), over the same c. Of several, it is the first."""
    return first_maximiser(w, min_size)


def psi_eigenvalues(k: np.ndarray) -> np.ndarray:
    """Section 2: 1 / (π² k²), of the kernel ψ(t, t') = min(t, t') - t t'. They sum to 1/6."""
    return 1 / (np.pi * k) ** 2


def chi_eigenvalues(j: np.ndarray) -> np.ndarray:
    """Section 2: 1 / (j (j + 1)), of χ(s, s') = ψ(s, s') / √(s (1 - s) s' (1 - s')).

    They sum to 1.
    """
    return 1 / (j * (j + 1))


@cache
def one_split_law(tail_weighted: bool = False) -> QuadraticForm:
    """Section 2: W_n(c) ⇒ Σ_k Z_k² / (π² k²), for independent standard normal Z_k.

    The weight puts χ's eigenvalues in the place of ψ's: that is Anderson and Darling's law.
    """
    k = np.arange(1.0, _LISTED_TERMS + 1)
    values, trace = (
        (chi_eigenvalues(k), 1.0) if tail_weighted else (psi_eigenvalues(k), 1 / 6)
    )
    return QuadraticForm.of(values, shift=trace - values.sum()).pooled()


def averaged_law(
    spectrum: QuadraticForm, over_time: QuadraticForm | None = None
) -> QuadraticForm:
    """Theorem 1: W̄_n ⇒ W̄_∞ = Σ_j Σ_k λ_jk Z_jk², where λ_jk = ν_k / (j (j + 1)).

    The ν_k are the weights of ``spectrum``, the law at one split. In the paper they are
    1 / (π² k²). Only covariates need other weights ``over_time`` than χ's eigenvalues.

    As in Section 2.1, the terms left out are replaced by their mean μ_M, here ``shift``.
    The paper keeps only the mean of the small terms, and `pooled` keeps three cumulants.
    """
    whole = 1.0 if over_time is None else over_time.mean
    over_time = over_time or one_split_law(tail_weighted=True)
    listed = (spectrum.mean - spectrum.shift) * (whole - over_time.shift)
    return QuadraticForm.of(
        np.outer(spectrum.weights, over_time.weights),
        np.outer(spectrum.dof, over_time.dof),
        shift=spectrum.mean * whole - listed,
    ).pooled()


@cache
def limit_law(tail_weighted: bool = False) -> TabulatedLaw:
    """Section 2.1: the p-value is P(W̄_∞ > w_obs), which is this law's ``pvalues(w_obs)``.

    The paper computes it by Imhof's integral. `QuadraticForm` integrates through the saddle
    point, which stays accurate for tiny p-values, and `TabulatedLaw` interpolates that.
    """
    return TabulatedLaw(averaged_law(one_split_law(tail_weighted)))


def bootstrap(
    scorer: OrderScorer,
    rows: np.ndarray,
    plan: Plan,
    count: int,
    columns: int,
    n_jobs: int | None,
    verbose: bool,
) -> np.ndarray:
    """Sections 2.1 and 3: W̄ and W_max of ``count`` series with no change, one row each.

    The paper draws them from a continuous distribution. Their ranks are then in random
    order, so we shuffle the observed ``rows``, which is exact with ties too. ``scorer`` is
    `w_profile`, `w_bar` and `w_max` in one compiled loop, in _kernels/shuffle.py.
    """
    scores = score_orders(scorer, rows, plan, count, columns, n_jobs, verbose)
    return scores.T[[MEAN, MAXIMUM]]


def bootstrap_law(
    ascending: np.ndarray, statistic: str, exhaustive: bool = False
) -> PermutationLaw:
    """Our p-value is (b + 1) / (B + 1), if b of the B sorted `bootstrap` values reach w_obs.

    It is b / B if they are ``exhaustive``, one for each distinct order. W_max has no known
    limit law (Section 5), so it is simulated. Long series extrapolate from a shorter one.
    """
    return PermutationLaw(
        ascending[MAXIMUM if statistic == "max" else MEAN], exhaustive
    )
