"""Validations of a screening that judged the factors by their total effects."""

import numpy as np
import pytest

import sbstats as sb

FACTORS = sb.Factors.coded(12)
CLAIMS = [sb.MetamodelValidation, sb.ExtremesValidation, sb.FactorialValidation]


def quadratic(x):
    return 3 * x["x2"] + 5 * x["x5"] ** 2 + 4 * x["x7"] * x["x11"]


def two_responses(x):
    return {"y": quadratic(x), "z": 200 * x["x5"] - 100 * x["x1"]}


@pytest.mark.parametrize("method", CLAIMS)
@pytest.mark.parametrize("simulate", [quadratic, two_responses])
@pytest.mark.parametrize("criterion", [{}, {"share": 0.02}], ids=str)
def test_a_right_answer_without_a_threshold_passes(method, simulate, criterion):
    res = sb.screen(simulate, FACTORS, **criterion)
    check = method.from_results(res).fit()
    assert check.passed and check.model.threshold == res.threshold


def test_two_levels_do_not_judge_a_curved_effect():
    # At the corners x9 has no effect at all, though its averaged effect is 16/3.
    res = sb.screen(lambda x: quadratic(x) + 4 * x["x9"] * (1 - x["x5"] ** 2), FACTORS, 1)
    check = sb.FactorialValidation.from_results(res).fit()
    expected = {"x2": "confirmed"} | dict.fromkeys(["x5", "x7", "x9", "x11"], "not tested")
    assert check.summary_frame()["verdict"].to_dict() == expected and check.passed


def test_a_list_of_curved_effects_alone_is_not_a_pass():
    res = sb.screen(lambda x: 5 * x["x5"] ** 2, FACTORS, 1)
    check = sb.FactorialValidation.from_results(res).fit()
    assert res.important == ["x5"] and (check.passed, check.rejected) == (False, None)


def test_a_quadratic_that_fails_is_not_blamed_on_the_list():
    res = sb.screen(lambda x: 5 * np.sin(np.pi * x["x5"]), FACTORS, 1)
    check = sb.MetamodelValidation.from_results(res).fit()
    assert check.rejected and "can still be right" in " ".join(str(check.summary()).split())


def test_a_factor_taken_off_the_list_is_missed():
    res = sb.screen(quadratic, FACTORS)
    shorter = [name for name in res.important if name != "x2"]
    check = sb.FactorialValidation.from_results(res, important=shorter, suspects=["x2"]).fit()
    assert check.rejections["suspects"] and "AdaptiveScreening" not in str(check.summary())


def test_random_output_gets_new_seeds():
    def simulate(x, seed):
        return 3 * x["x2"] + 0.1 * np.random.default_rng(seed).normal()

    res = sb.screen(simulate, FACTORS, 1)
    check = sb.FactorialValidation.from_results(res).fit()
    assert check.passed and not set(check.runs["seed"]) & set(res.runs["seed"])


def test_a_ranking_needs_a_threshold():
    ranked = sb.RandomScreening(lambda x: x["x2"], FACTORS).fit()
    with pytest.raises(sb.InputError, match="Pass threshold="):
        sb.ExtremesValidation.from_results(ranked)


@pytest.mark.parametrize("method", [*CLAIMS, sb.NormalityCheck])
def test_a_curve_is_refused_before_any_run(method):
    res = sb.screen(lambda x: x["x1"] * np.arange(5.0), FACTORS)
    with pytest.raises(sb.InputError, match="fixing_error"):
        method.from_results(res)
