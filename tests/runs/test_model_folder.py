"""Programs with a folder of files, several templates, and reports to pick from."""

import os
import pickle
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sbstats as sb
from sbstats.cli import main
from sbstats.runs.programs.printed import parse_curve

SUM = "k, q, m = (float(open(n).read()) for n in ('soil.in', 'sub/flow.in', 'mesh.dat'))\n"
SUM += "print(m * k + q)"
TEMPLATES = ["model/soil.in", "model/sub/flow.in"]
X = {"k": 2, "q": 3}


def python(code, *args, **options):
    return sb.Command(
        [sys.executable, "-I", "-S", "-c", f"import os, sys\n{code}", *args], **options
    )


def printing(text, **options):
    return python(f"print({text!r})", keep="none", **options)({})


def contents():
    return {path: path.read_bytes() for path in Path("model").rglob("*") if path.is_file()}


@pytest.fixture(autouse=True)
def model(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("model/sub").mkdir(parents=True)
    for name, text in {"soil.in": "{k}", "sub/flow.in": "{q}", "mesh.dat": "10"}.items():
        Path("model", name).write_text(text)


@pytest.mark.parametrize("templates", [TEMPLATES, ["soil.in", "sub/flow.in"]])
def test_templates_are_filled_in_at_their_own_places(templates):
    before = contents()
    assert python(SUM, folder="model", template=templates)(X) == 23 and contents() == before


def test_two_templates_and_a_pattern_from_the_command_line():
    Path("f.csv").write_text("name,low,high,sign\nk,0,1,+\nq,0,1,+\n")
    flags = "screen f.csv --runs r.csv -t 5 --method bifurcation --folder model"
    flags += "".join(f" --template {name}" for name in TEMPLATES)
    program = [sys.executable, "-S", "-c", SUM.replace("print(", "print('sum =', ")]
    assert main([*flags.split(), "--pattern", r"total=sum = (\S+)", "--", *program]) == 0
    runs = pd.read_csv("r.csv")
    assert runs["total"].tolist() == pytest.approx((10 * runs["k"] + runs["q"]).tolist())
    assert main([*flags.split(), "--pattern", r"sum = (\S+)", "--", *program]) == 1


@pytest.mark.parametrize("size", [10, 2_000_000])
def test_a_program_that_overwrites_a_side_file_harms_no_other_run(size):
    Path("model/state.bin").write_bytes(b"1" * size)
    before = contents()
    code = "f = open('state.bin', 'r+b'); print(int(f.read(1))); f.seek(0); f.write(b'2')"
    command = python(code, folder="model")
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(command, [{}] * 6)) == [1] * 6
    assert contents() == before


def test_a_large_file_is_copied_once_also_for_other_processes():
    Path("model/mesh.bin").write_bytes(b"1" * 2_000_000)
    command = python("print(os.stat('mesh.bin').st_ino)", folder="model", workdir="w", keep="all")
    assert len({pickle.loads(pickle.dumps(command))({}) for _ in range(4)}) == 1
    assert sum(path.lstat().st_size for path in Path("w").rglob("*")) < 3_000_000
    assert [path.stat().st_size for path in Path("w").glob("*/mesh.bin")] == [2_000_000] * 4
    del command
    assert not list(Path("w").glob("sbstats-files-*"))


def test_a_large_file_that_the_user_edits_is_copied_again():
    Path("model/mesh.bin").write_bytes(b"1" * 2_000_000)
    command = python("print(open('mesh.bin').read(1))", folder="model", workdir="w")
    assert command({}) == 1
    Path("model/mesh.bin").write_bytes(b"2" * 2_000_001)
    assert command({}) == 2 and len(list(Path("w").glob("*/*/*"))) == 1


def test_a_run_gets_nothing_of_the_studys_own():
    model = sb.SequentialBifurcation(lambda x: x.sum(), sb.Factors.coded(2, "+"), 1)
    model.fit(log="model/runs.csv")
    for name in ("runs.csv.jobs", "work", ".git"):
        Path("model", name).mkdir()
    command = python("print(*os.listdir())", folder="model", workdir="model/work", parse=str.split)
    assert set(command({})) == {"soil.in", "sub", "mesh.dat", "stdout.txt", "stderr.txt"}


@pytest.mark.parametrize(
    ("table", "end"),
    [
        ("t,q\n0,1\n2.5,3", 2.5),
        ("t;q\n0;1\n2,5;3", 2.5),
        ("when,q\n01/01 23:00,1\n01/01 24:00,3", 2),
        ("wait,q\n2.5,3", None),
        ("wait,q\n4,1\n2.5,3", None),
    ],
)
def test_a_last_row_says_when_its_table_ended(table, end):
    row = printing(table)
    assert row["q"] == 3 and getattr(row, "at", None) == end


def test_a_declared_code_is_a_failed_run():
    command = python("print(-9999)", "{*}", failure_values=[-9999])
    with pytest.raises(sb.SimulationError, match="9999"):
        sb.SequentialBifurcation(command, sb.Factors.coded(2, "+"), 1).fit()


@pytest.mark.skipif(sys.platform == "win32", reason="needs sh and links")
@pytest.mark.parametrize("program", ["./run.sh", "model/run.sh"])
def test_the_folders_program_links_and_arguments_are_the_runs_own(program):
    Path("model/run.sh").write_text('#!/bin/sh\necho 0 > link; touch "$0.log" "$2"; cat "$1"\n')
    Path("model/run.sh").chmod(0o755)
    Path("model/link").symlink_to("mesh.dat")
    Path("model/sub/loop").symlink_to("..")
    before = sorted(os.listdir("model"))
    args = [program, "model/soil.in", Path("model/new.out").absolute()]
    assert sb.Command(args, folder="model", template="soil.in")(X) == 2
    assert sorted(os.listdir("model")) == before and Path("model/mesh.dat").read_text() == "10"


def test_an_argument_that_names_a_template_gets_it_filled_in():
    code = "print(open(sys.argv[1]).read())"
    assert python(code, TEMPLATES[1], template=TEMPLATES)(X) == 3


def test_an_old_output_in_the_folder_is_not_a_result():
    Path("model/out.txt").write_text("7")
    with pytest.raises(RuntimeError, match="did not write"):
        python("pass", folder="model", output_file="out.txt", keep="none")({})


@pytest.mark.parametrize(
    ("options", "remedy"), [({}, "give that as folder="), ({"folder": "model"}, "Put it there")]
)
@pytest.mark.parametrize("code", ["open('rain.dat')", "print('Cannot open rain.dat')"])
def test_the_error_for_a_missing_file_says_how_to_give_it(code, options, remedy):
    with pytest.raises(RuntimeError, match=f"miss a file.*rain.dat.*{remedy}"):
        python(code, keep="none", **options)({})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"folder": "nowhere"}, "not a folder"),
        ({"template": "model"}, "Give it as folder="),
        ({"template": [3]}, "a list of them"),
        ({"template": TEMPLATES, "input_file": "a.in"}, "there are several"),
        ({"template": ["model/soil.in", "other/soil.in"]}, "both be written as soil.in"),
        ({"pattern": r"flow \S+"}, "0 groups"),
        ({"pattern": {"q": "flow ("}}, "no regular expression"),
        ({"pattern": "(.)", "parse": float}, "Give one"),
    ],
)
def test_mistakes(options, message):
    with pytest.raises(sb.InputError, match=message):
        python("", **options)


@pytest.mark.parametrize(
    ("field", "bounds"),
    [
        ("{k:8.2f}", (1e3, 5e5)),
        ("{k:<5.3f}", (-1, 1)),
        ("{k:8}", (0, 1)),
        ("{k:7.4g}", (-1, 1)),
        ("{k:4}", ("sand", "gravel")),
    ],
)
def test_a_value_too_wide_for_its_field_is_refused_before_any_run(field, bounds):
    Path("deck").write_text(field + "{q:8.3f}")
    with pytest.raises(sb.InputError, match=r"'k' can be .* too wide"):
        sb.screen(python("", template="deck", workdir="work"), {"k": bounds, "q": (0, 1)})
    assert not Path("work").exists()


def test_a_value_that_fills_its_field_is_accepted_and_a_wider_one_never_written():
    Path("deck").write_text("{k:8.2f}{q:8.3f}")
    command = python("print(open('deck').read()[8:16])", template="deck")
    factors = {"k": (0, 99999, "+"), "q": (0, 1, "+")}
    assert sb.SequentialBifurcation(command, factors, 0.5).fit().important == ["q"]
    with pytest.raises(sb.InputError, match="too wide"):
        command({"k": 123456.78, "q": 0.25})


def test_patterns():
    report = "Peak flow 1 m3/s\nPeak flow 2.5D+00 m3/s\nDepth: ****\n"
    patterns = {"peak": r"^Peak flow\s+(\S+)", "depth": r"Depth: (\S+)", "spill": r"Spill (\S+)"}
    expected = {"peak": 2.5, "depth": np.nan, "spill": np.nan}
    assert printing(report, pattern=patterns) == pytest.approx(expected, nan_ok=True)
    assert printing(report, pattern=patterns["peak"], output_shape="curve") == {"y": [1, 2.5]}
    with pytest.raises(RuntimeError, match="nothing in it matches the pattern of 'y'"):
        printing(report, pattern=patterns["spill"])
    with pytest.raises(RuntimeError, match="picks 'flow', which is no number"):
        printing(report, pattern=r"Peak (\S+)")


@pytest.mark.parametrize(
    "above",
    [
        "time,flow,stage\nhours,cfs,feet",
        "station,flow,stage\nchains,cumecs,fathoms",
        "Reach 1, left bank, today\nx,flow,stage",
        "Results,,\nx,flow,stage\n-,furlongs,1",
        "time,flow,stage\n,acre-feet,\n-----------",
        "TIMESTAMP,flow,stage\nTS,cfs,feet\n,Avg,Smp",
    ],
)
def test_any_row_of_units_under_the_header(above):
    curves = parse_curve(f"{above}\n0,10,1.5\n1,12,1.7")
    assert {name: y.tolist() for name, y in curves.items()} == {
        "flow": [10, 12],
        "stage": [1.5, 1.7],
    }


@pytest.mark.parametrize(
    ("text", "last"),
    [
        ("Date/Time,q\n 01/01  23:00:00,5\n 01/01  24:00:00,6", "01/01 24:00:00"),
        ("Date Time q\nday hour cfs\n01/02/2020 00:15 5\n01/02/2020 00:30 6", "01/02/2020 00:30"),
        ("date,time,q\n2020-01-01,01:00,5\n2020-01-01,02:00,6", pd.Timestamp("2020-01-01 02:00")),
        ("date;q\n01.02.2020;5,0\n02.02.2020;6,0", "02.02.2020"),
        ("Time series\nt q\n12:00 5\n36:30 6\n2 rows", pd.Timedelta(hours=36.5)),
        ("12:00:01 step 1\n" * 3 + "t q\n1 5\n2 6", 2),
    ],
)
def test_time_stamps(text, last):
    curve = parse_curve(text)["q"]
    assert curve.tolist() == [5, 6] and curve.index[-1] == last


def test_a_last_row_of_nans_is_not_taken_for_text():
    with pytest.raises(ValueError, match="no time"):
        parse_curve("t,q\n0,1\n1,2\nNA,NA")


def test_arrays_in_templates_arguments_and_files():
    x = {"k": np.array([1.5, 2.0]), "q": 3}
    Path("deck").write_text("{k}|{k:5.2f}|{k[1]}")

    def shown(name, **options):
        return python("print(open(sys.argv[1]).read())", name, parse=str.strip, **options)(x)

    assert shown("deck", template="deck") == "1.5 2.0| 1.50 2.00|2.0"
    assert shown("a.json", input_file="a.json") == '{"k": [1.5, 2.0], "q": 3}'
    assert shown("a.csv", input_file="a.csv") == "k[0],k[1],q\n1.5,2.0,3"
    command = python("print(*sys.argv[1:])", "{k}", "--k={k:.0f}", "{*}", parse=str.split)
    assert command(x) == ["1.5", "2.0", "--k=2,2", "k[0]=1.5", "k[1]=2.0", "q=3"]


def test_an_array_factor_is_screened_and_checked_through_a_template():
    factors = pd.DataFrame({"name": ["k", "q"], "low": 0, "high": 1, "array_size": [3, None]})

    def screen(deck):
        Path("deck").write_text(deck)
        code = "print(sum(map(float, open('deck').readline().split())))"
        return sb.screen(python(code, template="deck"), factors, threshold=0.3)

    runs = screen("{k}\n{q}").runs
    assert runs["y"].tolist() == pytest.approx(runs[["k[0]", "k[1]", "k[2]"]].sum(axis=1).tolist())
    with pytest.raises(sb.InputError, match=r"never see 'k\[2\]'"):
        screen("{k[0]} {k[1]} {q}")
    with pytest.raises(sb.InputError, match="too wide"):
        screen("{k:4.3f} {q}")


def test_a_misspelt_field_is_named_before_any_run():
    def screen(deck):
        Path("deck").write_text(deck)
        program = python("print(1)", template="deck")
        return sb.screen(program, {"gain": (0, 1), "wind": (0, 1)}, 1)

    advice = r"has \{gian\}, which is no factor.*Did you mean \{gain\}"
    with pytest.raises(sb.InputError, match=f"never see 'gain'.*{advice}"):
        screen("{gian:.3f} {wind} {print x} {other}")
    # The tests turn the warning into an error, which ends the study before its first run.
    with pytest.raises(sb.exceptions.ReadingWarning, match=advice):
        screen("{gian} {wind} # was {gain}")
