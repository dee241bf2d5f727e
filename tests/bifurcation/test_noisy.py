"""The four tests for noisy output: smaller versions of benchmarks/error_rates.py."""

import error_rates as study
import numpy as np
import pandas as pd
import pytest
from helpers import only, shuffled, table_loop
from scipy import optimize, stats

import sbstats as sb
from sbstats.bifurcation.rules.bechhofer import bechhofer_constant
from sbstats.bifurcation.rules.controlled import constants

TESTS = [
    sb.SumOfSquares(8, 1),
    sb.SumOfSquares(8),
    sb.Bechhofer(8, 1),
    sb.IndifferenceZone(5, 1),
    sb.IndifferenceZone(5, 1, method="basic"),
    sb.Controlled(4, 8),
    sb.Controlled(4, 8, power_per="step", common_random_numbers=False),
]


def noisy(effects, sd=1.0):
    def simulate(x, seed):
        own = np.random.default_rng([seed, *(x.to_numpy() > 0).astype(int)]).normal()
        return x.to_numpy() @ effects / 2 + sd * own

    return simulate


def error(values):
    return np.std(values, ddof=1) / np.sqrt(len(values))


def assert_intervals_cover(fits, effects):
    """After selection, the 95% intervals of the reported factors hold at least 90% of the time."""
    share, share_error = study.coverage(fits, effects)
    assert share >= 0.9 - 2 * share_error


@pytest.mark.parametrize("column", study.TABLES_3_AND_4, ids=str)
def test_tables_3_and_4(column, monkeypatch):
    known, delta, alpha = column
    fits = study.paper_setting(sb.SumOfSquares(delta, 1.0 if known else None, alpha), delta, 100)
    monkeypatch.setattr(study, "paper_setting", lambda *_: fits)  # They serve both checks.
    _, distance = study.table_column(column, 100)
    assert np.abs(distance).max() < 3.5
    if column in [(True, 6, 0.05), (True, 6, 0.0005), (False, 6, 0.05)]:
        assert_intervals_cover(fits[:30], only(256, (1, 86, 241), 6))


def test_bechhofer_constant_and_limits():
    assert bechhofer_constant(10, 0.05) == pytest.approx(3.9378, abs=1e-4)
    assert bechhofer_constant(2, 0.05) == pytest.approx(stats.norm.ppf(0.95) * np.sqrt(2))
    fits = study.paper_setting(sb.Bechhofer(6, 1), 6, 200)
    holds = [(fit.upper_limits[["x1", "x86", "x241"]] >= 6).mean() for fit in fits]
    runs = [fit.nobs for fit in fits]
    assert np.mean(holds) > 0.95 - 3 * error(holds)
    assert abs(np.mean(runs) - 23.8) < 3 * error(runs) + 0.1
    assert_intervals_cover(fits[:30], only(256, (1, 86, 241), 6))


@pytest.mark.parametrize("threshold", study.CHENG_RUNS)
def test_run_counts_of_chengs_example(threshold):
    for method, reference in zip(
        ("bifurcation", "basic"), study.CHENG_RUNS[threshold], strict=True
    ):
        fits = study.cheng(threshold, method, 60)
        runs = [fit.nobs for fit in fits]
        # The reference is itself a mean of 400.
        assert abs(np.mean(runs) - reference) < 3.5 * error(runs) * np.sqrt(1 + 60 / 400)
        if method == "bifurcation":
            assert_intervals_cover(fits[:30], sb.datasets.load_cheng().effects.to_numpy())


def test_constants_of_the_controlled_test():
    a0, r0 = constants(0.05, 0.1, 5)
    assert (a0 / 2, 2 + 2 * r0) == pytest.approx((3.3734, 3.2031), abs=2e-3)
    for n0 in (2, 5, 30):  # The general solution meets the closed form.
        assert constants(0.05, 0.0500001, n0) == pytest.approx(constants(0.05, 0.05, n0), rel=1e-3)


@pytest.mark.parametrize("places", study.CONTROLLED_RUNS)
def test_run_counts_of_the_controlled_test(places):
    runs = study.controlled_runs(places, 50)
    assert abs(np.mean(runs) - study.CONTROLLED_RUNS[places]) < 3.5 * error(runs)


def test_controlled_holds_its_size_and_power_per_factor():
    found = [study.tally(study.controlled_rate(study.awkward, e, 60), [41])[:, 0] for e in (2, 4)]
    assert found[0].mean() <= 0.05 + 2 * np.sqrt(0.05 * 0.95 / 60)
    assert found[1].mean() >= 0.9 - 2 * np.sqrt(0.9 * 0.1 / 60)


def test_controlled_holds_its_size_for_a_lone_factor():
    fits = study.repeat(study.linear(np.array([2.0]), 2), 1, 400, test=sb.Controlled(2, 4))
    assert np.mean([bool(fit.important) for fit in fits]) <= 0.05 + 2 * np.sqrt(0.05 * 0.95 / 400)


@pytest.mark.parametrize("combination", [1, 5])
def test_one_search_for_two_responses_saves_a_quarter(combination):
    joint, first, second = study.joint_and_separate(combination, 20).T
    excess = joint - 0.75 * (first + second)
    assert excess.mean() < 2 * error(excess)


def test_noise_elsewhere_on_the_path_does_not_drop_a_plainly_large_effect():
    # The published rule misses an effect of any size about 2.5% of the time (Table 3).
    simulate = study.linear(only(256, (1, 241), 30))
    fits = study.repeat(simulate, 256, 150, test=sb.SumOfSquares(10, 1), interactions=False)
    assert study.tally(fits, (1, 241))[:, :2].all()


def test_the_intervals_of_controlled_cover_near_its_thresholds():
    near = only(64, (3, 20, 41, 60), (2.5, 3, 3.5, 4))
    fits = study.repeat(study.linear(near, 2), 64, 30, test=sb.Controlled(2, 4))
    assert_intervals_cover(fits, near)


@pytest.mark.parametrize("test", TESTS, ids=repr)
@pytest.mark.parametrize("interactions", [False, True])
def test_each_test_works_from_a_function_and_a_shuffled_table(test, interactions):
    effects = only(11, (3, 11), (14, -12))
    factors = sb.Factors.coded(11, np.where(effects < 0, "-", "+"))

    def make(source):
        return sb.SequentialBifurcation(source, factors, test=test, interactions=interactions)

    direct = make(noisy(effects)).fit()
    res, _ = table_loop(make, noisy(effects), factors, seeded=True, mangle=shuffled)
    assert direct.important[:2] in (["x3", "x11"], ["x11", "x3"])
    assert direct.params["x11"] == pytest.approx(-12, abs=4 * np.sqrt(2))
    pd.testing.assert_frame_equal(res.summary_frame(), direct.summary_frame())
    ends = direct.conf_int(0.2)
    excludes_zero = (ends[0] > 0) | (ends[1] < 0)
    assert excludes_zero.equals(direct.pvalues < 0.2)
    seeds = direct.runs["seed"]
    is_common = isinstance(test, sb.Controlled) and test.common_random_numbers
    assert seeds.is_unique != is_common and seeds.between(0, 2**31 - 1).all()


@pytest.mark.parametrize("test", TESTS, ids=repr)
@pytest.mark.parametrize("size", [1, 2, 21])
def test_zero_variance_works(test, size):
    res = sb.SequentialBifurcation(
        noisy(only(size, [size], 12), 0), sb.Factors.coded(size, "+"), test=test
    ).fit()
    assert (res.important, res.params[f"x{size}"], res.converged) == ([f"x{size}"], 12, True)
    assert "nan" not in str(res.summary())


@pytest.mark.parametrize("test", TESTS, ids=repr)
def test_each_test_tells_two_responses_apart(test):
    first, second = noisy(only(12, [2], 16)), noisy(only(12, (2, 9), (16, -16)))
    factors = sb.Factors.coded(12).to_frame().assign(sign_a="+", sign_b=["+"] * 8 + ["-"] * 4)
    res = sb.SequentialBifurcation(
        lambda x, seed: {"a": first(x, seed), "b": second(x, seed + 1)}, factors, test=test
    ).fit()
    assert "x2" in res.important_for["a"] and {"x2", "x9"} <= set(res.important_for["b"])
    assert res.params.loc["x9", "b"] == pytest.approx(-16, abs=4)
    assert list(res.conf_int()) == [("a", 0), ("a", 1), ("b", 0), ("b", 1)]


def test_known_sigma_gives_the_derived_standard_error():
    for interactions, expected in ((False, 3 * np.sqrt(2)), (True, 3)):
        res = sb.SequentialBifurcation(
            noisy(only(8, [8], 60), 3),
            sb.Factors.coded(8, "+"),
            test=sb.SumOfSquares(10, 3),
            interactions=interactions,
        ).fit()
        assert res.bse["x8"] == pytest.approx(expected)
        assert res.nobs == 5 * (1 + interactions)  # With mirrors, the extremes are run twice.


def test_sigma_interval_ends_where_the_sum_of_squares_is_critical():
    y = {0: 0.4, 1: -0.5, 2: 9.6, 4: 8.9}  # By level, on the path of the second of four factors.
    res = sb.SequentialBifurcation(
        lambda x: y[int((x > 0).sum())],
        sb.Factors.coded(4, "+"),
        test=sb.SumOfSquares(8),
        interactions=False,
    ).fit()

    def squares(sigma):
        """Equations 17 and 18, as least squares in a start and steps that are not negative."""
        target = np.array(list(y.values())) - 8 * sigma * np.array([0, 0, 1, 1])
        fit = optimize.lsq_linear(np.tril(np.ones((4, 4))), target, ([-np.inf, 0, 0, 0], np.inf))
        return 2 * fit.cost / sigma**2

    low, high = res.sigma_intervals.loc["x2"]
    assert low < high
    assert [squares(low), squares(high)] == pytest.approx([stats.chi2.ppf(0.9, 3)] * 2, rel=1e-4)


def test_delta_below_equation_20_is_refused():
    # Table 4 has delta = 6 only with alpha = 0.05; sqrt(2 chi2(0.99, 9)) = 6.583.
    with pytest.raises(sb.InputError, match=r"smallest allowed is 6\.59"):
        sb.SequentialBifurcation(
            lambda x: 0, sb.Factors.coded(256, "+"), test=sb.SumOfSquares(6, alpha=0.005)
        )


@pytest.mark.parametrize("test", TESTS, ids=repr)
@pytest.mark.parametrize("budget", [1, 9, 30])
def test_a_budget_leaves_factors_undecided(test, budget):
    model = sb.SequentialBifurcation(
        noisy(only(64, (5, 30, 60), 12)), sb.Factors.coded(64, "+"), test=test
    )
    res = model.fit(max_runs=budget)
    assert res.nobs <= budget and not res.converged
    assert {"x5", "x30", "x60"} <= {*res.important, *res.undecided} and res.undecided
    assert "Not finished" in str(res.summary())


@pytest.mark.parametrize(
    "make",
    [
        lambda: sb.SumOfSquares(0),
        lambda: sb.SumOfSquares(8, -1),
        lambda: sb.Bechhofer(8, None),
        lambda: sb.Bechhofer(8, 1, 0.95),
        lambda: sb.IndifferenceZone(1, 0),
        lambda: sb.IndifferenceZone(1, 1, n0=1),
        lambda: sb.Controlled(4, 2),
        lambda: sb.Controlled({"a": 1}, {"b": 2}),
        lambda: sb.Controlled(2, 4, power=90),
        lambda: sb.Controlled(2, 4, power_per="group"),
    ],
)
def test_bad_settings_are_refused(make):
    with pytest.raises(sb.InputError):
        make()
