"""The command on files of defaults, on studies that grow, and in places that are read-only."""

import json
import re
import shutil
import sys
import tempfile
from pathlib import Path

import pandas as pd
import pytest
import release_samples as release

from sbstats.cli import main

MODEL = """
def simulate(x):
    print("called")
    return 4 * x["p3"] + 10 * max(0, x["p5"] - 1) + 6 * x.get("new", 0.25)

def field(x):
    assert x["wilt"] < x["cap"] and abs(x["sand"] + x["silt"] - 1) < 1e-9
    soil = {"clay": 0, "loam": 6, "sand": 0}[x["soil"]]
    return soil + 20 * (x["cap"] - x["wilt"]) + x["rain"] / 10 + 3 * x["east"]

def product(x):
    return 2 ** (10 * x["p1"]) * (1 + x["p2"])
"""
STUDY = "screen f.csv -t 1 --function growing_model:simulate"


def write_factors(*more, **high):
    rows = [f"p{i},0,{high.get(f'p{i}', 1)}," for i in range(6)]
    Path("f.csv").write_text("\n".join(["name,low,high,nominal", *rows, *more]))


@pytest.fixture(autouse=True)
def study():
    write_factors()
    Path("growing_model.py").write_text(MODEL)


@pytest.fixture
def found(run):
    def found(line, *more):
        printed = run(line, *more, "--format=json")
        return json.loads(printed.out) | {"calls": printed.err.count("called")}

    return found


def effects(answer):
    return {row["factor"]: row["effect"] for row in answer["table"]}


@pytest.mark.parametrize(("flag", "effect"), [("--percent 25%", 2), ("--factor 2", 6)])
def test_a_file_of_defaults(run, found, flag, effect):
    Path("f.csv").write_text("Parameter,Default\np3,1\np5,0.1\nloss,0\n")
    assert "--percent 20 or --factor 3" in run(STUDY, code=1).err
    assert effects(found(f"{STUDY} {flag} --method one-at-a-time"))["p3"] == pytest.approx(effect)
    assert "Never varied: 'loss'" in run(f"{STUDY} {flag}").out


def test_columns_and_a_sheet_can_be_named(run, found):
    pytest.importorskip("openpyxl")
    table = pd.DataFrame({"Größe": ["p3", "p5"], "bis, oben": 1, "von": 0})
    with pd.ExcelWriter("f.xlsx") as book:
        table.assign(von=0.9).to_excel(book, sheet_name="alt", index=False)
        table.to_excel(book, sheet_name="neu", index=False)
    line = STUDY.replace("f.csv", "f.xlsx")
    answer = found(f"{line} --sheet neu --columns name=1 --columns", "high=bis, oben,low=von")
    assert effects(answer)["p3"] == pytest.approx(4, rel=0.05)
    assert "--columns name=1,low=3,high=4" in run(line, code=1).err


def test_every_kind_of_factor_from_a_file(found):
    Path("f.csv").write_text(
        "name;low;high;levels;distribution;mixture;report_as\n"
        "soil;;;clay|loam|sand\nrain;;;;norm(45, 10)\nwilt;0,1;0,3\ncap;0,25;0,45\n"
        "sand;0,2;0,6;;;texture\nsilt;0,4;0,8;;;texture\neast;0;1;;;;wind\nwest;0;1;;;;wind\n"
    )
    line = "screen f.csv -t 1 --function growing_model:field --constraint wilt<cap --runs r.csv"
    answer = found(line)
    assert set(answer["important"]) == {"soil", "rain", "wilt", "cap", "east", "west"}
    levels = {row["level"]: row["effect"] for row in answer["level_effects"]}
    assert levels == pytest.approx({"clay": -2, "loam": 4, "sand": -2}, abs=0.05)
    assert found(line)["nobs"] == answer["nobs"] == len(pd.read_csv("r.csv"))


def test_the_log_of_the_response(found):
    answer = found("screen f.csv -t 0.3 --function growing_model:product --transform log")
    assert answer["important"] == ["p1", "p2"]
    assert effects(answer)["p1"] == pytest.approx(6.931, rel=0.05)  # 10 log(2)


def test_a_widened_bound_is_run(found):
    before = found(f"{STUDY} --runs r.csv")
    write_factors(p5=2)
    after = found(f"{STUDY} --runs r.csv")
    assert before["important"] == ["p3"] and set(after["important"]) == {"p3", "p5"}
    assert len(pd.read_csv("r.csv")) == before["calls"] + after["calls"]
    assert found(f"{STUDY} --runs r.csv")["calls"] == 0


def test_an_added_factor_had_its_nominal_value_in_the_old_runs(run, found):
    found(f"{STUDY} --runs r.csv")
    write_factors("new,0,1,")
    assert "as its nominal value" in run(f"{STUDY} --reuse r.csv").err
    write_factors("new,0,1,0.25")
    answer = found(f"{STUDY} --runs r.csv")
    assert set(answer["important"]) == {"new", "p3"} and not answer["warnings"]
    assert "new = 0.25" in answer["notes"][0] and found(f"{STUDY} --runs r.csv")["calls"] == 0


def test_the_remedy_for_a_narrowed_bound_works(run, found):
    found(f"{STUDY} --runs r.csv")
    log = Path("r.csv").read_bytes()
    write_factors(p3=0.5)
    assert "give this one to --reuse" in run(f"{STUDY} --runs r.csv", code=1).err
    answer = found(f"{STUDY} --runs new.csv --reuse r.csv")
    assert effects(answer)["p3"] == pytest.approx(2, rel=0.05)
    assert Path("r.csv").read_bytes() == log


def fill_in(capsys, line, simulate=None):
    """Make the runs that the command asks for, until it has an answer."""
    model = {}
    exec(MODEL, model)
    for _ in range(60):
        code, printed = main(f"{line} --format json".split()), capsys.readouterr()
        if code != 3:
            assert code == 0, printed.err
            return json.loads(printed.out)
        runs = pd.read_csv("r.csv")
        empty = runs["y"].isna()
        runs.loc[empty, "y"] = runs[empty].apply(simulate or model["simulate"], axis=1)
        runs.to_csv("r.csv", index=False)
        capsys.readouterr()
    pytest.fail("The study did not finish.")


def test_a_study_by_hand_says_what_is_open_and_can_grow(run, capsys):
    line = "screen f.csv -t 1 --runs r.csv"
    assert run(line, code=3).out == "Not finished: 6 of 6 factors are still open after 0 runs.\n"
    assert fill_in(capsys, line)["important"] == ["p3"]
    write_factors("new,0,1,", p5=2)
    assert "as its nominal value" in run(line, code=1).err
    write_factors("new,0,1,0.25", p5=2)
    assert set(fill_in(capsys, line)["important"]) == {"p3", "p5", "new"}


def test_confirm_tests_the_curved_effects_of_a_table_that_the_release_finished(run, capsys):
    release.unsigned().write("f.csv")
    shutil.copy(release.FOLDER / "screen.csv", "r.csv")
    pd.read_csv("r.csv").drop(columns=["sbstats_error", "sbstats_log"]).to_csv("r.csv", index=False)
    line, old = "screen f.csv -t 2 --runs r.csv", len(pd.read_csv("r.csv"))
    assert "add --confirm" in " ".join(run(line).out.split())
    assert "Added" in run(f"{line} --confirm", code=3).err
    answer = fill_in(capsys, f"{line} --confirm", release.exact)
    assert set(answer["important"]) == set(release.IMPORTANT) and not answer["warnings"]
    assert answer["nobs"] == len(pd.read_csv("r.csv")) > old


@pytest.mark.skipif(sys.platform == "win32", reason="A folder has no mode there.")
class TestReadOnly:
    @pytest.fixture(params=["r.csv", "."])
    def protect(self, request):
        place = Path(request.param).absolute()
        yield lambda: place.chmod(0o555)
        place.chmod(0o755)

    @pytest.mark.parametrize("line", [STUDY, "screen f.csv -t 1"])
    def test_a_finished_file_is_reported_on(self, found, protect, line):
        expected = found(f"{STUDY} --runs r.csv")
        protect()
        answer = found(f"{line} --runs r.csv")
        assert (answer["important"], answer["nobs"]) == (["p3"], expected["nobs"])

    def test_an_unfinished_file_is_not_changed(self, run, found, protect, tmp_path_factory):
        run(f"{STUDY} --runs r.csv")
        write_factors(p5=2)
        log = Path("r.csv").read_bytes()
        protect()
        assert "--runs NEW --reuse r.csv" in run(f"{STUDY} --runs r.csv", code=1).err
        elsewhere = tmp_path_factory.mktemp("elsewhere") / "new.csv"
        assert found(f"{STUDY} --reuse r.csv --runs {elsewhere}")["converged"]
        assert Path("r.csv").read_bytes() == log

    @pytest.mark.parametrize("protect", ["."], indirect=True)
    def test_runs_are_saved_elsewhere(self, run, protect, tmp_path_factory, monkeypatch):
        elsewhere = tmp_path_factory.mktemp("elsewhere")
        monkeypatch.setattr(tempfile, "tempdir", str(elsewhere))
        Path("f.csv").write_text(
            "name,low,high,sign\n" + "".join(f"p{i},0,1,1\n" for i in range(9))
        )
        protect()
        printed = run(f"{STUDY} --method bifurcation --max-runs 4", code=3)
        saved = Path(re.search(r"--runs (\S+) to reuse", printed.err)[1])
        assert saved.parent == elsewhere and len(pd.read_csv(saved)) == printed.err.count("called")


def test_each_warning_about_a_factor_file_is_given_once(run, tmp_path):
    # The cells are checked again after the column of defaults is left out.
    (tmp_path / "odd.csv").write_text("name,min,max,default\na,1,2,7\nb,TBD,TBD,\n")
    assert run("plan odd.csv -k 1").err.count("are not numbers") == 1


def test_a_budget_that_runs_out_keeps_its_runs(run, tmp_path):
    (tmp_path / "four.txt").write_text("a 0 1\nb 0 1\nc 0 1\nd 0 1\n")
    (tmp_path / "ranked_model.py").write_text("def f(x):\n    return 5 * x['b']\n")
    printed = run("screen four.txt --function ranked_model.py:f --max-runs 9", code=3)
    (saved,) = tmp_path.glob("sbstats-runs-*.csv")
    assert f"--runs {saved.name}" in printed.err
    runs = pd.read_csv(saved)
    assert len(runs) == 9
    assert runs["y"].tolist() == pytest.approx((5 * runs["b"]).tolist())
