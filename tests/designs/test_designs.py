from itertools import combinations

import numpy as np
import pandas as pd
import pytest

from sbstats import designs
from sbstats.designs import arrays
from sbstats.exceptions import InputError

# The multiples of four up to 232 that Paley's and Williamson's constructions miss here.
MISSING_ORDERS = {156, 188}


def interactions(x):
    i, j = np.triu_indices(x.shape[1], 1)
    return x[:, i] * x[:, j]


def is_orthogonal(*blocks):
    x = np.column_stack([np.ones(len(blocks[0])), *blocks]).astype(np.float32)
    return np.array_equal(x.T @ x, len(x) * np.eye(x.shape[1]))


def second_order_rank(x, quadratic=slice(None)):
    terms = np.column_stack([np.ones(len(x)), x, interactions(x), x[:, quadratic] ** 2])
    return np.linalg.matrix_rank(terms), terms.shape[1]


def test_plackett_burman_is_orthogonal_at_the_smallest_multiple_of_four():
    for n in range(2, 232):
        x = arrays.fractional_factorial(n)
        order = 4 * (n // 4 + 1)
        while order in MISSING_ORDERS:
            order += 4
        assert x.shape == (order, n)
        assert arrays.factorial_runs(n) == order
        assert set(np.unique(x)) == {-1, 1}
        assert is_orthogonal(x)


@pytest.mark.parametrize("n", [1, 243, 343, 351, 723, 1024, 1251, 1331])
def test_plackett_burman_over_larger_fields_and_products(n):
    x = designs.plackett_burman(n).to_numpy()
    assert n < len(x) <= n + 12
    assert is_orthogonal(x)


@pytest.mark.parametrize("regular", [False, True])
def test_resolution_four_clears_main_effects_of_interactions(regular):
    for n in [*range(1, 41), 57, 64, 65, 100]:
        x = designs.fractional_factorial(n, resolution=4, regular=regular).to_numpy()
        assert is_orthogonal(x)
        assert not (x.T @ interactions(x)).any()
        assert 2 * n <= len(x) <= (4 * n if regular else 2 * n + 6)


def test_regular_resolution_three():
    for n in range(1, 70):
        x = arrays.fractional_factorial(n, 3, regular=True)
        assert len(x) == 2 ** int(np.ceil(np.log2(n + 1)))
        assert is_orthogonal(x)


@pytest.mark.parametrize("n", [*range(1, 25), 31, 32, 38])
def test_resolution_five_clears_interactions_of_each_other(n):
    x = designs.fractional_factorial(n, resolution=5).to_numpy()
    assert is_orthogonal(x, interactions(x))


@pytest.mark.parametrize("n", [63, 64, 92, 127])
def test_large_resolution_five_has_distinct_products(n):
    x = arrays.fractional_factorial(n, 5)
    # The columns of a regular design are characters: two are orthogonal unless they are equal.
    bits = [0] + [int.from_bytes(np.packbits(column != column[0])) for column in x.T]
    assert len({a ^ b for a, b in combinations(bits, 2)} - {0}) == n * (n + 1) // 2
    assert len(x) == arrays.factorial_runs(n, 5)


def test_resolution_five_sizes_are_the_textbook_ones():
    for most, runs in {5: 16, 6: 32, 8: 64, 11: 128, 17: 256}.items():
        assert arrays.factorial_runs(most, 5) == runs
        assert arrays.factorial_runs(most + 1, 5) == 2 * runs


@pytest.mark.parametrize("n", [3, 11, 26, 50])
def test_fold_over_raises_the_resolution(n):
    design = designs.plackett_burman(n)
    folded = designs.fold_over(design)
    pd.testing.assert_frame_equal(folded[: len(design)], design)
    x = folded.to_numpy()
    assert is_orthogonal(x)
    assert not (x.T @ interactions(x)).any()


@pytest.mark.parametrize("kind", ["faced", "inscribed"])
def test_central_composite_fits_a_quadratic_inside_the_bounds(kind):
    for n in range(1, 19):
        design = designs.central_composite(n, kind=kind)
        rank, terms = second_order_rank(design.to_numpy())
        assert rank == terms
        assert design.abs().max().eq(1).all()
        assert not design.duplicated().any()


def test_central_composite_sizes():
    assert len(designs.central_composite(4)) == 25
    assert len(designs.central_composite(10)) <= 150
    assert len(designs.central_composite(15)) <= 290
    assert len(designs.central_composite(4, n_center=6)) == 30


@pytest.mark.parametrize("n", [2, 3, 5, 9])
def test_inscribed_design_is_rotatable(n):
    x = designs.central_composite(n, kind="inscribed").to_numpy()
    assert (x[:, 0] ** 4).sum() == pytest.approx(3 * (x[:, 0] ** 2 * x[:, 1] ** 2).sum())


@pytest.mark.parametrize(("n", "n_runs"), [(1, 1), (3, 10), (200, 37)])
def test_latin_hypercube_has_one_run_per_stratum(n, n_runs):
    design = designs.latin_hypercube(n, n_runs, seed=5)
    strata = np.sort(np.floor((design.to_numpy() + 1) / 2 * n_runs), axis=0)
    assert (np.arange(n_runs) == strata.T).all()
    assert design.equals(designs.latin_hypercube(n, n_runs, seed=5))
    assert not design.equals(designs.latin_hypercube(n, n_runs, seed=6))


MIXED = [
    {"name": "rate", "low": 1e-3, "high": 10.0, "scale": "log"},
    {"name": "=SUM(A1)", "low": "FIFO", "high": "LIFO"},
    {"name": "servers", "low": 1, "high": 3, "type": "integer"},
    {"name": "a b", "low": 5.0, "high": 2.0},
    {"name": "fixed", "low": 7.0, "high": 7.0},
    {"name": "part", "low": 0.2, "high": 0.6, "group": "mix"},
    {"name": "rest", "low": 0.8, "high": 0.4, "group": "mix"},
]


@pytest.mark.parametrize(
    "make",
    [
        designs.plackett_burman,
        designs.fractional_factorial,
        designs.central_composite,
        lambda factors: designs.central_composite(factors, kind="inscribed"),
        lambda factors: designs.latin_hypercube(factors, 30),
        lambda factors: designs.fold_over(designs.plackett_burman(factors)),
        lambda factors: designs.fold_over(designs.latin_hypercube(factors, 30), factors),
    ],
)
def test_natural_units_respect_every_kind_of_factor(make):
    design = make(MIXED)
    assert list(design) == [factor["name"] for factor in MIXED]
    assert design["rate"].between(1e-3, 10).all()
    assert design["a b"].between(2, 5).all()
    assert set(design["=SUM(A1)"]) == {"FIFO", "LIFO"}
    assert design["servers"].dtype == np.int64
    assert {1, 3} <= set(design["servers"]) <= {1, 2, 3}
    assert design["fixed"].eq(7).all()
    np.testing.assert_allclose(design["part"] + design["rest"], 1)


def test_fold_over_in_natural_units():
    design = designs.latin_hypercube(MIXED, 8)
    mirror = designs.fold_over(design, MIXED)[8:].reset_index(drop=True)
    np.testing.assert_allclose(design["rate"] * mirror["rate"], 1e-2)
    assert (design["servers"] + mirror["servers"]).eq(4).all()
    assert design["=SUM(A1)"].ne(mirror["=SUM(A1)"]).all()
    two_level = designs.plackett_burman(MIXED)
    assert designs.fold_over(two_level).equals(designs.fold_over(two_level, MIXED))


@pytest.mark.parametrize("kind", ["faced", "inscribed"])
def test_central_composite_with_categorical_and_integer_factors(kind):
    design = designs.central_composite(MIXED, kind=kind, coded=True)
    assert list(design) == ["rate", "=SUM(A1)", "servers", "a b", "mix"]
    assert len(design) == 16 + 2 * 4 + 1
    rank, terms = second_order_rank(design.to_numpy(), quadratic=[0, 2, 3, 4])
    assert rank == terms


def test_latin_hypercube_shares_runs_equally_among_discrete_values():
    design = designs.latin_hypercube(MIXED, 60, seed=3)
    assert design["servers"].value_counts().tolist() == [20, 20, 20]
    assert design["=SUM(A1)"].value_counts().tolist() == [30, 30]
    assert np.floor(np.log10(design["rate"])).value_counts().tolist() == [15] * 4


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: designs.plackett_burman(0), "at least 1"),
        (lambda: designs.plackett_burman(2.5), "whole number"),
        (lambda: designs.plackett_burman(True), "whole number"),
        (lambda: designs.plackett_burman([]), "at least 1"),
        (lambda: designs.plackett_burman(["a", "a"]), "own name"),
        (lambda: designs.plackett_burman(10_000), "limit"),
        (lambda: designs.plackett_burman(10**12), "limited"),
        (lambda: designs.fractional_factorial(5, resolution=6), "3, 4 or 5"),
        (lambda: designs.central_composite(128), "127 factors"),
        (lambda: designs.central_composite(3, kind="circumscribed"), "inside the bounds"),
        (lambda: designs.latin_hypercube(3, 10**9), "limit"),
        (lambda: designs.latin_hypercube(3, 5, seed=-1), "seed"),
        (lambda: designs.fold_over(np.ones((4, 3))), "DataFrame"),
        (lambda: designs.fold_over(pd.DataFrame({"a": [1, np.nan]})), "blanks"),
        (lambda: designs.fold_over(pd.DataFrame({"a": [1, 2, 5]})), "bounds are not known"),
        (lambda: designs.fold_over(designs.plackett_burman(3), 2), "'x3'"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()
