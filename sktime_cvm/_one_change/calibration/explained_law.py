"""The null law of a test with covariates or an exposure.

It depends on how the covariates move in time, so it is worked out for the ones given, as in
Hansen, B. E. (2000). Testing for structural change in conditional models. Journal of
Econometrics.
"""

import numpy as np
from scipy import signal

from ..._kernels.chunks import VALUES_AT_ONCE, chunk_sizes, chunks
from ..._kernels.shuffle import AT_SPLIT, MAXIMUM, MEAN, summaries
from ..._laws.long_run import StudentisedLaw
from ..._laws.null_law import NullLaw
from ..._laws.permutation import studentised_law
from ..._laws.quadratic_form import QuadraticForm
from ..._laws.spectra import debiased_spectrum
from ..hypothesis_test.options import Options
from ..paper import averaged_law
from ..statistic.explained_sample import RIDGE, ExplainedSample
from .dependence import long_run

_SHORTEST_FOR_LIMIT = 40
# The mean over all splits is taken on a grid, which has this many splits or terms at most.
_SPLITS, _TERMS = 40, 400
_ROWS_AT_ONCE = 1024


def explained_law(
    sample: ExplainedSample, split: int, options: Options, searched: bool
) -> NullLaw:
    """Of the statistic at ``split`` or, if that was ``searched`` for, over all splits."""
    memory = long_run(sample, split) if options.dependence == "serial" else None
    scores = sample.varying_scores
    gram = scores.T @ scores / sample.freedom
    spectrum = debiased_spectrum(gram, len(gram), sample.freedom, 0.0)
    share, squares = _own_share(sample, split), np.sum(scores**2, axis=1)
    variances = 1 - share + share * squares / squares.mean()
    at = None if searched else split
    plain = law = averaged_law(spectrum, _over_time(sample, variances, 1.0, at))
    if memory is not None:
        inflation = memory.spectrum.mean / squares.mean()
        # The fit took the slowest waves out of the scores, and they hold the most.
        lost = (sample.n - sample.freedom + 1) * max(inflation, 1) / sample.n
        inflation *= 1 + min(lost, 1)
        over_time = _over_time(sample, variances, inflation, at)
        law = averaged_law(
            memory.spectrum.scaled(spectrum.mean / memory.spectrum.mean), over_time
        )
    dof = memory.dof if memory else None
    is_long = sample.freedom >= _SHORTEST_FOR_LIMIT and options.statistic == "mean"
    if options.calibration == "asymptotic" or (
        options.calibration == "auto" and is_long
    ):
        return StudentisedLaw(law, dof) if dof else law
    rng = np.random.default_rng(options.seed)
    statistics = _resampled(sample, share, at, options, rng)
    return studentised_law(statistics * (law.mean / plain.mean), dof, rng)


def _own_share(sample: ExplainedSample, split: int) -> float:
    """How far a row's own square stands for its variance: by the excess kurtosis.

    It is 0 for ranks and normal noise. For rare events it is near 1, which gives White's
    covariance and the wild bootstrap.
    """
    squares = sample.noise_scores(split) ** 2
    sizes = squares.mean(axis=0)
    kurtosis = np.sum(np.mean(squares**2, axis=0)) / (sizes @ sizes + 1e-300)
    return float(max(kurtosis - 3, 0) / max(kurtosis - 1, 2))


def _over_time(
    sample: ExplainedSample, variances: np.ndarray, inflation: float, at: int | None
) -> QuadraticForm:
    """The statistic's limit law for one score.

    Its rows have these ``variances``, and follow an AR(1) with this long-run ``inflation``.
    """
    n, width = sample.basis.shape
    splits, shares = np.array([at]), np.ones(1)
    if at is None:
        angles = np.linspace(0, np.pi, max(min(_SPLITS, _TERMS // width), 8) + 1)
        edges = np.unique(np.rint((1 - np.cos(angles)) / 2 * (n - 1)).astype(int))
        splits, shares = (edges[1:] + edges[:-1] + 1) // 2, np.diff(edges) / (n - 1)
    # Each term of the statistic is a squared contrast of the rows, with one set of weights
    # for those before its split and another for the rest.
    moments = np.array(
        [sample.basis[:split].T @ sample.basis[:split] for split in splits]
    )
    sizes, axes = np.linalg.eigh(moments)
    factors = shares[:, None] / (np.maximum(sizes * (1 - sizes), 0) + RIDGE)
    whitening = np.sqrt(factors)[:, :, None] * axes.swapaxes(1, 2)
    later = -(whitening @ moments).reshape(-1, width).T
    earlier, splits = later + whitening.reshape(-1, width).T, splits.repeat(width)
    phi, basis = (
        (inflation - 1) / (inflation + 1),
        sample.basis * np.sqrt(variances)[:, None],
    )
    covariance, state = np.zeros((len(splits),) * 2), np.zeros((1, len(splits)))
    for chunk in chunks(n, _ROWS_AT_ONCE):
        rows = basis[chunk]
        is_earlier = np.arange(chunk.start, chunk.stop)[:, None] < splits
        contrasts = np.where(is_earlier, rows @ earlier, rows @ later)
        if phi:
            contrasts, state = signal.lfilter([1], [1, -phi], contrasts, 0, state)
        covariance += (1 - phi**2) * (contrasts.T @ contrasts)
    values = np.linalg.eigvalsh(covariance + state.T @ state)
    return QuadraticForm.of(np.append(values[:-1], max(values[-1], 1e-3))).pooled()


def _resampled(
    sample: ExplainedSample,
    share: float,
    at: int | None,
    options: Options,
    rng: np.random.Generator,
) -> np.ndarray:
    """The statistic for permuted scores, with a ``share`` left in place and random in sign."""
    n, basis, scores = sample.n, sample.basis, sample.varying_scores
    column = AT_SPLIT if at else MAXIMUM if options.statistic == "max" else MEAN
    values_each, parts = scores.size * basis.shape[1], []
    for count in chunk_sizes(options.n_resamples, VALUES_AT_ONCE // values_each):
        drawn = scores[rng.permuted(np.tile(np.arange(n)[:, None], count), axis=0)]
        if share:
            signs = rng.choice([-1.0, 1.0], (n, count, 1)) * np.sqrt(
                share / (1 - share)
            )
            drawn += signs * scores[:, None]
        table = drawn.reshape(n, -1)
        table -= basis @ (basis.T @ table)
        variances = np.einsum("ijk,ijk->j", drawn, drawn) / (n - basis.shape[1])
        profiles = sample.gains(table).reshape(drawn.shape).sum(axis=2)
        statistics = summaries(profiles.T, options.min_size, at or 0)[:, column]
        parts.append(statistics / np.maximum(variances, 1e-12))
    return np.concatenate(parts) * np.sum(scores**2) / sample.freedom
