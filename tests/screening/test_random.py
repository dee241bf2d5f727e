"""Random screening: its searches, its error rate, its nuisance factors and its tables."""

import pickle
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import AWKWARD_NAMES, Linear, only, run_elsewhere, shuffled, table_loop
from scipy import stats

import sbstats as sb
from sbstats.designs.supersaturated import supersaturated
from sbstats.screening.random import subsets
from sbstats.screening.random.selection import select, standardise

FACTORS = sb.Factors.coded(12)


def noisy(x, seed):
    return 4 * x["x2"] - 3 * x["x9"] + 0.3 * np.random.default_rng(seed).normal()


def rss(x, y, columns):
    return np.linalg.lstsq(x[:, list(columns)], y, rcond=None)[1][0]


def test_the_searches_agree_with_least_squares():
    rng = np.random.default_rng(0)
    x, y = standardise(rng.normal(size=(10, 12))), standardise(rng.normal(size=(10, 2)))
    best, swapped = subsets.best_subsets(x, y, 3), subsets.stepwise(x, y, 3)
    for size in (1, 2, 3):
        least = [min(rss(x, v, c) for c in combinations(range(12), size)) for v in y.T]
        assert best.rss[size - 1] == pytest.approx(least)
    found = swapped.subsets[2]
    assert swapped.rss[2, 0] == pytest.approx(rss(x, y[:, 0], found))
    neighbours = [c for c in combinations(range(12), 3) if len(set(c) & set(found)) == 2]
    assert min(rss(x, y[:, 0], c) for c in neighbours) >= swapped.rss[2, 0]


def test_pure_noise_selects_at_most_alpha_of_the_time():
    x, rng, repeats = supersaturated(30, 15), np.random.default_rng(1), 300
    rate = np.mean([bool(select(x, rng.normal(size=15), seed=rng).columns) for _ in range(repeats)])
    assert abs(rate - 0.05) <= 3 * np.sqrt(0.05 * 0.95 / repeats)


@pytest.mark.parametrize("seed", range(5))
def test_best_subset_finds_6_of_20_in_15_runs(seed):
    rng = np.random.default_rng(seed)
    effects = only(20, 1 + rng.choice(20, 6, replace=False), rng.normal(size=6))
    model = Linear(effects, intercept=50)
    res = sb.RandomScreening(model, model.factors, n_important=6, method="best-subset").fit()
    assert res.nobs == len(model.calls) == 15
    truth = pd.Series(effects, model.factors.names)
    assert res.params.to_dict() == pytest.approx(truth[truth != 0].to_dict())
    assert res.bse.isna().all() and not res.upper_limits[res.unimportant].any()


def test_the_statistics_are_those_of_least_squares():
    res = sb.RandomScreening(noisy, FACTORS, n_runs=14).fit()
    assert isinstance(res, sb.ScreeningResults) and res.important == ["x2", "x9"]
    peer = smf.ols("y ~ x2 + x9", res.runs).fit()
    np.testing.assert_allclose(res.params, 2 * peer.params.iloc[1:])
    np.testing.assert_allclose(res.conf_int(0.1), 2 * peer.conf_int(0.1).iloc[1:])
    np.testing.assert_allclose(res.ols.params[peer.params.index], peer.params)
    assert res.steps.loc[2, "residual variance"] == pytest.approx(peer.scale)
    wider = smf.ols("y ~ x2 + x9 + x5", res.runs).fit().conf_int().loc["x5"]
    assert res.upper_limits["x5"] == pytest.approx(2 * wider.abs().max())
    correlations = res.runs[FACTORS.names].corr().abs().to_numpy() - np.eye(12)
    assert res.max_correlation == pytest.approx(correlations.max())
    assert (res.pvalues >= 1 / 200).all()


def test_a_threshold_sorts_the_selected_factors():
    res = sb.RandomScreening(noisy, FACTORS, threshold=7, n_runs=16).fit()
    assert res.important == ["x2"] and "x9" in res.unimportant


def test_too_many_effects_are_not_called_unimportant():
    model = Linear(np.random.default_rng(0).uniform(1, 2, 40))
    res = sb.RandomScreening(model, model.factors, n_runs=12).fit()
    assert len(res.undecided) == 40 and "raise n_runs" in str(res.summary()).replace("\n ", "")
    with pytest.warns(sb.AssumptionWarning, match="was the same"):
        flat = sb.RandomScreening(lambda x: 0.1, FACTORS).fit()
    assert len(flat.unimportant) == 12


def test_in_the_energy_model_the_nuisance_factors_win():
    data = sb.datasets.load_energy_model()
    known = {"n_important": 6, "nuisance": data.nuisance}
    for seed in range(2):
        res = sb.RandomScreening(data.simulate, data.factors, seed=seed, **known).fit()
        assert (res.nobs, res.important, res.undecided) == (15, [], list(data.nuisance))
        again = sb.RandomScreening(
            res.runs, data.factors, nuisance=data.nuisance, nuisance_as="candidates"
        ).fit()
        # A further factor may follow: each test errs 5% of the time.
        assert again.important[: len(data.important)] == data.important
    ax = again.plot_steps(ax=res.plot_steps())
    assert len(ax.get_legend().get_texts()) == 2
    assert 0 < ax.get_ylim()[0] < again.steps["residual variance"].min()


def test_a_nuisance_distribution_is_cut_off_at_the_bounds():
    law = stats.norm(0.5, 1)
    res = sb.RandomScreening(noisy, FACTORS, n_runs=40, nuisance={"x1": law, "x3": None}).fit()
    shares = stats.truncnorm(-1.5, 0.5, 0.5).cdf(np.sort(res.runs["x1"]))
    assert np.floor(40 * shares).tolist() == list(range(40))
    assert set(res.runs["x3"]) == {-1, 1}


@pytest.mark.parametrize("size", [{}, {"n_runs": 14}])
def test_a_table_a_log_and_a_function_agree(size, tmp_path):
    def make(source):
        return sb.RandomScreening(source, FACTORS, stochastic=True, **size)

    direct = make(noisy).fit(log=tmp_path / "runs.csv")
    looped, runs = table_loop(make, noisy, FACTORS, seeded=True, mangle=shuffled)
    for other in (looped, make(tmp_path / "runs.csv").fit(), pickle.loads(pickle.dumps(direct))):
        pd.testing.assert_frame_equal(other.summary_frame(), direct.summary_frame())
    assert len(make(runs[:9]).fit().next_runs) == len(runs) - 9


def test_budgets():
    assert sb.RandomScreening(noisy, FACTORS).fit(max_runs=12).nobs == 12
    res = sb.RandomScreening(noisy, FACTORS, n_runs=16).fit(max_runs=12)
    assert (res.status, res.nobs, len(res.undecided), res.ols) == ("budget", 0, 12, None)
    assert "Not finished" in str(res.summary())


def test_any_table_is_fitted_as_it_stands():
    rng = np.random.default_rng(3)
    data = pd.DataFrame(rng.uniform(-1, 1, (200, 12)).round(2), columns=FACTORS.names)
    data["y"] = 2 * data["x1"] + 3 * data["x2"] * data["x3"] + 0.1 * rng.normal(size=200)
    res = sb.RandomScreening.from_formula("y ~ x1 + x2 * x3 + np.exp(x4)", data, alpha=0.002).fit()
    assert res.important == ["x2:x3", "x1"] and res.nobs == 200
    peer = smf.ols("y ~ x1 + x2:x3", data).fit()
    assert res.params["x1"] == pytest.approx(peer.params["x1"] * np.ptp(data["x1"]))
    assert res.ols.ssr == pytest.approx(peer.ssr)
    with pytest.warns(sb.AssumptionWarning, match="an interaction of 'x2' and 'x3', with"):
        res = sb.RandomScreening.from_formula("y ~ .", data, alpha=0.002).fit()
    assert (res.important, res.undecided) == (["x1"], ["x2", "x3"])
    data["y"] -= 3 * data["x2"] * data["x3"]
    data.loc[0, "x5"] = 7
    with pytest.warns(sb.AssumptionWarning, match="1 row of the table"):
        assert sb.RandomScreening(data, FACTORS).fit().nobs == 199


def test_factors_that_a_table_cannot_tell_apart():
    runs = sb.designs.plackett_burman(12).assign(x12=lambda t: t["x1"], x11=1.0)
    with pytest.warns(sb.AssumptionWarning, match="cannot tell"):
        res = sb.RandomScreening(runs.assign(y=runs["x1"]), FACTORS).fit()
    assert {*res.important, *res.undecided} == {"x1", "x11", "x12"}


def test_every_kind_of_factor_and_two_responses():
    rows = [{"name": name, "low": 1, "high": 9} for name in AWKWARD_NAMES]
    rows[0] |= {"low": "FIFO", "high": "LIFO"}
    rows[1] |= {"type": "integer"}
    rows[2] |= {"scale": "log"}
    rows[3] |= {"high": 1}
    rows[4]["group"] = rows[5]["group"] = "pair"
    factors = sb.Factors(rows)

    def simulate(x):
        return {"a": 5 * (x["=SUM(A1)"] == "LIFO") + x["<b>"], "b": x["NA"] + x["001"]}

    res = sb.RandomScreening(simulate, factors).fit()
    assert res.important_for == {"a": ["<b>", "=SUM(A1)"], "b": ["NA", "001"]}
    assert set(res.ols) == {"a", "b"} and "<b>" not in res.summary().as_html()
    assert max(map(len, str(res.summary()).splitlines())) <= 100
    res.plot_steps("b").figure.canvas.draw()


def test_from_results_treats_the_dropped_factors_as_nuisance():
    model = Linear(only(16, [3, 11], 4.0) + 0.01)
    first = sb.SequentialBifurcation(model, model.factors, threshold=1).fit()
    assert sorted(sb.RandomScreening.from_results(first).fit().important) == ["x11", "x3"]
    wanted = sb.RandomScreening.from_results(first, first.runs).fit().next_runs
    runs = pd.concat([first.runs, run_elsewhere(wanted, model, model.factors)])
    assert sorted(sb.RandomScreening.from_results(first, runs).fit().important) == ["x11", "x3"]


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"n_runs": 2}, "at least 4"),
        ({"n_runs": 12, "n_important": 2}, "not both"),
        ({"n_important": 300}, "only 200"),
        ({"method": "best-subset"}, "stepwise"),
        ({"permutations": 10}, "at least 19"),
        ({"nuisance": ["x0"]}, "x0"),
        ({"nuisance": {"x1": 0.5}}, "frozen"),
        ({"nuisance": {"x1": stats.norm(50)}}, "natural units"),
        ({"nuisance": sb.Factors.coded(200).names}, "No factor is left"),
    ],
)
def test_bad_settings(settings, words):
    with pytest.raises(sb.InputError, match=words):
        sb.RandomScreening(noisy, sb.Factors.coded(200), **settings)


@pytest.mark.parametrize("formula", ["a + b", "y ~ c", "y ~ a - 1", "y ~ np.log(b)", "y ~ (", 3])
def test_bad_formulas(formula):
    data = pd.DataFrame({"a": [1, 2, 3, 4], "b": [0, 1, 0, 1], "y": [1, 2, 4, 3]})
    with pytest.raises(sb.InputError):
        sb.RandomScreening.from_formula(formula, data)


def test_a_huge_effect_does_not_clear_others_above_the_threshold():
    def simulate(x):
        return 5e6 * x["x1"] + 2 * x["x5"] - 3 * x["x20"]

    res = sb.RandomScreening(simulate, sb.Factors.coded(30), threshold=1, n_runs=24).fit()
    assert "x1" in res.important and not {"x5", "x20"} & set(res.unimportant)


@pytest.mark.parametrize("kind", [object, "category"])
def test_a_missing_label_is_no_level(kind):
    data = pd.DataFrame({"g": pd.Series([*"uv" * 5, None], dtype=kind), "y": np.arange(11.0)})
    with pytest.raises(sb.InputError, match="'g' is missing"):
        sb.RandomScreening.from_formula("y ~ g", data)


def test_an_inexact_fit_of_deterministic_output_is_pointed_out():
    factors = sb.Factors.coded(30)
    res = sb.RandomScreening(lambda x: 9 * x["x1"] + x.sum() / 9, factors, n_runs=16).fit()
    assert "the fit is not exact" in " ".join(str(res.summary()).split())
