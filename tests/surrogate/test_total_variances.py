"""Draws of the total Sobol' variances, against their formulas."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import sbstats as sb
from sbstats.surrogate.basis import Basis
from sbstats.surrogate.model import Surrogate
from sbstats.surrogate.totals import total_variances

CODED = dict.fromkeys("abcd", (-1, 1))
MEMBER = {"low": -1, "high": 1, "report_as": "both"}
RANKS = pd.DataFrame([[1, -0.6], [-0.6, 1]], ["a", "b"], ["a", "b"])
WAVE, SLOPE, PAIR = 49 / 8, (1 + np.pi**4 / 50) ** 2 / 2, np.pi**8 / 100 * (1 / 18 - 1 / 50)

# The factors, a function of their coded values, its total variances, and its variance.
MODELS = {
    "plane": (sb.Factors(CODED), lambda a, b, c, d: 3 * a - b, [3, 1 / 3, 0, 0], 10 / 3),
    "parabola and product": (
        sb.Factors(CODED),
        lambda a, b, c, d: 3 * a**2 + 3 * b * c,
        [0.8, 1, 1, 0],
        1.8,
    ),
    "Ishigami": (
        sb.Factors(CODED),
        lambda a, b, c, d: (
            np.sin(np.pi * a) * (1 + (np.pi * c) ** 4 / 10) + 7 * np.sin(np.pi * b) ** 2
        ),
        [SLOPE + PAIR, WAVE, PAIR, 0],
        SLOPE + WAVE + PAIR,
    ),
    "set": (
        sb.Factors(CODED | {"a": MEMBER, "b": MEMBER}),
        lambda a, b, c, d: 3 * a * b + c,
        [1, 1 / 3, 0],
        4 / 3,
    ),
    "levels": (
        sb.Factors(CODED | {"a": {"levels": list("wxyz")}}),
        lambda a, b, c, d: 4 * (a == 1) + 3 * b,
        [3, 3, 0, 0],
        6,
    ),
    "correlated": (
        sb.Factors(CODED, correlation=RANKS),
        lambda a, b, c, d: a + b,
        [1 / 3, 1 / 3, 0, 0],
        2 * (1 - 0.6) / 3,
    ),
    # Each end of an ordered pair has the variance 4 / 18, and their correlation is 1 / 2.
    "constrained": (
        sb.Factors(CODED, ["a < b"]),
        lambda a, b, c, d: 3 * (b - a),
        [2, 2, 0, 0],
        2,
    ),
}


def totals_of(basis, points, y, **options):
    """The draws of the total variances and of the variance, in the response's own units."""
    fit = Surrogate.fit(basis, points, y.reshape(len(points), -1), **options)
    totals = total_variances(fit, 0.01)
    return fit.spread**2 * totals.draws, fit.spread**2 * totals.variance, totals


@pytest.mark.parametrize("name", MODELS)
def test_the_draws_lie_round_the_formulas(name):
    factors, function, expected, variance = MODELS[name]
    points = factors.space.draw(160, np.random.default_rng(0))
    draws, variances, _ = totals_of(Basis(factors.space), points, function(*points.T), random=False)
    draws, truth = np.column_stack([draws, variances]), np.array([*expected, variance])
    error = np.abs(np.median(draws, axis=0) - truth)
    # A mean of 512 squares has a relative error of up to sqrt(4 / 512), which the draws must own.
    assert (error <= 3 * np.sqrt(4 / 512) * truth + 1e-3 * variance).all()
    assert (error <= 4 * draws.std(axis=0) + 1e-3 * variance).all()


def test_a_noisy_slope_is_as_sure_as_least_squares_makes_it():
    rng, basis = np.random.default_rng(0), Basis(sb.Factors(CODED).space)
    points = basis.space.draw(200, rng)
    y = 3 * points[:, 0] + rng.normal(size=200)
    ols = sm.OLS(y, sm.add_constant(points[:, 0])).fit()
    slopes = np.sqrt(3 * totals_of(basis, points, y)[0][:, 0])
    assert abs(np.median(slopes) - ols.params[1]) < ols.bse[1]
    # The noise is itself estimated, from 200 runs, and its root has a relative error of 5%.
    assert stats.iqr(slopes, scale="normal") == pytest.approx(ols.bse[1], rel=0.25)


def test_the_linear_part_is_that_of_the_slope():
    basis = Basis(sb.Factors(CODED).space)
    points = basis.space.draw(80, np.random.default_rng(0))
    totals = totals_of(basis, points, points[:, 0] * (1 + 3 * points[:, 1]), random=False)[2]
    assert totals.linear[:2] / totals.draws[:, :2].mean(axis=0) == pytest.approx(
        [0.25, 0], abs=0.05
    )


def test_a_curve_has_the_mean_of_its_entries_variances():
    basis = Basis(sb.Factors(CODED).space)
    points, slopes = basis.space.draw(80, np.random.default_rng(0)), np.diag([3.0, 6, 0, 0])[:, :3]
    draws = totals_of(basis, points, points @ slopes, random=False)[0]
    assert np.median(draws, axis=0) == pytest.approx([1, 4, 0, 0], rel=0.02, abs=1e-3)


def test_a_constant_has_no_variance():
    basis = Basis(sb.Factors(CODED).space)
    totals = totals_of(basis, basis.space.draw(20, np.random.default_rng(0)), np.ones(20))[2]
    assert not totals.draws.any() and not totals.variance.any()
