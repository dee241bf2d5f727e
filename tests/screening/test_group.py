import functools
import pickle
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from helpers import AWKWARD_NAMES, Linear, only, shuffled, table_loop
from scipy import stats

import sbstats as sb

METHODS = ["two-stage", "multi-stage", "multiple-grouping", "jacoby-harrison", "one-at-a-time"]
each_method = pytest.mark.parametrize("method", METHODS)


@functools.cache
def signed(*signs):
    return sb.Factors.coded(len(signs), signs)


def screen(effects, threshold=0.5, max_runs=None, **settings):
    effects = np.asarray(effects, dtype=float)
    factors = signed(*np.where(effects < 0, -1, 1).tolist())
    return sb.GroupScreening(
        lambda x: x.to_numpy() @ effects / 2, factors, threshold, vectorized=True, **settings
    ).fit(max_runs=max_runs)


def names(places):
    return {f"x{place + 1}" for place in places}


@each_method
@pytest.mark.parametrize("interactions", [False, True])
@pytest.mark.filterwarnings("ignore:.*A constant output")  # Some cases have no effect at all.
def test_a_linear_model_is_screened_exactly_within_the_planned_runs(method, interactions):
    rng = np.random.default_rng(0)
    for size in [1, 2, 3, 4, 5, 9, 26, 57, 130, 300]:
        k = int(rng.integers(0, min(size, 6) + 1))
        places, effects = rng.choice(size, k, replace=False), np.zeros(size)
        effects[places] = rng.uniform(1, 9, k) * rng.choice([-1, 1], k)
        settings = {"prior": rng.uniform(0.005, 0.1), "interactions": interactions}
        res = screen(effects, method=method, **settings)
        assert set(res.important) == names(places)
        assert not res.undecided
        truth = pd.Series(effects, res.factors.names)
        assert np.allclose(res.params, truth[res.params.index])
        assert (res.upper_limits >= truth.abs() - 1e-9).all()
        assert res.nobs <= sb.planning.worst_case_runs(size, k, **settings).loc[method, k]
        assert res.stages["runs"].sum() == res.nobs


@each_method
def test_small_effects_that_add_up_are_told_from_large_ones(method):
    effects = np.random.default_rng(1).pareto(1.5, 200) * 0.1
    res = screen(effects, method=method)
    assert set(res.important) == names(np.flatnonzero(effects > 0.5))
    assert (res.upper_limits >= effects - 1e-9).all()


@pytest.mark.parametrize(
    ("method", "printed"),
    [("two-stage", [68, 96, 116, 136]), ("jacoby-harrison", [21, 39, 55, 71, 85, 99, 113, 127])],
)
def test_spread_out_factors_take_the_runs_of_table_1(method, printed):
    places = [1, 513, 257, 769, 129, 385, 641, 897]
    for k, runs in enumerate(printed, 1):
        res = screen(only(1024, places[:k]), method=method, prior=k / 1024)
        assert runs - 4 * (method == "two-stage") <= res.nobs <= runs


@each_method
@pytest.mark.parametrize("interactions", [False, True])
@pytest.mark.filterwarnings("ignore:.*A constant output")  # Some cases have no effect at all.
def test_planning_gives_the_worst_of_all_placements(method, interactions):
    settings = {"prior": 0.05, "interactions": interactions}
    planned = sb.planning.worst_case_runs(13, [0, 1, 2], **settings).loc[method]
    for k in range(3):
        placements = list(combinations(range(1, 14), k))[:: 1 if k < 2 else 4]
        runs = [screen(only(13, at), method=method, **settings).nobs for at in placements]
        assert max(runs) == planned[k]


@pytest.mark.parametrize("method", METHODS[:4])
@pytest.mark.filterwarnings("ignore:.*A constant output")  # Some cases have no effect at all.
def test_planning_gives_the_mean_runs(method):
    rng = np.random.default_rng(2)
    runs = [screen(rng.random(150) < 0.01, method=method, prior=0.01).nobs for _ in range(120)]
    planned = sb.planning.expected_runs(150, 0.01).loc[method, 0.01]
    assert abs(np.mean(runs) - planned) < 3.5 * stats.sem(runs)


def test_the_group_size_follows_the_prior_unless_given():
    effects = only(400, [7])
    for prior in (0.0025, 0.01, 0.04):
        size = screen(effects, prior=prior).stages.loc[1, "largest"]
        assert size == pytest.approx(prior**-0.5, rel=0.4)
    stages = screen(effects, group_size=10).stages
    assert stages.to_numpy().tolist() == [[40, 10, 1, 44], [10, 1, 1, 12]]


def test_multiple_grouping_retests_only_factors_whose_groups_are_all_active():
    res = screen(only(49, [1, 9]), method="multiple-grouping", group_size=7)
    assert set(res.params.index) == {"x1", "x2", "x8", "x9"}
    assert res.n_rounds == 2


@each_method
def test_mirror_runs_remove_second_order_terms(method):
    def simulate(x):
        return x["x3"] * (1 + 4 * x["x30"]) + 2 * x["x17"] + 3 * x["x17"] ** 2 + x["x1"] * x["x40"]

    factors = sb.Factors.coded(40, "+")
    res = sb.GroupScreening(simulate, factors, 1, method=method, interactions=True).fit()
    assert res.params[res.important].to_dict() == pytest.approx({"x17": 4, "x3": 2})


@pytest.mark.parametrize("method", METHODS[:4])
def test_a_wrong_sign_is_reported_and_its_factor_found(method):
    model = sb.GroupScreening(lambda x: -x["x9"], sb.Factors.coded(60, "+"), 1, method=method)
    with pytest.warns(sb.AssumptionWarning, match="against the given signs"):
        assert model.fit().params["x9"] == pytest.approx(-2)


def test_a_sum_that_changes_between_stages_is_reported():
    def simulate(x):
        return (1 + x["x1"]) * (1 + x["x2"])

    model = sb.GroupScreening(simulate, sb.Factors.coded(8, "+"), 1, method="jacoby-harrison")
    with pytest.warns(sb.AssumptionWarning, match="4 and then 0"):
        model.fit()


def test_only_one_at_a_time_does_without_signs():
    factors = sb.Factors.coded(5)
    with pytest.raises(sb.FactorError, match="AdaptiveScreening"):
        sb.GroupScreening(lambda x: -x["x2"], factors, 1)
    res = sb.GroupScreening(lambda x: -x["x2"], factors, 1, method="one-at-a-time").fit()
    assert (res.important, res.params["x2"], res.nobs) == (["x2"], -2, 6)


def noisy(effects, sigma):
    """Noise that differs between points, although they share a seed."""

    def simulate(x, seed):
        x = x.to_numpy()
        noise = [
            np.random.default_rng([s, *(row + 1).astype(int)]).normal()
            for s, row in zip(seed, x, strict=True)
        ]
        return x @ effects / 2 + sigma * np.array(noise)

    return simulate


def test_statistics_are_those_of_a_paired_t_test():
    model = sb.GroupScreening(
        noisy([3, 0], 1), sb.Factors.coded(2), 1, method="one-at-a-time", vectorized=True
    )
    res = model.fit()
    y = res.runs.pivot(index="seed", columns=["x1", "x2"], values="y")
    test = stats.ttest_rel(y[1, -1], y[-1, -1])
    assert res.nobs == 30
    assert res.tvalues["x1"] == pytest.approx(test.statistic)
    assert res.pvalues["x1"] == pytest.approx(test.pvalue)
    assert res.conf_int().loc["x1"].tolist() == pytest.approx(test.confidence_interval())


@pytest.mark.parametrize("method", ["two-stage", "jacoby-harrison"])
def test_both_errors_stay_below_alpha_at_the_threshold(method):
    repeats, alpha, factors = 150, 0.1, sb.Factors.coded(8, "+")
    simulate = noisy(only(8, [2]) + only(8, [7], 8), 0.5)
    settings = {"method": method, "replications": 4, "alpha": alpha, "vectorized": True}
    fits = [
        sb.GroupScreening(simulate, factors, 1, seed=seed, **settings).fit()
        for seed in range(repeats)
    ]
    most = alpha + 3 * np.sqrt(alpha * (1 - alpha) / repeats)
    assert np.mean(["x2" in fit.important for fit in fits]) < most
    assert np.mean(["x2" in fit.unimportant for fit in fits]) < most
    assert all("x7" in fit.important for fit in fits)


def test_random_output_that_is_run_once_is_doubted():
    model = sb.GroupScreening(lambda x, seed: x["x1"], sb.Factors.coded(4, "+"), 1, replications=1)
    with pytest.warns(sb.AssumptionWarning, match="one seed"):
        model.fit()


MIXED = sb.Factors(
    [
        {"name": "rule", "low": "FIFO", "high": "LIFO", "sign": "-"},
        {"name": "servers", "low": 1, "high": 4, "type": "integer", "sign": "-"},
        {"name": "rate", "low": 0.01, "high": 100, "scale": "log", "sign": "+"},
        {"name": "fixed", "low": 2, "high": 2},
        {"name": "part a", "low": 0.2, "high": 0.6, "sign": "+", "group": "mix"},
        {"name": "part b", "low": 0.8, "high": 0.4, "sign": "+", "group": "mix"},
        *({"name": name, "low": 0, "high": 1, "sign": "+"} for name in AWKWARD_NAMES),
    ]
)


def mixed(x):
    assert x["part a"] + x["part b"] == pytest.approx(1)
    assert x["servers"] in (1, 2, 3, 4)
    return 5 * (x["rule"] == "FIFO") - x["servers"] + 10 * x["part a"] + 2 * x["<b>"]


@each_method
def test_a_shuffled_table_gives_the_answer_of_the_function(method):
    def make(source):
        return sb.GroupScreening(source, MIXED, 1, method=method)

    direct = make(mixed).fit()
    expected = {"rule": -5, "part a": 4, "part b": 4, "servers": -3, "<b>": 2}
    assert direct.params[direct.important].to_dict() == pytest.approx(expected)
    res, runs = table_loop(make, mixed, MIXED, mangle=shuffled)
    pd.testing.assert_frame_equal(res.summary_frame(), direct.summary_frame())
    assert len(runs) == direct.nobs
    text = pickle.loads(pickle.dumps(direct)).summary().as_text()
    assert max(map(len, text.splitlines())) <= 100


@each_method
def test_responses_whose_signs_disagree(method):
    signs = np.random.default_rng(3).choice([-1, 1], (40, 2))
    effects = pd.DataFrame({"a": only(40, [5, 6], 3), "b": only(40, [5, 6, 31], 20)}) * signs
    factors = sb.Factors.coded(40).to_frame().assign(sign_a=signs[:, 0], sign_b=signs[:, 1])
    res = sb.GroupScreening(
        lambda x: x.to_numpy() / 2 @ effects, factors, {"a": 1, "b": 10}, method=method
    ).fit()
    assert res.important_for == {"a": ["x5", "x6"], "b": ["x5", "x6", "x31"]}
    assert np.allclose(res.params.loc[["x5", "x6", "x31"]], effects.loc[[4, 5, 30]])


@each_method
def test_a_budget_leaves_factors_undecided_and_a_log_resumes(method, tmp_path):
    linear = Linear(only(50, [3, 44]))
    model = sb.GroupScreening(linear, linear.factors, 0.5, method=method)
    full = screen(linear.effects, method=method)
    for budget in (1, full.nobs - 1):
        res = model.fit(max_runs=budget, log=tmp_path / "runs.csv")
        assert res.status == "budget"
        assert res.nobs <= budget
        assert {"x3", "x44"} <= {*res.undecided, *res.important}
        assert "Not finished" in res.summary().as_text()
    assert model.fit(log=tmp_path / "runs.csv").important == ["x3", "x44"]
    assert len(linear.calls) == full.nobs


@each_method
def test_constants_alone_take_no_runs(method):
    res = sb.GroupScreening(lambda x: 0, {"a": (1, 1)}, 1, method=method).fit()
    assert (res.unimportant, res.nobs, res.converged) == (["a"], 0, True)


def test_a_stage_too_large_to_hold_is_refused_before_any_run():
    with pytest.raises(sb.InputError, match="SequentialBifurcation"):
        sb.GroupScreening(lambda x: 0, sb.Factors.coded(20_000), 1, method="one-at-a-time")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"threshold": None}, "needs a threshold"),
        ({"method": "watson"}, "two-stage"),
        ({"prior": 8}, "share"),
        ({"group_size": 0}, "at least 1"),
        ({"group_size": 4, "method": "one-at-a-time"}, "no group size"),
        ({"replications": 0}, "at least 1"),
        ({"replications": 5, "stochastic": False}, "no replications"),
        ({"alpha": 5}, "between"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(sb.InputError, match=message):
        sb.GroupScreening(lambda x: 0, sb.Factors.coded(9, "+"), **{"threshold": 1, **settings})
