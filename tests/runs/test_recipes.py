"""The manual's recipes for SWMM, SBML and FMUs, run as they are printed."""

import re
import shlex
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from sbstats.cli import main

ROOT = Path(__file__).parents[2]
SBML = """<sbml xmlns="http://www.sbml.org/sbml/level2/version4" level="2" version="4"><model>
<listOfCompartments><compartment id="cell" size="1"/></listOfCompartments>
<listOfSpecies><species id="product" compartment="cell" initialConcentration="0"/></listOfSpecies>
<listOfParameters><parameter id="made" value="2"/><parameter id="lost" value="0.3"/>
<parameter id="idle" value="1"/><parameter id="start" value="50"/></listOfParameters>
<listOfInitialAssignments><initialAssignment symbol="product">
<math xmlns="http://www.w3.org/1998/Math/MathML"><ci>start</ci></math>
</initialAssignment></listOfInitialAssignments>
<listOfRules><rateRule variable="product"><math xmlns="http://www.w3.org/1998/Math/MathML">
<apply><minus/><ci>made</ci><apply><times/><ci>lost</ci><ci>product</ci></apply></apply>
</math></rateRule></listOfRules></model></sbml>"""
TANK = """#include <stdlib.h>
#define EACH for (size_t i = 0; i < n; i++)
void *fmi2Instantiate(void) { return calloc(4, sizeof(double)); }
int fmi2SetReal(double *v, unsigned *at, size_t n, double *x) { EACH v[at[i]] = x[i]; return 0; }
int fmi2GetReal(double *v, unsigned *at, size_t n, double *x) { EACH x[i] = v[at[i]]; return 0; }
int fmi2DoStep(double *v, double t, double step) { v[3] += step * v[0] / v[1]; return 0; }
"""
DESCRIPTION = """<fmiModelDescription fmiVersion="2.0" modelName="tank" guid="1">
<CoSimulation modelIdentifier="tank" canHandleVariableCommunicationStepSize="true"/>
<ModelVariables>{}<ScalarVariable name="level" valueReference="3" causality="output"><Real/>
</ScalarVariable></ModelVariables><ModelStructure><Outputs><Unknown index="4"/></Outputs>
<InitialUnknowns><Unknown index="4"/></InitialUnknowns></ModelStructure></fmiModelDescription>"""
PARAMETER = """<ScalarVariable name="{1}" valueReference="{0}" causality="parameter"
variability="fixed"><Real start="2"/></ScalarVariable>"""


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def recipe(heading):
    page = (ROOT / "docs/guides/program.md").read_text("utf-8")
    return re.search(rf"## {heading}\n.*?```\w+\n(.*?)```", page, re.DOTALL)[1]


def test_swmm_from_the_command_line():
    pytest.importorskip("swmm.toolkit", reason="needs swmm-toolkit")
    shutil.copytree(ROOT / "examples/swmm", ".", dirs_exist_ok=True)
    before = {path: path.read_bytes() for path in Path("model").iterdir()}
    _, *args = shlex.split(recipe("A SWMM model").replace("\\\n", ""))
    args[args.index("python")] = sys.executable
    args.insert(args.index("--"), "--max-runs=30")
    assert main(args) in (0, 3)
    runs = pd.read_csv("runs.csv")
    # The rational method: the heaviest rain, 36 mm/h, on all 35 ha would give 3,500 L/s.
    assert len(runs) > 10 and runs["peak"].between(500, 3500).all()
    paved = 12 * runs["paved_centre"] + 20 * runs["paved_suburb"] + 3 * runs["paved_park"]
    assert runs["peak"].corr(paved) > 0.5
    assert {path: path.read_bytes() for path in Path("model").iterdir()} == before


def test_sbml():
    pytest.importorskip("roadrunner", reason="needs libroadrunner")
    Path("model.xml").write_text(SBML)
    exec(recipe("An SBML model"), names := {})
    runs = names["res"].runs
    left = np.exp(-10 * runs["lost"])
    exact = runs["start"] * left + runs["made"] / runs["lost"] * (1 - left)
    assert runs["y"].tolist() == pytest.approx(exact.tolist(), rel=1e-4)
    assert "lost" in names["res"].important and "idle" not in names["res"].important


@pytest.mark.skipif(sys.platform != "linux" or not shutil.which("cc"), reason="needs cc on Linux")
def test_fmu():
    fmpy = pytest.importorskip("fmpy", reason="needs FMPy")
    header = next(Path(fmpy.__file__).parent.rglob("fmi2Functions.h")).read_text()
    unused = set(re.findall(r"fmi2FullName\((fmi2\w+)\)", header)) - set(re.findall(r"\w+", TANK))
    Path("tank.c").write_text(TANK + "".join(f"int {n}(void) {{ return 0; }}\n" for n in unused))
    subprocess.run(["cc", "-shared", "-fPIC", "-o", "tank.so", "tank.c"], check=True)
    parameters = (PARAMETER.format(*each) for each in enumerate(["inflow", "area", "colour"]))
    with zipfile.ZipFile("model.fmu", "w") as archive:
        archive.writestr("modelDescription.xml", DESCRIPTION.format("".join(parameters)))
        archive.write("tank.so", f"binaries/{fmpy.platform}/tank.so")
    exec(recipe("An FMU"), names := {})
    shutil.rmtree(names["folder"])
    runs = names["res"].runs
    assert runs["y"].tolist() == pytest.approx((10 * runs["inflow"] / runs["area"]).tolist())
    assert set(names["res"].important) == {"inflow", "area"}
