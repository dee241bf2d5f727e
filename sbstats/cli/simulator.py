"""The program, or the Python function, that the flags name."""

from __future__ import annotations

import argparse
import importlib
import re
import sys
from functools import reduce
from pathlib import Path
from types import ModuleType
from typing import Any

from sbstats.exceptions import InputError, refusal
from sbstats.factors.readers import pest
from sbstats.runs.programs.command import Command

_PROGRAM_FLAGS = (
    *("folder", "input_file", "template", "output_file", "output_shape", "pattern"),
    *("timeout", "workdir"),
)


def read_simulator(args: argparse.Namespace) -> Any:
    """The program or the function, or None if the user makes the runs."""
    options = {name: value for name in _PROGRAM_FLAGS if (value := getattr(args, name)) is not None}
    if args.program:
        if args.function:
            raise InputError("Give --function or a program after --, not both.")
        if args.pattern:
            options["pattern"] = _patterns(args.pattern)
        # Asking for random output does not oblige the program to take a seed.
        carries_all = "{*}" in args.program or (args.input_file and not args.template)
        seeded = args.stochastic if carries_all else None
        return Command(args.program, stochastic=seeded, **options)
    if pest.is_control_file(args.factors) and not args.function:
        return Command.from_pest(args.factors, **options)
    for name in options:
        raise refusal(name, "is for a program. Give one after --.")
    return load_function("--function", args.function) if args.function else None


def _patterns(given: list[str]) -> dict[str, str]:
    """The expression of each ``NAME=REGEX``."""
    patterns = {}
    for entry in given:
        name, _, pattern = entry.partition("=")
        # In flow=(\S+) the name is a part of the expression, and the rest would match any word.
        is_bare = re.fullmatch(r"( |\\s|[*+])*(\([^()]*\))?", pattern) or re.search(r"[\\^(]", name)
        if is_bare or not name or name in patterns:
            raise InputError(
                f"--pattern is {entry}. Give a name of its own, then =, then the expression with "
                r"the words beside the number, as in 'peak=Peak flow\s+(\S+)'."
            )
        patterns[name] = pattern
    return patterns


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
