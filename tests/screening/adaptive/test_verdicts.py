"""Budgets, scales and rare outputs do not bend the verdicts, and the figures agree with them."""

import numpy as np
import pytest
from scipy import stats
from studies import any_warning, assert_finds, cube, usually, warned

import sbstats as sb

pytestmark = any_warning


def three_effects(x):
    return 5 * x.p3 - 4 * x.p11 + 16 * (x.p20 - 0.5) ** 2


def test_a_small_budget_clears_no_large_factor():
    def simulate(x):  # Each of the five has a fifth of the variance or more.
        return three_effects(x) + 14 * (x.p5 - 0.5) * (x.p21 - 0.5)

    budgets, wrong = [10, 20, 30, 40] * 3, 0
    for seed, budget in enumerate(budgets):
        res = sb.screen(simulate, cube(25), max_runs=budget, seed=seed)
        assert res.nobs <= budget
        wrong += bool({"p3", "p11", "p20", "p5", "p21"} & set(res.unimportant))
    assert wrong <= stats.binom.ppf(0.99, len(budgets), 0.04)


@usually
def test_a_budget_that_is_not_spent_changes_nothing(seed):
    slopes = np.r_[10, 8, 7, 6, 5, np.linspace(0.01, 0.05, 35)]
    free, bound = (
        sb.screen(lambda x: x @ slopes, cube(40), max_runs=most, seed=seed) for most in (None, 200)
    )
    assert_finds(bound, cube(5))
    assert free.runs.equals(bound.runs)


@usually
def test_a_budget_that_leaves_factors_undecided_gets_a_warning(seed):
    slopes = np.r_[np.linspace(1, 3, 20), np.zeros(58)]

    def simulate(x):
        return 0.0 if x.p0 + x.p1 < 0.894 else 10 + x @ slopes

    res = sb.screen(simulate, cube(78), max_runs=60, seed=seed)
    assert res.status == "budget" and res.runs_to_go > 0
    assert warned(res, f"{len(res.undecided)} factors undecided")


@pytest.mark.parametrize("scale", [1e-165, 1e90, 1e160])
@usually
def test_the_scale_of_the_output_plays_no_part(scale, seed):
    res = sb.screen(lambda x: scale * three_effects(x), cube(25), seed=seed)
    assert_finds(res, ["p3", "p11", "p20"])
    assert res.params["p3"] / scale == pytest.approx(5, rel=0.02)
    assert "nan" not in str(res.summary())


def test_a_constant_output_has_no_important_factor():
    res = sb.screen(lambda x: 7.0, cube(5), 1)
    assert res.converged and len(res.unimportant) == 5 and res.fixing_error == 0


@pytest.mark.parametrize("seed", range(4))
def test_two_equal_slopes_have_half_of_the_variance_each(seed):
    frame = sb.screen(lambda x: x.p0 + x.p1, cube(2), seed=seed).summary_frame()
    assert np.allclose(frame[["total index", "index [0.025", "index 0.975]"]], 0.5, atol=0.02)


@pytest.mark.parametrize("max_runs", [25, None])
def test_intervals_probabilities_and_verdicts_agree(max_runs):
    def simulate(x):
        v = x.to_numpy()
        first, second = 1 + 3 ** (v[0] + v[1] - v[2]), 1 + 0.2 * 3 ** (2 * v[4] - v[5])
        return 100 * (1 + 0.3 * v[3]) / first / second

    res = sb.screen(simulate, sb.Factors.coded(40), max_runs=max_runs)
    frame = res.summary_frame()
    chance = frame["P(important)"]
    assert (chance > 0.975).equals(frame["total [0.025"] > res.threshold)
    assert (chance < 0.025).equals(frame["total 0.975]"] < res.threshold)
    assert (chance[res.important] > 0.5).all() and (chance[res.unimportant] < 0.5).all()
    assert (frame["upper limit"] >= frame["total 0.975]"]).all()


@usually
def test_a_rare_0_or_1_clears_none_of_its_causes(seed):
    # The event has a probability of 3.7%, and each of its five causes a total index of 0.57.
    res = sb.screen(lambda x: float(x.iloc[:5].sum() > 3.65), cube(8), max_runs=150, seed=seed)
    assert not set(cube(5)) & set(res.unimportant)
    assert res.converged or warned(res, "undecided")


@pytest.mark.parametrize("setting", ["threshold", "share"])
def test_a_percentage_is_a_share_of_the_variance(setting):
    res = sb.screen(lambda x: 10 * x.p0 + x.p1, cube(2), **{setting: "5%"})
    assert res.important == ["p0"]
    assert res.threshold == pytest.approx(np.sqrt(0.05 * 101), rel=0.01)
