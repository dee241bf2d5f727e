"""What every model class promises, tested in one place."""

import copy
import pickle
from concurrent.futures import ThreadPoolExecutor
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from helpers import shuffled, table_loop
from statsmodels.iolib.summary import Summary

import sbstats as sb
from sbstats.base import Model
from sbstats.screening.automatic import AutomaticScreening

FACTORS = sb.Factors(
    [
        {"name": "<b>", "low": 10, "high": 2, "sign": "-", "belief": "unknown"},
        {"name": "=a_b%", "low": 1, "high": 100, "sign": "+", "scale": "log"},
        {"name": "servers", "low": 1, "high": 7, "sign": "-", "type": "integer"},
        {"name": "rule", "low": "FIFO", "high": "LIFO", "sign": "+", "belief": "unimportant"},
        {"name": "fixed", "low": 3, "high": 3},
        {"name": "coal", "low": 0.2, "high": 0.6, "sign": "+", "group": "mix"},
        {"name": "gas", "low": 0.8, "high": 0.4, "sign": "+", "group": "mix"},
        *({"name": f"f{i}", "low": 0, "high": np.pi, "sign": "+"} for i in range(20)),
    ]
)
EFFECTS = {"<b>": -16, "=a_b%": 12, "servers": -9}
ANSWER = list(EFFECTS)
MODELS = {
    "screen": (AutomaticScreening, {"threshold": 4}),
    "bifurcation": (sb.SequentialBifurcation, {"threshold": 4}),
    "adaptive": (sb.AdaptiveScreening, {"threshold": 4}),
    "two-stage": (sb.GroupScreening, {"threshold": 4}),
    "multi-stage": (sb.GroupScreening, {"threshold": 4, "method": "multi-stage"}),
    "expert": (sb.ExpertScreening, {"threshold": 4}),
    "random": (sb.RandomScreening, {"threshold": 4, "n_runs": 20}),
    "metamodel": (sb.MetamodelValidation, {"important": ANSWER, "threshold": 4}),
    "extremes": (sb.ExtremesValidation, {"important": ANSWER, "threshold": 4}),
    "factorial": (sb.FactorialValidation, {"important": ANSWER, "threshold": 4}),
    "normality": (sb.NormalityCheck, {"replications": 20}),
    "secondary": (sb.SecondaryModel, {"important": ANSWER}),
}


class Simulator:
    """It checks its inputs and counts its runs."""

    def __init__(self):
        self.calls = []

    def __call__(self, x):
        return self.run(x, None)

    def run(self, x, seed):
        assert 2 <= x["<b>"] <= 10 and 1 <= x["=a_b%"] <= 100 and x["fixed"] == 3
        assert x["servers"] in range(1, 8) and x["rule"] in ("FIFO", "LIFO")
        assert x["coal"] + x["gas"] == pytest.approx(1)
        self.calls.append((*x, seed))
        y = 2 * x["<b>"] + 6 * np.log10(x["=a_b%"]) - 1.5 * x["servers"] + 0.01 * x["f3"]
        if seed is None:
            return y
        return y + np.random.default_rng([seed, int(1000 * x["f7"])]).normal(0, 0.1)


class Case:
    def __init__(self, name, random):
        self.kind, self.settings = MODELS[name]
        self.random = random
        if random:
            self.settings = {**self.settings, "stochastic": True}
            if name == "bifurcation":
                self.settings |= {"threshold": None, "test": sb.Controlled(3, 5, n0=3)}
            elif name in ("metamodel", "extremes", "factorial", "two-stage", "multi-stage"):
                self.settings |= {"replications": 3}
        simulate = self.simulator()  # No lambda can be pickled.
        local = (lambda x, seed: simulate(x, seed)) if random else lambda x: simulate(x)
        self.expected = self.model(local).fit()

    def simulator(self):
        self.counter = Simulator()
        return self.counter.run if self.random else self.counter

    def model(self, source=None):
        return self.kind(self.simulator() if source is None else source, FACTORS, **self.settings)

    def check(self, res):
        assert res.converged and res.next_runs.empty and res.nobs == self.expected.nobs
        pd.testing.assert_frame_equal(res.summary_frame(), self.expected.summary_frame())


CASES = [(name, random) for name in MODELS for random in (False, True)]
CASES.remove(("normality", False))


@pytest.fixture(scope="module", params=CASES, ids=lambda case: case[0] + " noisy" * case[1])
def case(request):
    return Case(*request.param)


def test_every_public_model_is_here():
    public = [getattr(sb, name) for name in sb.__all__]
    models = {kind for kind in public if isinstance(kind, type) and issubclass(kind, Model)}
    assert models <= {kind for kind, _ in MODELS.values()}


def test_a_function_gives_the_answer_and_leaves_the_model_unchanged(case):
    model = case.model()
    before = copy.copy(vars(model))
    res = model.fit()
    case.check(res)
    assert len(case.counter.calls) == res.nobs == len(res.runs) and res.n_rounds >= 1
    repeats_a_run = case.kind in (AutomaticScreening, sb.AdaptiveScreening)  # To detect noise.
    assert len(set(case.counter.calls)) >= res.nobs - repeats_a_run
    assert all(vars(model)[key] is value for key, value in before.items())
    assert vars(model).keys() == before.keys()
    if isinstance(res, sb.ScreeningResults):
        assert res.important == ANSWER
        assert sorted(res.important + res.unimportant + res.undecided) == sorted(FACTORS.names)
        assert res.params[ANSWER].to_dict() == pytest.approx(EFFECTS, abs=0.6)
    elif isinstance(res, sb.ValidationResults):
        assert res.rejected is False


def test_the_table_loop_gives_the_same_answer(case):
    res, runs = table_loop(case.model, case.simulator(), FACTORS, case.random, shuffled)
    case.check(res)
    assert len(runs) == res.nobs
    case.check(case.model(case.expected.runs).fit())


@pytest.mark.filterwarnings("ignore::sbstats.AssumptionWarning")
@pytest.mark.parametrize("share", [0, 0.5])
def test_a_budget_is_kept(case, share):
    budget = max(1, int(share * case.expected.nobs))
    res = case.model().fit(max_runs=budget)
    assert len(case.counter.calls) == res.nobs <= budget
    assert res.converged or (len(res.next_runs) and "Not finished" in str(res.summary()))
    assert isinstance(res.summary_frame(), pd.DataFrame)


def test_a_log_resumes_after_a_failure(case, tmp_path):
    simulate, stop = case.simulator(), case.expected.nobs // 2

    def crash(*args):
        if len(case.counter.calls) == stop:
            raise KeyboardInterrupt
        return simulate(*args)

    crashing = (lambda x, seed: crash(x, seed)) if case.random else lambda x: crash(x)
    with pytest.raises(KeyboardInterrupt):
        case.model(crashing).fit(log=tmp_path / "runs.csv")
    case.check(case.model().fit(log=tmp_path / "runs.csv"))
    assert len(case.counter.calls) == case.expected.nobs - stop
    case.check(case.model().fit(log=tmp_path / "runs.csv"))
    assert not case.counter.calls


def test_parallel_runs_give_the_same_answer(case, monkeypatch):
    monkeypatch.delenv("PYTEST_CURRENT_TEST")  # Workers are reused while the environment stays.
    case.check(case.model().fit(n_jobs=2))
    with ThreadPoolExecutor(3) as threads:
        case.check(case.model().fit(executor=threads))


def test_results_are_saved_without_the_simulator(case, tmp_path):
    res = case.expected
    res.save(tmp_path / "results.pickle")
    for back in (pickle.loads(pickle.dumps(res)), sb.load(tmp_path / "results.pickle")):
        case.check(back)
        assert str(back.summary()) == str(res.summary()) and back.runs.equals(res.runs)
        assert repr(back.model) == repr(res.model)


def test_the_summary_in_three_formats(case):
    summary = case.expected.summary()
    assert isinstance(summary, Summary)
    lines = summary.as_text().splitlines()
    assert max(map(len, lines)) <= 100 and len(lines) <= 50 and " nan" not in summary.as_text()
    page = ElementTree.fromstring(f"<div>{summary.as_html()}</div>")
    assert page.find("table") is not None and page.find(".//b") is None
    assert case.expected._repr_html_() == summary.as_html()
    latex = summary.as_latex()
    assert r"\begin{tabular}" in latex and "a_b" not in latex and "b%" not in latex


def test_the_summary_takes_alpha_and_intervals_have_the_same_columns(case):
    res = case.expected
    usual, wide = (str(res.summary(alpha=alpha)) for alpha in (0.05, 0.01))
    assert usual == str(res.summary()) and ("[0.025" in usual) == ("[0.005" in wide)
    if hasattr(res, "conf_int"):
        ends = res.conf_int(alpha=0.01)
        assert list(ends.columns) == [0, 1] and ends.index.equals(res.params.index)
        assert not (ends[0] > res.conf_int()[0]).any() and not (ends[1] < res.params).any()


def test_a_regression_has_residuals_and_fitted_values(case):
    res = case.expected
    assert hasattr(type(res), "ols") == hasattr(type(res), "resid")
    if hasattr(res, "ols"):
        assert res.df_resid == res.ols.df_resid
        assert np.allclose(res.resid, res.ols.resid)
        assert np.allclose(res.fittedvalues, res.ols.fittedvalues)
