"""A curve or a map as one response, from functions, programs, logs and tables."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from regression_method import N_RUNS, Counted, Regression, prose

import sbstats as sb
from sbstats.runs.programs.printed import parse_curve, parse_map, parse_output

FACTORS = sb.Factors(dict.fromkeys("abc", (0, 1)))
FORMATS = Path(__file__).parents[1] / "formats"
TIME = np.array([0, 1, 2, 3.0])
# The root mean square of 0, 1, 2, 3 is the root of 14 / 4.
EFFECTS = pytest.approx({"a": 3.5**0.5, "b": 1, "c": 0}, abs=1e-9)
SHAPES = {
    "array": lambda y: y,
    "list": list,
    "map": lambda y: y.reshape(2, 2),
    "named": lambda y: {"flow": y},
    "times": lambda y: pd.Series(y, pd.Index(TIME / 3, name="time")),
    "months": lambda y: pd.Series(y, pd.period_range("2020-01", periods=4, freq="M")),
    "durations": lambda y: pd.Series(y, pd.to_timedelta(TIME, unit="h")),
    "summer time": lambda y: pd.Series(y, pd.date_range("2020-03-28", periods=4, tz="CET")),
    "frame": lambda y: pd.DataFrame({"flow": y}, index=TIME),
}


def curve(x):
    return x["a"] * TIME + x["b"]


def effects(source, **options):
    return Regression(source, FACTORS).fit(**options).params.to_dict()


@pytest.mark.parametrize("shape", SHAPES.values(), ids=SHAPES)
def test_a_curve_is_one_response_and_survives_a_log(tmp_path, shape):
    log, simulate = tmp_path / "runs.csv", Counted(lambda x: shape(curve(x)))
    res = Regression(simulate, FACTORS).fit(log=log)
    assert len(res.responses) == 1 and res.params.to_dict() == EFFECTS
    log.write_text("".join(log.read_text().splitlines(keepends=True)[:-3]))
    assert effects(simulate, log=log) == EFFECTS and len(simulate.calls) == N_RUNS + 3
    assert pd.read_csv(log).shape == (N_RUNS, 2 + 3 + 4 + 2)
    assert effects(log) == EFFECTS and effects(res.runs) == EFFECTS


def test_a_vectorized_function_gives_a_row_per_run():
    model = Regression(lambda x: np.outer(x["a"], TIME) + x[["b"]].values, FACTORS, vectorized=True)
    assert model.fit().params.to_dict() == EFFECTS


def test_a_simulator_may_reuse_its_array():
    out = np.empty(4)
    assert effects(lambda x: np.add(x["a"] * TIME, x["b"], out=out)) == EFFECTS


def test_a_table_takes_an_array_in_each_cell():
    table = Regression(pd.DataFrame(), FACTORS).fit().next_runs
    table["y"] = [curve(x) for _, x in table.iterrows()]
    assert effects(table) == EFFECTS
    table.at[4, "y"] = np.ones(3)
    with pytest.raises(sb.InputError, match=r"row 5.*3 entries.*same length"):
        effects(table)


def test_arrays_in_cells_may_follow_rows_with_a_column_per_entry():
    first = Regression(curve, FACTORS).fit().runs[:5]
    rest = Regression(first, FACTORS).fit().next_runs
    rest["y"] = [curve(x) for _, x in rest.iterrows()]
    assert effects(pd.concat([first, rest])) == EFFECTS
    with pytest.raises(sb.InputError, match="Remove or rename"):
        effects(pd.concat([first, rest]).fillna({"y[at=0]": 0}))


def test_times_that_occur_twice_must_still_be_the_same_in_every_run():
    assert effects(lambda x: pd.Series(curve(x), [0, 1, 1, 2])) == EFFECTS
    with pytest.raises(sb.SimulationError, match="other points between those ends"):
        effects(lambda x: pd.Series(curve(x), [0, x["c"], x["c"], 2]))


def test_an_index_of_python_objects_labels_the_entries():
    days = pd.date_range("2020-01-01", periods=4)
    for index, last in (days.date, "y[at=2020-01-04]"), (pd.Index(TIME / 2, object), "y[at=1.5]"):
        res = Regression(lambda x, index=index: pd.Series(curve(x), index), FACTORS).fit()
        assert res.runs.columns[-1] == last


def test_beside_numbers_a_curve_must_be_named():
    def simulate(x):
        return {"peak": x["c"], "flow": curve(x)}

    res = Regression(simulate, FACTORS).fit()
    assert res.responses == ["peak"] and "also returned the curve 'flow'" in prose(res)
    both = Regression(simulate, FACTORS, response=["peak", "flow"]).fit()
    assert both.important_for == {"peak": ["c"], "flow": ["a", "b"]}


@pytest.mark.parametrize("on_failure", ["raise", "skip"])
@pytest.mark.parametrize(
    ("other", "words"),
    [
        (np.ones(5), "a curve of 5 entries for 'y', but earlier runs gave a curve of 4"),
        (pd.Series(1.0, TIME + 1), "from 1.0 to 4.0"),
        (1.0, "one number for 'y'"),
    ],
)
def test_a_change_of_length_is_a_clear_error(tmp_path, on_failure, other, words):
    log, simulate = tmp_path / "a.csv", Counted(lambda x: other if simulate.calls[3:] else curve(x))
    with pytest.raises(sb.SimulationError, match=f"run 4.*{words}.*same length") as info:
        effects(simulate, log=log, on_failure=on_failure)
    assert len(info.value.runs) == 3 and np.size(info.value.outputs["y"]) == np.size(other)
    assert effects(curve, log=log, on_failure=on_failure) == EFFECTS == effects(log)


@pytest.mark.filterwarnings("ignore:Failures are frequent")
def test_a_gap_in_a_curve_fails_the_run_even_the_first(tmp_path):
    def simulate(x):
        return pd.Series(np.where((TIME == 2) & (x["c"] < 0.2), np.nan, curve(x)), TIME)

    res = Regression(simulate, FACTORS).fit(on_failure="skip", log=tmp_path / "runs.csv")
    assert res.params.to_dict() == EFFECTS and res.failed_runs["run"][0] == 1
    assert "NaN or None for 'y' at 2.0" in res.failed_runs["sbstats_error"][0]
    assert effects(tmp_path / "runs.csv", on_failure="skip") == EFFECTS


def test_a_log_whose_columns_were_sorted_is_resumed(tmp_path):
    log = tmp_path / "runs.csv"
    simulate = Counted(lambda x: curve(x) if len(simulate.calls) < 9 else None)
    with pytest.raises(sb.SimulationError):
        effects(simulate, log=log)
    pd.read_csv(log, dtype=str).sort_index(axis=1, ascending=False).to_csv(log, index=False)
    assert effects(curve, log=log) == EFFECTS == effects(log)


def test_a_method_for_numbers_refuses_a_curve_and_keeps_the_run():
    with pytest.raises(sb.InputError, match=r"is a curve.*screen\(\)") as info:
        sb.RandomScreening(curve, FACTORS).fit()
    assert len(info.value.runs) == 1


@pytest.mark.filterwarnings("ignore:Failures are frequent")
def test_the_sample_log_with_curves_and_failures_opens_whole(tmp_path):
    # It is of flow = a time + b. Runs with c above 0.9 fail, and run 2 was tried twice.
    log = shutil.copy(FORMATS / "runs-1-curves.csv", tmp_path)
    res = Regression(lambda x: pytest.fail("It is in the log."), FACTORS).fit(
        log=log, on_failure="skip"
    )
    assert res.responses == ["flow"] and res.params.to_dict() == EFFECTS
    assert res.failure_factors == ["c"] and "diverged" in res.failed_runs["sbstats_error"][0]
    assert {*res.runs["run"], *res.failed_runs["run"]} == set(pd.read_csv(log)["run"])


@pytest.mark.skipif(not shutil.which("awk"), reason="needs awk")
def test_a_curve_from_a_programs_output_file(tmp_path):
    code = """BEGIN { print "time,flow" > "out.csv"
        for (t = 0; t < 4; t++) printf "%d,%.17g\\n", t, a * t + b > "out.csv" }"""
    args = ["awk", *(part for name in "abc" for part in ("-v", f"{name}={{{name}}}")), code]
    program = sb.Command(args, output_file="out.csv", output_shape="curve", workdir=tmp_path)
    res = Regression(program, FACTORS).fit()
    assert res.params.to_dict() == EFFECTS and "flow[time=3.0]" in res.runs
    last_row = sb.Command(args, output_file="out.csv", workdir=tmp_path)
    assert last_row({"a": 1, "b": 1, "c": 0}) == {"time": 3, "flow": 4}


@pytest.mark.parametrize(
    ("text", "name", "index"),
    [
        ("5\n6\n7\n", None, [0, 1, 2]),
        ("Solving\n5 6 7\nDone", None, [0, 1, 2]),
        ("Solving\n[5, 6, 7]\n", None, [0, 1, 2]),
        ('{"q": [5, 6, 7]}', "q", [0, 1, 2]),
        ("q\n5\n6\n7", "q", [0, 1, 2]),
        ("0.5 5\n1 6\n\n2 7.0D+00", None, [0.5, 1, 2]),
        ("0,1,5\n1,1,6\n2,1,7", "y2", [0, 1, 2]),
        ("Model 2.1\n# t  q\n 1  5\n# restart\n 2  6\n 4  7\nDone.", "q", [1, 2, 4]),
        ('"t";"state";"q 1"\r\n1;ok;5\r\n2;ok;6\r\n3;ok;7\r\n', "q 1", [1, 2, 3]),
        (",q\n2020-01-01,5\n2020-01-02,6\n2020-01-03,7", "q", pd.date_range("2020", periods=3)),
        ("t,q\n-,-\n1,5\n2,6\n3,7", "q", [1, 2, 3]),
        ("t q\n(s) m3/s\n1 5\n2 6\n3 7", "q", [1, 2, 3]),
        ("Model one\nt[s] q[m]\n1 5\n2 6\n3 7", "q[m]", [1, 2, 3]),
        ("t;q\n0,5;5,0\n1,0;6,0\n1,5;7,0", "q", [0.5, 1, 1.5]),
        ("time,0.5\n1,5\n2,6\n3,7", "0.5", [1, 2, 3]),
        ("0.1-100 5\n1D0 6\n2. 7", None, [1e-101, 1, 2]),
    ],
)
def test_the_text_of_a_curve(text, name, index):
    parsed = parse_curve(text)
    found = pd.Series(parsed[name] if name else parsed)
    assert found.tolist() == [5, 6, 7] and found.index.tolist() == list(index)


@pytest.mark.parametrize(
    "text",
    [
        "Report,\n\nt,q\n0,1\n2,0.5",
        "# Exported today\nt,q\n(s),(m)\n0,1\n2,0.5",
        "t;q\n0;1\n2,0;0,5",
        "t\tq\n0\t1\n2\t0.5",
    ],
)
def test_without_a_shape_the_last_row_of_a_table_counts(text):
    assert parse_output(text) == {"t": 2, "q": 0.5}


def test_the_text_of_a_map_and_of_an_overflow():
    assert parse_map("depth\n1 2 3\n4 5 6\n").tolist() == [[1, 2, 3], [4, 5, 6]]
    assert np.isnan(parse_curve("1\n2\n*****")[-1]) and np.isnan(parse_curve("0,1\n1,")[1])


@pytest.mark.parametrize(
    "text",
    [
        *("", "done", "t,q\n0,1", "0 1\n1", "0 1\nstep halved\n1 2", "t,q\n0,1\n1,x"),
        *("t,q\n,0.5\n1,6\n2,7", "t,q\n#DIV/0!,0.5\n1,6\n2,7", "t,q\nNaN,5\n1,6\n2,7"),
        "q,date\n5,2020-01-01\n6,2020-01-02",
    ],
)
def test_a_broken_table_is_never_read_in_part(text):
    with pytest.raises(ValueError, match="give parse="):
        parse_curve(text)


@pytest.mark.parametrize("options", [{"output_shape": "x"}, {"output_shape": "map", "parse": len}])
def test_a_wrong_output_shape_is_refused(options):
    with pytest.raises(sb.InputError, match="output_shape"):
        sb.Command(["python"], **options)
