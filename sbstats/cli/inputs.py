"""What the flags name: the factors, the thresholds and the simulator."""

from __future__ import annotations

import argparse
import importlib
import sys
import warnings
from collections.abc import Sequence
from functools import reduce
from pathlib import Path
from types import ModuleType
from typing import Any

from sbstats.base.settings import PerResponse
from sbstats.cli.wording import say
from sbstats.exceptions import InputError, SbstatsWarning, name_some
from sbstats.factors import Factors
from sbstats.runs.programs.command import Command
from sbstats.spreadsheets import cells

_PROGRAM_FLAGS = ("input_file", "template", "output_file", "output_shape", "timeout", "workdir")


def read_factors(args: argparse.Namespace) -> Factors:
    """The factors of the file, with the constraints of the flags. Says how the file was read."""
    if args.percent is not None and args.factor is not None:
        raise InputError("Give --percent or --factor, not both.")
    options = ("encoding", "decimal", "sheet", "percent", "factor")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SbstatsWarning)
        factors = Factors.read(
            args.factors,
            columns=dict(args.columns or ()),
            **{name: getattr(args, name) for name in options},
        )
    warned = dict.fromkeys(str(warning.message) for warning in caught)
    for message in warned:
        say(message, "warning")
    if notes := [note for note in factors.notes if not any(w.endswith(note) for w in warned)]:
        say(f"{args.factors}: {' '.join(notes)}", "note")
    functions = [_function("--constraint-function", each) for each in args.constraint_function]
    constraints = [*args.constraint, *functions]
    return Factors(factors, constraints) if constraints else factors


def thresholds(flag: str, given: Sequence[str] | None) -> PerResponse | None:
    """One number, or ``RESPONSE=T`` for each response."""
    found = {}
    for entry in given or ():
        name, _, text = entry.rpartition("=")
        if text.endswith("%"):
            raise InputError(
                f"{flag} is in the response's units, so it cannot be {text}. For a share of the "
                f"variance, give --share {text}. For a relative change, use --transform log."
            )
        try:
            found[name] = cells.number(text, None if "," in text else ".")
        except cells.AmbiguousNumberError as error:
            raise InputError(f"{flag}: {error}.") from None
    values = {name: value for name, value in found.items() if value is not None}
    if len(values) < len(given or ()) or ("" in values and len(values) > 1):
        raise InputError(
            f"{flag} is {name_some(given or ())}. Give one number, or {flag} RESPONSE=NUMBER once "
            "for each response."
        )
    return values.get("", values or None)


def read_simulator(args: argparse.Namespace) -> Any:
    """The program or the function, or None if the user makes the runs."""
    options = {name: value for name in _PROGRAM_FLAGS if (value := getattr(args, name)) is not None}
    if args.program:
        if args.function:
            raise InputError("Give --function or a program after --, not both.")
        # Asking for random output does not oblige the program to take a seed.
        carries_all = "{*}" in args.program or (args.input_file and not args.template)
        seeded = args.stochastic if carries_all else None
        return Command(args.program, stochastic=seeded, **options)
    for name in options:
        raise InputError(f"--{name.replace('_', '-')} is for a program. Give one after --.")
    return _function("--function", args.function) if args.function else None


def _function(flag: str, address: str) -> Any:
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
