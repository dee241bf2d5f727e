"""Factors that depend on each other: correlations, samples, conditions and arrays."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sbstats as sb
from sbstats.base.factor_notes import factor_notes
from sbstats.cli import factor_file
from sbstats.cli.arguments import parse
from sbstats.runs.tables.table import RunTable

N = 4000
SE = N**-0.5  # Of a correlation, at most, or of a mean in standard deviations.
LEVEL = 1e-4  # Of each test of a distribution.
UNIT = dict.fromkeys("abc", (0, 1))
NORMAL = dict.fromkeys("abc", stats.norm())
ROOF = {
    "roof": {"levels": ["flat", "tiled", "thatch"]},
    "pitch": {"low": 10, "high": 50, "nominal": 20, "applies_when": "roof != 'flat'"},
    "nails": {"low": 0, "high": 8, "type": "integer", "applies_when": "pitch < 40"},
}
RAIN = {"rain": {"low": 0, "high": [1, 2, 3], "array_size": 3}, "loss": (0, 1)}
FORMAT_3 = Path(__file__).parents[1] / "formats" / "factors-3.csv"


@pytest.fixture(params=[0, 1])
def rng(request):
    return np.random.default_rng(request.param)


def pair(r, names="ab"):
    return pd.DataFrame([[1, r], [r, 1]], list(names), list(names))


def draws(factors, rng, n=N):
    return factors.space.decode(factors.space.draw(n, rng))


@pytest.mark.parametrize("r", [0.5, -0.99])
def test_draws_and_designs_have_the_rank_correlation_and_the_marginals(r, rng):
    factors = sb.Factors({"a": (5, 1), "b": stats.lognorm(1), "c": (0, 1)}, correlation=pair(r))
    design = sb.designs.latin_hypercube(factors, N, seed=int(rng.integers(99)))
    for sample in (draws(factors, rng), design):
        found = sample.corr("spearman")
        assert found.loc["a", "b"] == pytest.approx(r, abs=5 * SE * (1 - r**2))
        assert abs(found.loc["a", "c"]) < 4 * SE
        assert stats.kstest(sample["a"], stats.uniform(1, 4).cdf).pvalue > LEVEL
    assert np.bincount((design["a"].to_numpy() - 1).astype(int)).tolist() == [N // 4] * 4


@pytest.mark.parametrize("r", [0.5, 0.9, -0.99])
def test_both_indices_of_a_linear_model_match_their_formulas(r, rng):
    space = sb.Factors(NORMAL, correlation=pair(6 / np.pi * np.arcsin(r / 2)), tail=1e-7).space
    b, cov = np.array([3.0, -2.0, 1.0]), np.array([[1, r, 0], [r, 1, 0], [0, 0, 1]])
    points = space.draw(N, rng)
    for redraw, variances in (
        (space.redraw_each, np.diag(cov)),
        (space.redraw_given_others, 1 / np.diag(np.linalg.inv(cov))),
    ):
        for j in range(3):
            changes = (space.values(redraw(points, [j], rng)) - space.values(points)) @ b
            expected = b[j] ** 2 * variances[j]
            assert np.mean(changes**2) / 2 == pytest.approx(expected, rel=4 * 2**0.5 * SE)


@pytest.mark.parametrize(
    ("b", "constraints"),
    [
        ((0, 1), "b < a + c"),
        ((0, 1), lambda x: x["b"] < x["a"] + x["c"]),
        (("off", "on"), None),
    ],
)
def test_redrawing_given_the_others_keeps_the_joint_distribution(b, constraints, rng):
    space = sb.Factors(UNIT | {"b": b}, constraints, correlation=pair(-0.8)).space
    # The independent reference: normal draws, rounded and rejected by hand.
    r = 2 * np.sin(-0.8 * np.pi / 6)
    u = stats.norm.cdf(rng.multivariate_normal([0] * 3, [[1, r, 0], [r, 1, 0], [0, 0, 1]], N))
    u = u[u[:, 1] < u[:, 0] + u[:, 2]] if constraints else np.c_[u[:, 0], u[:, 1] > 0.5]
    start = space.draw(1000, rng)
    for points in (start, space.redraw_given_others(start, [0], rng)):
        assert space.feasible(points).all()
        a, other = space.values(points).T[:2]
        for sign in (1, -1):
            assert stats.ks_2samp(a + sign * other, u[:, 0] + sign * u[:, 1]).pvalue > LEVEL


@pytest.mark.parametrize(
    ("data", "constraints"),
    [
        (UNIT, "a + b < c"),
        ({n: {"low": 0, "high": 1, "mixture": "m"} for n in "abc"}, None),
        (UNIT | {"a": {"levels": [0.1, 0.5, 0.8]}}, "a < b"),
        (UNIT, lambda x: x["a"] < x["b"] ** 2),
    ],
)
def test_redrawing_many_rows_agrees_with_redrawing_one(data, constraints, rng):
    space = sb.Factors(data, constraints).space
    points = space.draw(30, rng)
    together = space.redraw_each(points, [0], np.random.default_rng(5))
    u = np.random.default_rng(5).random(30)
    alone = np.array([space.redraw(p, [0], [q], rng) for p, q in zip(points, u, strict=True)])
    assert space.feasible(together).all() and (together != points).any()
    assert space.n_values[0] or np.allclose(together, alone)


@pytest.mark.parametrize(
    ("correlation", "cause"),
    [
        (pair(0.5, "az"), "No factor is named 'z'"),
        (pair(1.2), "from -1 to 1"),
        (pair("high"), "from -1 to 1"),
        (pair(1), "one group"),
        (pair(0.1) / 2, "not covariances"),
        ({"a": {"b": 0.5}, "b": {"a": 0.4}}, "both 0.. and 0.."),
        ({"a": {"b": 0.9, "c": 0.9}}, "not positive definite"),
        (np.eye(2), "not a matrix"),
        (pair(np.nan), "is NaN"),
        (pair(0.5, ["a", "soil"]), "levels have no order"),
    ],
)
def test_a_matrix_that_cannot_be_used_is_refused(correlation, cause):
    with pytest.raises(sb.FactorError, match=cause):
        sb.Factors(UNIT | {"soil": {"levels": ["x", "y", "z"]}}, correlation=correlation)


def test_a_matrix_that_is_barely_positive_definite_is_taken(rng):
    factors = sb.Factors(UNIT, correlation={"a": {"b": 0.7, "c": 0.7}})
    assert draws(factors, rng).corr("spearman").loc["a", "b"] == pytest.approx(0.7, abs=0.05)


def test_every_way_to_give_correlations_gives_the_same_factors(tmp_path):
    expected = sb.Factors(UNIT, correlation=pair(0.25))
    matrix = [[1, 0.25, 0], [0.25, 1, 0], [0, 0, 1]]
    problem = {"names": list("abc"), "bounds": [[0, 1]] * 3, "correlation": matrix}
    assert sb.Factors.from_salib(problem) == sb.Factors(problem) == expected != sb.Factors(UNIT)
    assert sb.Factors(UNIT | {"a": {"low": 0, "high": 1, "correlation": {"b": 0.25}}}) == expected
    for text in (",a,b\na,1,0.25\nb,0.25,1\n", "Posterior\n\nb;a\n1\n0,25;1\n"):
        (tmp_path / "r.csv").write_text(text)
        assert sb.Factors(UNIT, correlation=tmp_path / "r.csv") == expected


@pytest.mark.parametrize("factors", [sb.Factors(UNIT, correlation=pair(0.5)), sb.Factors(ROOF)])
def test_methods_that_assume_independence_say_so_before_any_run(factors):
    factors = factors.fix("roof") if "roof" in factors else factors
    for make in (sb.designs.plackett_burman, lambda f: sb.SequentialBifurcation(pytest.fail, f)):
        with pytest.raises(sb.FactorError, match=r"independent|only in some runs"):
            make(factors)


def test_a_sample_keeps_its_marginals_and_only_its_real_correlations(rng):
    z = rng.multivariate_normal([0] * 3, [[1, 0.99, 0], [0.99, 1, 0], [0, 0, 1]], N)
    sample = pd.DataFrame({"a": z[:, 0], "b": np.exp(z[:, 1]), "c": z[:, 2], "chain": 1})
    sample = sample.assign(n=rng.poisson(1, N), soil=rng.choice(["clay", "sand", "silt"], N), k=2.5)
    factors = sb.Factors.from_sample(sample)
    drawn = draws(factors, rng)
    assert factors.names == ["a", "b", "c", "n", "soil", "k"] and "'chain'" in factors.notes[0]
    assert [units.tolist() for units in factors.space.partners] == [[0, 1]]
    for name in "abcn":
        assert stats.ks_2samp(drawn[name], sample[name]).pvalue > LEVEL
    assert (drawn["a"] - np.log(drawn["b"])).var() == pytest.approx(0.02, rel=0.25)
    assert set(drawn["soil"]) == set(sample["soil"]) and drawn["n"].dtype == np.int64


def test_a_sample_that_a_copula_cannot_describe_or_that_has_gaps_is_reported(rng):
    a = rng.normal(size=500)
    with pytest.warns(sb.ReadingWarning, match="along a curve"):
        sb.Factors.from_sample(pd.DataFrame({"a": a, "b": a**2 + rng.normal(size=500) / 3}))
    with pytest.raises(sb.FactorError, match="row 2, column 'a'"):
        sb.Factors.from_sample(pd.DataFrame({"a": [1.5, 2.5, np.nan]}))
    with pytest.raises(sb.FactorError, match="not a value"):
        sb.Factors.from_sample(pd.DataFrame({"a": [f"{x}" if x > 1 else f"({x})" for x in a]}))
    spelt = sb.Factors.from_sample(pd.DataFrame({"soil": ["clay", "sand", "Clay ", "sand"]}))
    assert spelt == sb.Factors({"soil": ("clay", "sand")})
    assert sb.Factors.from_sample(pd.DataFrame({"a": a, "b": 2 * a})).space.correlated.all()


def test_a_factor_that_does_not_apply_has_its_nominal_value(rng):
    space = sb.Factors(ROOF).space
    points = space.draw(300, rng)
    runs, flat = space.decode(points), points[:, 0] == -1
    assert (runs["pitch"][flat] == 20).all() and (runs["pitch"][~flat] != 20).all()
    idle = flat | (runs["pitch"] >= 40)
    assert set(runs["nails"][idle]) == {4} and set(runs["nails"][~idle]) == set(range(9))
    assert len(set(points[flat, 1])) == flat.sum() and (space.snap(points) == points).all()
    blank = runs.assign(pitch=runs["pitch"].mask(flat), nails=runs["nails"].mask(idle), y=0.0)
    for table in (RunTable.of(runs, space), RunTable.of(blank.iloc[:, ::-1], space)):
        assert np.allclose([table.point(row) for row in range(300)], space.applied(points))
    with pytest.raises(sb.InputError, match="the value is missing"):
        RunTable.of(blank.assign(roof="tiled"), space)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("'tiled' != roof", lambda x: x["roof"] != "tiled"),
        ("roof = tiled", lambda x: x["roof"] == "tiled"),
        ("roof not in ('flat', \"tiled\")", lambda x: x["roof"] == "thatch"),
        ("lit and not 0.2 < 2 a <= 1", lambda x: x["lit"] & ~x["a"].between(0.1, 0.5)),
        ("lit == False or n in [1, 3]", lambda x: ~x["lit"].astype(bool) | x["n"].isin([1, 3])),
    ],
)
def test_conditions_mean_what_they_do_in_python(text, expected, rng):
    others = {"roof": ROOF["roof"], "a": (0, 1), "lit": (False, True), "n": {"levels": [3, 1, 2]}}
    runs = draws(sb.Factors(others | {"x": {"low": 0, "high": 1, "applies_when": text}}), rng)
    assert ((runs["x"] != 0.5) == expected(runs)).all()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("rof == 'tiled'", "Did you mean 'roof'"),
        ("roof == 'slate'", "not a level"),
        ("roof > 1", "such as"),
        ("print('run')", "such as"),
        ("nails > 1", "circle"),
        ("roof == 'flat' and roof == 'tiled'", "never holds"),
    ],
)
def test_a_condition_that_cannot_be_used_is_refused(text, cause):
    with pytest.raises(sb.FactorError, match=cause):
        sb.Factors(ROOF | {"pitch": {"low": 10, "high": 50, "applies_when": text}})


def test_constraints_hold_for_what_the_simulator_gets(rng):
    runs = draws(sb.Factors(ROOF, lambda x: x["pitch"] > 15 + x["nails"]), rng, 200)
    assert (runs["pitch"] > 15 + runs["nails"]).all()
    with pytest.raises(sb.FactorError, match="same applies_when"):
        sb.Factors(ROOF, "pitch > 15 + nails")


def test_an_array_is_one_factor_and_one_set(rng):
    factors = sb.Factors(RAIN, lambda x: x["rain"].sum() < 4)
    space = factors.space
    assert factors.names == ["rain", "loss"] and space.set_of.tolist() == [0, 0, 0, -1]
    assert space.tied.tolist() == [True, True, True, False]
    x = space.series(np.ones(4))
    assert x["rain"].tolist() == [1, 2, 3] and x["rain"].dtype == float and x["loss"] == 1
    points = space.draw(5, rng)
    flat, nested = space.decode(points), space.batch(points)
    assert (np.stack(nested["rain"]) == flat[["rain[0]", "rain[1]", "rain[2]"]]).all(axis=None)
    table = RunTable.of(pd.concat([nested, flat]), space)
    assert np.allclose([table.point(row) for row in range(10)], np.vstack([points, points]))
    assert sb.Factors(RAIN | {"rain": (np.zeros(3), np.arange(1, 4))}) == sb.Factors(RAIN)


@pytest.mark.parametrize(("size", "cause"), [(2.5, "whole"), (2, "lists 3"), (1e9, "limit")])
def test_a_wrong_array_size_is_refused(size, cause):
    with pytest.raises(sb.FactorError, match=cause):
        sb.Factors({"rain": RAIN["rain"] | {"array_size": size}})


def test_a_log_of_an_array_is_resumed(tmp_path):
    calls = []

    def simulate(x):
        calls.append(x)
        return x["rain"] @ [0, 0, 5]

    factors = {"rain": RAIN["rain"] | {"sign": "+"}, "loss": (0, 1, "+")}
    for _ in range(2):
        results = sb.SequentialBifurcation(simulate, factors).fit(log=tmp_path / "log.csv")
    assert len(calls) == len(results.runs) and "rain[2]" in pd.read_csv(tmp_path / "log.csv")


def test_the_sample_of_format_3_opens():
    space = sb.Factors.read(FORMAT_3).space
    assert space.series(np.ones(space.size))["rain"].tolist() == [1, 2, 3]
    assert space.columns.correlation.loc["rain[0]", "rain[1]"] == 0.6
    assert space.columns.correlation.loc["wind", "k"] == -0.8
    assert space.members(np.flatnonzero(space.conditional)) == ["pitch"]
    assert space.series(space.nominal)["k"] == pytest.approx(2)


@pytest.mark.parametrize("ending", [".csv", ".xlsx"])
@pytest.mark.parametrize("names", [[], ["roof", "k"], ["rain", "pitch", "wind", "k", "roof"]])
def test_factors_survive_files_and_pickles_whichever_are_fixed(ending, names, tmp_path):
    whole = sb.Factors.read(FORMAT_3)
    factors = whole.fix(names)
    factors.write(tmp_path / f"f{ending}")
    assert sb.Factors.read(tmp_path / f"f{ending}") == factors == sb.Factors(factors.to_frame())
    assert pickle.loads(pickle.dumps(factors)) == factors
    space = factors.space
    assert set(space.columns.owners[space.unit_of < 0]) == set(names)
    assert space.decode(space.nominal).equals(whole.space.decode(whole.space.nominal))


def test_fixing_keeps_constraints_and_mixtures_that_can_still_move():
    shares = {n: {"low": 0, "high": 1, "mixture": "m"} for n in "pqr"}
    factors = sb.Factors(UNIT | shares, "a < b")
    runs = sb.designs.latin_hypercube(factors.fix(["b", "p"]), 50)
    assert (runs["a"] < runs["b"]).all() and np.allclose(runs["q"] + runs["r"], 2 / 3)
    assert factors.fix(["p", "q"]) == factors and "still vary" in factors.fix(["p", "q"]).notes[0]


@pytest.mark.parametrize("column", ["array_size", "applies_when", "correlation"])
def test_an_older_file_may_use_a_new_header_for_something_else(column, tmp_path):
    (tmp_path / "f.csv").write_text(f"name,low,high,levels,{column}\na,0,1,,r=0.5\nb,,,x|y,\n")
    with pytest.warns(sb.ReadingWarning, match="was not used"):
        assert sb.Factors.read(tmp_path / "f.csv") == sb.Factors({"a": (0, 1), "b": ("x", "y")})


def test_summaries_name_partners_conditions_and_cuts():
    notes = " ".join(factor_notes(sb.Factors(NORMAL | ROOF, correlation=pair(0.9)).space, 20))
    for words in ("Correlated: 'a'", "more than 100%", "'pitch' when roof != 'flat'", "up to 5%"):
        assert words in notes
    assert not factor_notes(sb.Factors(NORMAL, tail=1e-8).space, 20)


def test_the_flags_give_correlations_samples_and_cuts(tmp_path, rng, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sb.Factors(NORMAL).write("factors.csv")
    pair(0.99).to_csv("r.csv")
    draws(sb.Factors(NORMAL, correlation=pair(0.99), tail=1e-4), rng, 600).to_csv("sample.csv")
    for flags in ("factors.csv --correlation r.csv --tail 0.001", "sample.csv --from-sample"):
        runs = draws(factor_file.read_factors(parse(["screen", *flags.split()])), rng)
        assert runs.corr("spearman").loc["a", "b"] > 0.97 and runs["c"].max() > 2
