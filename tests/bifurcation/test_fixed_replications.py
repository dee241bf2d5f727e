"""The t test, the search with no delta, and outputs that tie."""

import numpy as np
import pytest
import replications as study
from error_rates import linear, only, repeat
from scipy import stats

import sbstats as sb
from sbstats.exceptions import AssumptionWarning, InputError

EIGHT = sb.Factors.coded(8, "+")


@pytest.mark.parametrize("effect", [2, 3.5])
def test_the_t_test_has_the_power_of_a_noncentral_t(effect):
    exact = study.t_test_power(effect)
    found = np.mean(study.t_test_rate(effect, 200))
    assert found == pytest.approx(exact, abs=3.5 * np.sqrt(exact * (1 - exact) / 200))


@pytest.mark.parametrize("seed", range(12))
def test_the_t_test_agrees_with_scipy(seed):
    def simulate(x, seed):
        return (1.4 + study.normal(seed) / 2) * x["x1"].to_numpy()

    one, test = sb.Factors.coded(1, "+"), sb.TTest(2, replications=6)
    res = sb.SequentialBifurcation(simulate, one, test=test, vectorized=True, seed=seed).fit()
    by_seed = res.runs.pivot(index="seed", columns="x1", values="y")
    test = stats.ttest_1samp(by_seed[1] - by_seed[-1], 2, alternative="greater")
    assert res.nobs == 12 and bool(res.important) == (test.pvalue < 0.05)


def test_the_t_test_leaves_open_what_the_noise_hides():
    fits = repeat(linear(only(8, [3], 2), sd=50), 8, 60, test=sb.TTest(1))
    # The noise drowns the effect, so each one-sided test gives a verdict at its level of 5%.
    assert study.within(["x3" not in fit.undecided for fit in fits], 0.1)
    assert "noise leaves" in str(next(fit for fit in fits if fit.undecided).summary())


@pytest.mark.parametrize(
    "test", [sb.Bechhofer(sigma=1), sb.SumOfSquares(sigma=1), sb.TTest()], ids=repr
)
def test_with_no_delta_the_largest_factors_come_first(test):
    effects, factors = only(64, (6, 21, 41), (60, 30, 15)), sb.Factors.coded(64, "+")
    per_level = 2 * getattr(test, "replications", 1)

    def fit(max_runs=None, **settings):
        model = sb.SequentialBifurcation(
            linear(effects), factors, test=test, vectorized=True, **settings
        )
        return model.fit(max_runs=max_runs)

    short, whole, stopped = fit(9 * per_level), fit(), fit(threshold=22)
    assert short.important == ["x6"] and "x21" in short.undecided and not short.converged
    assert whole.important[:3] == ["x6", "x21", "x41"] and whole.limit_history.iloc[-1] < 15
    assert stopped.important == ["x6", "x21"] and stopped.nobs < whole.nobs
    assert 15 < stopped.upper_limits["x41"] <= 22


@pytest.mark.parametrize(
    "make",
    [
        sb.SumOfSquares,
        lambda: sb.Bechhofer(6),
        lambda: sb.TTest(-1),
        lambda: sb.TTest(1, replications=1),
        lambda: sb.TTest(1, alpha=0.7),
        lambda: sb.SequentialBifurcation(lambda x: 0, EIGHT, 1, test=sb.TTest(1)),
    ],
)
def test_bad_settings_are_refused(make):
    with pytest.raises(InputError):
        make()


@pytest.mark.parametrize("output", ["0/1", "a loss of 1,000 or 0", "a rare loss and a fixed cost"])
def test_controlled_keeps_its_power_on_outputs_that_tie(output):
    lower, upper = study.OUTPUTS[output][2]
    fits = repeat(study.stepped(output, upper), 3, 20, test=sb.Controlled(lower, upper))
    assert study.within(["x3" not in fit.important for fit in fits], 0.1)
    assert all((fit.upper_limits > 0).all() for fit in fits)


@pytest.mark.parametrize(
    ("method", "settings"),
    [
        (sb.SequentialBifurcation, {"test": sb.TTest(0.1)}),
        (sb.GroupScreening, {"threshold": 0.1}),
        (sb.ExpertScreening, {"threshold": 0.1}),
    ],
)
def test_a_few_tied_replications_prove_nothing(method, settings):
    def simulate(x, seed):
        return (study.uniform(seed) < 0.5) * 1.0

    factors = EIGHT.to_frame().assign(belief="unimportant")
    res = method(simulate, factors, vectorized=True, **settings).fit()
    # With no event in ten replications, the exact 95% limit on the rate is 1 - 0.05 ** 0.1.
    assert not res.unimportant and (res.upper_limits > 1 - 0.05**0.1).all()


@pytest.mark.parametrize(
    "test", [sb.Controlled(50, 150), sb.TTest(1), sb.IndifferenceZone(1, 1)], ids=repr
)
def test_a_response_that_never_moves_warns(test):
    with pytest.warns(AssumptionWarning) as caught:
        sb.SequentialBifurcation(lambda x, seed: 0.0, EIGHT, test=test).fit()
    assert any("Use more replications" in str(warning.message) for warning in caught)


def test_output_that_never_varies_is_not_taken_for_certain_in_silence():
    def simulate(x, seed):
        return 3.5 * x["x3"]

    with pytest.warns(AssumptionWarning, match="Replication never changed 'y'"):
        sb.SequentialBifurcation(simulate, EIGHT, test=sb.TTest(1)).fit()
    for model in (
        sb.SequentialBifurcation(simulate, EIGHT, test=sb.Controlled(1, 2)),
        sb.GroupScreening(simulate, EIGHT, 1),
    ):
        res = model.fit()
        assert res.important == ["x3"] and "Replication never changed" in str(res.summary())


def test_a_fixed_response_beside_a_random_one_costs_no_runs():
    def simulate(x, seed):
        return {"cost": 3.5 * x["x3"], "wait": 3 * x["x3"] + np.random.default_rng(seed).normal()}

    res = sb.SequentialBifurcation(simulate, EIGHT, test=sb.Controlled(1, 2)).fit()
    assert res.nobs == 5 * 8 and "Replication never changed 'cost'" in str(res.summary())


def test_a_test_in_the_place_of_the_threshold_is_named():
    with pytest.raises(InputError, match=r"Write test=TTest"):
        sb.SequentialBifurcation(lambda x: 0, EIGHT, sb.TTest(1))


def test_continuous_noise_that_cancels_is_certainty():
    def simulate(x, seed):
        return 3 * x["x3"].to_numpy() + study.normal(seed)

    (res,) = repeat(simulate, 8, 1, test=sb.Controlled(0.05, 0.15))
    assert (res.important, res.nobs, res.bse["x3"]) == (["x3"], 5 * 8, 0)


def test_single_runs_of_a_0_1_output_warn_even_if_no_sum_is_zero():
    model = sb.SequentialBifurcation(
        lambda x, seed: float(x["x3"] < 0), EIGHT, test=sb.SumOfSquares(8)
    )
    with pytest.warns(AssumptionWarning) as caught:
        model.fit()
    assert any("0/1 outputs" in str(warning.message) for warning in caught)
