"""Adaptive screening of linear models, whose total effects are their slopes."""

import pickle

import numpy as np
import pandas as pd
import pytest
from _cases import cancelling_pair, linear, power_law, sparse
from helpers import AWKWARD_NAMES, only
from studies import any_warning, assert_changes, assert_finds, fit, usually, warned

import sbstats as sb

CASE = sparse(0, 150, 4)


@pytest.mark.parametrize(
    ("size", "interactions", "noise"), [(1024, None, 0), (512, True, 0), (1024, None, 0.3)]
)
@usually
def test_a_few_among_many_take_far_fewer_runs_than_factors(size, interactions, noise, seed):
    case = sparse(seed, size, size // 128, noise)
    res = fit(case, seed, interactions=interactions)
    assert res.converged and not res.undecided and not case.mistakes(res.important)
    assert res.nobs < size / 4


@usually
def test_a_linear_model_gives_its_signed_effects_and_no_warning(seed):
    res = fit(CASE, seed)
    assert res.important == res.ranking[:4]
    assert np.allclose(res.params.reindex(CASE.factors.names, fill_value=0), CASE.mean, atol=0.02)
    assert np.allclose(res.total_effects, CASE.total, atol=0.02)
    assert (res.upper_limits >= CASE.total).all()
    assert np.allclose(res.probabilities, CASE.total > 0, atol=0.01)


def test_with_interactions_true_every_run_has_its_mirror():
    points = fit(CASE, 0, interactions=True).runs[CASE.factors.names].to_numpy()
    assert {*map(tuple, points.round(9) + 0.0)} == {*map(tuple, -points.round(9) + 0.0)}


def test_the_fixing_error_of_small_slopes():
    # A uniform factor with effect e has the variance e² / 12 about its centre.
    squares = [fit(linear(np.r_[5, np.full(30, 0.2)]), s).fixing_error ** 2 for s in range(8)]
    # A study has four steps or more, and the mean of n squares a relative error of sqrt(2 / n).
    assert np.mean(squares) == pytest.approx(30 * 0.2**2 / 12, rel=3 * np.sqrt(2 / 32))


@usually
def test_effects_that_decay_smoothly_cost_less_with_a_wider_band(seed):
    case = power_law(seed, 300)  # With 100, either band ends at the fewest runs for such a fit.
    res = fit(case, seed)
    assert not case.mistakes(res.important)
    assert fit(case, seed, band=(0.3, 3)).nobs < res.nobs


@pytest.mark.parametrize("size", [6, 300])
@usually
def test_a_search_that_finds_nothing_stops_soon(size, seed):
    res = fit(linear(only(size, [1, 2], 0.1)), seed)
    assert len(res.unimportant) == size and res.nobs < 80


@any_warning
@usually
def test_dense_effects_warn(seed):
    case = sparse(seed, 30, 20)
    res = fit(case, seed)
    assert not case.mistakes(res.important) and warned(res, "not sparse")


@usually
def test_wrong_signs_are_only_a_hint(seed):
    assert not CASE.mistakes(fit(CASE.with_true_signs(but=CASE.factors.names), seed).important)


def test_the_intervals_of_noisy_slopes_cover_the_truth():
    covered = []
    for seed in range(4):
        case = sparse(seed, 16, 7, noise=0.3)
        ends = fit(case, seed).conf_int(0.2)
        truth = pd.Series(case.mean, case.factors.names)[case.total > 0]
        covered += truth.between(ends[0][truth.index], ends[1][truth.index]).tolist()
    assert np.mean(covered) > 0.8 - 3 * np.sqrt(0.8 * 0.2 / len(covered))


@usually
def test_switches_integers_logs_groups_and_awkward_names(seed):
    rows = [
        {"name": "rule", "low": "FIFO", "high": "LIFO"},
        {"name": "servers", "low": 1, "high": 4, "type": "integer"},
        {"name": "rate", "low": 0.01, "high": 100, "scale": "log"},
        {"name": "fixed", "low": 2, "high": 2},
        {"name": "a", "low": 0, "high": 1, "group": "mix"},
        {"name": "b", "low": 1, "high": 0, "group": "mix"},
        *({"name": f"switch{j}", "low": False, "high": True} for j in range(20)),
        *({"name": name, "low": 0, "high": 1} for name in AWKWARD_NAMES),
    ]

    def simulate(x):
        y = 5 * (x["rule"] == "LIFO") - x["servers"] + np.log10(x["rate"]) + 2 * x["a"]
        return y + 0.1 * x["switch3"] - 6 * x["<b>"]

    res = sb.AdaptiveScreening(simulate, rows, 1, seed=seed).fit()
    expected = {"<b>": -6, "rule": 5, "rate": 4, "servers": -3, "a": 2, "b": 2}
    assert_finds(res, expected)
    assert_changes(res, expected)
    assert res.upper_limits["fixed"] == 0 and "<b>" not in res.summary().as_html()
    assert set(res.runs["servers"]) == {1, 2, 3, 4}
    assert np.allclose(res.runs["a"] + res.runs["b"], 1)


@usually
def test_each_response_has_its_own_threshold(seed):
    def simulate(x):
        return {"cost": 150 * (x["x3"] + x["x40"]), "time": -0.1 * (x["x40"] + x["x77"])}

    thresholds = {"cost": 100, "time": 0.05}
    res = sb.AdaptiveScreening(simulate, sb.Factors.coded(80), thresholds, seed=seed).fit()
    found = {response: set(names) for response, names in res.important_for.items()}
    assert found == {"cost": {"x3", "x40"}, "time": {"x40", "x77"}}
    assert list(res.total_effects) == list(res.fixing_error.index) == ["cost", "time"]


@usually
def test_many_responses_share_one_search(seed):
    def simulate(x):
        return {f"y{i}": 2 * x[f"x{1 + i % 3}"] + i for i in range(12)}

    res = sb.AdaptiveScreening(simulate, sb.Factors.coded(20), 1, seed=seed).fit()
    assert res.important_for == {f"y{i}": [f"x{1 + i % 3}"] for i in range(12)}
    assert res.params.loc["x2", "y4"] == pytest.approx(4, abs=0.05)


@any_warning
@usually
def test_a_budget_without_a_threshold_ranks(seed):
    case = power_law(seed, 200)
    res = sb.AdaptiveScreening(case.simulate, case.factors, seed=seed).fit(max_runs=100)
    largest = np.array(case.factors.names)[np.argsort(-case.total)[:3]].tolist()
    assert res.nobs <= 100 and res.ranking[:3] == largest
    assert sorted(res.ranking) == sorted(case.factors.names)


@pytest.mark.parametrize(
    "bad",
    [
        *({"threshold": 0}, {"batch_size": 0}, {"interactions": "no"}, {"share": 0.1}),
        *({"band": (1.2, 2)}, {"band": 2}, {"share": 5, "threshold": None}),
        *({"max_rounds": 0}, {"max_rounds": 1.5}, {"precision": 2}, {"threshold": "a%"}),
    ],
)
def test_bad_settings(bad):
    with pytest.raises(sb.InputError, match=next(iter(bad))):
        sb.AdaptiveScreening(CASE.simulate, CASE.factors, **{"threshold": 1, **bad})


def test_results_pickle_and_fit_a_screen():
    lines = str(pickle.loads(pickle.dumps(fit(CASE, 0))).summary()).splitlines()
    assert max(map(len, lines)) <= 100 and len(lines) <= 30


@usually
def test_screen_finds_neighbours_that_cancel_among_small_effects(seed):
    case = cancelling_pair(seed, 256)
    assert not case.mistakes(sb.screen(case.simulate, case.factors, 1, seed=seed).important)


def test_the_summary_says_when_low_to_high_is_a_decrease():
    res = sb.screen(lambda x: x["a"] + x["b"], {"a": (2, 0), "b": (0, 2), "c": (1, 0)}, 1)
    assert res.params[["a", "b"]].tolist() == pytest.approx([-2, 2], abs=0.05)
    assert "low bound of 'a' is the larger number" in " ".join(str(res.summary()).split())
