"""Which modules are the user's own, and what a worker must take from its own import of them."""

from __future__ import annotations

import ast
import functools
import inspect
import os
import site
import sys
import sysconfig
import traceback
from contextlib import suppress
from types import ModuleType

# A variable that is made from one of these is meant to differ between processes.
_PER_PROCESS = frozenset(
    {"getpid", "current_process", "uuid1", "uuid4"}
    | {"mkdtemp", "mkstemp", "TemporaryDirectory", "NamedTemporaryFile", "TemporaryFile"}
)


def own_modules() -> dict[str, ModuleType]:
    """The imported modules that the user wrote, as against installed."""
    return {
        name: module
        for name, module in list(sys.modules.items())
        if isinstance(module, ModuleType)
        and vars(module).get("__name__") == name != "__main__"
        and (file := str(vars(module).get("__file__"))).endswith(".py")
        and os.path.isabs(file)
        and not file.startswith(_library_folders())
    }


def being_imported() -> set[str | None]:
    """The modules whose import has started this study, and would start another in a worker."""
    frames = (frame for frame, _ in traceback.walk_stack(inspect.currentframe()))
    return {f.f_globals.get("__name__") for f in frames if f.f_code.co_name == "<module>"}


def per_process_names(module: ModuleType) -> set[str]:
    """The variables, such as a scratch folder, that a module makes anew for each process.

    If they were sent like the others, all workers would write their files in one place.
    """
    names = set(_PER_PROCESS)
    with suppress(OSError, TypeError, SyntaxError):
        for statement in ast.parse(inspect.getsource(module)).body:
            nodes = [*ast.walk(statement)] * isinstance(statement, ast.Assign | ast.AnnAssign)
            if any(getattr(node, "id", getattr(node, "attr", "")) in names for node in nodes):
                variables = [node for node in nodes if isinstance(node, ast.Name)]
                names |= {node.id for node in variables if isinstance(node.ctx, ast.Store)}
    return names


@functools.cache
def _library_folders() -> tuple[str, ...]:
    folders = [sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")]
    folders += [*site.getsitepackages(), site.getusersitepackages()]
    folders += sys.modules["sbstats"].__path__
    return tuple(
        os.path.join(form(path), "") for path in folders for form in (str, os.path.realpath)
    )
