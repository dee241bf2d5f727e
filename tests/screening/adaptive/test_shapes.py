"""Curved effects, interactions and cliffs, against derivations and brute force."""

import numpy as np
import pandas as pd
import pytest
from _cases import hidden
from _functions import TUNED
from runs.regression_method import prose
from scipy import stats
from studies import any_warning, assert_changes, assert_finds, assert_totals, cube, usually, warned

import sbstats as sb

pytestmark = any_warning


def test_the_standard_functions_among_idle_factors():
    wrong = []
    for name in TUNED:
        case = hidden(name, seed=0, among=40)
        res = sb.screen(case.simulate, case.factors, case.threshold)
        assert res.converged and set(res.important) <= set(res.params.index)
        wrong += [name] * bool(case.mistakes(res.important))
    assert len(wrong) <= stats.binom.ppf(0.99, len(TUNED), 0.04)


@usually
def test_ishigami_needs_no_threshold_and_its_intervals_hold_the_analytic_values(seed):
    def ishigami(x):
        return np.sin(x.a) * (1 + 0.1 * x.c**4) + 7 * np.sin(x.b) ** 2

    res = sb.screen(ishigami, dict.fromkeys("abcd", (-np.pi, np.pi)), seed=seed)
    assert_finds(res, "abc")
    frame = res.summary_frame(alpha=0.01).loc[["a", "b", "c"]]
    indices = pd.Series([0.5576, 0.4424, 0.2437], frame.index)
    assert indices.between(frame["index [0.005"] - 1e-3, frame["index 0.995]"] + 1e-3).all()
    assert (frame["effect"].abs() <= 3 * frame["std err"]).all()  # It is zero at every bound.


def test_the_intervals_hold_where_cliffs_and_smooth_factors_lie_side_by_side():
    covered = []
    for seed in range(3):
        case = hidden("discontinuous", seed, among=20)
        res = sb.screen(case.simulate, case.factors, case.threshold, seed=seed, max_runs=200)
        frame = res.summary_frame().loc[res.important]
        truth = pd.Series(case.total, case.factors.names)[res.important]
        covered += truth.between(frame["total [0.025"], frame["total 0.975]"]).tolist()
    assert np.mean(covered) > 0.95 - 3 * np.sqrt(0.95 * 0.05 / len(covered))


@usually
def test_a_polynomial_gets_its_total_effects_and_shapes(seed):
    def simulate(x):
        return 3 * x.x2 + 5 * x.x5**2 + 4 * x.x7 * x.x11

    res = sb.screen(simulate, sb.Factors.coded(12), seed=seed)
    # The squared total effect is 12 times the variance of the terms that hold the factor.
    parts = pd.Series({"x2": 9 / 3, "x5": 25 * 4 / 45, "x7": 16 / 9, "x11": 16 / 9})
    assert_totals(res, np.sqrt(12 * parts).to_dict())
    assert_changes(res, {"x2": 6, "x5": 0, "x7": 0, "x11": 0})
    assert np.allclose(res.total_effects[parts.index], np.sqrt(12 * parts), rtol=0.01)
    assert np.allclose(res.total_indices[parts.index], parts / parts[:3].sum(), rtol=0.02)
    nonlinear = res.summary_frame()["nonlinear part"]
    assert nonlinear["x2"] < 0.1 and nonlinear["x7"] > 4


@usually
def test_the_nonlinear_part_of_a_cube(seed):
    row = sb.screen(lambda x: x.x1**3, sb.Factors.coded(4), seed=seed).summary_frame().loc["x1"]
    # The line 3 x / 5 has the variance 3 / 25, and the cube 1 / 7.
    assert row["nonlinear part"] == pytest.approx(np.sqrt(12 * (1 / 7 - 3 / 25)), rel=0.05)


@pytest.mark.parametrize("sign", ["", "+"])
@usually
def test_an_overflow_that_the_centre_hides_is_found_with_a_warning(sign, seed):
    factors = dict.fromkeys(cube(12), (0, 1, sign))
    res = sb.screen(lambda x: 100 * max(0, x.p1 + x.p2 + x.p3 - 2.05), factors, 1, seed=seed)
    assert set(res.important) == {"p1", "p2", "p3"} and warned(res, "cliffs")
    # With one at 1, the others spill over a triangle with legs 0.95, by a third of that on average.
    assert_changes(res, dict.fromkeys(res.important, 100 * 0.95**3 / 6))


@usually
def test_a_cliff_in_one_factor_is_laid_on_that_factor(seed):
    res = sb.screen(lambda x: 50 * (x.p8 > 0.85) + 3 * x.p1 + 2 * x.p2, cube(15), seed=seed)
    assert res.important == ["p8"]  # It has 99.6% of the variance.


@usually
def test_the_summary_says_what_the_runs_rule_out_and_what_they_cannot(seed):
    res = sb.screen(lambda x: 3 * x.p1 + 40 * (x.p2 - 0.5) * (x.p3 - 0.5), cube(100), 1, seed=seed)
    assert set(res.important) == {"p1", "p2", "p3"} and res.fixing_error < 0.01
    assert "rule out a total effect above 1.5" in prose(res) and "only in a corner" in prose(res)
    assert 0 <= res.risk < 0.1


@usually
def test_an_effect_beyond_the_old_bounds_is_traced_to_its_factor(seed):
    def simulate(x):
        return 4 * x.p3 + 10 * max(0, x.p5 - 1)

    before = sb.screen(simulate, cube(30), 1, seed=seed)
    wider = cube(30) | {"p5": (0, 1.25)}  # Its total effect is now 2.06.
    assert_finds(sb.screen(simulate, wider, 1, seed=seed, runs=before.runs), ["p3", "p5"])


@usually
def test_a_change_at_one_value_of_a_continuous_factor_does_not_matter(seed):
    assert_finds(sb.screen(lambda x: 4 * x.p3 + 5 * (x.p5 == 1), cube(30), 1, seed=seed), ["p3"])


@usually
def test_small_effects_that_matter_together_get_a_warning(seed):
    def simulate(x):
        return 2.5 * x.p0 + 0.45 * x.iloc[1:].sum()

    res = sb.screen(simulate, cube(40), 1, band=(0.5, 1.9), seed=seed)
    assert res.important == ["p0"] and warned(res, "together they move y")


@usually
def test_the_change_from_low_to_high_is_averaged_over_a_partner(seed):
    res = sb.screen(lambda x: 4 * x.x1 * abs(x.x2) ** 0.3, sb.Factors.coded(8), 0.3, seed=seed)
    assert_changes(res, {"x1": 8 / 1.3})  # The mean of |x|^p is 1 / (1 + p).


@usually
def test_shares_of_a_variance_that_rests_on_a_few_runs_get_a_warning(seed):
    # The kurtosis is about 30.
    res = sb.screen(lambda x: np.exp(4 * (x.x1 + x.x2)), sb.Factors.coded(5), seed=seed)
    assert warned(res, "A few extreme runs")


@usually
def test_a_smooth_product_that_is_zero_at_a_bound_is_not_called_a_cliff(seed):
    times = np.linspace(0, 10, 5)
    res = sb.screen(lambda x: 5 * x.p0 * np.exp(-x.p1 * times), cube(2), 1, seed=seed)
    assert set(res.important) == {"p0", "p1"} and not res.warnings


@usually
def test_the_plots_show_the_effects_and_the_shapes(seed):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    res = sb.screen(lambda x: 3 * x.p1 + 12 * (x.p2 - 0.5) ** 2, cube(30), 1, seed=seed)
    ax, shapes = res.plot_effects(), res.plot_shapes()
    labels = [label.get_text() for label in ax.get_yticklabels()]
    pyplot.close("all")
    assert labels[:2] == res.important and "28" in labels[2]
    limit = res.upper_limits[res.unimportant].max()
    assert [bar.get_width() for bar in ax.patches] == [*res.total_effects[res.important], limit]
    assert {"p1", "p2"} <= {text.get_text() for text in shapes.texts}
