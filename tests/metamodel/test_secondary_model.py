"""Secondary models: the fit, the reuse of runs, and the paper's three uses."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import AWKWARD_NAMES, shuffled, table_loop
from scipy import stats
from secondary import rates

import sbstats as sb

PLANE = sb.Factors({"a": (0, 4), "b": (10, 30)})
QUADRATIC = "y ~ a * b + I(a**2) + I(b**2)"
POINTS = pd.DataFrame({"a": [0.5, 2.2, 3.9, 1], "b": [12, 29, 20, 15]}, index=list("pqrs"))
MANY = sb.Factors.coded(16, "+")


def bowl(x):
    return (x["a"] - 1.234) ** 2 + (x["b"] - 17.7) ** 2 / 20 + 5


def noisy(x, seed):
    return bowl(x) + 0.3 * np.random.default_rng(seed).normal()


def sparse(x):
    return 5 * x["x3"] + 4 * x["x11"] + x["x3"] * x["x11"] + x["x3"] ** 2 + 0.01 * x.sum()


class Counted:
    def __init__(self, simulate):
        self.simulate, self.calls = simulate, 0

    def __call__(self, x):
        self.calls += 1
        return self.simulate(x)


@pytest.fixture(scope="module")
def fitted():
    return sb.SecondaryModel(noisy, PLANE, n_runs=16).fit()


@pytest.mark.parametrize("design", ["d-optimal", "minimax", "ccd"])
def test_a_quadratic_is_reproduced(design):
    res = sb.SecondaryModel(bowl, PLANE, design=design).fit()
    pd.testing.assert_series_equal(res.predict(POINTS), bowl(POINTS).rename("y"))
    assert res.params[["a^2", "b^2", "a:b"]].tolist() == pytest.approx([4, 5, 0])
    assert res.bse.isna().all() and not res.runs.duplicated(["a", "b"]).any()
    best = res.optimum("min")
    assert [*best.x, best.value] == pytest.approx([1.234, 17.7, 5], abs=1e-5)
    assert res.optimum("max").x.tolist() == [4, 30] and not best.at_bounds


def test_statistics_and_intervals_are_those_of_statsmodels(fitted):
    peer = smf.ols(QUADRATIC, fitted.runs).fit()
    expected = peer.get_prediction(POINTS).summary_frame(0.1).set_axis(POINTS.index)
    pd.testing.assert_frame_equal(fitted.predict(POINTS, interval=True, alpha=0.1), expected)
    np.testing.assert_allclose(
        fitted.get_prediction(POINTS).conf_int(obs=True), peer.get_prediction(POINTS).conf_int(True)
    )
    assert fitted.rsquared_adj == pytest.approx(peer.rsquared_adj)
    press = (peer.get_influence().resid_press ** 2).sum()
    assert fitted.rsquared_loo == pytest.approx(1 - press / peer.centered_tss)
    assert fitted.pvalues["a:b"] == pytest.approx(peer.pvalues["a:b"])
    np.testing.assert_allclose(fitted.conf_int(), fitted.ols.conf_int())


def test_predict_warns_outside_the_bounds_and_refuses_gaps(fitted):
    with pytest.warns(sb.ExtrapolationWarning, match="'b'"):
        fitted.predict({"a": 1, "b": 31})
    for bad in ({"a": 1}, {"a": 1, "b": np.nan}, [1, 20], {"a": [1, 2], "b": [20]}):
        with pytest.raises(sb.InputError):
            fitted.predict(bad)


def test_interior_runs_show_the_misfit_that_three_levels_hide():
    def simulate(x):
        return x.sum() + 0.2 * (x**3).sum()  # On -1, 0 and 1 this is a plane.

    res = sb.SecondaryModel(simulate, sb.Factors.coded(3)).fit()
    x = sb.designs.latin_hypercube(3, n_runs=200, seed=1)
    ends = res.predict(x, interval=True)
    assert x.apply(simulate, axis=1).between(ends.obs_ci_lower, ends.obs_ci_upper).mean() > 0.9
    with pytest.warns(sb.AssumptionWarning, match="poorly"):
        sb.SecondaryModel(lambda x: np.sin(5 * x["a"]), PLANE, surrogate=False).fit()


def test_a_formula_is_in_natural_units_and_pickles():
    factors = {"a b": (1, 5), "c": (1, 100), "k": (2, 2), "rule": ("F", "L"), "idle": (0, 1)}

    def simulate(x):
        return 2 + 3 * np.log(x["c"]) + 8 / x["a b"] + (x["rule"] == "L")

    formula = "cost ~ np.log(c) + I(k / Q('a b')) + rule"
    res = pickle.loads(pickle.dumps(sb.SecondaryModel(simulate, factors, formula=formula).fit()))
    assert sorted(res.params) == pytest.approx([1, 2, 3, 4])
    assert res.responses == ["cost"] and set(res.runs["idle"]) == {0.5}
    with pytest.warns(sb.ExtrapolationWarning):
        assert res({"a b": 8, "c": 1, "rule": "L"}) == pytest.approx(4)


def test_every_kind_of_factor_and_two_responses():
    rule, count, rate, constant, first, second, held = AWKWARD_NAMES[:7]
    factors = sb.Factors(
        [
            {"name": rule, "low": "FIFO", "high": "LIFO"},
            {"name": count, "low": 0, "high": 200, "type": "integer"},
            {"name": rate, "low": 100, "high": 1, "scale": "log"},
            {"name": constant, "low": 3, "high": 3},
            {"name": first, "low": 0, "high": 1, "group": "shares"},
            {"name": second, "low": 1, "high": 0, "group": "shares"},
            {"name": held, "low": 0, "high": 10},
        ]
    )

    def simulate(x):
        cost = (x[count] - 73.3) ** 2 / 1e3 + (np.log10(x[rate]) - 0.77) ** 2 + x[second] + x[held]
        return {"cost": cost + (x[rule] == "LIFO"), "wait": x[count]}

    res = sb.SecondaryModel(simulate, factors, fixed={held: 7}).fit()
    best = res.optimum("min", "cost")
    assert best.x.tolist() == ["FIFO", 73, pytest.approx(10**0.77, rel=1e-4), 3, 1, 0, 7]
    assert res(best.x) == pytest.approx(simulate(best.x))
    assert res.predict(res.runs, interval=True).shape == (res.nobs, 12)
    assert set(res.ols) == set(res.params) == {"cost", "wait"}
    assert max(map(len, str(res.summary()).splitlines())) <= 100
    res.plot_fit("wait").figure.canvas.draw()
    with pytest.raises(sb.InputError, match="response"):
        res.optimum("min")


@pytest.mark.parametrize("settings", [{}, {"design": "ccd"}, {"nuisance": ["b"]}])
@pytest.mark.parametrize("simulate", [bowl, noisy])
def test_a_table_and_a_function_agree(simulate, settings):
    def make(source):
        return sb.SecondaryModel(source, PLANE, stochastic=simulate is noisy, **settings)

    direct = make(simulate).fit()
    looped, runs = table_loop(make, simulate, PLANE, simulate is noisy, shuffled)
    pd.testing.assert_frame_equal(looped.summary_frame(), direct.summary_frame())
    assert len(runs) == direct.nobs == direct.ols.nobs
    assert sorted(make(runs[:-2]).fit().next_runs["run"]) == runs["run"][-2:].tolist()


def test_a_log_resumes_and_a_budget_holds(tmp_path):
    counted = Counted(bowl)
    for _ in range(2):
        res = sb.SecondaryModel(counted, PLANE).fit(log=tmp_path / "runs.csv")
        assert counted.calls == res.nobs
    assert sb.SecondaryModel(bowl, PLANE).fit(max_runs=9).nobs == 9
    short = sb.SecondaryModel(bowl, PLANE).fit(max_runs=4)
    assert short.status == "budget" and short.params.isna().all() and short.ols is None
    assert "Not finished" in str(short.summary())
    with pytest.raises(sb.InputError, match="not fitted"):
        short.predict(POINTS)


def test_a_table_from_another_design_is_fitted_as_it_stands():
    runs = sb.designs.latin_hypercube(PLANE, n_runs=30).round(1)
    runs["y"] = bowl(runs) + np.random.default_rng(0).normal(size=30)
    res = sb.SecondaryModel(runs, PLANE, formula=QUADRATIC).fit()
    pd.testing.assert_series_equal(res.bse, smf.ols(QUADRATIC, runs).fit().bse, check_names=False)


@pytest.mark.parametrize("design", ["d-optimal", "ccd"])
def test_valid_runs_are_reused(design):
    corners = sb.designs.fractional_factorial(PLANE).assign(y=bowl)
    fresh, counted = sb.SecondaryModel(bowl, PLANE, design=design).fit(), Counted(bowl)
    res = sb.SecondaryModel(counted, PLANE, design=design).fit(runs=corners)
    assert (res.n_reused, counted.calls) == (4, fresh.nobs - 4)
    np.testing.assert_allclose(res.predict(POINTS), bowl(POINTS))


def test_more_noisy_runs_add_to_the_earlier_ones(fitted):
    res = sb.SecondaryModel(noisy, PLANE, n_runs=30).fit(runs=fitted.runs)
    assert (res.n_reused, res.nobs, res.ols.nobs, res.runs["seed"].nunique()) == (16, 30, 30, 30)


def test_screening_runs_that_move_the_other_factors_are_not_reused():
    screened = sb.SequentialBifurcation(sparse, MANY, threshold=1).fit()
    res = sb.SecondaryModel.from_results(screened).fit()
    assert res.important == ["x3", "x11"] and res.screening is screened and not res.n_reused
    assert res.params.tolist() == pytest.approx([0, 5.01, 4.01, 1, 1, 0], abs=1e-9)
    assert not sb.SecondaryModel.from_results(screened, others="random").fit().n_reused


def test_the_runs_of_a_validation_are_reused():
    checked = sb.MetamodelValidation(sparse, MANY, important=["x3", "x11"], threshold=1).fit()
    res = sb.SecondaryModel.from_results(checked).fit()
    assert res.n_reused >= 9  # The composite design in two factors.
    assert res.params.tolist() == pytest.approx([0, 5.01, 4.01, 1, 1, 0], abs=1e-9)


def test_random_screening_runs_are_reused_when_the_others_are_random():
    screened = sb.RandomScreening(sparse, MANY, n_runs=24).fit()
    res = sb.SecondaryModel.from_results(screened, others="random").fit()
    assert res.n_reused == 24 < res.nobs < 24 + 12
    assert (np.abs(res.params - [0, 5.01, 4.01, 1, 1, 0]) < 4 * res.bse).all()


@pytest.mark.parametrize("how", ["threshold", "screening"])
def test_one_call_from_all_factors(how):
    def make(source):
        first = 1 if how == "threshold" else sb.RandomScreening(source, MANY, n_runs=20)
        return sb.SecondaryModel(source, MANY, **{how: first})

    counted = Counted(sparse)
    direct = make(counted).fit()
    assert direct.nobs == counted.calls and direct.screening.important == ["x3", "x11"]
    looped, _ = table_loop(make, sparse, MANY, mangle=shuffled)
    for res in (pickle.loads(pickle.dumps(direct)), looped):
        assert res.params.tolist() == pytest.approx([0, 5.01, 4.01, 1, 1, 0], abs=1e-9)
    assert "Not finished" in str(make(sparse).fit(max_runs=3).summary())


def test_against_data_is_chows_test(fitted):
    data = POINTS.assign(y=bowl(POINTS) + np.array([0.5, -0.2, 0.9, 0]))
    own, pooled = (
        smf.ols(QUADRATIC, d).fit() for d in (fitted.runs, pd.concat([fitted.runs, data]))
    )
    statistic = (pooled.ssr - own.ssr) / 4 / own.scale
    assert fitted.test(data).pvalue == pytest.approx(stats.f.sf(statistic, 4, own.df_resid))
    biased = data.assign(y=data["y"] + 3)
    assert fitted.test(biased).rejected and not fitted.test(biased, sigma=5).rejected
    assert "differ from the model" in str(fitted.test(biased).summary())


def test_intervals_and_tests_hold_their_level():
    repeats = 100
    assert (rates(repeats).mean() <= 0.05 + 3 * np.sqrt(0.05 * 0.95 / repeats)).all()


def test_comparing_two_simulators(fitted):
    def tilted(x, seed):
        return noisy(x, seed) + 0.05 * x["a"]

    # With shared seeds the noise cancels, so even this small a difference shows.
    found = fitted.compare(sb.SecondaryModel(tilted, PLANE, n_runs=16).fit())
    assert found.rejected and found.differences.loc["a", "y"] == pytest.approx(-0.1)
    assert "differ most" in str(found.summary()) and not fitted.compare(fitted).rejected
    exact = [sb.SecondaryModel(bowl, PLANE, design=d).fit() for d in ("ccd", "d-optimal")]
    assert not exact[0].compare(exact[1]).rejected
    with pytest.raises(sb.InputError, match="same bounds"):
        fitted.compare(sb.SecondaryModel(bowl, {"a": (0, 5), "b": (10, 30)}).fit())


def test_one_model_feeds_another():
    first = sb.SecondaryModel(bowl, PLANE, response="load").fit()
    second = sb.SecondaryModel(lambda x: x["load"] * x["c"], {"load": (5, 15), "c": (1, 2)}).fit()
    chain = first.feed(second)
    assert chain.factors.names == ["a", "b", "c"]
    np.testing.assert_allclose(chain.predict(POINTS.assign(c=2)), 2 * bowl(POINTS))
    with pytest.warns(sb.ExtrapolationWarning, match="load"):
        assert chain({"a": 4, "b": 30, "c": 1}) == pytest.approx(bowl({"a": 4, "b": 30}))
    with pytest.raises(sb.InputError, match="links"):
        second.feed(first)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"important": None}, "1 to 20"),
        ({"important": []}, "1 to 20"),
        ({"important": ["x0"]}, "x0"),
        ({"n_runs": 5}, "6 terms"),
        ({"design": "ccd", "n_runs": 9}, "own size"),
        ({"weight": len}, "minimax"),
        ({"design": "minimax", "weight": lambda x: -x["x1"]}, "negative"),
        ({"design": "minimax", "weight": lambda x: 0 * x["x1"]}, "zero"),
        ({"threshold": 1}, "one kind"),
        ({"fixed": {"x1": 0}}, "also fixed"),
        ({"fixed": {"x3": 2}}, "from -1 to 1"),
        ({"formula": "x1 + x3"}, "not in important"),
        ({"formula": "x1 + typo"}, "typo"),
        ({"formula": "np.log(y) ~ x1"}, "left side"),
        ({"formula": "np.log(x1)"}, "not finite"),
        ({"formula": "x1 + I(2 * x1)"}, "apart"),
        ({"formula": "x1 + I(x1**3)", "design": "ccd"}, "apart"),
    ],
)
def test_bad_settings_cost_no_run(settings, words):
    counted = Counted(sum)
    with pytest.raises(sb.InputError, match=words):
        settings = {"important": ["x1", "x2"], **settings}
        sb.SecondaryModel(counted, sb.Factors.coded(21), **settings).fit()
    assert not counted.calls


def test_predicting_at_another_value_of_a_fixed_factor_warns():
    factors = {"a": (0, 1), "c": (0, 1), "rule": ("A", "B")}
    fixed = {"c": 0, "rule": "A"}
    res = sb.SecondaryModel(lambda x: x["a"] + 5 * x["c"], factors, ["a"], fixed=fixed).fit()
    assert res.predict({"a": 1, **fixed}).iloc[0] == pytest.approx(1)
    with pytest.warns(sb.ExtrapolationWarning, match="'c' fixed at another value"):
        res.predict({"a": 1, "c": 1})
