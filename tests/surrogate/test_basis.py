"""The terms of each kind of factor, and the covariance that is built from them."""

import numpy as np
import pytest
from numpy.polynomial import Legendre, Polynomial
from scipy import stats

import sbstats as sb
from sbstats.surrogate import kernel
from sbstats.surrogate.basis import TERMS, Basis

KINDS = {  # With the number of terms that each can have, and its variance on a scale from 0 to 1.
    "uniform": ((0, 1), TERMS, 1 / 12),
    "normal": (stats.norm(), TERMS, stats.truncnorm(-1.96, 1.96).var() / 3.92**2),
    "beta": ({"distribution": stats.beta(2, 5), "low": 0, "high": 1}, TERMS, 10 / (49 * 8)),
    "switch": ((False, True), 1, 1 / 4),
    "integer": ({"low": 1, "high": 4, "type": "integer"}, 3, 15 / 12 / 9),
    "levels": ({"levels": list("abcd")}, 1, 3 / 8),
}


def basis_of(factors, constraints=None):
    return Basis(sb.Factors(factors, constraints).space)


def assert_means(samples, expected):
    """Within four standard errors, and 1% for the grid on which the terms are made."""
    error = np.abs(samples.mean(axis=-1) - expected)
    assert (error <= 4 * stats.sem(samples, axis=-1) + 0.01).all()


@pytest.mark.parametrize("kind", KINDS)
def test_the_terms_are_orthonormal_under_the_factors_distribution(kind):
    factor, count, variance = KINDS[kind]
    basis = basis_of({"a": factor})
    assert (basis.has_term.sum(axis=1) == count).all()
    assert basis.variance[0] == pytest.approx(variance, rel=0.005)
    terms = basis.terms(basis.space.draw(20_000, np.random.default_rng(0)))[0]
    assert_means(terms, 0)
    assert_means(terms[:, None] * terms, np.diag(basis.has_term[0] * 1.0))


def test_a_uniform_factor_begins_with_legendres_polynomials():
    basis, x = basis_of({"a": (0, 1)}), np.linspace(-1, 1, 9)
    expected = [np.sqrt(2 * degree + 1) * Legendre.basis(degree)(x) for degree in (1, 2)]
    assert np.allclose(basis.terms(x[:, None])[0, :2], expected, atol=1e-4)
    assert np.allclose(basis.slopes(x[:, None], basis.slots), expected[0], atol=1e-4)


def test_each_level_has_its_standardised_indicator():
    basis = basis_of({"a": {"levels": list("abcd")}})
    indicators = basis.slopes(np.linspace(-1, 1, 4)[:, None], basis.slots)
    assert np.allclose(indicators, (np.eye(4) - 1 / 4) / np.sqrt(3 / 16))


def test_a_constrained_factor_has_the_variance_of_its_allowed_values():
    basis = basis_of({"a": (0, 1), "b": (0, 1), "c": (0, 1)}, ["a < b"])
    # A triangular law has a kurtosis of 2.4, and the variance comes from 512 points.
    assert basis.variance == pytest.approx([1 / 18, 1 / 18, 1 / 12], rel=4 * np.sqrt(1.4 / 512))
    assert basis.joint.tolist() == [True, True, False]


def test_slots_and_units_add_up_to_their_inputs():
    member = {"low": 0, "high": 1, "report_as": "wind"}
    basis = basis_of({"east": member, "soil": tuple("abc"), "west": member, "rain": (0, 1)})
    assert basis.size == 3 and basis.units(0).tolist() == [0, 2]
    assert basis.by_input(np.array([1, 10, 100, 1000])).tolist() == [101, 10, 1000]
    assert basis.total(2.0 ** np.arange(6)).tolist() == [1 + 16, 2 + 4 + 8, 32]


def test_each_part_spreads_a_variance_of_1_over_its_terms():
    additive, interactive = kernel.spectra()
    assert np.allclose([*additive.sum(axis=1), *interactive.sum(axis=1)], 1)
    assert ((additive > 0).sum(axis=0) == 1).all() and ((interactive > 0).sum(axis=0) == 1).all()


def test_horners_rule_has_no_constant_term():
    s = np.linspace(-2, 2, 7)
    assert np.allclose(kernel.horner(s, np.array([2.0, -3, 5])), Polynomial([0, 2, -3, 5])(s))


def test_the_covariance_is_the_weighted_sum_of_the_terms_products():
    rng = np.random.default_rng(0)
    (left, right), variances = rng.normal(size=(2, 3, TERMS, 6)), rng.random((3, 5))
    for matrix, other in [
        (kernel.cross(left, right, variances), right),
        (kernel.gram(left, variances), left),
    ]:
        assert np.allclose(
            matrix, np.einsum("st,sti,stj->ij", variances, left[:, :5], other[:, :5])
        )


@pytest.mark.parametrize("order", [0.3, 1, 4])
def test_an_interactive_variance_is_its_factors_total_variance(order):
    # Half the mean square change of a process is K(x, x) - K(x, x'). Among many switches that have
    # V = 1 between them, S is 1 at the same point, and falls by 2 / count when one of them flips.
    count = 10_000
    s = np.array([1, 1 - 2 / count])
    same, flipped = kernel.horner(s, kernel.coefficients(order)) * s
    assert (same - flipped) / 2 == pytest.approx(1 / count, rel=4 / count)
