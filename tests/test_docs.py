"""The README, the manual and the notebooks run as printed."""

import doctest
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

import sbstats as sb

ROOT = Path(__file__).parents[1]
WRITTEN = sorted(page for page in ROOT.glob("docs/**/*.md") if "generated" not in page.parts)
PAGES = [page for page in WRITTEN if ">>>" in page.read_text("utf-8")]
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))


def skip_without_epanet(text):
    if "load_water_network(" in text:
        try:
            sb.datasets.load_water_network()
        except ImportError as error:
            pytest.skip(str(error))


def without_estimates(summary):
    """A summary's words. Its estimates follow the search's path, which differs between machines."""
    close_calls = r"^(Pairs that|The runs show no pair|The shares have).*\n(  .*\n)*"
    summary = re.sub(close_calls, "", summary, flags=re.MULTILINE)
    number, shape = r"-?(?<!\w)\d[\d,.]*(e[-+]\d+)?", r"(?<=%) +[a-z, ]+"
    return re.sub(rf"{number}|{shape}|(?<=is)\s+(below|about)", "#", summary).split()


@pytest.mark.parametrize("page", ["README.md", "docs/tutorial.md"])
def test_scripts_print_what_is_shown(page):
    text = (ROOT / page).read_text("utf-8")
    renewed = runpy.run_path(str(ROOT / "docs/transcripts.py"))["renewed"](text)
    assert without_estimates(renewed) == without_estimates(text), "Run docs/transcripts.py."
    answer = r"Found: \d+ of [\d,]+"
    assert re.findall(answer, renewed) == re.findall(answer, text) != []


def test_the_architecture_names_files_that_exist():
    page = (ROOT / "docs/architecture.md").read_text("utf-8")
    for path in re.findall(r"`([\w/]+\.pyi?)`", page):
        assert (ROOT / "sbstats" / path).exists() or (ROOT / path).exists(), path


def test_links_and_pictures_work_without_a_build():
    for page in [ROOT / "README.md", *WRITTEN]:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_examples(page, tmp_path, monkeypatch):
    text = page.read_text("utf-8")
    skip_without_epanet("".join(re.findall(r">>>.*", text)))
    monkeypatch.chdir(tmp_path)
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    outcome = doctest.testfile(str(page), False, optionflags=flags, encoding="utf-8")
    assert outcome.attempted and not outcome.failed


def test_the_api_reference_lists_every_public_name():
    listed = set(re.findall(r"\w+", (ROOT / "docs/api.md").read_text("utf-8")))
    for module in (sb, sb.datasets, sb.designs, sb.graphics, sb.planning):
        assert set(module.__all__) <= listed


def test_the_manual_builds_without_warnings(tmp_path):
    pytest.importorskip("sphinx")
    command = [sys.executable, "-m", "sphinx", "-W", "-q", ROOT / "docs", tmp_path]
    built = subprocess.run(command, capture_output=True, text=True)
    assert built.returncode == 0, built.stderr
    drawn = {path.name for path in tmp_path.glob("_images/*.png")}
    assert {path.name for path in ROOT.glob("docs/pictures/*.png")} <= drawn
    assert len(list(tmp_path.glob("generated/notebooks/*.html"))) == len(NOTEBOOKS)


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebooks(path, monkeypatch):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    skip_without_epanet(text := path.read_text("utf-8"))
    if "swmm.toolkit" in text:
        pytest.importorskip("swmm.toolkit", reason="needs swmm-toolkit")
    monkeypatch.chdir(path.parent)
    monkeypatch.delenv("MPLBACKEND")
    notebook = nbclient.execute(nbformat.read(path, 4), timeout=300)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    shown = {kind for output in outputs for kind in output.get("data", {})}
    assert {"text/html", "image/png"} <= shown
    warned = [output.text for output in outputs if "Warning" in output.get("text", "")]
    assert not [text for text in warned if "Pyarrow will" not in text]  # pandas 2.2.0, on import
