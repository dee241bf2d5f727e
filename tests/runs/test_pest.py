"""PEST cases as they stand. pyemu is the independent reader and writer."""

import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sbstats as sb
from sbstats.cli import main
from sbstats.runs.programs.instructions import Instructions
from sbstats.runs.programs.pest import _in_space

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs sh")

MODEL = """
hk, vk, sy, rch, idle = map(float, open("in/model.in").read().split()[1::2])
with open("model.out", "w") as out:
    print("HEADS", file=out)
    for t in range(int(open("steps.dat").read())):
        print(f"t = {t:3d}, head = {hk * t + vk + sy + rch:.12E}", file=out)
"""
CONTROL = """pcf
# A comment
* control data
restart estimation
5 {count} 1 0 2
1 1 double point 1 0 0
10 -3 0.3 0.03 10
10 10 0.001
0.1
0 0.005 4 4 0.005 4
1 1 1
* parameter groups
all relative 0.01 0 switch 2 parabolic
* parameter data
HK   log   factor   2      0.5  8.0D+00  all  1    0  1  # m/d
vk   tied  factor   0.2    0.01 10       all  1    0  1
sy   fixed factor   0.4    0.05 0.3      all  2    1  1
rch  none  relative 1      -2   3        all  -10  5  1
idle none  relative 1      0.5  2        all  1    0  1
vk hk
* observation groups
heads
less_than
* observation data
{observations}
* model command line
{python} -S model.py
* model input/output
model.tpl in/model.in
model.ins model.out
++max_run_fail(1)
"""
TEMPLATE = "ptf ~\n" + "".join(f"{n}= ~{n:^18}~\n" for n in ("Hk", "vk", "sy", "rch", "idle"))
X = {"hk": 4.0, "rch": -1.0, "idle": 1.0}


def heads(x, count):
    return x["hk"] * np.arange(count) + x["hk"] / 10 + (0.4 * 2 + 1) + (5 - 10 * x["rch"])


@pytest.fixture
def make_case(tmp_path, monkeypatch):
    def make(count=12):
        observations = [
            f"H{t} 30 {t % 3} {'heads' if t % 4 else 'less_than'}" for t in range(count)
        ]
        files = {
            "case.pst": CONTROL.format(
                count=count, observations="\n".join(observations), python=sys.executable
            ),
            "model.tpl": TEMPLATE,
            "model.ins": "pif @\n@HEADS@\n"
            + "".join(f"l1 @head =@ !h{t}!\n" for t in range(count)),
            "model.py": MODEL,
            "steps.dat": str(count),
        }
        for name, text in files.items():
            Path(name).write_text(text)
        return Path("case.pst")

    monkeypatch.chdir(tmp_path)
    return make


@pytest.fixture
def pyemu():
    return pytest.importorskip("pyemu", reason="needs pyemu")


def replace(name, old, new):
    assert old in Path(name).read_text()
    Path(name).write_text(Path(name).read_text().replace(old, new))


def test_the_parameters_are_factors(make_case):
    frame = sb.Factors.read(make_case()).to_frame()
    assert frame[["name", "low", "high", "scale", "nominal"]].to_numpy().tolist() == [
        ["hk", 0.5, 8, "log", 2],
        ["sy", 0.4, 0.4, "linear", 0.4],
        ["rch", -2, 3, "linear", 1],
        ["idle", 0.5, 2, "linear", 1],
    ]


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_a_run_applies_ties_scale_and_offset_and_gives_the_misfit(make_case, newline):
    case = make_case()
    replace(case, "in/model.in", "in\\model.in")
    for name in (case, "model.tpl", "model.ins"):
        Path(name).write_text(Path(name).read_text(), newline=newline)
    t, residuals = np.arange(12), heads(X, 12) - 30
    residuals[(t % 4 == 0) & (residuals < 0)] = 0
    expected = {f"h{at}": head for at, head in enumerate(heads(X, 12))}
    expected["phi"] = ((t % 3 * residuals) ** 2).sum()
    assert sb.Command.from_pest(case)(X) == pytest.approx(expected, rel=1e-10)
    assert not Path("model.out").exists() and not Path("in").exists()


@pytest.mark.parametrize(("count", "responses"), [(12, ["phi"]), (2, ["h0", "h1"])])
def test_the_default_responses(make_case, count, responses):
    case = make_case(count)
    factors = {"HK": (1, 2, "+"), "idle": (1, 2, "+")}
    res = sb.SequentialBifurcation(sb.Command.from_pest(case), factors, 1e9).fit()
    assert res.responses == responses


def test_the_command_line_needs_only_the_control_file(make_case, capsys):
    assert main(["screen", str(make_case()), "--format", "json"]) == 0
    assert set(json.loads(capsys.readouterr().out)["important"]) == {"hk", "rch"}


@pytest.mark.parametrize("version", [1, 2])
def test_a_case_as_pyemu_reads_and_writes_it(make_case, pyemu, version):
    replace(make_case(), "8.0D+00", "8.0")
    pst = pyemu.Pst("case.pst")
    pst.write("again.pst", version=version)
    assert sb.Factors.read("again.pst") == sb.Factors.read("case.pst")
    ours = sb.Command.from_pest("again.pst", keep="all", workdir="work")({})
    folder = next(Path("work").iterdir())
    Path("in").mkdir()
    pst.write_input_files()
    written = (Path(at, "in/model.in").read_text().split()[1::2] for at in (folder, "."))
    assert np.allclose(*(list(map(float, texts)) for texts in written), rtol=1e-6)
    theirs = pyemu.pst_utils.InstructionFile("model.ins").read_output_file(folder / "model.out")
    pst.set_res(pyemu.pst_utils.res_from_obseravtion_data(pst.observation_data))
    pst.res["modelled"] = theirs["obsval"]
    assert ours == pytest.approx({"phi": pst.phi, **theirs["obsval"]})


@pytest.mark.parametrize(
    ("lines", "output", "expected"),
    [
        ("l2 [a]1:8 [b]9:16\n& [c]17:24", "x\n1236.5678495.000-900.000", [1236.567, 8495, -900]),
        ("l1 (a)3:4 (b)9:12", "1.2345     -7.5D+01", [1.2345, -75]),
        ("%OUT:% w w w !a!", "no\nOUT: 1 2 3 4", [3]),
        ("l1 t11 %=% !a!", "A = 1, (2) A = 2", [2]),
        ("%STEP% %STRAIN%\nL1 !dum! !A!", "STEP STRESS\n1 2\nSTEP STRAIN\n3 4", [4]),
        ("l1 %(% !a! %)% !b!", "f(1.5)2", [1.5, 2]),
        ("l1 %,% !a! %,% !b!\n\nl1 !dum! !c!", "x,1,2\n2020-01-01,3", [1, 2, 3]),
        ("%a.b%!a!", "axb 1\na.b 2", [2]),
    ],
)
def test_instructions_as_the_manual_defines_them(lines, output, expected):
    found = Instructions(Path("a.ins"), f"pif %\n{lines}").read(output)
    assert found == dict(zip("abc", expected, strict=False))


def test_random_instructions_read_what_pyemu_reads(pyemu, tmp_path):
    rng = np.random.default_rng(0)
    output, lines = [], ["pif ~"]
    for row, values in enumerate(rng.normal(size=(200, 3)) * 1e3):
        output.append(f"row{row}:".ljust(10) + "".join(f"{v:14.5e}" for v in values))
        at = rng.integers(3)
        first = 11 + 14 * at
        lines.append(
            rng.choice(
                [
                    f"l1 [o{row}]{first}:{first + 13}",
                    f"l1 (o{row}){first}:{first + 6}",
                    f"~row{row}:~ {'!dum! ' * at}!o{row}!",
                    f"l1 {'w ' * (at + 1)}!o{row}!",
                ]
            )
        )
    ins, out = tmp_path / "a.ins", tmp_path / "a.out"
    ins.write_text("\n".join(lines) + "\n")
    out.write_text("\n".join(output) + "\n")
    theirs = pyemu.pst_utils.InstructionFile(ins).read_output_file(out)["obsval"].to_dict()
    assert Instructions(ins, ins.read_text()).read(out.read_text()) == theirs


def test_a_number_fills_its_space_with_a_point_and_its_digits():
    rng = np.random.default_rng(0)
    for value in rng.normal(size=300) * 10.0 ** rng.integers(-30, 30, 300):
        width = int(rng.integers(8, 16))
        text = _in_space("k", value, width)
        # A sign, a point and an exponent such as e-30 leave all but six columns for digits.
        assert len(text) <= width and "." in text
        assert float(text) == pytest.approx(value, rel=5 * 10.0 ** (6 - width), abs=0)


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("case.pst", "8.0D+00", "high", "line 15: parubnd is 'high'"),
        ("case.pst", "vk hk", "vk none", "'vk' is tied"),
        ("case.pst", "idle none", "idle maybe", "none, log, fixed or tied"),
        ("case.pst", "H3 30", "H33 30", "Correct 'h33', 'h3'"),
        ("case.pst", "H3 30 0 heads", "H3 30", "weight is missing"),
        ("case.pst", "model.tpl", "other.tpl", "Cannot read other.tpl"),
        ("case.pst", "model.out", "../model.out", "outside"),
        ("case.pst", "* model command line", "* other", "no command"),
        ("model.tpl", "ptf ~", "", "must start with ptf"),
        ("model.tpl", "idle       ~", "idle", "line 6: a ~ has no partner"),
        ("model.tpl", " idle ", " iddle", "have 'iddle'"),
        ("model.tpl", " idle ", " sy   ", "never see 'idle'"),
        ("model.ins", "!h3!", "h3", "line 6: 'h3' is no instruction"),
    ],
)
def test_mistakes_are_refused_before_any_run(make_case, name, old, new, message):
    case = make_case()
    replace(name, old, new)
    with pytest.raises(sb.InputError, match=message):
        sb.screen(sb.Command.from_pest(case), sb.Factors.read(case))


def test_a_tied_factor_and_a_narrow_space_are_refused(make_case):
    case = make_case()
    with pytest.raises(sb.InputError, match="never see 'vk', which is tied"):
        sb.screen(sb.Command.from_pest(case), {"vk": (0, 1)})
    replace("model.tpl", "vk= ", "~rch~")
    with pytest.raises(sb.InputError, match=r"'rch' can be .* too wide for its 5 columns"):
        sb.screen(sb.Command.from_pest(case), {"rch": (0, 1e15)})


def test_an_old_or_short_output_is_never_read(make_case):
    case = make_case()
    Path("steps.dat").write_text("5")
    with pytest.raises(RuntimeError, match=r"line 8 of model.ins, the output ends"):
        sb.Command.from_pest(case, keep="none")(X)
    Path("model.out").write_text("HEADS\n" + "head = 1\n" * 12)
    Path("model.py").write_text("")
    with pytest.raises(RuntimeError, match=r"did not write 'model.out'"):
        sb.Command.from_pest(case, keep="none")(X)


def test_a_parameter_table_alone(tmp_path):
    path = tmp_path / "case.par_data.csv"
    path.write_text(
        "parnme,partrans,parchglim,parval1,parlbnd,parubnd,pargp,scale,offset,dercom,partied\n"
        "hk,log,factor,5,0.5,100,aquifer,1,0,1,\n"
        "vk,tied,factor,1,0.01,9,aquifer,1,0,1,HK\n"
        "sy,fixed,factor,0.1,0.05,0.3,aquifer,1,0,1,\n"
        "rch,none,relative,1,0.5,2,recharge,1,0,1,\n"
    )
    space = sb.Factors.read(path).space
    runs = pd.DataFrame(map(space.series, space.draw(9, np.random.default_rng(0))))
    assert runs["vk"].tolist() == pytest.approx((runs["hk"] / 5).tolist())
    assert (runs["sy"] == 0.1).all() and space.columns.log.tolist() == [True, True, False, False]
    replace(path, "recharge,1", "recharge,-1")
    with pytest.warns(sb.ReadingWarning, match="scale of 'rch' is not applied"):
        sb.Factors.read(path)
