"""Levels, distributions, nominal values and sets: how they are given, saved and reported."""

import pickle
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sbstats as sb
from sbstats.exceptions import ReadingWarning

EVERY_KIND = {
    "soil": {"levels": ["clay", "=loam", "a|b"], "nominal": "=loam"},
    "depth": {"levels": [0.1, 1 / 3, 2]},
    "rain": {"distribution": "norm(45, 10)", "low": 20, "high": 70, "report_as": "weather"},
    "wind": {"distribution": "lognorm(s=0.5)", "low": 0.5, "high": 3, "report_as": "weather"},
    "wilt": {"low": 0.1, "high": 0.3, "nominal": 0.12, "belief": -2.5},
    "field cap": {"low": 0.25, "high": 0.45, "belief": "important"},
    "sand": {"low": 0.2, "high": 0.6, "mixture": "texture"},
    "silt": {"low": 0.8, "high": 0.3, "mixture": "texture"},
}
CONSTRAINTS = ["wilt < field cap", "-1 <= wilt - sand <= 0"]
REST = {f"p{i}": (0, 1) for i in range(10)}


def one(**columns):
    """A factor beside one with levels, so that the table cannot be of format 1."""
    return sb.Factors({"a": columns, "b": {"levels": "x|y"}})


def summary_of(results):
    return " ".join(str(results.summary()).split())


@pytest.mark.parametrize("ending", ["csv", "xlsx"])
def test_every_kind_survives_a_file_a_frame_and_a_pickle(tmp_path, ending):
    factors = sb.Factors(EVERY_KIND, CONSTRAINTS)
    if ending == "xlsx":
        pytest.importorskip("openpyxl")
    factors.write(tmp_path / f"f.{ending}")
    assert sb.Factors.read(tmp_path / f"f.{ending}") == factors
    assert sb.Factors(factors.to_frame()) == factors == pickle.loads(pickle.dumps(factors))
    assert factors != sb.Factors(EVERY_KIND, CONSTRAINTS[:1])


def test_the_sample_of_format_2_opens():
    sample = sb.Factors.read(Path(__file__).parents[1] / "formats" / "factors-2.csv")
    assert sample == sb.Factors(EVERY_KIND, CONSTRAINTS)


@pytest.mark.parametrize(
    "given",
    [
        ("clay", "loam", "sand"),
        {"levels": "clay | loam|sand"},
        {"levels": ["clay", "loam", "sand"]},
    ],
)
def test_levels_are_evenly_spaced_and_equally_likely(given):
    space = sb.Factors({"soil": given}).space
    points = space.quantiles((np.arange(9)[:, None] + 0.5) / 9)
    assert points.ravel().tolist() == [-1] * 3 + [0] * 3 + [1] * 3
    assert (
        space.decode(points[::3])["soil"].tolist()
        == space.level_names(0)
        == ["clay", "loam", "sand"]
    )
    assert space.ranks(points[::3]).ravel() == pytest.approx([1 / 6, 1 / 2, 5 / 6])


def test_a_rounded_level_is_that_level_and_another_number_is_not():
    space = one(levels=[0.1, 1 / 3, 2]).space
    assert space.label_value(0, "0,333", ",") == space.label_value(0, 0.3333) == 1
    assert np.isnan([space.label_value(0, cell) for cell in (0.3, 0.334, 1)]).all()


@pytest.mark.parametrize(
    "data",
    [
        {"a": stats.norm(45, 10)},
        {"a": {"distribution": "Normal(mean=45, sd=10)"}},
        {"a": {"distribution": "norm(45,0; 10,0)"}},
        {"num_vars": 1, "names": ["a"], "bounds": [[45, 10]], "dists": ["norm"]},
        pd.DataFrame({"name": ["a"], "low": [45], "high": [10], "distribution": ["norm"]}),
    ],
)
def test_a_mean_and_a_deviation_are_never_bounds(data):
    bounds = sb.Factors(data).to_frame().loc[0, ["low", "high"]].tolist()
    assert bounds == pytest.approx([45 - 19.59964, 45 + 19.59964])


@pytest.mark.parametrize(
    "law",
    [
        stats.lognorm(0.8, scale=3),
        stats.loguniform(1e-6, 10),
        stats.rv_histogram(([1, 5, 2], [0, 1, 2, 4]), density=False),
    ],
)
def test_quantiles_are_those_of_the_distribution_cut_at_its_bounds(law):
    factors, u = sb.Factors({"a": law, "b": stats.norm()}), np.linspace(0, 1, 11)
    space = pickle.loads(pickle.dumps(factors)).space
    points = space.quantiles(np.column_stack([u, u]))
    assert space.values(points)[:, 0] == pytest.approx(law.ppf(0.025 + 0.95 * u))
    assert space.ranks(points)[:, 0] == pytest.approx(u)
    assert space.values(space.nominal)[0] == pytest.approx(law.median())


@pytest.mark.parametrize("bounds", [(2, 6), (6, 2)])
def test_a_discrete_distribution_gives_whole_numbers_in_its_proportions(bounds):
    factors = one(distribution=stats.poisson(4), low=bounds[0], high=bounds[1])
    counts = sb.designs.latin_hypercube(factors, 1000)["a"].value_counts().sort_index()
    chances = stats.poisson(4).pmf(range(2, 7))
    assert counts.index.tolist() == [2, 3, 4, 5, 6]
    assert counts.to_numpy() == pytest.approx(1000 * chances / chances.sum(), abs=2)  # Strata.


def test_a_nuisance_factor_is_drawn_from_its_own_distribution():
    law, factors = stats.expon(scale=2), {**REST, "a": stats.expon(scale=2)}
    wanted = sb.RandomScreening(pd.DataFrame(), factors, n_runs=20, nuisance=["a"]).fit().next_runs
    assert sorted(((law.cdf(wanted["a"]) - 0.025) / 0.95 * 20).astype(int)) == list(range(20))


def test_nominal_values_are_run_exactly():
    space = sb.Factors(
        {
            "a": {"low": 0.1, "high": 0.7, "nominal": 0.3},
            "b": {"low": 1, "high": 1000, "scale": "log", "nominal": 3},
            "n": {"low": 1, "high": 9, "type": "integer", "nominal": 2},
            "rule": {"low": "FIFO", "high": "LIFO", "nominal": "FIFO"},
            "c": (0, 4),
        }
    ).space
    assert space.series(space.nominal).tolist() == [0.3, 3, 2, "FIFO", 2]


def test_around():
    frame = sb.Factors.around({"a": 3.0, "b": 0, "c": -2, "rule": "FIFO"}).to_frame()
    assert frame["low"].tolist() == [2.7, 0, -2.2, "FIFO"]
    assert frame["high"].tolist() == [3.3, 0, -1.8, "FIFO"]
    mixed = sb.Factors.around(pd.Series({"a": 3.0, "c": -2}), percent={"a": 50}, factor=4)
    assert mixed.to_frame()[["low", "high", "scale"]].to_numpy().tolist() == [
        [1.5, 4.5, "linear"],
        [-8, -0.5, "log"],
    ]
    assert mixed.space.values(mixed.space.centre).tolist() == [3, -2]
    table = pd.DataFrame(
        {"name": ["n", "m"], "nominal": [7, 1], "type": "integer", "high": [None, 4]}
    )
    table["low"] = [None, 0]
    assert sb.Factors.around(table, 20).to_frame()["high"].tolist() == [8, 4]


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: one(levels=["x"]), "two or more levels"),
        (lambda: one(levels="x||y"), "empty level"),
        (lambda: one(levels=[1, 2, 1.0]), "listed twice"),
        (lambda: one(levels=[1, 2, 3], low=0, high=9), "replace low and high"),
        (lambda: one(levels="x|y|z", nominal="w"), "one of 'x', 'y', 'z'"),
        (lambda: one(levels="x|y|z", distribution="norm(0, 1)"), "equally likely"),
        (lambda: one(low=0, high=1, nominal=2), "number from 0 to 1"),
        (lambda: one(low=0, high=5, nominal=2.5, type="integer"), "whole number"),
        (lambda: one(distribution="uniform(2, 5)"), "more than one way"),
        (lambda: one(distribution="norm(0, -1)"), "above zero"),
        (lambda: one(distribution="gamma(scale=2)"), "one number for each"),
        (lambda: one(distribution=stats.poisson(3, loc=0.5)), "not whole"),
        (lambda: one(distribution=stats.rv_discrete(values=([1, 2.5], [0.9, 0.1]))), "not whole"),
        (lambda: one(distribution="exit(1)"), "not a distribution"),
        (lambda: sb.Factors({"a": stats.norm}), "frozen"),
        (lambda: one(distribution="norm(0, 1)", low=50, high=60), "almost no probability"),
        (lambda: one(distribution="norm(0, 1)", low=5), "Give both bounds"),
        (lambda: sb.Factors({n: {"levels": "x|y|z", "group": "g"} for n in "ab"}), "report_as"),
        (lambda: sb.Factors({"a": (1, 2, 3)}), "'levels'.*'nominal': 2"),
        (lambda: sb.Factors({"a": 3.0}), "Factors.around"),
        (lambda: sb.Factors.around({"a": 1}, 10, factor=2), "not both"),
        (lambda: sb.Factors.around({"a": 1}, factor=1), "above 1"),
        (lambda: sb.Factors.around({"a": 1}, {"b": 5}), "no default value"),
        (lambda: sb.Factors.around({"a": np.nan}), "finite"),
    ],
)
def test_mistakes_are_refused_with_the_cause(make, cause):
    with pytest.raises(sb.FactorError, match=cause):
        make()


@pytest.mark.parametrize(
    "triple",
    [(0, 0.3, 1), [-1, 0, 1], (1, 0, -1), (0, 0, 1), (100, 10, 1), ("left", "right", "up")],
)
def test_a_triple_that_could_be_three_values_is_not_a_sign_in_silence(triple):
    with pytest.warns(ReadingWarning, match="read as .low, high, sign.*'levels'"):
        assert sb.Factors({"a": triple}).to_frame()["high"][0] == triple[1]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("sign", ["+", 1, "1.00", "1,00", "1.0E+00"])
def test_a_clear_sign_gives_no_warning(sign):
    assert sb.Factors({"a": (0, 1, sign)}).to_frame()["sign"][0] == "+"


@pytest.mark.parametrize("bounds", ["TBD,TBD", "EUR 10,EUR 20"])
def test_words_that_stand_for_numbers_in_a_file_are_warned_of(tmp_path, bounds):
    (tmp_path / "f.csv").write_text(f"name,low,high\nrule,FIFO,LIFO\nprice,{bounds}\n")
    with pytest.warns(ReadingWarning, match="'price'.*not numbers") as caught:
        sb.Factors.read(tmp_path / "f.csv")
    assert len(caught) == 1


def test_a_function_that_cannot_be_saved_breaks_neither_a_pickle_nor_a_file(tmp_path):
    lock = threading.Lock()
    factors = sb.Factors(REST, [lambda x: lock is not None and x.p0 < x.p1])
    loaded = pickle.loads(pickle.dumps(factors))
    assert loaded.space.members(np.flatnonzero(loaded.space.tied)) == ["p0", "p1"]
    with pytest.raises(sb.FactorError, match="Make the Factors again"):
        loaded.space.draw(1, np.random.default_rng(0))
    with pytest.raises(sb.FactorError, match="nothing was written"):
        factors.write(tmp_path / "f.csv")
    assert not list(tmp_path.iterdir())


def test_the_summary_names_what_was_moved_together_or_never_varied():
    rows = {n: {"low": 0, "high": 1, "group": "fuel"} for n in ("coal", "gas")}
    factors = {**rows, "b": (0, 0), **REST}
    for model in (
        sb.GroupScreening(lambda x: x.coal - x.gas + x.p0, factors, 0.5, method="one-at-a-time"),
        sb.SecondaryModel(lambda x: x.coal - x.gas + x.p0, factors, ["p0"]),
    ):
        text = summary_of(model.fit())
        assert "Never varied: 'b'." in text and "Moved together: 'fuel' ('coal', 'gas')." in text


@pytest.mark.parametrize(
    ("effects", "verdict"),
    [([5, -5, 0], "important"), ([0.7, -0.7, 0.7], "important"), ([0.5, -0.5, 0.5], "unimportant")],
)
def test_a_salib_group_is_judged_by_the_root_of_its_squared_effects(effects, verdict):
    names = ["r0", "r1", "r2", *REST]
    problem = {"names": names, "bounds": [[0, 1]] * 13, "groups": ["rain"] * 3 + list(REST)}
    res = sb.GroupScreening(
        lambda x: x.iloc[:3] @ effects, problem, 1, method="one-at-a-time"
    ).fit()
    assert res.summary_frame()["status"][names[:3]].tolist() == [verdict] * 3
    assert set(REST) <= set(res.unimportant) and "'rain' ('r0', 'r1', 'r2')" in summary_of(res)


def test_a_set_stays_open_if_its_limits_allow_the_threshold():
    rows = {f"r{i}": {"low": 0, "high": 1, "sign": "+", "report_as": "rain"} for i in range(8)}
    res = sb.SequentialBifurcation(lambda x: 0.45 * x.sum(), rows, 1).fit()  # The root is 1.27.
    assert not res.unimportant and "together they could pass" in summary_of(res)


@pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="SciPy has had Binomial since 1.16")
def test_discrete_random_variables_of_scipy_give_whole_numbers():
    for law in (stats.Binomial(n=3, p=0.2), stats.make_distribution(stats.binom)(n=3, p=0.2)):
        counts = sb.designs.latin_hypercube({"n": law}, 992)["n"].value_counts().sort_index()
        # The probabilities of 0, 1 and 2 are 0.512, 0.384 and 0.096, and 3 is cut off.
        assert counts.index.tolist() == [0, 1, 2]
        assert counts.tolist() == pytest.approx([512, 384, 96], abs=1)
    assert "type" not in sb.Factors({"x": stats.Normal(mu=0, sigma=0.1)}).to_frame()


def test_tail_moves_only_the_bounds_that_were_not_given(tmp_path):
    sb.Factors({"a": stats.norm(), "b": {"distribution": stats.norm(), "low": -1}}).write(
        tmp_path / "f.xlsx"
    )
    frame = sb.Factors(sb.Factors(tmp_path / "f.xlsx", tail=0.01), tail=0.001).to_frame()
    assert np.allclose(frame[["low", "high"]], [[-3.0902, 3.0902], [-1, 3.0902]], atol=1e-4)
    with pytest.raises(sb.FactorError, match="between 0 and"):
        sb.Factors({"a": stats.norm()}, tail=0)


def test_an_unknown_key_is_reported():
    with pytest.warns(sb.ReadingWarning, match="'size' of 'rain' was not used.*'array_size'"):
        sb.Factors({"rain": {"low": 0, "high": 1, "size": 12, "unit": "mm"}})
