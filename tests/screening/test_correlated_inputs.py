"""Screening of correlated factors, and of tables that are no random sample."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import sbstats as sb
from sbstats.exceptions import AssumptionWarning

NAMES = ["a", "b", "c", "d", "e", "f"]
UNIFORM = dict.fromkeys(NAMES, (0, 1))


def normals(correlation):
    rank = 6 / np.pi * np.arcsin(correlation / 2)
    ranks = pd.DataFrame([[1, rank], [rank, 1]], NAMES[:2], NAMES[:2])
    normal = {"distribution": stats.norm(), "low": -5, "high": 5}
    return sb.Factors(dict.fromkeys(NAMES, normal), correlation=ranks)


def correlated_table(correlation, count):
    z = np.random.default_rng(0).standard_normal((count, len(NAMES)))
    z[:, 1] = correlation * z[:, 0] + np.sqrt(1 - correlation**2) * z[:, 1]
    return pd.DataFrame(special.ndtr(z), columns=NAMES)


@pytest.mark.parametrize("correlation", [0.5, 0.9, -0.99])
def test_both_indices_of_a_linear_model_follow_their_formulas(correlation):
    res = sb.screen(lambda x: x["a"] + x["b"] + 0.5 * x["c"], normals(correlation))
    assert (sorted(res.important), res.undecided) == (["a", "b", "c"], [])
    total = np.array([1, 1, 0.25]) / (2.25 + 2 * correlation)
    unique = total * [1 - correlation**2, 1 - correlation**2, 1]
    frame = res.indices_frame().loc[NAMES[:3]]
    for kind, truth in {"total": total, "unique": unique}.items():
        # A variance from 512 normal points has a relative standard error of 1 / 16.
        np.testing.assert_allclose(frame[kind], truth, rtol=4 / 16)


def test_an_idle_partner_is_cleared():
    res = sb.screen(lambda x: x["a"] + x["c"], normals(0.99))
    assert (sorted(res.important), res.undecided) == (["a", "c"], [])


def test_columns_that_a_table_cannot_tell_apart_are_named_and_not_cleared():
    table = correlated_table(0.999, 100).assign(y=lambda x: x["a"] - x["b"] + 0.3 * x["c"])
    with pytest.warns(AssumptionWarning, match="cannot tell 'a', 'b' apart"):
        res = sb.screen(table, UNIFORM)
    assert not {"a", "b"} & set(res.unimportant)


def test_the_runs_that_a_correlated_table_asks_for_tell_its_columns_apart():
    table = correlated_table(0.999, 100).assign(y=lambda x: x["a"] + x["c"])
    with pytest.warns(AssumptionWarning, match="'a', 'b' are correlated"):
        res = sb.screen(lambda x: x["a"] + x["c"], UNIFORM, runs=table)
    assert (sorted(res.important), res.undecided) == (["a", "c"], [])


def test_a_table_of_the_best_runs_is_noticed():
    table = correlated_table(0, 1500).assign(y=lambda x: np.hypot(x["a"] - 0.3, x["b"] - 0.6))
    with pytest.warns(AssumptionWarning) as caught:
        res = sb.screen(table.nsmallest(150, "y"), UNIFORM)
    assert any("'a', 'b', as in a sample that was filtered" in str(w.message) for w in caught)
    assert not {"a", "b"} & set(res.unimportant)
