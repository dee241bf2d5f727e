"""The HTML report of a screening, and the file of reduced factors."""

import html
from pathlib import Path

import pytest

import sbstats as sb
from sbstats.cli import main

STUDY = ["screen", "f.csv", "--function", "report_model.py:simulate"]


@pytest.fixture(autouse=True)
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("f.csv").write_text("name;low;high;Unit\n<a>;-1;1;m<3>\nb;-1;1;s\nc;1;1,00005;kg\n")
    Path("report_model.py").write_text("def simulate(x):\n    return x['<a>'] * (1 + x['b'])\n")


def test_the_report_has_ranges_pairs_and_methods():
    pytest.importorskip("matplotlib")
    assert main([*STUDY, "--seed", "7", "-o", "my report.html"]) == 0
    page = Path("my report.html").read_text()
    assert "<a>" not in page and "m<3>" not in page
    text = html.unescape(page)
    for part in (">m<3><", ">1.00005<", 'alt="<a> with b"', 'alt="y against each factor"'):
        assert part in text
    assert f"sbstats {sb.__version__} (adaptive screening, seed 7)" in text
    assert f"sbstats {' '.join(STUDY)} --seed 7 -o 'my report.html'" in text


def test_the_reduced_factors_are_written():
    assert main([*STUDY, "--write-factors", "few.csv"]) == 0
    frame = sb.Factors.read("few.csv").to_frame()
    assert frame["low"].tolist() == pytest.approx([-1, -1, 1.000025])
    assert frame["high"].tolist() == pytest.approx([1, 1, 1.000025])


def test_no_factors_are_written_while_the_study_waits():
    assert main(["screen", "f.csv", "--runs", "runs.csv", "--write-factors", "few.csv"]) == 3
    assert not Path("few.csv").exists()


@pytest.mark.parametrize(
    ("name", "cause"), [("f.csv", "overwrite"), ("no/few.csv", "folder"), ("few.xls", "format")]
)
def test_a_bad_name_for_the_factors_is_refused_before_any_run(name, cause, capsys):
    assert main([*STUDY, "--runs", "runs.csv", "--write-factors", name]) == 1
    assert cause in capsys.readouterr().err and not Path("runs.csv").exists()
