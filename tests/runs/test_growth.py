"""A study that grows, and recorded runs that were changed after they were made."""

import datetime
import io
import re
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest

import sbstats as sb
from sbstats.runs.tables.sheet import add_wanted
from sbstats.runs.tables.table import RunTable

OLD = {f"p{i}": (0, 1, "+") for i in range(8)}
WIDE = {**OLD, "p5": (0, 2, "+")}
NEW = {"low": 0, "high": 1, "sign": "+"}


class Model:
    """p5 matters only above 1, and the old simulator held `new` at 0."""

    def __init__(self):
        self.calls = []

    def __call__(self, x):
        self.calls.append((*x[list(OLD)], x.get("new", 0)))
        return 4 * x["p3"] + 10 * max(0, x["p5"] - 1) + 7 * x.get("new", 0)


def fit(source, factors, threshold=1, **options):
    return sb.SequentialBifurcation(source, factors, threshold).fit(**options)


@pytest.fixture
def model():
    return Model()


@pytest.fixture
def log(tmp_path, model):
    fit(model, OLD, log=tmp_path / "old.csv")
    return tmp_path / "old.csv"


@pytest.mark.parametrize("option", ["log", "runs"])
class TestReuse:
    def test_after_a_bound_is_widened(self, model, log, option):
        before = log.read_bytes()
        res = fit(model, WIDE, **{option: log})
        assert res.params[res.important].to_dict() == {"p5": 10, "p3": 4}
        assert len(set(model.calls)) == len(model.calls)
        assert log.read_bytes().startswith(before)

    def test_after_a_factor_is_added(self, model, log, option):
        before = pd.read_csv(log)
        res = fit(model, {**OLD, "new": {**NEW, "nominal": 0}}, **{option: log})
        assert res.params[res.important].to_dict() == {"new": 7, "p3": 4}
        assert len(set(model.calls)) == len(model.calls)
        assert "new = 0, the nominal value" in " ".join(str(res.summary()).split())
        pd.testing.assert_frame_equal(pd.read_csv(log)[list(before)][: len(before)], before)

    def test_a_guess_is_told_and_can_be_corrected(self, model, log, option):
        with pytest.warns(sb.ReadingWarning, match=r"new = 0\.5\. That is a guess"):
            fit(model, {**OLD, "new": NEW}, **{option: log})
        res = fit(model, {**OLD, "new": {**NEW, "nominal": 0}}, **{option: log})
        assert res.params[res.important].to_dict() == {"new": 7, "p3": 4}


def test_old_rows_get_the_coded_points_of_the_new_factors(log):
    factors = sb.Factors({"soil": {"levels": ["a", "b", "c"], "nominal": "c"}, **WIDE})
    table, old = RunTable.of(log, factors.space), pd.read_csv(log)
    expected = np.column_stack([np.ones(len(old)), 2 * old[list(OLD)] - 1])
    expected[:, 6] = old["p5"] - 1
    np.testing.assert_array_equal([table.point(row) for row in range(len(table))], expected)


def test_a_log_grows_twice_and_resumes_with_no_run(model, log):
    log.write_bytes(log.read_bytes().rstrip())  # As some editors save it.
    once = {**OLD, "new": {**NEW, "nominal": 0}}
    twice = {
        **once,
        **WIDE,
        "rule": {"low": "a", "high": "b", "sign": "+", "nominal": "a"},
        "c": (2, 2),
    }
    fit(model, once, log=log)
    res = fit(model, twice, log=log)
    assert fit(lambda x: 1 / 0, twice, log=log).params.equals(res.params)
    assert res.important == ["p5", "new", "p3"] and len(pd.read_csv(log)) == len(model.calls)


def test_the_remedy_for_a_narrowed_bound(model, log):
    narrow = {**OLD, "p3": (0, 0.5, "+")}
    with pytest.raises(sb.LogError, match="give this one as runs="):
        fit(model, narrow, log=log)
    res = fit(model, narrow, log=log.with_name("new.csv"), runs=log)
    assert res.params["p3"] == 2 and len(set(model.calls)) == len(model.calls)
    assert "could not be used" in " ".join(str(res.summary()).split())


def test_the_remedy_for_a_removed_factor(model, log):
    fewer = {name: OLD[name] for name in OLD if name != "p3"}
    with pytest.raises(sb.LogError, match="'p3', which is not a factor"):
        fit(model, fewer, log=log)
    with pytest.warns(sb.ReadingWarning, match="Keep it among the factors"):
        fit(lambda x: x["p0"], fewer, runs=log, max_runs=1)
    with warnings.catch_warnings(action="ignore", category=sb.AssumptionWarning):
        assert fit(model, {**OLD, "p3": (1, 1)}, runs=log).important == []


def test_a_renamed_factor_is_not_taken_for_a_new_one(model, log):
    renamed = {name.replace("p7", "depth"): OLD[name] for name in OLD}
    with pytest.raises(sb.InputError, match=r"no column for 'depth'.*'p7'.*rename"):
        fit(model, renamed, runs=log)


def test_a_file_that_is_filled_in_by_hand(model, log):
    pd.read_csv(log)[["run", *OLD, "y"]].to_csv(log, index=False)
    with pytest.raises(sb.InputError, match="as its nominal value"):
        fit(log, {**OLD, "new": NEW})
    factors = {**WIDE, "new": {**NEW, "nominal": 0}}
    while (res := fit(log, factors)).status == "waiting":
        add_wanted(log, res._record)
        frame = pd.read_csv(log)
        empty = frame["y"].isna()
        frame.loc[empty, "y"] = frame[empty].apply(model, axis=1)
        frame.to_csv(log, index=False)
    assert res.important == ["p5", "new", "p3"] and len(set(model.calls)) == len(model.calls)


@pytest.mark.parametrize("method", [sb.RandomScreening, sb.SecondaryModel])
def test_a_table_that_misses_a_part_of_a_range(method):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.random((60, 3)), columns=["a", "b", "c"])
    table["y"] = 5 * table["a"] + rng.normal(0, 0.1, 60)
    factors = dict.fromkeys("abc", (0, 1))
    assert not method(table, factors).fit().warnings
    with pytest.warns(sb.ExtrapolationWarning, match="range of 'b' was never run"):
        method(table, {**factors, "b": (0, 2)}).fit()


def test_a_run_listed_twice_with_different_responses(model):
    runs = fit(model, OLD).runs
    assert not fit(model, OLD, runs=pd.concat([runs, runs])).warnings
    with pytest.warns(sb.AssumptionWarning, match="same inputs and different responses"):
        fit(model, OLD, runs=pd.concat([runs, runs[2:3].assign(y=9.0)]))


@pytest.mark.parametrize("style", ["%.5E", "%.6g", "%.2E"])
def test_responses_saved_with_few_digits(tmp_path, style):
    def big(x):
        return 250e9 + 300e3 * x["p2"] + 150e3 * x["p6"]

    log = tmp_path / "big.csv"
    fit(big, OLD, 1e5, log=log)
    assert fit(big, OLD, 1e5, log=log).important == ["p2", "p6"]
    frame = pd.read_csv(log)
    frame.assign(y=[style % y for y in frame["y"]]).to_csv(log, index=False)
    with pytest.warns(sb.AssumptionWarning) as caught:
        res = fit(big, OLD, 1e5, log=log)
    assert any("too few digits" in str(warning.message) for warning in caught)
    assert "too few digits" in " ".join(str(res.summary()).split())


def test_round_responses_are_not_taken_for_rounded_ones():
    runs = fit(lambda x: 3e6 * x["p2"], OLD).runs
    assert not fit(runs, OLD).warnings


def test_a_row_of_units_under_the_header(model, log):
    header, body = log.read_text().split("\n", 1)
    log.write_text(f"{header}\n,,{'m,' * 8}kg/s,,\n{body}")
    with pytest.warns(sb.ReadingWarning, match="row 2 was left out"):
        assert fit(lambda x: 1 / 0, OLD, log=log).important == ["p3"]


class TestWorkbookOfRuns:
    @pytest.fixture
    def book(self, model):
        book = pytest.importorskip("openpyxl").Workbook()
        for row in [["run", *OLD, "y"], *fit(model, OLD).runs[:2].to_numpy().tolist()]:
            book.active.append(row)
        return book

    def test_a_formula_that_was_never_calculated(self, book, tmp_path):
        book.active["J2"] = "=4*E2"
        book.save(tmp_path / "runs.xlsx")
        with pytest.raises(sb.InputError, match=r"row 2, column 10.*recalculate it and save"):
            fit(tmp_path / "runs.xlsx", OLD)

    def test_added_rows_keep_dates_and_extend_the_table(self, book, tmp_path):
        from openpyxl import load_workbook
        from openpyxl.worksheet.table import Table

        book.active.add_table(Table(displayName="Runs", ref="A1:J3"))
        date = book.create_sheet("notes")["A1"]
        date.value, date.number_format = "=DATE(2026,1,5)", "yyyy-mm-dd"
        book.save(buffer := io.BytesIO())
        path = tmp_path / "runs.xlsx"
        with zipfile.ZipFile(buffer) as old, zipfile.ZipFile(path, "w") as new:
            for name in old.namelist():
                new.writestr(name, re.sub(rb"<v ?/>|<v></v>", b"<v>46027</v>", old.read(name)))
        added = add_wanted(path, fit(path, {**OLD, "new": {**NEW, "nominal": 0}})._record)
        book = load_workbook(path, data_only=True)
        assert book["notes"]["A1"].value == datetime.datetime(2026, 1, 5)
        table = book.active.tables["Runs"]
        assert added and table.ref == f"A1:K{3 + added}" and table.column_names[-1] == "new"
