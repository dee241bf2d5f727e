"""Indices, pairs, predictions and effect plots on the results of `screen`."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sbstats as sb
from sbstats.exceptions import AssumptionWarning, ExtrapolationWarning, InputError

# On the cube, these terms have the variances 4/3, 4/5 and 1.
VARIANCE = 4 / 3 + 4 / 5 + 1
KINDS = {
    "rate": {"low": 1e-3, "high": 1, "scale": "log"},
    "roof": {"levels": ["flat", "tiled", "green"]},
    "rain": {"low": 0, "high": [1, 2, 3], "array_size": 3},
    "idle": {"low": 0, "high": 1, "array_size": 2},
    "tile": {"low": 0, "high": 1, "applies_when": "roof == 'tiled'"},
}
ROOF = {"flat": 0, "tiled": 1, "green": 5}


def simulate(x):
    return 2 * x["x1"] + 3 * x["x2"] ** 2 + 3 * x["x3"] * x["x4"]


def from_sample(function, factors, count=100, **settings):
    """The answer from random runs, which does not depend on the points that a search chooses."""
    factors = sb.Factors(factors)
    points = factors.space.draw(count, np.random.default_rng(0))
    y = pd.DataFrame([function(factors.space.series(point)) for point in points])
    table = factors.space.decode(points).join(y.rename(columns={0: "y"}))
    return sb.screen(table, factors, **settings)


@pytest.fixture(scope="module")
def res():
    return from_sample(simulate, sb.Factors.coded(8))


@pytest.fixture(scope="module")
def kinds():
    def flow(x):
        return np.log(x["rate"]) + ROOF[x["roof"]] + x["rain"].sum() + 6 * x["tile"]

    return from_sample(flow, KINDS)


@pytest.fixture
def pyplot():
    pytest.importorskip("matplotlib").use("agg")
    yield (module := pytest.importorskip("matplotlib.pyplot"))
    module.close("all")


def test_indices_are_those_of_the_terms(res):
    first = np.array([4 / 3, 4 / 5, 0, 0, 0, 0, 0, 0]) / VARIANCE
    # A total is a mean of 512 squares, whose standard error is up to 0.03 here.
    assert res.first_order_indices.tolist() == pytest.approx(first, abs=0.06)
    assert res.interaction_indices.index[0] == ("x3", "x4")
    assert res.interaction_indices.iloc[0] == pytest.approx(1 / VARIANCE, abs=0.09)
    assert res.interaction_indices.iloc[1] < 0.005
    frame = res.indices_frame()
    for end in ("", " lower", " upper"):
        assert (frame[f"first order{end}"] <= frame[f"total{end}"]).all()
    assert (frame["first order lower"] <= frame["first order upper"]).all()
    assert frame["total"].is_monotonic_decreasing
    assert res.unique_indices.tolist() == res.total_indices.tolist()


def test_the_interval_of_a_first_order_index_that_is_not_there_reaches_zero():
    def wavy(x):
        return np.sin(3 * x["x1"]) * x["x2"] ** 3 + np.abs(x["x3"])

    res = from_sample(wavy, sb.Factors.coded(3))
    assert (res.indices_frame().loc[["x1", "x2"], "first order lower"] < 1e-3).all()


def test_the_summary_tells_curvature_from_interaction(res):
    text = res.summary().as_text()
    lines = {line.split()[0]: line for line in text.splitlines() if line.startswith("x")}
    for name, shape in {"x1": "linear", "x2": "curved", "x3": "interacts"}.items():
        assert f" {shape} " in lines[name] and "," not in lines[name]
    assert "x3 with x4" in text and "more than 100%" in " ".join(text.split())


@pytest.mark.filterwarnings("ignore::sbstats.exceptions.AssumptionWarning")
@pytest.mark.parametrize("count", [30, 80])
def test_no_pair_is_claimed_on_an_additive_model(count):
    def additive(x):
        return np.sin(3 * x["x1"]) + 2 * x["x2"] ** 2 + np.exp(x["x3"])

    res = from_sample(additive, sb.Factors.coded(6), count)
    assert not res.interactions_frame()["shown"].any()
    assert "interacts " not in res.summary().as_text()


def test_unique_indices_follow_the_formula_for_normal_inputs():
    factors = {name: {"distribution": "normal(0, 1)"} for name in "abc"}
    ranks = pd.DataFrame([[1, 0.8], [0.8, 1]], ["a", "b"], ["a", "b"])
    res = from_sample(lambda x: x["a"] + x["b"] + x["c"], sb.Factors(factors, correlation=ranks))
    r = 2 * np.sin(np.pi * 0.8 / 6)
    shares = res.unique_indices / res.total_indices
    assert shares.tolist() == pytest.approx([1 - r**2, 1 - r**2, 1], abs=0.04)
    assert "unique upper" in res.indices_frame()


def test_predictions_are_in_natural_units_and_cover(res):
    x = pd.DataFrame(
        np.random.default_rng(1).uniform(-1, 1, (50, 4)), columns=res.factors.names[:4]
    )
    frame = res.predict(x.set_axis(x.index + 7), interval=True)
    assert frame.index[0] == 7 and res.rsquared_loo > 0.99
    assert frame["mean"].tolist() == pytest.approx(simulate(x).tolist(), abs=0.1)
    assert np.mean(simulate(x).to_numpy() < frame["obs_ci_upper"]) > 0.85
    with pytest.raises(InputError, match="no column for 'x4'"):
        res.predict(x.iloc[:, :3])
    with pytest.warns(ExtrapolationWarning, match="'x1'"):
        res.predict(x.assign(x1=2))


def test_predictions_take_every_kind_of_factor(kinds):
    point = {"rate": 0.1, "roof": "green", "rain": [0, 1, 2], "tile": None}
    assert kinds.predict([point]).iloc[0] == pytest.approx(np.log(0.1) + 5 + 3 + 3, abs=0.1)
    with pytest.raises(InputError, match="'tile'"):
        kinds.predict([point | {"roof": "tiled"}])


@pytest.mark.filterwarnings("ignore::sbstats.exceptions.AssumptionWarning")
def test_several_responses_and_curves():
    def both(x):
        return {"cost": x["x1"] * x["x2"], "flow": x["x3"] * np.arange(4.0), "flat": 1.0}

    res = sb.screen(both, sb.Factors.coded(4), response=["cost", "flow", "flat"], max_runs=50)
    predicted = res.predict({"x1": 0.5, "x2": 0.5, "x3": -0.5, "x4": 0})
    assert predicted.iloc[0].tolist() == pytest.approx([0.25, 0, -0.5, -1, -1.5, 1], abs=0.1)
    assert predicted["flow"].shape == (1, 4)
    assert res.first_order_indices.loc["x3"].tolist() == pytest.approx([0, 1, 0], abs=0.1)
    assert res.interaction_indices["cost"].idxmax() == ("x1", "x2")
    assert res.indices_frame().loc["flow"].index[0] == "x3"


def test_a_poor_surrogate_says_so(pyplot):
    with pytest.warns(AssumptionWarning):
        res = sb.screen(
            lambda x: x["x1"] + np.sin(90 * x["x1"] * x["x2"]), sb.Factors.coded(3), max_runs=40
        )
        assert res.rsquared_loo < 0.9
        res.predict({"x1": 0, "x2": 0, "x3": 0})
    with pytest.warns(AssumptionWarning, match=r"misses left-out runs of y by .* That is poor"):
        res.indices_frame()
    assert "That is poor" in " ".join(res.summary().as_text().split())
    footnote = res.plot_main_effects(factors="x1").get_supxlabel()
    assert "That is poor" in " ".join(footnote.split())


def test_an_array_is_one_name(kinds):
    assert (
        sorted(kinds.important) == sorted(kinds.important_for["y"]) == sorted({*KINDS} - {"idle"})
    )
    assert kinds.unimportant == ["idle"] == kinds.ranking[4:]
    assert [*kinds.total_indices.index] == [*kinds.first_order_indices.index] == [*KINDS]
    assert sorted(kinds.summary_frame().index) == sorted(KINDS)
    text = kinds.summary().as_text()
    assert "4 of 5 factors" in text and "rain[" not in text


def test_reduced_factors_fix_the_unimportant_ones(res):
    frame = res.reduced_factors.to_frame()
    assert (frame["high"] - frame["low"]).tolist() == [2] * 4 + [0] * 4


def test_main_effects_have_each_factors_own_scale(kinds, pyplot):
    figure = sb.graphics.plot_main_effects(kinds, factors=["rate", "roof"])
    rate, roof = figure.axes
    x, y = rate.lines[0].get_data()
    assert rate.get_xscale() == "log" and [x[0], x[-1]] == pytest.approx([1e-3, 1])
    assert y == pytest.approx(np.log(x) + 2 + 3 + 3, abs=0.15)
    assert [label.get_text() for label in roof.get_xticklabels()] == [*ROOF]
    assert np.diff(roof.lines[0].get_ydata().astype(float)) == pytest.approx([1, 4], abs=0.15)


def test_an_interaction_has_a_line_for_each_value(res, pyplot):
    for line, x4 in zip(res.plot_interaction("x3", "x4").lines, [-1, 0, 1], strict=True):
        x3, y = line.get_data()
        assert y == pytest.approx(1 + 3 * x3 * x4, abs=0.15)
    for wrong in ("x3", "x99", 3):
        with pytest.raises(sb.exceptions.SbstatsError):
            res.plot_interaction("x3", wrong)


def test_a_share_of_a_mixture_moves_with_the_others_giving_way(pyplot):
    shares = {name: {"low": 0, "high": 1, "mixture": "fuel"} for name in "abc"}
    res = from_sample(lambda x: 3 * x["a"] + x["d"], shares | {"d": (0, 1)})
    x, y = res.plot_main_effects(factors="a").axes[0].lines[0].get_data()
    assert y == pytest.approx(3 * x + 0.5, abs=0.1)
    assert res.first_order_indices.isna().tolist() == [True, True, True, False]


def test_saved_results_give_the_same_indices_and_keep_no_draws(res):
    expected, data = res.indices_frame(), pickle.dumps(res)
    assert b"Decomposition" not in data
    pd.testing.assert_frame_equal(pickle.loads(data).indices_frame(), expected)


def test_results_of_an_earlier_release_name_the_remedy():
    old = sb.load(Path(__file__).parents[1] / "formats/release-0.2.0/screen-curved.pickle")
    for use in (old.indices_frame, old.plot_main_effects, lambda: old.predict(old.runs)):
        with pytest.raises(InputError, match=r"AdaptiveScreening\(results.runs"):
            use()


def test_a_finer_precision_takes_more_runs(res):
    assert res.runs_for_precision(0.9) == 0 < res.runs_for_precision(1e-3)
    assert res.runs_for_precision(1e-3) < res.runs_for_precision(5e-4)


def test_the_summary_says_beforehand_what_precision_takes():
    res = from_sample(lambda x: np.sin(4 * x["x1"] * x["x2"]) + x["x3"], sb.Factors.coded(3), 30)
    more = res.runs_for_precision(0.05)
    assert res.converged and more > 0
    words = f"about {more} more runs to reach precision=0.05"
    assert words in " ".join(res.summary().as_text().split())


def test_a_gentle_cubic_is_not_called_linear():
    """Of the variance of x^3 from 0.5 to 1.5, the curve has 4.8%."""
    res = from_sample(lambda x: x["a"] ** 3 + 3 * x["b"], {"a": (0.5, 1.5), "b": (0, 1)})
    lines = {line[:3]: line for line in res.summary().as_text().splitlines()}
    assert " slightly curved " in lines["a  "] and " linear " in lines["b  "]


def test_the_plot_of_indices_notes_a_tail_cut(pyplot):
    res = from_sample(
        lambda x: x["a"] + x["b"], {"a": {"distribution": "normal(0, 1)"}, "b": (0, 3)}
    )
    [note] = res.plot_indices().texts
    assert "the bounds of 'a' leave out up to 5%" in " ".join(note.get_text().split())
    with pytest.raises(InputError, match="factors"):
        res.plot_main_effects(factors=object())


def test_a_finished_study_goes_on_to_the_precision_asked_for():
    def wavy(x):
        return np.sin(3 * x["x1"]) * (1 + x["x2"] ** 2) + x["x3"]

    first = sb.screen(wavy, sb.Factors.coded(6))
    res = sb.screen(wavy, first.factors, runs=first.runs, precision=0.03)
    frame = res.indices_frame()
    assert res.converged and first.nobs <= res.nobs and not res.runs_for_precision(0.031)
    # The parts of x1 alone, of its product with x2 and of x3; s is the mean of sin(3 x)^2.
    s = 1 / 2 - np.sin(6) / 12
    alone, pair, line = s * 16 / 9, s * 4 / 45, 1 / 3
    true = np.array([alone + pair, pair, line]) / (alone + pair + line)
    assert frame.loc[["x1", "x2", "x3"], "total"].tolist() == pytest.approx(true, abs=0.05)
