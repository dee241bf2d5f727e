"""The Sobol' indices of a secondary model, and its choice of a degree."""

import numpy as np
import pandas as pd
import pytest
from helpers import AWKWARD_NAMES, shuffled
from scipy import stats
from secondary import BOREHOLE, ISHIGAMI, borehole, brute_force_indices, ishigami, ishigami_indices

import sbstats as sb

CUBE = sb.Factors.coded(3)


def pair(x):
    """Its parts have the variances 1/3, 1/12 and 1/9."""
    return x["x1"] + x["x2"] / 2 + x["x1"] * x["x2"]


PAIR_INDICES = np.array([[12, 3, 0], [16, 7, 0]]) / 19


def noisy_ishigami(x, seed):
    return ishigami(x) + 0.5 * np.random.default_rng(seed).normal()


def indices(res):
    return np.array([res.first_order_indices, res.total_indices])


@pytest.fixture(scope="module")
def grown():
    return sb.SecondaryModel(ishigami, ISHIGAMI).fit(max_runs=300)


def test_the_indices_of_a_quadratic_are_exact():
    res = sb.SecondaryModel(pair, CUBE).fit(max_runs=300)
    np.testing.assert_allclose(indices(res), PAIR_INDICES, atol=1e-9)
    assert (res.degree, res.nobs) == (2, 16)
    assert res.indices_frame().columns.tolist() == ["first order", "total"]


def test_ishigami_is_within_two_hundredths(grown):
    np.testing.assert_allclose(indices(grown), ishigami_indices(), atol=0.02)
    assert grown.degree > 2 and grown.nobs <= 300
    assert f"degree {grown.degree}" in str(grown.summary())


@pytest.mark.parametrize(("size", "budget"), [(100, None), (None, 100)])
def test_the_borehole_is_within_two_hundredths(size, budget):
    names = ["rw", "Hu", "Hl", "L", "Kw"]
    res = sb.SecondaryModel(borehole, BOREHOLE, names, n_runs=size).fit(max_runs=budget)
    true = brute_force_indices(borehole, BOREHOLE, names)
    np.testing.assert_allclose(indices(res), true, atol=0.02)
    assert res.nobs <= 100


def test_four_interior_runs_that_fit_by_luck_do_not_end_the_search():
    names = ["rw", "Hu", "Hl", "L", "Kw"]
    res = sb.SecondaryModel(borehole, BOREHOLE, names, seed=9).fit(max_runs=100)
    true = brute_force_indices(borehole, BOREHOLE, names)
    np.testing.assert_allclose(indices(res), true, atol=0.02)


def test_a_study_goes_from_screen_to_the_indices():
    factors = ISHIGAMI | {f"idle{j}": (0, 1) for j in range(30)}
    res = sb.SecondaryModel.from_results(sb.screen(ishigami, factors)).fit(max_runs=300)
    assert res.important == list(ISHIGAMI)
    np.testing.assert_allclose(indices(res), ishigami_indices(), atol=0.02)


def test_existing_runs_go_from_screen_to_the_indices():
    factors = ISHIGAMI | {f"idle{j}": (0, 1) for j in range(10)}
    screened = sb.screen(sb.designs.latin_hypercube(factors, 300).assign(y=ishigami), factors)
    assert "others='random'" in str(sb.SecondaryModel.from_results(screened).fit().summary())
    res = sb.SecondaryModel.from_results(screened, others="random").fit()
    assert res.n_reused == 300
    np.testing.assert_allclose(indices(res), ishigami_indices(), atol=0.02)


@pytest.mark.parametrize("seed", range(3))
def test_a_formula_has_indices(seed):
    formula = "y ~ np.sin(x1) * I(x3**4) + I(np.sin(x2)**2)"
    res = sb.SecondaryModel(ishigami, ISHIGAMI, formula=formula, seed=seed).fit()
    # The formula is exact. A mean over 2^13 random points would have a standard error of 0.011.
    np.testing.assert_allclose(indices(res), ishigami_indices(), atol=2**-6.5)


def test_the_indices_follow_a_distribution():
    factors = {"a": stats.norm(), "b": (0, 3)}
    res = sb.SecondaryModel(lambda x: x["a"] + x["b"], factors).fit()
    cut_off = stats.truncnorm(*stats.norm.ppf([0.025, 0.975])).var()
    assert res.total_indices["a"] == pytest.approx(cut_off / (cut_off + 9 / 12), abs=1e-3)


def test_the_intervals_of_noisy_indices_cover():
    runs, rng = sb.designs.latin_hypercube(CUBE, n_runs=60), np.random.default_rng(0)
    repeats, covered = 60, []
    for _ in range(repeats):
        noisy = runs.assign(y=pair(runs) + 0.2 * rng.normal(size=60))
        res = sb.SecondaryModel(noisy, CUBE, max_degree=2, stochastic=True).fit()
        frame = res.indices_frame().loc[CUBE.names]
        lower, upper = (frame.filter(like=end).T.to_numpy() for end in ("lower", "upper"))
        covered.append((lower <= PAIR_INDICES) & (upper >= PAIR_INDICES))
        assert lower[1, 0] > upper[1, 1]
    assert (np.mean(covered, axis=0) >= 0.95 - 3.5 * np.sqrt(0.95 * 0.05 / repeats)).all()


@pytest.mark.parametrize("settings", [{"surrogate": False}, {"n_runs": 16}])
def test_a_quadratic_that_may_not_grow_names_the_remedy(settings):
    with pytest.warns(sb.AssumptionWarning, match="poorly.*A higher degree needs"):
        res = sb.SecondaryModel(ishigami, ISHIGAMI, **settings).fit()
    assert (res.degree, res.nobs) == (2, 16)


def test_it_warns_when_no_degree_fits():
    model = sb.SecondaryModel(lambda x: np.sin(40 * x["x1"] * x["x2"]), sb.Factors.coded(2))
    with pytest.warns(sb.AssumptionWarning, match="No degree up to 12 fits"):
        assert model.fit(max_runs=60).nobs == 60


def test_a_cubic_is_found_unless_max_degree_forbids_it():
    def simulate(x):
        return x["x1"] ** 3 + x["x1"] * x["x2"] ** 2 + x["x3"]

    res, x = sb.SecondaryModel(simulate, CUBE, n_runs=50).fit(), sb.designs.latin_hypercube(3, 9)
    assert res.degree == 3 and res.params[["x1^3", "x1:x2^2"]].tolist() == pytest.approx([1, 1])
    np.testing.assert_allclose(res.predict(x), simulate(x))
    assert sb.SecondaryModel(simulate, CUBE, n_runs=50, max_degree=2).fit().degree == 2


def test_a_grid_does_not_vouch_for_a_high_degree():
    line = np.linspace(-np.pi, np.pi, 7)
    runs = pd.MultiIndex.from_product([line] * 3, names=list(ISHIGAMI)).to_frame(index=False)
    with pytest.warns(sb.AssumptionWarning, match="too few values of 'x1', 'x2'"):
        sb.SecondaryModel(runs.assign(y=ishigami), ISHIGAMI).fit()


def test_three_levels_make_no_claim_about_the_simulators_indices():
    res = sb.SecondaryModel(lambda x: np.exp(x.sum() / 3), CUBE, design="ccd").fit()
    words = " ".join(str(res.summary()).split())
    assert "No run checks the terms between" in words and "may differ by" not in words


def test_noisy_indices_warn_when_misfit_may_pass_for_noise():
    res = sb.SecondaryModel(noisy_ishigami, ISHIGAMI, n_runs=40).fit()
    with pytest.warns(sb.AssumptionWarning, match="explains under 50%.*max_degree=12"):
        res.indices_frame()
    assert "explains under 50%" in str(res.summary())
    res = sb.SecondaryModel(noisy_ishigami, ISHIGAMI, n_runs=300, max_degree=12).fit()
    # Noise of 0.5 beside a deviation of 3.7 gives each index a standard error under 0.01.
    np.testing.assert_allclose(indices(res), ishigami_indices(), atol=0.03)


def test_a_log_grows_with_the_budget(grown, tmp_path):
    log, calls = tmp_path / "runs.csv", []

    def simulate(x):
        calls.append(x)
        return ishigami(x)

    with pytest.warns(sb.AssumptionWarning, match="poorly"):
        sb.SecondaryModel(simulate, ISHIGAMI, surrogate=False).fit(log=log)
    res = sb.SecondaryModel(simulate, ISHIGAMI).fit(log=log, max_runs=300)
    assert len(calls) == res.nobs == grown.nobs
    np.testing.assert_allclose(indices(sb.SecondaryModel(log, ISHIGAMI).fit()), indices(grown))


def test_a_table_grows_as_a_function_does(grown):
    runs = pd.DataFrame()
    while (res := sb.SecondaryModel(runs, ISHIGAMI).fit(max_runs=300)).status == "waiting":
        assert res.total_indices.isna().all()
        runs = shuffled(pd.concat([runs, res.next_runs.assign(y=ishigami)]))
    np.testing.assert_allclose(indices(res), indices(grown), atol=1e-6)


def test_models_with_different_terms_can_be_compared():
    first, second = (
        sb.SecondaryModel(simulate, CUBE, n_runs=50).fit()
        for simulate in (pair, lambda x: pair(x) + x["x3"] ** 3)
    )
    found = second.compare(first)
    assert found.rejected and found.differences.loc["x3^3", "y"] == pytest.approx(1)


def test_the_plot_shows_each_index():
    names = AWKWARD_NAMES[5:8]

    def simulate(x):
        return {"u": pair(dict(zip(CUBE.names, x, strict=True))), "v": x.iloc[2]}

    res = sb.SecondaryModel(simulate, dict.fromkeys(names, (-1, 1))).fit()
    ax = sb.graphics.plot_indices(res, response="u")
    ax.figure.canvas.draw()
    assert [bar.get_width() for bar in ax.patches] == pytest.approx(PAIR_INDICES.ravel(), abs=1e-9)
    assert res.total_indices["v"].tolist() == pytest.approx([0, 0, 1])
    assert res.n_reused == 0


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"max_degree": 1}, "max_degree"),
        ({"max_degree": 13}, "2 to 12"),
        ({"max_degree": 3, "formula": "y ~ x1"}, "fixes the terms"),
        ({"formula": "y ~ ."}, "names its terms"),
    ],
)
def test_bad_settings(settings, words):
    with pytest.raises(sb.InputError, match=words):
        sb.SecondaryModel(pair, CUBE, **settings)


def test_a_product_is_found_without_any_effect_of_its_parts():
    """The variances of x1 x2 x3 and of x4 are 1/27 and 1/3."""
    res = sb.SecondaryModel(
        lambda x: x["x1"] * x["x2"] * x["x3"] + x["x4"], sb.Factors.coded(4), n_runs=60
    ).fit()
    np.testing.assert_allclose(indices(res), [[0, 0, 0, 0.9], [0.1, 0.1, 0.1, 0.9]], atol=1e-9)


@pytest.mark.filterwarnings("ignore::sbstats.AssumptionWarning")
def test_a_model_that_misses_what_the_screening_saw_warns_or_adds_runs():
    """The band has 3^2 * 0.12 * 0.88 = 0.95 of a variance of 1.12."""

    def band(x):
        return 3.0 * (abs(x["a"] - 0.25) < 0.06) + x["b"] + x["c"]

    factors = dict.fromkeys("abcdef", (0, 1))
    screened = sb.screen(
        sb.designs.latin_hypercube(factors, 200).assign(y=band), factors, share=0.2
    )
    model = sb.SecondaryModel.from_results(screened, band, important=[*"abc"], design="ccd")
    with pytest.warns(sb.AssumptionWarning, match="larger total index for 'a'"):
        model.fit()  # Low, centre and high all miss the band.
    model.design = "d-optimal"
    with pytest.warns(sb.AssumptionWarning, match="fits 'y' poorly|larger total index"):
        assert model.fit(max_runs=60).nobs == 60
