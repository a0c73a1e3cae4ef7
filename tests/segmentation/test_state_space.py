"""The Kalman filter and smoother, against generalised least squares with full matrices."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sktime_cvm._segmentation.trend_model import state_space
from sktime_cvm._segmentation.trend_model.interventions import step_gains
from sktime_cvm._segmentation.trend_model.state_space import Model, Series

N = 40
MODELS = [
    Model(0.0, 1.0, 0.0, 0.0, 0.0),
    Model(0.7, 2.0, 0.0, 0.0, 1.0),
    Model(0.0, 0.5, 1.5, 0.0, 0.0),
    Model(0.4, 1.0, 0.2, 0.01, 1.0),
]
FIRST_SLOPE = 3.0  # its prior variance


@pytest.fixture
def series(rng):
    times = np.cumsum(rng.choice([1.0, 1.0, 2.0, 0.5], N))
    scale, pace = rng.uniform(0.5, 2, (2, N))
    return Series(rng.normal(size=N).cumsum(), times, scale, 0.0, pace)


def shapes(times):
    """Column t of each is a unit step, and a unit bend, just before row t."""
    steps = np.tril(np.ones((N, N)))
    return steps, steps * (times[:, None] - np.append(times[0], times[:-1]))


def covariance(series, model):
    """Of the rows, given the first level."""
    times, unit = series.times, series.scale**2
    gaps, (steps, bends) = np.diff(times, prepend=times[0]), shapes(times)
    decay = steps * model.phi ** np.abs(times[:, None] - times)
    shocks = model.noise_variance * unit * np.append(1, 1 - model.phi ** (2 * gaps[1:]))
    share = model.level_variance / (model.level_variance + model.noise_variance)
    moves = share * unit + (1 - share) * series.pace**2
    turns = model.slope_variance * unit * gaps
    turns[0] = model.sloped * FIRST_SLOPE
    return sum(
        (effects * variances) @ effects.T
        for effects, variances in (
            (decay, shocks),
            (steps, model.level_variance * moves * gaps),
            (bends, turns),
        )
    )


def precision(series, model):
    """Of the rows with an unknown first level, and the log determinant that goes with it."""
    differences = np.diff(np.eye(N), axis=0)
    own = differences @ covariance(series, model) @ differences.T
    return differences.T @ np.linalg.solve(own, differences), np.linalg.slogdet(own)[1]


def priors():
    own = np.zeros(N)
    own[0] = FIRST_SLOPE
    return own


@pytest.mark.parametrize("model", MODELS)
def test_the_scores_of_steps_and_bends(series, model):
    weights, (steps, bends) = precision(series, model)[0], shapes(series.times)
    scores = state_space.shock_scores(series, priors(), model)
    expected = {
        state_space.STEP: series.values @ weights @ steps,
        state_space.BEND: series.values @ weights @ bends,
        state_space.STEP_PRECISION: np.diag(steps.T @ weights @ steps),
        state_space.BEND_PRECISION: np.diag(bends.T @ weights @ bends),
    }
    for row, own in expected.items():
        assert_allclose(scores[row, 1:], own[1:], rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize("phi", [-0.4, 0.0, 0.9])
def test_the_gains_of_steps_about_a_flat_level_on_even_times(series, phi):
    series, model = series._replace(times=np.arange(N) + 3.0), Model(phi, 2.0, 0, 0, 0)
    weights, steps = precision(series, model)[0], shapes(series.times)[0][:, 1:]
    expected = (series.values @ weights @ steps) ** 2 / np.diag(
        steps.T @ weights @ steps
    )
    assert_allclose(step_gains(series, model, 1, 0, N)[0][1:], expected, rtol=1e-6)


def test_the_likelihood(series):
    models = np.transpose(2 * MODELS).copy()
    deviances, factors = state_space.deviances(series, priors(), models)
    for k, model in enumerate(MODELS):
        weights, log_determinant = precision(series, model)
        factor = series.values @ weights @ series.values / (N - 1)
        assert factors[k] == pytest.approx(factor)
        assert deviances[k] == pytest.approx((N - 1) * np.log(factor) + log_determinant)


@pytest.mark.parametrize("model", MODELS)
def test_whitening_is_the_inverse_of_choleskys_factor(series, model):
    rows = np.eye(N)
    state_space.whiten(rows, series, model)
    root = np.linalg.cholesky(covariance(series, model._replace(sloped=0.0)))
    assert_allclose(rows.T @ root, np.eye(N), atol=1e-8)
