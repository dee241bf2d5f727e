"""Orthonormal polynomials, against Legendre's and against their definition."""

import numpy as np
import pytest
from scipy import special

from sbstats.stats.polynomials import OrthonormalFamily, uniform_quadrature


def test_the_polynomials_of_a_uniform_factor_are_legendres():
    u, degrees = np.linspace(0, 1, 7), np.arange(13)[:, None]
    expected = np.sqrt(2 * degrees + 1) * special.eval_legendre(degrees, 2 * u - 1)
    np.testing.assert_allclose(OrthonormalFamily(*uniform_quadrature())(u), expected, atol=1e-9)


@pytest.mark.parametrize("unordered", [False, True])
def test_a_discrete_family_is_orthonormal(unordered):
    values = np.array([0.1, 0.1, 0.1, 0.4, 0.6, 0.6, 0.9])
    functions = OrthonormalFamily(values, unordered=unordered)(values)
    np.testing.assert_allclose(functions @ functions.T / 7, np.eye(4), atol=1e-12)
