"""Regular two-level fractions: generators chosen here, expanded by pyDOE3.

A column is a *word*: an integer whose set bits name the basic factors that multiply to give it.
The design has resolution R when no fewer than R words cancel under exclusive or.
"""

from __future__ import annotations

from functools import cache
from itertools import count
from string import ascii_lowercase

import numpy as np
from numpy.typing import NDArray

from sbstats.designs.hadamard import field_powers
from sbstats.exceptions import InputError

MAX_RESOLUTION_V = 127
"""The most factors in a design of resolution V, which then has 16,384 runs."""


def n_basic(n_factors: int, resolution: int) -> int:
    """The number of basic factors: the design has 2**n_basic runs."""
    if resolution == 3:
        return n_factors.bit_length()
    if resolution == 4:
        return (n_factors - 1).bit_length() + 1
    if n_factors > MAX_RESOLUTION_V:
        raise InputError(
            f"A design of resolution V is limited to {MAX_RESOLUTION_V} factors (16,384 runs), "
            f"not {n_factors:,}. Use resolution=4, or screen the factors first with sbstats.screen."
        )
    return next(bits for bits in count(1) if bits + len(_products(bits, 5)) >= n_factors)


def regular_fraction(n_factors: int, resolution: int) -> NDArray[np.float64]:
    """The coded design, with the basic factors in its first columns."""
    from pyDOE3 import fracfact

    bits = n_basic(n_factors, resolution)
    words = [1 << bit for bit in range(bits)] + list(_products(bits, resolution))
    generators = (
        "".join(ascii_lowercase[bit] for bit in range(bits) if word >> bit & 1)
        for word in words[:n_factors]
    )
    return np.asarray(fracfact(" ".join(generators)), dtype=float)


@cache
def _products(bits: int, resolution: int) -> tuple[int, ...]:
    """The words that can join `bits` basic factors, longest first, which aliases least."""
    if resolution == 5:
        words = max(_greedy_words(bits), _bch_words(bits), key=len)
    else:
        words = [w for w in range(1 << bits) if resolution == 3 or w.bit_count() % 2]
    return tuple(sorted((w for w in words if w.bit_count() > 1), key=lambda w: -w.bit_count()))


def _greedy_words(bits: int) -> list[int]:
    """Take each word in turn unless three or fewer earlier ones multiply to it.

    This is the rule of Sanchez and Sanchez (2005), Very large fractional factorial and central
    composite designs. No regular design holds more factors in 256 runs or fewer.
    """
    words, pairs = [0], np.zeros(1, dtype=np.intp)
    aliased = np.zeros(1 << bits, dtype=bool)
    for word in range(1, 1 << bits):
        if not aliased[word]:
            aliased[pairs ^ word] = True
            pairs = np.concatenate([pairs, np.array(words) ^ word])
            words.append(word)
    return words[1:]


def _bch_words(bits: int) -> list[int]:
    """The words (x, x^3) over the field of 2^(bits/2) elements: a double-error BCH code."""
    if bits % 2 or bits < 10:
        return []
    half = bits // 2
    x = field_powers(2, half) @ (1 << np.arange(half))
    words = x << half | x[3 * np.arange(len(x)) % len(x)]
    # Gaussian elimination, so that `bits` of the words become the basic factors.
    for bit in range(bits):
        pivot = int(words[np.argmax(words >> bit & 1)])
        words = np.where(words >> bit & 1, words ^ pivot ^ (1 << bit), words)
    return words.tolist()
