"""How screen() chooses its method, and the sign check of bifurcation."""

import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import Linear, only, shuffled, table_loop

import sbstats as sb
from sbstats.screening.automatic import AutomaticScreening

EFFECTS = only(128, (5, 6, 70, 100), (3, -3, 4, 2))
ANSWER = {"x5", "x6", "x70", "x100"}
ALL_PLUS = sb.Factors.coded(128, "+")


def words(res):
    return " ".join(str(res.summary()).split())


def noisy_without_seed(sd=0.2):
    rng = np.random.default_rng(0)
    return lambda x: x @ EFFECTS / 2 + rng.normal(0, sd)


def test_right_signs_get_bifurcation_with_its_exact_effects():
    model = Linear(EFFECTS)
    res = sb.screen(model, model.factors, 1)
    assert len(model.calls) == res.nobs
    assert isinstance(res, sb.BifurcationResults) and set(res.important) == ANSWER
    assert res.sign_check.passed and "Chosen: sequential bifurcation" in words(res)
    assert res.params[res.important].to_dict() == pytest.approx(
        {"x70": 4, "x5": 3, "x6": -3, "x100": 2}
    )
    assert np.allclose(res.total_effects, np.abs(EFFECTS), atol=0.05)
    assert res.fixing_error < 0.05 / np.sqrt(12)  # That of a total effect within this tolerance.
    assert res.ranking[0] == "x70" and res.probabilities["x70"] > 0.99


def test_signs_do_not_hide_a_curved_effect():
    res = sb.screen(lambda x: 3 * x["x5"] + 4 * x["x9"] ** 2, sb.Factors.coded(60, "+"), 1)
    assert set(res.important) == {"x5", "x9"} and isinstance(res, sb.AdaptiveResults)


@pytest.mark.filterwarnings("ignore:Failures are frequent")
def test_a_run_that_bifurcation_needs_may_fail():
    def simulate(x):
        return np.nan if (x.abs() == 1).all() and x["x1"] > 0 else Linear(EFFECTS)(x)

    res = sb.screen(simulate, Linear(EFFECTS).factors, 1, on_failure="skip")
    assert set(res.important) == ANSWER and "a run that failed" in words(res)


def test_a_model_declared_deterministic_repeats_no_point():
    model = Linear(EFFECTS)
    sb.screen(model, model.factors, 1, stochastic=False)
    assert len(set(model.calls)) == len(model.calls)


def test_unknown_signs_get_adaptive_screening():
    res = sb.screen(Linear(EFFECTS), sb.Factors.coded(128), 1)
    assert isinstance(res, sb.AdaptiveResults) and set(res.important) == ANSWER
    assert "Chosen" not in words(res)
    res = sb.screen(lambda x: 3 * x["x1"], sb.Factors.coded(3, ["+", "", ""]), 1)
    assert "the sign is unknown for 2 factors" in words(res)


@pytest.mark.parametrize("effects", [EFFECTS, only(128, (5, 6, 70, 100), (3, 2, -4, 2))])
def test_wrong_signs_are_survived_and_named(effects):
    model = Linear(effects)
    res = sb.screen(model, ALL_PLUS, 1)
    assert set(res.important) == ANSWER and res.converged
    assert res.nobs == len(model.calls)
    assert f"The given sign is wrong for 'x{np.argmin(effects) + 1}'" in words(res)


def test_a_random_function_without_a_seed_is_noticed(tmp_path):
    signs = Linear(EFFECTS).factors
    res = sb.screen(noisy_without_seed(), signs, 1, log=tmp_path / "runs.csv")
    assert set(res.important) == ANSWER and "random although it has no seed" in words(res)
    again = sb.screen(lambda x: 1 / 0, signs, 1, log=tmp_path / "runs.csv")
    pd.testing.assert_series_equal(again.params, res.params)


def test_floating_point_jitter_is_not_randomness():
    simulate = noisy_without_seed(1e-13)
    res = sb.screen(lambda x: 50 + simulate(x), Linear(EFFECTS).factors, 1)
    assert isinstance(res, sb.BifurcationResults)


def test_several_responses():
    other = only(128, (9, 70), (30, -50))

    def simulate(x):
        return {"a": x @ EFFECTS / 2, "b": x @ other / 2}

    res = sb.screen(simulate, ALL_PLUS, {"a": 1, "b": 10})
    assert set(res.important_for["a"]) == ANSWER and res.important_for["b"] == ["x70", "x9"]


def test_the_table_loop_follows_the_handover():
    model = Linear(EFFECTS)
    expected = sb.screen(model, ALL_PLUS, 1)

    def make(runs):
        return AutomaticScreening(runs, ALL_PLUS, 1)

    res, runs = table_loop(make, model, ALL_PLUS, mangle=shuffled)
    assert set(res.important) == ANSWER and len(runs) == res.nobs == expected.nobs


@pytest.mark.filterwarnings("ignore::sbstats.AssumptionWarning")
@pytest.mark.parametrize("budget", [1, 5, 9, 13, 21, 25, 29, 33, 41, 57])
def test_a_budget_is_kept_and_nothing_false_is_reported(budget):
    model = Linear(EFFECTS)
    res = sb.screen(model, ALL_PLUS, 1, max_runs=budget)
    assert len(model.calls) <= budget and set(res.important) <= ANSWER
    assert not res.converged or set(res.important) == ANSWER


def test_without_a_threshold_it_goes_by_share_also_within_a_budget():
    model = Linear(EFFECTS)
    res = sb.screen(model, ALL_PLUS)
    assert set(res.important) == ANSWER
    assert np.allclose(res.total_indices, EFFECTS**2 / (EFFECTS**2).sum(), atol=0.01)
    assert set(sb.screen(model, ALL_PLUS, share=0.2).important) >= {"x70"}
    assert set(sb.screen(model, ALL_PLUS, max_runs=80).important) == ANSWER


@pytest.mark.filterwarnings("ignore::sbstats.AssumptionWarning")
@pytest.mark.parametrize("seed", range(4))
def test_a_random_count_without_a_seed_is_noticed_although_repeats_often_agree(seed):
    rng = np.random.default_rng(seed)
    res = sb.screen(lambda x: rng.poisson(2.2 + 2 * x["x1"]), sb.Factors.coded(4), 2, seed=seed)
    assert "random although it has no seed" in words(res) and res.important == ["x1"]


def test_a_deterministic_count_is_repeated_only_a_few_times():
    calls = []

    def simulate(x):
        calls.append(tuple(x))
        return round(50 + 20 * x["x1"])

    res = sb.screen(simulate, sb.Factors.coded(10), 5)
    assert res.important == ["x1"] and 1 < len(calls) - len(set(calls)) <= 10


class TestSignCheck:
    def test_effects_that_cancel_fail_it_and_become_undecided(self):
        model = sb.SequentialBifurcation(Linear(EFFECTS), ALL_PLUS, 1, check_signs=True)
        with pytest.warns(sb.AssumptionWarning, match="sign check failed"):
            res = model.fit()
        assert not res.sign_check.passed and "Sign check: failed" in words(res)
        assert res.important == ["x70", "x100"] and {"x5", "x6"} <= set(res.undecided)

    def test_it_says_when_small_effects_blur_it_and_screen_goes_on(self):
        effects = np.r_[np.full(64, 0.1), np.zeros(64)]
        effects[[5, 40]] = -1.3, 4  # With the fifteen small effects beside it, x6 sums to 0.2.
        effects[64::16] = 0.7
        model = Linear(effects)
        res = sb.SequentialBifurcation(model, ALL_PLUS, 1, check_signs=True).fit()
        assert res.important == ["x41"] and "passed, but coarse" in words(res)
        closer = sb.screen(model, ALL_PLUS, 1)
        assert closer.important == ["x41", "x6"] and "coarse" not in words(closer)

    @pytest.mark.filterwarnings("ignore::sbstats.AssumptionWarning")
    def test_small_groups_with_large_sums_do_not_mask_a_wrong_sign(self):
        effects = np.r_[np.zeros(64), np.full(64, 2.1 / 63)]
        effects[:64:8], effects[100] = 0.95, -2
        # The eight small groups allow squares of 7.2, and the hidden effect adds 4. So with equal
        # weights the power is about P(chi2(5) > 12.4 * 7.2 / 11.2) = 0.16. With a quarter of the
        # weight on those groups it is about P(chi2(5) > 12.4 * 0.45 / 4.45) = 0.94.
        repeats, power = 60, 0.94
        models = [
            sb.SequentialBifurcation(Linear(effects), ALL_PLUS, 1, check_signs=True, seed=seed)
            for seed in range(repeats)
        ]
        noticed = np.mean([not model.fit().sign_check.passed for model in models])
        assert noticed >= power - 3 * np.sqrt(power * (1 - power) / repeats)

    def test_false_alarms_are_rare_among_many_small_effects(self):
        repeats, alarms = 100, 0
        for seed in range(repeats):
            rng = np.random.default_rng(seed)
            model = Linear(rng.permutation(4 / np.arange(1, 129) ** 1.5))
            fit = sb.SequentialBifurcation(model, ALL_PLUS, 1, check_signs=True, seed=seed).fit
            with warnings.catch_warnings(action="ignore"):
                check = fit().sign_check
            alarms += not check.passed
            assert check.nobs <= 10
        assert alarms / repeats <= 0.05 + 2 * np.sqrt(0.05 * 0.95 / repeats)


@pytest.mark.filterwarnings("ignore::sbstats.AssumptionWarning")
@pytest.mark.parametrize("budget", [12, 15, 19, 23, 30])
def test_a_budget_that_ends_after_a_failed_check_clears_no_hidden_factor(budget):
    for seed in range(5):
        model = Linear(only(60, (7, 8, 30), (4, -4, 6)))
        res = sb.screen(model, sb.Factors.coded(60, "+"), 1, max_runs=budget, seed=seed)
        assert "x30" in res.important and not {"x7", "x8"} & set(res.unimportant)
        assert (
            set(res.important) == {"x7", "x8", "x30"} if res.converged else "max_runs" in words(res)
        )


def test_a_slope_measured_in_a_corner_does_not_overrule_the_check():
    try:
        water = sb.datasets.load_water_network("demand")
    except ImportError as error:
        pytest.skip(str(error))
    # By brute force, J-302 has 1.33 times the threshold. In bifurcation's corner it has 0.94.
    assert "J-302" in sb.screen(water.simulate, water.factors, water.threshold).important
