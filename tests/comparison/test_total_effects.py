"""Comparisons by share of variance, and on curved models."""

import numpy as np
import pandas as pd
import pytest

import sbstats as sb
from sbstats.datasets.base import brute_force

FACTORS = sb.Factors.coded(12, "+")
CURVED = sb.datasets.make_polynomial(
    [6, 0, 0, 0, 0, 0, 0, 0], second_order={("x3", "x3"): 5, ("x5", "x8"): 4}, threshold=1
)


def linear(x):
    return 3 * x["x2"] + 2 * x["x7"] + 0.05 * x["x11"]


def test_total_effects_of_a_polynomial_agree_with_quadrature():
    matrix = np.random.default_rng(0).normal(size=(3, 3))
    data = sb.datasets.make_polynomial([4, 0, -6], second_order=matrix)
    nodes, weights = np.polynomial.legendre.leggauss(3)
    grid = np.stack(np.meshgrid(nodes, nodes, nodes, indexing="ij"), axis=-1)
    y = np.apply_along_axis(lambda x: data.simulate(pd.Series(x, data.factors.names)), -1, grid)
    for axis, name in enumerate(data.factors.names):
        along, w = np.moveaxis(y, axis, -1), weights / 2
        variance = w @ (along**2 @ w - (along @ w) ** 2) @ w
        assert data.total_effects[name] == pytest.approx(np.sqrt(12 * variance))


def test_curved_effects_are_true_finds():
    comparison = sb.compare(CURVED, methods=["automatic", "bifurcation, mirror runs"])
    table = comparison.summary_frame()
    assert comparison.truth == ["x1", "x3", "x5", "x8"]
    assert table["power"].tolist() == [1, 0.25] and not table["false_finds"].any()


def test_a_truth_of_changes_from_low_to_high_is_doubted():
    def summary(truth):
        return str(sb.compare(CURVED, methods="adaptive", truth=truth).summary())

    assert "false finds include" in summary(CURVED.effects)
    assert "false finds include" not in summary(CURVED.total_effects)


def test_a_share_gives_the_other_methods_their_threshold():
    calls = []

    def counted(x):
        calls.append(x)
        return linear(x)

    truth = {"x2": 6, "x7": 4, "x11": 0.1}
    comparison = sb.compare(counted, FACTORS, share=0.02, truth=truth)
    table, fits = comparison.summary_frame(), comparison.results
    assert table.index[0] == "adaptive" and len(table) == 8 and comparison.truth == ["x2", "x7"]
    assert (table["power"] == 1).all() and not table["false_finds"].any()
    assert len(calls) == table["runs"].sum()
    assert {fit.threshold for fit in fits.values()} == {fits["adaptive"].threshold}
    # The variance is the sum of the squared effects over 12.
    assert fits["two-stage"].threshold == pytest.approx(np.sqrt(0.02 * 52), rel=0.1)


@pytest.mark.parametrize(
    "method",
    [
        lambda: "automatic",
        lambda: sb.screen,
        lambda: sb.AdaptiveScreening(linear, FACTORS),
        lambda: sb.screen(linear, FACTORS),
    ],
)
def test_screen_needs_no_threshold_in_a_comparison(method):
    methods = {"classic": "two-stage", "own": method()}
    table = sb.compare(linear, FACTORS, methods=methods, repeats=2).summary_frame()
    assert table["agreement"].to_dict() == {"classic": 1, "own": 1}
    assert list(table.index) == ["classic", "own"] and (table["found"] == 2).all()


@pytest.mark.parametrize("given", [{"share": 0.37}, {"share": "37%"}, {"threshold": "37%"}])
def test_a_share_takes_the_place_of_a_dataset_s_threshold(given):
    # x1 has 3 of a variance of 3 + 20/9 + 16/9 = 7, and no other factor has a third of it.
    assert sb.compare(CURVED, methods="adaptive", **given).truth == ["x1"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({}, "share=0.01"),
        ({"share": 0.01, "threshold": 1}, "one of them"),
        ({"share": 0.01, "methods": ["two-stage"]}, "Add 'adaptive'"),
        ({"share": 5}, "below 1"),
        ({"share": "one%"}, "share"),
        ({"share": 0.01, "truth": {"x99": 1}}, "x99"),
    ],
)
def test_bad_settings_cost_no_run(settings, message):
    with pytest.raises(sb.InputError, match=message):
        sb.compare(lambda x: pytest.fail("a run was made"), FACTORS, **settings)


def test_a_budget_leaves_the_share_in_force():
    both = sb.compare(
        lambda x: 3 * x["x2"],
        sb.Factors.coded(8, "+"),
        methods=["adaptive", "two-stage"],
        max_runs=60,
    )
    assert [results.important for results in both.results.values()] == [["x2"], ["x2"]]


def test_an_array_counts_once():
    factors = sb.Factors({"rain": {"low": 0, "high": 1, "array_size": 5}, "a": (0, 1), "b": (0, 1)})

    def simulate(x):
        return 2 * x["rain"].sum() + 0.1 * x["a"]

    effects = brute_force(simulate, factors)
    assert effects.to_dict() == pytest.approx({"rain": 10, "a": 0.1, "b": 0})
    for truth in effects, ["rain"]:
        row = sb.compare(simulate, factors, 1, ["adaptive"], truth=truth).summary_frame().iloc[0]
        assert row[["found", "power", "false_finds"]].tolist() == [1, 1, 0]
    assert sb.planning.run_counts(factors, k=1).equals(sb.planning.run_counts(3, k=1))


def test_a_failure_code_is_no_response():
    with pytest.raises(sb.SimulationError, match="-999"):
        sb.compare(lambda x: -999, sb.Factors.coded(4, "+"), 1, failure_values=[-999])
