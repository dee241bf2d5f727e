"""Levels, integers, distributions, constraints, mixtures, sets, curves and crashes.

A total effect is the root of the factor's total variance over the variance of the factor itself,
on a scale from 0 to 1. That is 1/12 for a uniform factor and (1 - 1/m) / 2 for m levels.
"""

import numpy as np
import pandas as pd
import pytest
from runs.regression_method import prose
from scipy import stats
from studies import (
    any_warning,
    assert_changes,
    assert_finds,
    assert_totals,
    cube,
    integer,
    levels,
    own_noise,
    switches,
    usually,
    warned,
)

import sbstats as sb

pytestmark = any_warning
REST = cube(10)
TIMES = np.linspace(0, 4, 9)


@pytest.mark.parametrize("count", [4, 40])
@usually
def test_one_level_that_stands_out(count, seed):
    factors = REST | {"s": levels(count), "idle": levels(5)}
    res = sb.screen(lambda x: 30 * (x.s == "l1") + 5 * x.p0, factors, 1, seed=seed)
    assert_totals(res, {"s": 30 * np.sqrt(2 / count), "p0": 5})
    assert res.runs["s"].nunique() == count and res.runs["idle"].nunique() == 5


@usually
def test_levels_that_act_only_together(seed):
    factors = REST | dict.fromkeys(["s", "t", "idle"], levels(3))
    res = sb.screen(lambda x: 4 * (x.s == x.t) + 3 * x.p0, factors, 1, seed=seed)
    total = np.sqrt(16 * (2 / 9) / (1 / 3))
    assert_totals(res, {"s": total, "t": total, "p0": 3})


@usually
def test_a_slope_at_one_level(seed):
    factors = REST | {"s": levels(4)}
    res = sb.screen(lambda x: 16 * (x.s == "l1") * (x.p0 - 0.5), factors, 1, seed=seed)
    assert_totals(res, {"s": 16 * np.sqrt((3 / 16) / 12 / (3 / 8)), "p0": 16 * np.sqrt(1 / 4)})


@pytest.mark.parametrize("effect", [lambda n: 10 * (n == 5), lambda n: 3 * (n % 2)])
@pytest.mark.parametrize("high", [7, 11])
@usually
def test_an_integer_with_a_jagged_effect(effect, high, seed):
    factors = REST | {"n": integer(0, high), "idle": integer(0, 50)}
    res = sb.screen(lambda x: effect(x.n) + 3 * x.p0, factors, 1, seed=seed)
    assert_finds(res, ["n", "p0"])


@pytest.mark.parametrize(("extra", "group"), [(0, ""), (30, "own")])
@usually
def test_the_averaged_effects_of_integers_that_interact(extra, group, seed):
    names = ["a", "b", "c", *(f"x{i}" for i in range(extra))]
    table = pd.DataFrame({"name": names, "low": 1, "high": 4, "type": "integer", "group": ""})
    table.loc[len(table)] = "partner", 0, 1, "continuous", group
    table.loc[1, "group"] = group
    res = sb.AdaptiveScreening(lambda x: 2 * x["a"] * (3 - x["b"]), table, 1, seed=seed).fit()
    # Each effect is its range times the slope at the other's mean, 2.5.
    assert_changes(res, {"a": 3, "b": -15})


def test_few_combinations_are_all_run_and_give_exact_figures():
    res = sb.screen(lambda x: 2.0 * (x.s0 != x.s1), switches(3), 1)
    assert len(res.runs[list(switches(3))].drop_duplicates()) == 8
    assert res.total_indices.tolist() == pytest.approx([1, 1, 0], abs=0.02)
    assert res.total_effects["s0"] == pytest.approx(2, rel=0.02)
    assert res.params["s0"] == pytest.approx(0, abs=0.01) and "corner" not in prose(res)


@usually
def test_switches_among_continuous_factors(seed):
    def simulate(x):
        return 4 * x.p0 * (0.5 + x.p1) + 8 * (x.p2 - 0.5) ** 2 + 3 * x.s0 * (1 + x.p0)

    res = sb.screen(simulate, cube(40) | switches(5), 1, seed=seed, max_runs=250)
    assert res.converged and {"p0", "p1", "p2", "s0"} == set(res.important)


@usually
def test_skewed_and_bell_shaped_factors(seed):
    factors = REST | {"a": stats.lognorm(1), "b": stats.norm(), "idle": stats.expon()}
    res = sb.screen(lambda x: x.a + x.b**2 + 3 * x.p0, factors, 1, seed=seed)
    cut = stats.norm.ppf(0.975)
    second, fourth = (stats.truncnorm(-cut, cut).moment(order) for order in (2, 4))
    square = 2 * cut * np.sqrt((fourth - second**2) / second)
    assert_totals(res, {"a": np.exp(cut) - np.exp(-cut), "b": square, "p0": 3})


@usually
def test_a_tight_constraint_holds_and_blames_no_idle_partner(seed):
    factors = sb.Factors(REST | dict.fromkeys("abc", (0, 1)), ["a + b + c < 0.3"])
    res = sb.screen(lambda x: 30 * x.a + 3 * x.p0, factors, 1, seed=seed)
    assert_totals(res, {"a": 30, "p0": 3})
    assert (res.runs[list("abc")].sum(axis=1) < 0.3).all()


@pytest.mark.parametrize(
    ("simulate", "important"),
    [
        (lambda x: 20 * x.w0 * x.w1 + 3 * x.p0, ["w0", "w1", "w2", "p0"]),
        (lambda x: 12 * (x.p1 - 0.5) ** 2 + 3 * x.p0, ["p0", "p1"]),
    ],
)
@usually
def test_a_mixture_that_is_curved_or_idle(simulate, important, seed):
    shares = {f"w{i}": {"low": 0, "high": 1, "mixture": "m"} for i in range(3)}
    res = sb.screen(simulate, REST | shares, 1, seed=seed)
    assert_finds(res, important)
    assert np.allclose(res.runs[list(shares)].sum(axis=1), 1)


@usually
def test_small_effects_add_up_in_their_set(seed):
    rain = {f"r{i}": {"low": 0, "high": 1, "report_as": "rain"} for i in range(16)}
    wind = {f"w{i}": {"low": 0, "high": 1, "report_as": "wind"} for i in range(3)}
    res = sb.screen(lambda x: 0.6 * x.iloc[:16].sum() + 3 * x.p0, rain | wind | REST, 1, seed=seed)
    assert_totals(res, dict.fromkeys(rain, 0.6 * 4) | {"p0": 3})


@usually
def test_a_linear_curve_has_the_root_mean_square_of_its_slopes(seed):
    slopes = pd.DataFrame({"p3": 6 * np.exp(-TIMES / 2), "p8": -TIMES})
    res = sb.screen(lambda x: slopes.to_numpy() @ [x.p3, x.p8], cube(20), 1, seed=seed)
    assert np.allclose(res.effect_curves[["p3", "p8"]], slopes, atol=0.02)
    assert np.allclose(res.total_effects[["p3", "p8"]], np.sqrt((slopes**2).mean()), rtol=0.02)


@usually
def test_a_factor_that_only_shifts_a_peak_is_found(seed):
    times = np.linspace(0, 4, 30)
    res = sb.screen(lambda x: 5 * np.exp(-8 * (times - 1 - 2 * x.p3) ** 2), REST, 1, seed=seed)
    curves = 5 * np.exp(-8 * (times - 1 - 2 * np.linspace(0, 1, 2001)[:, None]) ** 2)
    assert_totals(res, {"p3": np.sqrt(12 * curves.var(axis=0).mean())})


@usually
def test_a_noisy_curve(seed):
    def simulate(x, seed):
        return (6 * x.p3 + 0.3 * own_noise(x, seed)) * np.exp(-TIMES / 2) - x.p8 * TIMES

    truth = {"p3": np.mean(36 * np.exp(-TIMES)) ** 0.5, "p8": np.mean(TIMES**2) ** 0.5}
    assert_totals(sb.screen(simulate, REST, 1, seed=seed), truth)


@pytest.mark.parametrize("fails", [lambda x: x.p5 > 0.7, lambda x: x.p0 + x.p1 > 1.3])
@usually
def test_a_region_that_crashes_changes_no_verdict(fails, seed):
    def simulate(x):
        return np.nan if fails(x) else 3 * x.p0 + 12 * (x.p2 - 0.5) ** 2

    res = sb.screen(simulate, REST, 1, on_failure="skip", seed=seed)
    assert_totals(res, {"p0": 3, "p2": 12 * np.sqrt(12 / 180)})
    assert len(res.failed_runs) and fails(res.failed_runs).all()


@usually
def test_a_level_at_which_every_run_fails_leaves_its_factor_undecided(seed):
    def simulate(x):
        return np.nan if x.soil == "sand" else 3 * x.b

    factors = {"soil": ("clay", "loam", "sand"), "b": (0, 1)}
    res = sb.screen(simulate, factors, 1, on_failure="skip", seed=seed)
    assert (res.important, res.undecided) == (["b"], ["soil"]) and res.nobs < 80
    assert warned(res, "Every run failed with 'soil = sand'")


@usually
def test_a_response_that_some_runs_lack_is_judged_on_the_others(seed):
    def simulate(x):
        return {"cost": 3 * x.p0, "time": np.nan if x.p5 > 0.8 else 4 * x.p1}

    res = sb.screen(simulate, REST, 1, on_failure="skip", seed=seed)
    assert res.important_for == {"cost": ["p0"], "time": ["p1"]}
