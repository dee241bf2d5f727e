"""Loading the Python function that a flag names."""

from __future__ import annotations

import importlib
import sys
from functools import reduce
from pathlib import Path
from types import ModuleType
from typing import Any

from sbstats.exceptions import InputError


def load_function(flag: str, address: str) -> Any:
    """The function at ``MODULE:NAME``."""
    module, _, name = address.rpartition(":")
    if not module or not name:
        raise InputError(f"{flag} is {address!r}. Give MODULE:NAME, such as model.py:simulate.")
    file = Path(module).resolve() if module.endswith(".py") else None
    folder = Path.cwd() if file is None else file.parent
    sys.path.insert(0, str(folder))
    try:
        loaded = importlib.import_module(module) if file is None else _load(file)
        function = reduce(getattr, name.split("."), loaded)
    except (Exception, SystemExit) as error:
        raise InputError(
            f"Cannot load {address} ({type(error).__name__}: {error}). Check the name, and that "
            f"the module imports from {folder}."
        ) from error
    if not callable(function):
        raise InputError(f"{address} is a {type(function).__name__}. Name a function.")
    return function


def _load(file: Path) -> ModuleType:
    """Import a file under its own name or, if that is taken or impossible, under another."""
    if file.stem.isidentifier():
        module = importlib.import_module(file.stem)
        if Path(getattr(module, "__file__", None) or "").resolve() == file:
            return module
    import cloudpickle

    module = sys.modules["_sbstats_simulator"] = ModuleType("_sbstats_simulator")
    module.__file__ = str(file)
    exec(compile(file.read_bytes(), file, "exec"), vars(module))
    cloudpickle.register_pickle_by_value(module)  # Workers could not import it by that name.
    return module
