"""The fit of the surrogate, against normal theory and least squares."""

import pickle

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

import sbstats as sb
from sbstats.surrogate.basis import Basis
from sbstats.surrogate.inference import log_likelihood
from sbstats.surrogate.model import Surrogate
from sbstats.surrogate.prior import SizePrior

BASIS = Basis(sb.Factors.coded(10).space)
X, NEW = np.split(np.random.default_rng(0).uniform(-1, 1, (520, 10)), [120])
NOISE = np.random.default_rng(1).normal(size=len(X))


def curved(x):
    return 2 * x[:, 0] + 3 * x[:, 1] ** 2 + 2 * x[:, 2] * x[:, 3]


def fit(y, **options):
    return Surrogate.fit(BASIS, X, y.reshape(len(X), -1), **options)


@pytest.fixture(scope="module")
def noisy():
    return fit(curved(X) + 0.3 * NOISE)


def test_the_cavity_of_a_slope_gives_the_likelihood_of_its_variance():
    x, z, levels = X[:8, 0], NOISE[:8], np.array([0.01, 0.3, 5])
    rest = np.eye(8) + X[:8, 1:] @ X[:8, 1:].T
    exact = [stats.multivariate_normal(cov=rest + v * np.outer(x, x)).logpdf(z) for v in levels]
    gls = sm.GLS(z, x, sigma=rest).fit()
    error, square = gls.normalized_cov_params[0], gls.params**2
    assert np.allclose(np.diff(log_likelihood(levels, error, square, np.ones(1))), np.diff(exact))


def test_the_prior_learns_how_many_factors_have_each_size():
    levels, count = 4.0 ** np.arange(-12, 1), 1000
    prior = SizePrior(levels, count)
    prior.learn(np.eye(len(levels))[np.repeat([0, 6], [800, 200])] + 1e-12)
    # Neighbouring levels lend each other their counts.
    assert prior.weights[5:8].sum() == pytest.approx(0.2, abs=0.01)
    assert prior.weights.sum() == pytest.approx(1) and prior.weights[0] > 0.78


def test_the_posterior_is_that_of_a_gaussian_process_with_the_fitted_covariance(noisy):
    (process,), z = noisy.processes, (curved(X) + 0.3 * NOISE - noisy.centre) / noisy.spread
    runs, new = process.terms, BASIS.terms(NEW[:20], process.kept)
    among = np.linalg.inv(process.root.T @ process.root)
    # The errors may be uneven and correlated, so only their mean variance is given.
    errors = among - process.covariance(runs, runs)
    assert np.linalg.eigvalsh(errors).min() > 0
    assert errors.diagonal().mean() == pytest.approx(process.noise[0] + process.misfit, rel=0.01)
    gain = np.linalg.solve(among, process.covariance(runs, new)).T
    left = process.covariance(new, new) - gain @ process.covariance(runs, new)
    assert np.allclose(noisy.mean(NEW[:20])[:, 0], noisy.centre + noisy.spread * gain @ z)
    assert np.allclose(process.posterior_covariance(NEW[:20]), process.inflation * left)


def test_a_polynomial_without_noise_is_reproduced():
    errors = fit(curved(X), random=False).mean(NEW)[:, 0] - curved(NEW)
    assert errors.std() < 0.01 * curved(NEW).std()


def test_the_noise_and_the_error_of_left_out_runs_have_their_true_sizes(noisy):
    tolerance = 3 * np.sqrt(2 / len(X))
    assert noisy.noise * noisy.spread**2 == pytest.approx(0.09 * NOISE.var(), rel=tolerance)
    unseen = np.mean((noisy.mean(NEW)[:, 0] - curved(NEW)) ** 2) + 0.09 * NOISE.var()
    assert noisy.unexplained * noisy.spread**2 == pytest.approx(unseen, rel=tolerance)


def test_the_standard_errors_hold_the_truth_and_are_below_the_noise(noisy):
    errors = noisy.standard_error(NEW)[:, 0]
    assert np.mean(np.abs(noisy.mean(NEW)[:, 0] - curved(NEW)) < 1.96 * errors) > 0.88
    assert errors.mean() < 0.3


def test_noise_that_runs_share_through_their_seed_is_taken_out():
    seeds = np.arange(len(X)) // 4
    change = np.diff(fit(X[:, 0] + NOISE[seeds], seeds=seeds).mean(np.eye(10)[:2]), axis=0)
    # Least squares that ignored the seeds would have a standard error of sqrt(6 / 120) = 0.22.
    assert change.item() == pytest.approx(-1, abs=0.02)


def test_noise_alone_is_not_fitted():
    # Least squares with the ten slopes alone would give predictions a variance of 10 / 120.
    assert fit(NOISE).mean(NEW).var() < 10 / 120


def test_a_few_slopes_are_found_among_more_factors_than_runs():
    points = np.random.default_rng(0).uniform(-1, 1, (60, 200))
    slopes = np.r_[3, -2, 1, np.zeros(197)]
    basis = Basis(sb.Factors.coded(200).space)
    found = Surrogate.fit(basis, points, points @ slopes[:, None], random=False)
    changes = found.mean(np.eye(200)) - found.mean(-np.eye(200))
    assert np.allclose(changes[:, 0] / 2, slopes, atol=0.03)


@pytest.mark.parametrize(("scale", "shift"), [(-1e-170, 0), (1e170, 0), (1, 1e6)])
def test_the_units_of_the_response_play_no_part(noisy, scale, shift):
    other = fit(scale * (curved(X) + 0.3 * NOISE) + shift)
    assert np.allclose((other.mean(NEW) - shift) / scale, noisy.mean(NEW), atol=1e-4)


def test_a_constant_needs_no_process():
    flat = fit(np.full(len(X), 0.1))
    assert not flat.processes and np.allclose(flat.mean(NEW), 0.1)
    assert not flat.standard_error(NEW).any()


def test_a_curve_has_a_process_for_each_of_its_shapes():
    def curves(x):
        times = np.linspace(0, 3, 25)
        return 5 + np.outer(x[:, 0], np.sin(times)) + np.outer(x[:, 1] ** 2, times)

    found = fit(curves(X), random=False)
    assert len(found.processes) == 2 and found.shares.sum() == pytest.approx(1)
    assert np.allclose(found.mean(NEW), curves(NEW), atol=0.02)


def test_a_fit_survives_a_pickle(noisy):
    assert np.array_equal(pickle.loads(pickle.dumps(noisy)).mean(NEW), noisy.mean(NEW))
