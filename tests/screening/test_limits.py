"""Screening by the event that a response passes a limit."""

import pickle

import numpy as np
import pandas as pd
import pytest

import sbstats as sb
from sbstats.cli import main
from sbstats.exceptions import AssumptionWarning, InputError

FACTORS = dict.fromkeys(["a", "b", "c", "idle"], (0, 1))
pytestmark = pytest.mark.filterwarnings("ignore:The response has cliffs")


def total(x):
    return x["a"] + x["b"]


def table(function, count=100):
    return sb.designs.latin_hypercube(FACTORS, count).assign(y=function)


def is_near(estimate, lower, upper, truth):
    """Whether the truth is within four standard errors, which is the width of a 95% interval."""
    return abs(estimate - truth) < upper - lower < truth


def assert_probability(res, truth):
    assert is_near(res.event_probability, *res.event_conf_int(), truth)


def assert_index(res, name, truth):
    row = res.summary_frame().loc[name]
    assert is_near(row["total index"], row["index [0.025"], row["index 0.975]"], truth)


def test_a_corner_has_the_probability_and_indices_of_its_triangle():
    # In the triangle with legs h, a new value of a stays inside with the mean probability 2 h / 3.
    res = sb.screen(total, FACTORS, above=1.7)
    assert res.converged
    assert sorted(res.important) == ["a", "b"]
    assert_probability(res, 0.045)
    assert_index(res, "a", 0.8 / 0.955)
    assert "The probability that y is above 1.7 is" in str(res.summary())
    assert pickle.loads(pickle.dumps(res)).event_probability == res.event_probability


def test_a_factor_can_make_much_of_the_variance_and_have_no_part_in_the_event():
    def model(x):
        return x["a"] + 0.1 * x["b"] - 4 * x["c"] * np.maximum(0.6 - x["a"], 0) ** 2

    assert sb.screen(model, FACTORS).total_indices["c"] > 0.05
    res = sb.screen(model, FACTORS, above=1, share=0.05)
    assert sorted(res.important) == ["a", "b"]
    assert res.undecided == []
    assert_probability(res, 0.05)


@pytest.mark.parametrize(
    ("limits", "truth", "words"),
    [
        ({"below": 0.6}, 0.18, "below 0.6 is"),
        ({"above": 0.6}, 0.82, "above 0.6 is"),
        ({"above": 1.5, "below": 0.5}, 0.25, "above 1.5 or below 0.5"),
        ({"above": 0.5, "below": 1.5}, 0.75, "above 0.5 and below 1.5"),
    ],
)
def test_each_kind_of_limit_is_read_from_a_table(limits, truth, words):
    res = sb.AdaptiveScreening(table(total), FACTORS, **limits).fit()
    assert sorted(res.important) == ["a", "b"]
    assert_probability(res, truth)
    assert words in " ".join(str(res.summary()).split())


def test_a_limit_is_in_the_responses_own_units_under_a_transform():
    res = sb.screen(table(lambda x: np.exp(total(x))), FACTORS, below=np.exp(0.6), transform="log")
    assert_probability(res, 0.18)


def test_the_event_is_about_the_mean_of_random_output():
    noise = np.random.default_rng(0).normal(0, 0.2, 200)
    res = sb.screen(table(lambda x: x["a"] + noise, 200), FACTORS, above=0.75, stochastic=True)
    assert_probability(res, 0.25)
    assert "the mean of y" in str(res.summary())


def test_a_correlated_partner_counts_by_its_own_distribution():
    # For a + b > 0 with a correlation r, a new a changes the sign with probability acos(q) / pi,
    # where q is the correlation between the two sums.
    from scipy import stats

    normal, r = {"distribution": stats.norm(), "low": -5, "high": 5}, -0.8
    rank = 6 / np.pi * np.arcsin(r / 2)
    ranks = pd.DataFrame([[1, rank], [rank, 1]], ["a", "b"], ["a", "b"])
    res = sb.screen(total, sb.Factors({"a": normal, "b": normal}, correlation=ranks), above=0)
    assert_index(res, "a", 2 * np.arccos((1 + r) / np.sqrt(2 * (2 + 2 * r))) / np.pi)


def test_each_response_has_its_own_limit_or_none():
    runs = table(total).assign(cost=lambda x: x["c"], mass=lambda x: x["b"])
    res = sb.screen(
        runs, FACTORS, response=["y", "cost", "mass"], above={"y": 1}, below={"cost": 0.3}
    )
    found = {name: sorted(names) for name, names in res.important_for.items()}
    assert found == {"y": ["a", "b"], "cost": ["c"], "mass": ["b"]}
    assert is_near(res.event_probability["cost"], *res.event_conf_int().loc["cost"], 0.3)
    assert np.isnan(res.event_probability["mass"])
    assert sb.screen(runs, FACTORS, below={"cost": 0.3}).responses == ["cost"]


@pytest.mark.parametrize(("limit", "word"), [(5, "impossible"), (-1, "certain")])
def test_a_limit_out_of_reach_clears_nothing_and_ends_the_study(limit, word):
    with pytest.warns(AssumptionWarning, match=word):
        res = sb.screen(total, FACTORS, above=limit)
    assert res.undecided == list(FACTORS)
    assert res.total_indices.isna().all()
    assert res.nobs < 200
    assert word in str(res.summary())


def test_nothing_is_cleared_before_some_runs_have_passed_the_limit():
    res = sb.screen(table(total).query("y < 1.8"), FACTORS, above=1.8)
    assert res.unimportant == []
    assert np.mean(total(res.next_runs) > 1.7) > 0.15  # Of random points, 4.5% are.


def test_a_response_that_rests_at_the_limit_gets_a_warning():
    with pytest.warns(AssumptionWarning, match="exactly at the limit"):
        sb.screen(table(lambda x: np.maximum(total(x) - 1, 0)), FACTORS, above=0)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"above": 1, "threshold": 0.1}, "give a share"),
        ({"above": np.nan}, "finite number"),
        ({"above": "5%"}, "finite number"),
        ({"below": True}, "finite number"),
        ({"below": {}}, "finite number"),
        ({"above": 1, "below": 1}, "same limit"),
        ({"above": -1, "transform": "log"}, "not its log"),
        ({"above": 1, "response": ["y", "cost"]}, "name of its response"),
        ({"above": {"cots": 1}, "response": "cost"}, "name of its response"),
    ],
)
def test_a_senseless_limit_is_refused_before_any_run(settings, message):
    with pytest.raises(InputError, match=message):
        sb.screen(lambda x: pytest.fail("A run was made."), FACTORS, **settings)


def test_a_curve_is_refused_at_its_first_run():
    calls = []
    with pytest.raises(InputError, match="is a curve"):
        sb.screen(lambda x: calls.append(x) or x["a"] * np.arange(20), FACTORS, above=3)
    assert len(calls) == 1


def test_a_validation_does_not_take_the_indicators_threshold_for_the_responses():
    res = sb.screen(table(total), FACTORS, above=1)
    with pytest.raises(InputError, match="about a limit"):
        sb.MetamodelValidation.from_results(res, total)


def test_the_flags(tmp_path, capsys):
    table(lambda x: total(x) - 1).to_csv(path := tmp_path / "runs.csv", index=False)
    assert main(["screen", "--runs", str(path), "--response", "y", "--below", "-0.4"]) == 0
    assert "y is below -0.4" in capsys.readouterr().out
    assert main(["screen", "--runs", str(path), "--above", "1", "--method", "bifurcation"]) == 1
    assert "has no --above" in capsys.readouterr().err
