"""The README, the manual and the notebooks run as printed."""

import doctest
import re
import subprocess
import sys
from pathlib import Path

import pytest

import sbstats as sb

ROOT = Path(__file__).parents[1]
PAGES = [page for page in sorted(ROOT.glob("docs/**/*.md")) if ">>>" in page.read_text("utf-8")]
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))


def skip_without_epanet(text):
    if "load_water_network(" in text:
        try:
            sb.datasets.load_water_network()
        except ImportError as error:
            pytest.skip(str(error))


def test_the_readme_example_prints_what_is_shown(capsys):
    text = (ROOT / "README.md").read_text("utf-8")
    code, shown = re.search(r"```python\n(.*?)```\s+```text\n(.*?)```", text, re.DOTALL).groups()
    exec(code, {})
    assert capsys.readouterr().out == shown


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


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebooks(path, tmp_path, monkeypatch):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    skip_without_epanet(path.read_text("utf-8"))
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("MPLBACKEND")
    notebook = nbclient.execute(nbformat.read(path, 4), timeout=300)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    shown = {kind for output in outputs for kind in output.get("data", {})}
    assert {"text/html", "image/png"} <= shown
    warned = [output.text for output in outputs if "Warning" in output.get("text", "")]
    assert not [text for text in warned if "Pyarrow will" not in text]  # pandas 2.2.0, on import
