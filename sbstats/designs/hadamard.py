"""Hadamard matrices, from which the designs of resolution III and IV are cut.

A Hadamard matrix of order n has entries +-1 and orthogonal columns. Paley's two constructions,
Williamson's and Kronecker products give every multiple of four up to 232 except 156 and 188.

References
----------
Paley, R. E. A. C. (1933). On orthogonal matrices.

Williamson, J. (1944). Hadamard's determinant theorem and the sum of four squares.
"""

from __future__ import annotations

from functools import cache
from itertools import product
from math import isqrt

import numpy as np
from numpy.typing import NDArray

Signs = NDArray[np.int8]

_ORDER_TWO = np.array([[1, 1], [1, -1]], dtype=np.int8)

# The first halves of four symmetric sequences whose periodic autocorrelations sum to zero.
_WILLIAMSON = {
    92: "+-+-+--++-++ +++-++---+-+ ++-++++---++ +++--+----+-",
    116: "+--++----+-++++ +--+---+-+--+++ +-+++-+++--+-++ ++--++-+-++++--",
    172: "++-++-++-+-+---+--++++ +-+-+----+-++-++---++- "
    "+++---++-++++-+-++--+- +++-+++++---++++---+--",
}


def next_order(least: int) -> int:
    """The smallest order, not below `least`, that `hadamard` can construct."""
    order = least if least <= 2 else 4 * -(-least // 4)
    while not _constructible(order):
        order += 4
    return order


def hadamard(order: int) -> Signs:
    """A Hadamard matrix whose first row and column are all +1; `order` is from `next_order`."""
    if order <= 2:
        return _ORDER_TWO[:order, :order].copy()
    if _is_field_size(order - 1, 3):
        matrix = _bordered(order - 1, -1) + np.eye(order, dtype=np.int8)
    elif _is_field_size(order // 2 - 1, 1):
        diagonal = np.kron(np.eye(order // 2, dtype=np.int8), [[1, -1], [-1, -1]])
        matrix = np.kron(_bordered(order // 2 - 1, 1), _ORDER_TWO) + diagonal
    elif order in _WILLIAMSON:
        matrix = _williamson(order)
    else:
        left = _kronecker_factor(order)
        matrix = np.kron(hadamard(left), hadamard(order // left))
    matrix = matrix * matrix[:, :1]
    return (matrix * matrix[:1]).astype(np.int8)


@cache
def _constructible(order: int) -> bool:
    if order <= 2:
        return True
    return order % 4 == 0 and (
        _is_field_size(order - 1, 3)
        or _is_field_size(order // 2 - 1, 1)
        or order in _WILLIAMSON
        or _kronecker_factor(order) > 0
    )


def _williamson(order: int) -> Signs:
    """Williamson's array of four symmetric circulant blocks."""
    lag = np.abs(np.subtract.outer(np.arange(order // 4), np.arange(order // 4)))
    lag = np.minimum(lag, order // 4 - lag)
    a, b, c, d = (
        np.array([1 if sign == "+" else -1 for sign in half], dtype=np.int8)[lag]
        for half in _WILLIAMSON[order].split()
    )
    return np.block([[a, b, c, d], [-b, a, -d, c], [-c, d, a, -b], [-d, -c, b, a]])


def _kronecker_factor(order: int) -> int:
    """The smaller of two constructible orders whose product is `order`, or 0."""
    for left in range(2, isqrt(order) + 1):
        if order % left == 0 and _constructible(left) and _constructible(order // left):
            return left
    return 0


def _leading_power(number: int) -> tuple[int, int]:
    """The smallest prime that divides `number`, and how many times it does."""
    prime = next((p for p in range(2, isqrt(number) + 1) if number % p == 0), number)
    exponent = 1
    while number % prime ** (exponent + 1) == 0:
        exponent += 1
    return prime, exponent


def _is_field_size(size: int, remainder: int) -> bool:
    """Whether `size` is a prime power that leaves `remainder` on division by four."""
    if size < 3 or size % 4 != remainder:
        return False
    prime, exponent = _leading_power(size)
    return prime**exponent == size


def field_powers(prime: int, degree: int) -> NDArray[np.intp]:
    """The powers g^0, g^1, ... of a generator of the finite field with prime^degree elements.

    An element is a polynomial over the integers modulo `prime`, written as a row of coefficients.
    Each rule x^degree = (a lower polynomial) is tried until the powers of x reach every element.
    """
    one = (1,) + (0,) * (degree - 1)
    for rule in product(range(1, prime), *[range(prime)] * (degree - 1)):
        powers = [one]
        while True:
            *lower, top = powers[-1]
            power = tuple((c + top * r) % prime for c, r in zip([0, *lower], rule, strict=True))
            if power == one:
                break
            powers.append(power)
        if len(powers) == prime**degree - 1:
            return np.array(powers)
    raise AssertionError("every finite field has a generator")


def _bordered(size: int, first_column: int) -> Signs:
    """The matrix chi(a - b) over a field, under a row of ones; chi is +1 on squares, else -1."""
    prime, degree = _leading_power(size)
    powers = field_powers(prime, degree)
    chi = np.zeros((prime,) * degree, dtype=np.int8)
    chi[tuple(powers[0::2].T)] = 1
    chi[tuple(powers[1::2].T)] = -1
    # Subtraction works coefficient by coefficient: the first `degree` axes are a, the rest b.
    axes = np.ix_(*[np.arange(prime, dtype=np.int16)] * (2 * degree))
    difference = tuple((axes[i] - axes[degree + i]) % prime for i in range(degree))
    matrix = np.zeros((size + 1, size + 1), dtype=np.int8)
    matrix[0, 1:] = 1
    matrix[1:, 0] = first_column
    matrix[1:, 1:] = chi[difference].reshape(size, size)
    return matrix
