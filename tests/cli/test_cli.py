"""The sbstats command."""

import json
import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import sbstats as sb
from sbstats.cli import main

MODEL = """
import numpy as np

def simulate(x):
    print("chatter")
    return 3 * x["=SUM(A1)"] - 2 * x["<b>"] + 0.01 * x["f3"]

def noisy(x, seed):
    noise = np.random.default_rng(seed).normal(0, 0.2)
    return {"wait": simulate(x) + noise, "cost": 50 * x["f5"] + noise}

def curve(x):
    return np.arange(4) * x["f2"] if x["f9"] < 0.8 else 1 / 0

def fragile(x):
    return 1 / 0 if 2 <= x.sum() <= 3 else simulate(x)
"""
FACTORS = {"=SUM(A1)": (0, 1, "+"), "<b>": (0, 1, "-")} | {f"f{i}": (0, 1, "+") for i in range(30)}
ANSWER = ["=SUM(A1)", "<b>"]
STUDY = "factors.csv -t 1 --function cli_model:simulate"


@pytest.fixture(autouse=True)
def study():
    sb.Factors(FACTORS).write("factors.csv")
    Path("cli_model.py").write_text(MODEL)


def test_a_function_gives_the_same_answer_in_every_format(run):
    assert run(f"screen {STUDY}").out.startswith("2 of 32 factors matter: '=SUM(A1)', '<b>'.")
    answer = json.loads(run(f"screen {STUDY} --format json").out)
    assert answer["important"] == ANSWER and answer["converged"] and answer["next_runs"] == []
    assert (
        answer["table"][0]["effect"] == pytest.approx(3) and answer["table"][-1]["effect"] is None
    )
    run(f"screen {STUDY} -o effects.csv")
    table = pd.read_csv("effects.csv")
    assert table["factor"][:2].tolist() == ["'=SUM(A1)", "<b>"] and len(table) == len(FACTORS)


@pytest.mark.parametrize(("command", "plots"), [("screen", 6), ("validate", 1), ("compare", 1)])
def test_the_report_is_one_file_with_its_plots(run, command, plots):
    pytest.importorskip("matplotlib")
    run(f"{command} {STUDY} -o report.html")
    page = Path("report.html").read_text()
    assert page.count('src="data:image/svg+xml') == plots == page.count("src=")
    assert page.index("<img") < page.index("<table")
    assert page.index('class="answer"') < page.index("<img")
    assert "&lt;b&gt;" in page and "<b>" not in page and "http" not in page.split("base64")[0]


@pytest.mark.parametrize("method", ["bifurcation", "adaptive", "two-stage", "one-at-a-time"])
def test_methods(run, method):
    answer = json.loads(run(f"screen {STUDY} --method {method} --format json").out)
    assert answer["important"] == ANSWER


@pytest.mark.parametrize(
    "flags", ["", "--method bifurcation --upper-threshold wait=1.5 --upper-threshold cost=20"]
)
def test_random_output_and_several_responses(run, flags):
    line = f"screen factors.csv -t wait=1 -t cost=10 --function cli_model.py:noisy {flags}"
    answer = json.loads(run(line, "--format=json").out)
    assert answer["important_for"] == {"wait": ANSWER, "cost": ["f5"]}


def test_no_threshold_is_needed(run):
    line = "factors.csv --function cli_model:simulate --format json"
    answer = json.loads(run(f"screen {line}").out)
    assert answer["important"] == ANSWER and answer["fixing_error"] < 0.01
    # Their shares of the variance are 9/13 and 4/13.
    for flag in ("--share", "-t"):
        assert json.loads(run(f"screen {line} {flag} 60%").out)["important"] == ANSWER[:1]
    for flags in ("", "-t 5%", "--max-runs 500"):
        assert json.loads(run(f"validate {line} {flags}").out)["rejected"] is False
    compared = run("compare factors.csv --function cli_model:simulate").out
    assert compared.startswith("Every method finds '=SUM(A1)', '<b>'. The fewest runs")


def test_a_budget_does_not_change_what_is_important(run):
    line = "screen factors.csv --function cli_model:simulate --format json --max-runs"
    assert json.loads(run(f"{line} 200").out)["important"] == ANSWER
    short = run(f"{line} 12", code=3)
    assert set(json.loads(short.out)["important"]) <= set(ANSWER) and "Raise it" in short.err


def test_a_curve_from_a_function_that_sometimes_fails(run):
    line = "screen factors.csv --function cli_model:curve --runs r.csv --format json"
    assert "--on-failure skip" in run(line, code=1).err
    answer = json.loads(run(f"{line} --on-failure skip").out)
    assert answer["important"] == ["f2"] and answer["failed_runs"]
    curve = [row["f2"] for row in answer["effect_curves"]]
    assert curve == pytest.approx([0, 1, 2, 3], abs=0.01)


def test_the_remedy_for_a_function_of_a_matrix_works(capsys):
    Path("matrix.py").write_text("def model(X):\n    return 3 * X[:, 0]\n")
    line = "screen factors.csv -t 1 --format json --function"
    assert main([*line.split(), "matrix.py:model"]) == 1
    call = re.search(r"a function of x that returns (\S+)\.", capsys.readouterr().err)[1]
    Path("wrapper.py").write_text(f"from matrix import model\nsimulate = lambda x: {call}\n")
    assert main([*line.split(), "wrapper.py:simulate"]) == 0
    assert json.loads(capsys.readouterr().out)["important"] == ANSWER[:1]


def test_a_program(run):
    code = "import json; x = json.load(open('in.json')); print(4 * x['f7'])"
    line = "screen factors.csv -t 1 -j 2 --runs runs.csv --input-file in.json --format json --"
    answer = json.loads(run(line, sys.executable, "-S", "-c", code).out)
    assert answer["important"] == ["f7"] and len(pd.read_csv("runs.csv")) == answer["nobs"]


@pytest.mark.parametrize("command", ["screen", "validate", "compare"])
def test_filling_in_a_workbook_by_hand(run, capsys, command):
    openpyxl = pytest.importorskip("openpyxl")
    flags = "--method bifurcation --method two-stage" if command == "compare" else ""
    line = f"{command} factors.csv -t 1 --runs runs.xlsx --format json {flags}"
    assert "Added" in run(line, code=3).err
    assert "still empty" in run(line, code=3).err
    for _ in range(20):
        book = openpyxl.load_workbook("runs.xlsx")
        header, *rows = book.active.iter_rows()
        for row in rows:
            x = {name.value: cell for name, cell in zip(header, row, strict=True)}
            x["y"].value = 3 * x["=SUM(A1)"].value - 2 * x["<b>"].value + 0.01 * x["f3"].value
        book.active.cell(1, len(FACTORS) + 3, "remark")
        book.active.cell(2, len(FACTORS) + 3, "my first run")
        book.save("runs.xlsx")
        code, printed = main(line.split()), capsys.readouterr()
        if code != 3:
            break
    by_hand = json.loads(printed.out)
    expected = json.loads(run(f"{command} {STUDY} --format json {flags}").out)
    assert code == 0
    for key in ("important", "nobs", "rejected"):
        assert by_hand.get(key) == expected.get(key)
    runs = pd.read_excel("runs.xlsx")
    assert runs["remark"][0] == "my first run" and runs["run"].is_unique
    assert command != "screen" or len(runs) == expected["nobs"]


def test_validation_reuses_the_screening_in_the_log(run):
    run(f"screen {STUDY} --runs runs.csv")
    printed = run(f"validate {STUDY} --runs runs.csv --check extremes --format json")
    answer = json.loads(printed.out)
    assert answer["rejected"] is False and printed.err.count("chatter") <= answer["nobs"]
    wrong = run(f"validate {STUDY} --format json --important f1 --important", "<b>")
    assert json.loads(wrong.out)["rejected"] is True


@pytest.mark.parametrize(
    ("flags", "code"), [("--function cli_model:fragile", 1), (f"{STUDY[16:]} --max-runs 6", 3)]
)
def test_runs_without_a_log_are_saved_when_the_study_stops(run, flags, code):
    message = run(f"screen factors.csv -t 1 {flags}", code=code).err
    saved = re.search(r"--runs (\S+)", message)[1]
    assert "error.runs" not in message
    kept = len(pd.read_csv(saved))
    printed = run(f"screen {STUDY} --runs {saved} --format json")
    assert kept > 0 and printed.err.count("chatter") == json.loads(printed.out)["nobs"] - kept


def test_plan_gives_table_1(run):
    table = json.loads(run("plan 1024 -k 8 --no-interactions --format json").out)["table"]
    assert {row["method"]: row["worst_case"] for row in table}["bifurcation"] == 65
    assert "are with mirror runs" in run("plan factors.csv -p 0.1").out
    rows = run("plan 1024 -k 8 --format csv").out.splitlines()
    assert rows[0].endswith(",mirror_runs") and all(row.endswith(",True") for row in rows[1:])


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("screen nothing.csv -t 1 --runs r.csv", "Cannot read nothing.csv"),
        ("screen factors.csv -t 1", "where the runs come from"),
        ("screen factors.csv --runs r.csv --method two-stage", "needs --threshold"),
        ("screen factors.csv --runs r.csv --share 5", "--share is 5"),
        ("validate factors.csv --runs r.csv --important f1", "needs --threshold"),
        (
            "validate factors.csv --runs r.csv --max-runs 20 --method bifurcation",
            "needs --threshold",
        ),
        (f"screen {STUDY} --share 1%", "--threshold and --share"),
        (f"screen {STUDY} --band 2 3", "such as --band 0.5 2"),
        (f"screen {STUDY} --confirm --method bifurcation", "has no --confirm"),
        ("screen factors.csv -t 150% --runs r.csv", "below 1"),
        ("screen factors.csv -t 5% --method bifurcation --runs r.csv", "share"),
        ("screen factors.csv -t big --runs r.csv", "Give one number"),
        ("screen factors.csv -t 1,250 --runs r.csv", "decimal comma"),
        ("screen factors.csv -t -1 --runs r.csv", "above zero"),
        ("screen factors.csv -t 1 --runs factors.csv", "file of their own"),
        ("screen factors.csv -t 1 --runs cli_model.py", "no table of runs"),
        ("screen factors.csv -t 1 --runs no/r.csv", "does not exist"),
        ("screen factors.csv -t 1 --function simulate", "MODULE:NAME"),
        ("screen factors.csv -t 1 --function cli_model:nothing", "Cannot load"),
        ("screen factors.csv -t 1 --function cli_model:noisy --method bifurcation", "--upper"),
        ("screen factors.csv -t 1 -- no-such-program", "not found"),
        (f"screen {STUDY} --timeout 5", "is for a program"),
        (f"screen {STUDY} --prior 0.1", "has no --prior"),
        (f"screen {STUDY} -o factors.csv", "would overwrite"),
        (f"screen {STUDY} -o no/report.txt", "Cannot write"),
        (f"screen {STUDY} -o report.pdf", "cannot be a .pdf file"),
        (f"screen {STUDY} --max-runs 0", "--max-runs is 0"),
        (f"screen {STUDY} --percent 5", "Leave out --percent and --factor"),
        (f"screen {STUDY} --percent 5 --factor 2", "not both"),
        (f"screen {STUDY} --sheet one", "not a workbook"),
        (f"screen {STUDY} --constraint f1*f2<1", "--constraint-function"),
        (f"screen {STUDY} --constraint f1>2", "'f1>2'"),
        (f"screen {STUDY} --constraint f1<f2 --method bifurcation", "--method auto"),
        (f"screen {STUDY} --reuse nothing.csv", "Cannot read"),
        (f"compare {STUDY} --reuse runs.csv", "Leave out --reuse"),
        (f"validate {STUDY} --suspect f1", "--check metamodel has no --suspect"),
        (f"screen {STUDY} --runs runs.xlsx", "Name it .csv"),
        (f"validate {STUDY} --important nobody", "No factor is named"),
        (f"validate {STUDY} --replications 0", "replications"),
        (f"compare {STUDY} --method morris", "no method 'morris'"),
        ("compare factors.csv --runs r.csv", "needs --threshold"),
        ("plan 100", "--important K"),
        ("plan 10 -k 20", "-k 20 exceeds"),
    ],
)
def test_a_mistake_gives_a_message_before_any_run(run, line, message):
    printed = run(line, code=1)
    assert printed.err.startswith("sbstats: error:") and message in printed.err
    assert not printed.out and Path("cli_model.py").read_text() == MODEL


def test_the_demo_as_a_process():
    printed = subprocess.run([sys.executable, "-m", "sbstats", "demo"], capture_output=True)
    _, first, _, last = (" ".join(part.split()) for part in printed.stdout.decode().split("\n\n"))
    assert (printed.returncode, printed.stderr) == (0, b"") and "warning" not in first
    assert set(re.findall(r"'(\w+)'", first)) == set(sb.datasets.load_storm_drainage().important)
    assert set(re.findall(r"'(\w+)'", last)) == {"storm_track", "housing_site"}
    assert last.endswith("keep these 6 factors, and fix the other 98.")


def test_wrong_flags_exit_with_2():
    with pytest.raises(SystemExit, match="2"):
        main(["screen", "factors.csv", "--thresh", "1"])


@pytest.mark.parametrize("name", ["json.py", "my.model.py"])
def test_a_function_file_whose_name_cannot_be_imported(name, capsys):
    Path(name).write_text(MODEL)
    assert main(f"screen factors.csv -t 1 --function {name}:simulate --format json".split()) == 0
    assert json.loads(capsys.readouterr().out)["important"] == ANSWER


def test_the_report_does_not_overwrite_the_simulator():
    assert main(f"screen {STUDY} -o cli_model.py".split()) == 1
    assert Path("cli_model.py").read_text() == MODEL
