"""Secondary models, validations and random screening with correlations, conditions and arrays."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sbstats as sb

NAMES = ["a", "b", "c"]
SLOPES = np.array([2.0, 1.0, 1.0])


def normal_factors(rho):
    """Standard normal factors, of which a and b have this product-moment correlation."""
    rank = 6 / np.pi * np.arcsin(rho / 2)
    frame = pd.DataFrame([[1, rank], [rank, 1]], NAMES[:2], NAMES[:2])
    return sb.Factors(dict.fromkeys(NAMES, stats.norm()), correlation=frame, tail=1e-6)


def plane(x):
    return x[NAMES].to_numpy(float) @ SLOPES


def never(x):
    raise AssertionError("A run was made.")


@pytest.mark.parametrize("formula", [None, "y ~ a + b + c"])
@pytest.mark.parametrize("rho", [0.8, -0.9])
def test_the_indices_of_a_plane_follow_the_joint_distribution(rho, formula):
    # Each is the squared slope over b'Sb. With rho = -0.9 that of a is 4 / 2.4.
    res = sb.SecondaryModel(plane, normal_factors(rho), formula=formula).fit()
    for found in (res.total_indices, res.first_order_indices):
        np.testing.assert_allclose(found, SLOPES**2 / (6 + 4 * rho), rtol=0.01)
    assert "correlations" in str(res.summary())


def test_the_indices_of_a_product_follow_the_joint_distribution():
    # Var(ab) is 1 + rho^2, and E[(a' - a)^2 b^2] / 2 is 1 + rho^2 too.
    res = sb.SecondaryModel(lambda x: x["a"] * x["b"] + x["c"], normal_factors(0.8)).fit()
    np.testing.assert_allclose(res.total_indices, np.array([1.64, 1.64, 1]) / 2.64, atol=0.02)
    np.testing.assert_allclose(res.first_order_indices, [0, 0, 1 / 2.64], atol=0.02)


def test_an_interval_of_an_index_can_pass_1():
    def simulate(x, seed):
        return plane(x) + 0.1 * np.random.default_rng(seed).normal()

    row = sb.SecondaryModel(simulate, normal_factors(-0.9)).fit().indices_frame().loc["a"]
    assert 1 < row["total lower"] < row["total"] < row["total upper"]


def test_a_metamodel_is_validated_at_correlated_points():
    res = sb.MetamodelValidation(plane, normal_factors(0.9), NAMES, 1, n_points=100).fit()
    new = res.runs.tail(100)
    # Fisher's z has the standard error 1 / sqrt(97).
    assert np.arctanh(new["a"].corr(new["b"])) == pytest.approx(np.arctanh(0.9), abs=0.4)
    assert res.passed


ROOF = sb.Factors(
    {
        "a": {"low": 0, "high": 1},
        "b": {"low": 0, "high": 1, "applies_when": "roof == 'tiled'"},
        "c": {"low": 0, "high": 1},
        "roof": {"low": "flat", "high": "tiled"},
    }
)


@pytest.mark.parametrize("factors", [normal_factors(0.5), ROOF], ids=["correlated", "conditional"])
@pytest.mark.parametrize(
    "make",
    [
        lambda factors: sb.SecondaryModel(never, factors, ["c"], others="random"),
        lambda factors: sb.SecondaryModel(never, factors, ["a"], nuisance=["b"]),
        lambda factors: sb.SecondaryModel(never, factors, threshold=1, others="random"),
        lambda factors: sb.RandomScreening(never, factors),
        lambda factors: sb.ExtremesValidation(never, factors, ["c"], 1),
        lambda factors: sb.FactorialValidation(never, factors, ["b"], 1),
    ],
)
def test_a_design_that_cannot_follow_them_is_refused(make, factors):
    with pytest.raises(sb.FactorError, match="'b'"):
        make(factors)


def test_a_conditional_factor_can_be_held_and_not_modelled():
    assert sb.SecondaryModel(plane, ROOF, ["a"]).fit().params["a"] == pytest.approx(1)
    with pytest.raises(sb.FactorError, match="applies only"):
        sb.SecondaryModel(never, ROOF, ["a", "b"])


def test_an_array_is_modelled_by_its_elements():
    rows = {"rain": {"array_size": 2}, "k": {"nominal": 0.25}, "snow": {"array_size": 2}}
    factors = sb.Factors({name: {"low": 0, "high": 1} | row for name, row in rows.items()})

    def simulate(x):
        return x["rain"] @ [2, -1] + x["k"]

    res = sb.SecondaryModel(simulate, factors, ["rain"]).fit()
    best = res.optimum("max")
    assert best.x["rain"].tolist() == [1, 0] and simulate(best.x) == pytest.approx(2.25)
    assert res(best.x) == pytest.approx(2.25)
    assert res.total_indices.tolist() == pytest.approx([0.8, 0.2])
    assert "k=0.25" in str(res.summary())
    after = sb.SecondaryModel(lambda x: 2 * x["z"], {"z": (-1, 3)}).fit()
    assert res.feed(after, {"z": "y"}).factors.names == ["rain"]
    assert sb.MetamodelValidation(simulate, factors, ["rain", "k"], 0.1).fit().passed
