"""The layers of the package, and its public names."""

import ast
import inspect
import re
import subprocess
import sys
from collections import Counter
from functools import reduce
from pathlib import Path

import pytest

import sbstats as sb

ROOT = Path(sb.__file__).parent
LAYERS = [
    {"__init__", "__main__"},
    {"cli", "loading"},
    {"comparison"},
    {"planning", "datasets"},
    {"validation", "metamodel"},
    {"screening"},
    {"bifurcation"},
    {"base"},
    {"stats", "surrogate", "designs", "graphics"},
    {"runs"},
    {"factors"},
    {"spreadsheets"},
    {"arguments"},
    {"exceptions", "text"},
]
DEPTH = {name: depth for depth, layer in enumerate(LAYERS) for name in layer}


TREES = {p.relative_to(ROOT): ast.parse(p.read_text("utf-8")) for p in ROOT.rglob("*.py")}
PUBLIC_MODULES = [sb, sb.datasets, sb.designs, sb.graphics, sb.metamodel, sb.planning]
every_public_module = pytest.mark.parametrize("module", PUBLIC_MODULES, ids=lambda m: m.__name__)


def imports(tree):
    """Every name that a module imports, also inside a function."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "A relative import would escape the test of the layers."
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


IMPORTS = {path: list(imports(tree)) for path, tree in TREES.items()}


def test_imports_point_down():
    upward = [
        (str(path), name)
        for path, names in IMPORTS.items()
        for name in names
        if name.startswith("sbstats.")
        and (target := name.split(".")[1]) not in (own := Path(path.parts[0]).stem, "__version__")
        and DEPTH[target] <= DEPTH[own]
    ]
    assert not upward


def test_the_screening_methods_import_each_other_in_one_direction():
    uses = {
        (path.parts[1], name.split(".")[2])
        for path, names in IMPORTS.items()
        for name in names
        if path.parts[0] == "screening" and name.startswith("sbstats.screening.")
    }
    others = {(own, used) for own, used in uses if own != used}
    assert others == {("automatic", "adaptive"), ("expert", "group")}


def test_the_manual_lists_the_same_layers():
    page = (ROOT.parent / "docs/architecture.md").read_text("utf-8")
    table = page.partition("## The layers")[2].partition("\n## ")[0]
    rows = re.findall(r"^\| (`.*?) \|", table, re.MULTILINE)
    assert [set(re.findall(r"\w+", row)) for row in rows] == LAYERS[1:]


def test_no_two_classes_share_a_name():
    nodes = [node for tree in TREES.values() for node in ast.walk(tree)]
    names = Counter(node.name.lstrip("_") for node in nodes if isinstance(node, ast.ClassDef))
    assert not [name for name, count in names.items() if count > 1]


def test_each_module_opens_with_a_line_of_its_own_that_says_its_job():
    openings = Counter((ast.get_docstring(t) or "").split("\n\n")[0] for t in TREES.values())
    assert not [text for text in openings if "\n" in text or not text.endswith(".")]
    assert not [text for text, count in openings.items() if count > 1]


def test_every_documented_module_is_reachable_but_none_replaces_a_users_name():
    methods = ["adaptive", "automatic", "expert", "group", "random"]
    names = {"base.settings", "runs.record", "bifurcation.rules"}.union(*LAYERS[1:])
    names |= {f"screening.{method}" for method in methods}
    code = f"""
import functools, sys
factors = runs = stats = text = random = group = "mine"
for name in {sorted(names)}:
    for loaded in [key for key in sys.modules if key.startswith("sbstats")]:
        del sys.modules[loaded]
    import sbstats
    assert functools.reduce(getattr, name.split("."), sbstats).__name__ == "sbstats." + name
from sbstats import *
from sbstats.screening import *
assert factors == runs == stats == text == random == group == "mine"
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_one_file_imports_pydoe():
    files = [path for path, names in IMPORTS.items() if any("pyDOE3" in name for name in names)]
    assert [path.parts[0] for path in files] == ["designs"]


def test_loading_every_name_loads_no_extra():
    code = "import sys; from sbstats import *; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, check=True, text=True
    )
    assert not {"matplotlib", "openpyxl", "dask", "wntr"} & set(loaded.stdout.split())


@every_public_module
def test_public_names_are_documented(module):
    for name in module.__all__:
        public = getattr(module, name)
        assert public.__doc__, name
        if inspect.isfunction(public) or (hasattr(public, "fit") and inspect.isclass(public)):
            missing = [p for p in inspect.signature(public).parameters if p not in public.__doc__]
            assert not missing, name


def docstrings(module):
    """Those of the public classes and functions, and of the methods that need more than a note."""
    for name in module.__all__:
        public = getattr(module, name)
        if not inspect.ismodule(public):
            yield name, public, inspect.cleandoc(public.__doc__)
        if inspect.isclass(public):
            for member, method in inspect.getmembers(public, inspect.isroutine):
                if not member.startswith("_") and "\n---" in (text := inspect.getdoc(method) or ""):
                    yield f"{name}.{member}", public, text


def exists(name, scope):
    try:
        reduce(getattr, name.removeprefix("sbstats.").split("."), scope)
    except AttributeError:
        return False
    return True


@every_public_module
def test_every_public_docstring_has_a_see_also_whose_names_exist(module):
    parse = pytest.importorskip("numpydoc.docscrape").NumpyDocString
    faults = []
    for name, owner, text in docstrings(module):
        entries = parse(text)["See Also"]
        targets = [target for names, _ in entries for target, _ in names]
        faults += [f"{name} has none"] * (not targets)
        faults += [
            f"{name} names {target}"
            for target in targets
            if not any(exists(target, scope) for scope in (owner, module, sb))
        ]
    assert not faults
