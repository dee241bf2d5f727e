"""The surface of a secondary model, where a surrogate stands in for the polynomial."""

import pickle
import re
from graphlib import TopologicalSorter
from pathlib import Path

import numpy as np
import pytest
from secondary import ISHIGAMI, g_function, g_indices, ishigami, ishigami_indices

import sbstats as sb

UNIT = dict.fromkeys(["x1", "x2", "x3", "x4"], (0, 1))
PLANE = sb.Factors.coded(2)


def indices(res):
    return np.array([res.first_order_indices, res.total_indices])


def words(res):
    return " ".join(str(res.summary()).split())


def bump(x):
    """Its peak of 1 is at (3, 6)."""
    return np.exp(-((x["a"] / 2 - 1.5) ** 2) - (x["b"] / 4 - 1.5) ** 2)


@pytest.fixture(scope="module")
def kinked():
    """No polynomial follows the kinks of the G function. The second response is a quadratic."""

    def simulate(x):
        return {"g": g_function(x), "square": x["x1"] ** 2}

    return sb.SecondaryModel(simulate, UNIT).fit()


@pytest.mark.parametrize("seed", range(3))
def test_the_default_gets_ishigamis_indices(seed):
    res = sb.SecondaryModel(ishigami, ISHIGAMI, seed=seed).fit()
    np.testing.assert_allclose(indices(res), ishigami_indices(), atol=0.05)
    assert res.nobs <= 16 + 3 * 40


def test_only_a_response_that_fits_poorly_gets_the_surrogate(kinked):
    assert "For 'g', the Sobol' indices" in words(kinked)
    np.testing.assert_allclose(indices(kinked)[..., 0], g_indices(), atol=0.05)
    np.testing.assert_allclose(indices(kinked)[..., 1], [[1, 0, 0, 0]] * 2, atol=1e-9)
    frame = kinked.indices_frame()
    assert (frame.loc["g", "total lower"] < frame.loc["g", "total upper"]).all()
    assert frame.loc["square", "total lower"].isna().all()


@pytest.mark.filterwarnings("ignore:The model fits .g. poorly")
def test_the_surrogate_predicts_better_than_the_polynomial_and_covers(kinked):
    x = sb.designs.latin_hypercube(UNIT, 400, seed=1)
    found, true = kinked.predict(x, interval=True)["g"], g_function(x)
    plain = sb.SecondaryModel(kinked.runs, UNIT, response="g", max_degree=12).fit()
    assert np.std(found["mean"] - true) < np.std(plain.predict(x) - true)
    assert np.mean((found["obs_ci_lower"] < true) & (true < found["obs_ci_upper"])) > 0.88
    assert "Gaussian process" not in words(plain)


def test_the_polynomial_stays_beside_the_surrogate_also_when_saved(kinked):
    res = pickle.loads(pickle.dumps(kinked))
    assert res.params.loc["x1^2", "square"] == pytest.approx(1 / 4)
    np.testing.assert_allclose(res.ols["g"].params, res.params["g"], atol=1e-6)
    np.testing.assert_array_equal(indices(res), indices(kinked))
    assert len(res.plot_fit("g").lines[1].get_xdata()) == res.nobs


def test_a_surrogate_that_is_asked_for_is_optimised_and_feeds():
    res = sb.SecondaryModel(bump, {"a": (0, 4), "b": (0, 8)}, surrogate=True, n_runs=80).fit()
    best = res.optimum("max")
    assert "Gaussian process" in words(res) and res.nobs == 80
    assert best.value == pytest.approx(1, abs=0.03) and bump(best.x) > 0.97
    chain = res.feed(sb.SecondaryModel(lambda x: 2 * x["z"], {"z": (0, 1)}).fit(), {"z": "y"})
    assert chain({"a": 1, "b": 6}) == pytest.approx(2 / np.e, abs=0.06)


def test_noise_about_a_quadratic_is_left_to_the_polynomial():
    x, rng = sb.designs.latin_hypercube(PLANE, 30), np.random.default_rng(0)
    tables = [x.assign(y=x["x1"] ** 2 + rng.normal(0, 0.2, 30)) for _ in range(10)]
    used = [bool(sb.SecondaryModel(table, PLANE).fit().surface.surrogates) for table in tables]
    assert sum(used) <= 1  # At the test's level of 1%, two or more have a chance of 0.4%.


def test_an_array_is_one_factor_whose_values_have_their_own_indices():
    factors = {"a": (0, 1), "rain": {"low": 0, "high": 1, "array_size": 2}}
    res = sb.SecondaryModel(lambda x: x["a"] + x["rain"] @ [1, 2], factors).fit()
    assert res.important == ["a", "rain"] and "2 of 2" in words(res)
    shares = {"a": 1 / 6, "rain[0]": 1 / 6, "rain[1]": 4 / 6}
    assert res.indices_frame()["total"].to_dict() == pytest.approx(shares)


def test_the_choice_is_a_flag():
    with pytest.raises(sb.InputError, match="surrogate"):
        sb.SecondaryModel(ishigami, ISHIGAMI, surrogate="gp")


def test_the_files_import_each_other_in_no_circle():
    uses = {
        path.stem: {
            name
            for own, listed in re.findall(
                r"from sbstats\.metamodel(?:\.(\w+))? import (.*)", path.read_text("utf-8")
            )
            for name in ([own] if own else listed.split(", "))
        }
        for path in Path(sb.metamodel.__file__).parent.glob("*.py")
    }
    order = list(TopologicalSorter(uses).static_order())
    assert order.index("surface") < order.index("results") < order.index("model")
