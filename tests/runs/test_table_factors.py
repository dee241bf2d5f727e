"""A table of runs that comes without factors."""

import numpy as np
import pandas as pd
import pytest
from regression_method import WithGaps, prose

import sbstats as sb
from sbstats.runs.sources.table_factors import _explained, factors_of_table

INPUTS = ["rate", "size", "servers", "soil", "lined"]


def inputs(n=120, seed=0):
    rng = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "rate": rng.uniform(2, 7, n),
            "size": 10 ** rng.uniform(-3, 3, n),
            "servers": rng.integers(1, 30, n),
            "soil": rng.choice(["clay", "loam", "sand"], n),
            "lined": rng.random(n) < 0.5,
        }
    )


def with_cost(table):
    return table.assign(cost=3 * table["rate"])


def chosen(table):
    found = factors_of_table(table, ["cost"], None)
    return found.factors.names, " ".join(map(str, found.warnings))


@pytest.mark.parametrize("ending", [None, "csv", "xlsx"])
def test_the_columns_give_the_factors_and_the_summary_names_the_rest(ending, tmp_path):
    table, count = with_cost(inputs()), np.arange(120)
    extra = {"run": count + 1, "Job ID": 7 * count[::-1], "No.": count, "random_seed": count**2}
    table = pd.DataFrame(extra).join(table).assign(note=[f"n{i}" for i in count], version=2.5)
    if ending:
        getattr(table, f"to_{ending.replace('xlsx', 'excel')}")(table := tmp_path / f"t.{ending}")
    model = WithGaps(table, response="cost")
    res = model.fit()
    assert res.factors.names == INPUTS and res.important == ["rate"] and res.nobs == 120
    kinds = res.factors.to_frame()["type"].tolist()
    assert kinds == ["continuous", "continuous", "integer", "categorical", "categorical"]
    assert model._stochastic
    assert (
        "Left out as constant or empty: 'version'. Left out as run numbers: 'Job ID', 'No.', "
        "'run'. Left out as seeds: 'random_seed'. Left out as text: 'note'."
    ) in prose(res)


def test_a_skewed_column_keeps_its_distribution():
    table = with_cost(inputs(400))
    drawn = sb.designs.latin_hypercube(WithGaps(table, response="cost").factors, 1000)
    assert (drawn["size"] < table["size"].median()).mean() == pytest.approx(0.5, abs=0.05)


def test_factors_that_look_like_bookkeeping_are_kept():
    rng = np.random.default_rng(1)
    more = {
        "seed_depth": rng.integers(1, 9, 120),
        "max_iter": rng.integers(10, 40, 120),
        "refractive_index": rng.uniform(1, 2, 120),
        "nodes": rng.permutation(120),
    }
    assert chosen(with_cost(inputs().assign(**more))) == ([*INPUTS, *more], "")


@pytest.mark.filterwarnings("ignore:In the sample")
@pytest.mark.parametrize("seed", range(5))
def test_other_outputs_are_left_out_or_named(seed):
    table = with_cost(inputs(seed=seed))
    time = (table["rate"] - 4) ** 2 + table["servers"] / 5
    names, warned = chosen(table.assign(time=time, lag=time.where(table["lined"])))
    assert names == INPUTS and "left out as another output" in warned and "'time', 'lag'" in warned
    before = table.assign(time=time)[[*INPUTS, "time", "cost"]]
    for ordered in before, before.iloc[:, ::-1]:
        assert chosen(ordered)[1].startswith("'time': taken as a factor although it nearly")


def test_inputs_are_kept_wherever_the_response_stands():
    table = with_cost(inputs())
    assert chosen(table[["cost", *INPUTS]]) == (INPUTS, "")
    names, warned = chosen(
        table.sort_index(axis=1).rename(columns={"size": "area"}).sort_index(axis=1)
    )
    assert len(names) == len(INPUTS) and "although it stands after the response" in warned


@pytest.mark.parametrize(("n", "k"), [(30, 3), (200, 100), (100, 300)])
def test_an_output_is_noticed_among_many_inputs_and_no_input_is_taken_for_one(n, k):
    rng, noticed, accused = np.random.default_rng(0), 0, 0
    for _ in range(20):
        ranks = pd.DataFrame(rng.random((n, k))).rank(pct=True) - 0.5
        accused += _explained(ranks) > 0.15
        noticed += _explained(ranks.assign(z=(2 * ranks[0] + ranks[1]).rank(pct=True))) > 0.7
    assert noticed >= 18 and accused <= 1


def test_a_column_that_counts_the_rows_under_another_name_is_not_dropped_in_silence():
    names, warned = chosen(with_cost(inputs().assign(servers=np.arange(120))))
    assert "servers" not in names and warned.startswith("'servers': left out as a run number")


def test_an_empty_column_of_seeds_does_not_make_the_output_random():
    assert not WithGaps(with_cost(inputs()).assign(seed=np.nan), response="cost")._stochastic


def test_names_choose_the_columns():
    table = with_cost(inputs())
    assert WithGaps(table, ["size", "rate"], response="cost").factors.names == ["size", "rate"]
    with pytest.raises(sb.InputError, match="no column 'rat'"):
        WithGaps(table, ["rat"], response="cost")


def test_rows_that_wait_for_their_results_do_not_change_the_factors():
    table = with_cost(inputs())
    grown = pd.concat([table, inputs(30, seed=1)])
    assert WithGaps(grown, response="cost").factors == WithGaps(table, response="cost").factors


def test_another_response_gets_its_own_factors():
    model = WithGaps(with_cost(inputs()), response="cost")
    model.response = "rate"
    assert "rate" not in model.factors


@pytest.mark.parametrize("cell", [np.nan, "3.2x"])
def test_a_damaged_cell_never_drops_its_column(cell):
    table = with_cost(inputs()).astype({"size": object})
    table.loc[4, "size"] = cell
    with pytest.raises(sb.InputError, match="row 5, column 'size'"):
        chosen(table)


def test_a_label_is_one_level_however_it_is_spelt():
    table = with_cost(inputs())
    table.loc[100:, "soil"] = table.loc[100:, "soil"].str.upper()
    res = WithGaps(table, response="cost").fit()
    assert res.nobs == 120 and set(res.runs["soil"]) == {"clay", "loam", "sand"}


def test_a_row_of_totals_is_no_run():
    table = with_cost(inputs()[["rate", "size"]])
    table.loc["Total"] = table.sum()
    with pytest.raises(sb.InputError, match="row 121, column 'id': this row sums up"):
        chosen(table.reset_index(names="id"))


def test_a_blank_label_never_drops_its_column():
    table = with_cost(inputs())
    table.loc[4, "soil"] = None
    with pytest.raises(sb.InputError, match="row 5, column 'soil'"):
        chosen(table)


@pytest.mark.parametrize(
    ("source", "response", "message"),
    [
        (with_cost(inputs()), None, "Choose with response= among 'rate'"),
        (with_cost(inputs()), "price", "no column for the response 'price'"),
        (with_cost(inputs())[:1], "cost", "too few runs"),
        (with_cost(inputs())[["cost"]], "cost", "no column for a factor"),
        (pd.DataFrame(), "cost", "neither runs nor factors"),
        (lambda x: 1, None, "A simulator needs them"),
    ],
)
def test_mistakes_are_named(source, response, message):
    with pytest.raises(sb.InputError, match=message):
        WithGaps(source, response=response)
