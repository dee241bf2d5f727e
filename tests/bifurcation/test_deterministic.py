"""Deterministic bifurcation. The figures are Bettonvil and Kleijnen's."""

import functools
import itertools

import numpy as np
import pandas as pd
import pytest
from helpers import Linear, bifurcate, only, shuffled, table_loop

import sbstats as sb


def test_jacoby_and_harrison_example_takes_16_runs():
    res = bifurcate(only(128, (68, 113, 120)), interactions=False)
    assert (res.important, res.nobs, res.n_rounds) == (["x68", "x113", "x120"], 16, 8)


@pytest.mark.parametrize(("k", "runs"), list(enumerate([2, 12, 21, 29, 37, 44, 51, 58, 65])))
def test_worst_case_of_table_1_and_its_mirror_count(k, runs):
    # Counting with the bits reversed spreads the factors as far apart as they can be.
    effects = only(1024, [int(f"{i:010b}"[::-1], 2) + 1 for i in range(k)])
    assert bifurcate(effects, interactions=False).nobs == runs
    assert bifurcate(effects).nobs == 2 * runs - 2


def run_counter(size):
    """The runs without mirrors, as a function of the places of the important factors."""
    factors = sb.Factors.coded(size, "+")

    @functools.cache
    def count(*places):
        def simulate(x):
            return x.to_numpy()[:, list(places)].sum(axis=1)

        settings = {"interactions": False, "vectorized": True}
        return sb.SequentialBifurcation(simulate, factors, 0.5, **settings).fit().nobs

    return lambda on: count(*np.flatnonzero(on))


@pytest.mark.filterwarnings("ignore:.*A constant output")
@pytest.mark.parametrize(("p", "printed"), [(1e-4, 3.0), (1e-3, 11.4), (0.01, 70.5), (0.1, 374.2)])
def test_expected_runs_of_table_2(p, printed):
    rng, count = np.random.default_rng(0), run_counter(1024)
    runs = [count(rng.random(1024) < p) for _ in range(int(4 / p**0.5) + 8)]
    assert abs(np.mean(runs) - printed) < 3.5 * np.std(runs, ddof=1) / np.sqrt(len(runs)) + 0.05


@pytest.mark.filterwarnings("ignore:.*A constant output")
def test_equation_13_holds_exactly_over_all_patterns_of_8_factors():
    p, count = 0.2, run_counter(8)
    mean = sum(
        p ** sum(on) * (1 - p) ** (8 - sum(on)) * count(on)
        for on in itertools.product([0, 1], repeat=8)
    )
    assert mean == pytest.approx(9 - sum(2 ** (3 - j) * (1 - p) ** 2**j for j in (1, 2, 3)))


@pytest.mark.parametrize(
    ("runs", "found", "limit"),
    [(13, [17, 20], 218.3), (17, [14, 17, 18, 20, 21, 22, 23, 24], 138.4)],
)
def test_upper_limits_of_figure_2(runs, found, limit):
    effects = sb.datasets.load_cheng(noise=0).effects
    res = bifurcate(effects, None, max_runs=runs, interactions=False)
    assert set(res.important) == {f"x{i}" for i in found}
    assert (res.nobs, res.converged, res.status, len(res.next_runs)) == (runs, False, "budget", 1)
    assert res.upper_limits.drop(res.important).max() == pytest.approx(limit)
    assert res.limit_history[runs] == pytest.approx(limit)
    assert (res.upper_limits >= effects - 1e-9).all()
    assert f"upper limit on any other effect is {limit}" in " ".join(str(res.summary()).split())


@pytest.mark.parametrize("seed", range(10))
def test_a_budget_splits_the_largest_group_first(seed):
    rng = np.random.default_rng(seed)
    effects, budget = rng.pareto(1, 90), int(rng.integers(3, 80))
    groups = [(0, 90)]
    for _ in range(budget - 2):
        a, b = max((g for g in groups if g[1] - g[0] > 1), key=lambda g: effects[g[0] : g[1]].sum())
        groups.remove((a, b))
        groups += [(a, (a + b + 1) // 2), ((a + b + 1) // 2, b)]
    tree = bifurcate(effects, None, budget, interactions=False, split="half").tree
    leaves = tree[tree["outcome"] != "split"]
    assert list(zip(leaves["start"], leaves["stop"], strict=True)) == sorted(groups)


def test_an_ample_budget_keeps_the_batches():
    effects = only(256, (3, 100, 170, 250))
    assert bifurcate(effects, max_runs=1000).n_rounds == bifurcate(effects).n_rounds == 9


@pytest.mark.parametrize("seed", range(40))
def test_answer_is_the_truth_on_second_order_models(seed):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(1, 120))
    effects = rng.choice([-1, 1], n) * rng.exponential(3, n) * (rng.random(n) < 0.2)
    second, low = rng.normal(size=(n, n)), rng.uniform(-50, 50, n)
    high = low + rng.choice([-1, 1], n) * rng.uniform(0.1, 9, n)
    names = [f"f{i}" for i in range(n)]
    factors = pd.DataFrame(
        {"name": names, "low": low, "high": high, "sign": np.sign(effects + 1e-99)}
    )

    def simulate(x):
        z = 2 * (x.to_numpy() - low) / (high - low) - 1
        return 100 + z @ effects / 2 + z @ second @ z

    res = sb.SequentialBifurcation(
        simulate, factors, 1, split=("half", "power-of-two")[seed % 2]
    ).fit()
    truth = pd.Series(effects, names)
    assert res.important == list(truth.abs()[truth.abs() > 1].sort_values(ascending=False).index)
    assert sorted(res.important + res.unimportant) == sorted(names)
    np.testing.assert_allclose(res.params, truth[res.params.index], atol=1e-8)
    assert (res.upper_limits >= truth.abs() - 1e-8).all()


@pytest.mark.parametrize("intercept", [0, 1e9])
@pytest.mark.parametrize("kind", [float, np.float32])
def test_rounding_noise_is_not_an_effect(intercept, kind):
    if kind is np.float32:
        intercept = min(intercept, 100)
    rng = np.random.default_rng(0)
    effects, pairs = only(200, (7, 150), 0.3), rng.random(199) / 100

    def simulate(x):
        z = x.to_numpy()
        return kind(sum([*(z * effects / 2), *(pairs * z[1:] * z[:-1])], intercept))

    res = sb.SequentialBifurcation(simulate, sb.Factors.coded(200, "+")).fit()
    assert (sorted(res.important), res.undecided, res.threshold) == (["x150", "x7"], [], None)


def test_an_effect_equal_to_the_threshold_is_not_important():
    assert bifurcate([0.1 + 0.2, 0.31], 0.3).important == ["x2"]


def test_a_threshold_lost_in_rounding_warns():
    model = Linear([1, 64], intercept=1e17)
    with pytest.warns(sb.AssumptionWarning, match="rounding error"):
        sb.SequentialBifurcation(model, model.factors, 0.5).fit()


def test_a_negative_group_warns_and_stays_undecided():
    model = Linear(only(16, (2, 11), (9, -3)))
    with pytest.warns(sb.AssumptionWarning, match="8 factors from 'x9' to 'x16'"):
        res = sb.SequentialBifurcation(model, sb.Factors.coded(16, "+"), 1).fit()
    assert (res.important, res.undecided) == (["x2"], [f"x{i}" for i in range(9, 17)])
    assert np.isinf(res.upper_limits["x11"])
    assert "Warning: The summed effect is negative" in str(res.summary())


def test_deterministic_results_invent_no_statistics():
    res = bifurcate([4, 0, -2])
    assert res.params[res.important].to_dict() == {"x1": 4, "x3": -2}
    for statistic in (res.bse, res.tvalues, res.pvalues, res.conf_int()):
        assert statistic.isna().to_numpy().all()
    assert "std err" not in str(res.summary())


def test_every_kind_of_factor_reaches_the_simulator_in_its_own_type():
    factors = [
        {"name": "rate", "low": 100, "high": 1, "scale": "log", "sign": "-"},
        {"name": "servers", "low": 1, "high": 4, "type": "integer", "sign": "+"},
        {"name": "rule", "low": "FIFO", "high": "LIFO", "sign": "-"},
        {"name": "spare", "low": False, "high": True, "sign": "+"},
        {"name": "fixed", "low": 7, "high": 7},
        {"name": "coal", "low": 0.2, "high": 0.6, "group": "mix", "sign": "+"},
        {"name": "gas", "low": 0.8, "high": 0.4, "group": "mix"},
    ]

    def model(rate, servers, rule, spare, fixed, coal, gas):
        assert coal + gas == pytest.approx(1) and fixed == 7 and isinstance(spare, bool)
        return rate + len(range(servers)) + {"FIFO": 5, "LIFO": 0}[rule] + 10 * coal

    res = sb.SequentialBifurcation(lambda x: model(**x), factors, 1, check_signs=True).fit()
    expected = {"rate": -99, "rule": -5, "coal": 4, "gas": 4, "servers": 3}
    assert res.params[res.important].to_dict() == pytest.approx(expected)
    assert (res.unimportant, res.upper_limits["fixed"]) == (["spare", "fixed"], 0)
    assert "mix (group)" in str(res.summary())


def test_constants_cost_no_runs():
    def runs(varies):
        factors = {f"x{i}": (0, int(on), "+") for i, on in enumerate(varies)}
        return (
            sb.SequentialBifurcation(lambda x: x.sum(), factors, 0.5, interactions=False).fit().nobs
        )

    rng = np.random.default_rng(0)
    for varies in (rng.random(60) < share for share in (0.1, 0.5, 0.9)):
        assert runs(varies) == varies.sum() + 1  # Every factor matters: a run each, and one more.
    assert runs([False] * 3) == 0


@pytest.mark.parametrize("seed", range(10))
def test_several_responses_share_one_search(seed):
    rng = np.random.default_rng(seed)
    effects = (
        rng.choice([-1, 1], (40, 3)) * np.where(rng.random((40, 3)) < 0.08, 5, 0.01) * [1, 10, 100]
    )
    truth = pd.DataFrame(effects, sb.Factors.coded(40).names, ["a", "b", "c"])
    factors = sb.Factors.coded(40).to_frame()
    for name in truth:
        factors[f"sign_{name}"] = np.sign(truth[name]).to_numpy()
    thresholds = {"a": 1, "b": 10, "c": 100}
    res = sb.SequentialBifurcation(lambda x: x @ truth / 2, factors, thresholds).fit()
    for name, threshold in thresholds.items():
        assert set(res.important_for[name]) == set(truth.index[truth[name].abs() > threshold])
    pd.testing.assert_frame_equal(res.params, truth.loc[res.params.index])
    assert res.threshold == thresholds


@pytest.mark.parametrize("mangle", [lambda runs: runs, shuffled])
def test_the_table_loop_gives_the_same_answer(mangle):
    model = Linear(only(50, (3, 20, 41), (2, -3, 4)))
    direct = sb.SequentialBifurcation(model, model.factors, 1).fit()
    res, runs = table_loop(
        lambda runs: sb.SequentialBifurcation(runs, model.factors, 1),
        model,
        model.factors,
        mangle=mangle,
    )
    pd.testing.assert_series_equal(res.params, direct.params)
    pd.testing.assert_frame_equal(res.runs, direct.runs)
    assert (len(runs), res.n_rounds) == (direct.nobs, direct.n_rounds)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"threshold": -1}, "not negative"),
        ({"threshold": np.nan}, "finite"),
        ({"threshold": "1"}, "finite number"),
        ({"threshold": {"a": 1}, "response": "b"}, "no value for the response 'b'"),
        ({"split": "thirds"}, "power-of-two"),
        ({"interactions": "no"}, "True or False"),
        ({"test": "controlled"}, "SumOfSquares"),
        ({"test": sb.Bechhofer(6, 1), "threshold": 1}, "not both"),
        ({"seed": -1}, "at least 0"),
        ({"response": "x1"}, "name of a factor"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(sb.InputError, match=message):
        sb.SequentialBifurcation(lambda x: 0, sb.Factors.coded(3, "+"), **settings)


def test_unknown_signs_name_the_factors_and_the_alternative():
    with pytest.raises(sb.FactorError, match=r"'b'.*AdaptiveScreening"):
        sb.SequentialBifurcation(lambda x: 0, {"a": (0, 1, "+"), "b": (0, 1)}, 1)


def test_a_random_simulator_with_a_plain_threshold_warns():
    with pytest.warns(sb.AssumptionWarning, match="one seed only"):
        res = sb.SequentialBifurcation(lambda x, seed: x.sum() + seed, {"a": (0, 2, "+")}, 1).fit()
    assert res.params["a"] == 2
