"""Sending a simulator to a worker with cloudpickle, so that the worker has the present model.

The user's own modules go by value, with their variables as they are now. cloudpickle alone would
change some models on the way, and `_Pickler` mends each case.
"""

from __future__ import annotations

import dis
import functools
import importlib
import os
import pickle
import random
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from types import CodeType, FunctionType, ModuleType
from typing import IO, Any

import cloudpickle
import numpy as np

from sbstats.exceptions import InputError, SimulationError, name_some
from sbstats.runs.programs.guard import TemporaryPath
from sbstats.runs.sources.simulator import Simulator
from sbstats.runs.workers.own_modules import being_imported, own_modules, per_process_names

# NumPy 1 pickles a Generator without its BitGenerator, so both are listed.
_GENERATORS = (np.random.Generator, np.random.BitGenerator, np.random.RandomState, random.Random)
# Code with one of these names may replay a generator's numbers in each run, and so need its state.
_REPLAYING = {"deepcopy", "clone", "reset", "jumped", "getstate", "get_state", "bit_generator"}
_LOCKS = {type(threading.Lock()): threading.Lock, type(threading.RLock()): threading.RLock}
_LOCKS[threading.local] = threading.local
_IMPORTS = ("IMPORT_NAME", "IMPORT_FROM")
_CACHED = type(functools.cache(id))
# Their variables are no part of a user's model.
_LIBRARIES = sys.stdlib_module_names | {"__main__", "sbstats", "numpy", "pandas", "cloudpickle"}


def pack(simulator: Simulator, stream: IO[bytes], *, ours: bool, modules: bool = True) -> None:
    """Write the simulator for `unpack`.

    A worker that is `ours` takes the variables into its modules. One that the user started may
    serve others too, so it gets copies of the modules. A thread needs no `modules`.
    """
    own = own_modules() if modules else {}
    found: list[str] = []
    for by_value in (own, {}):
        stream.seek(0)
        stream.truncate()
        with ExitStack() as stack:
            for name in by_value.keys() - cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(own[name])
                stack.callback(cloudpickle.unregister_pickle_by_value, own[name])
            try:
                return _Pickler(stream, by_value, ours).write(simulator, own, found)
            except OSError:
                raise
            except Exception as error:
                cause = error
        found.append(
            f"Your modules hold something that cannot be copied ({cause}), so the workers import "
            "them. If you changed their code or objects since the import, make that change in "
            "the file or inside the simulator."
        )
    raise InputError(
        f"The simulator cannot be sent to worker processes ({cause}). Open files and connections "
        "inside the function, or use threads in place of processes, such as a ThreadPoolExecutor."
    ) from cause


def pack_to_file(simulator: Simulator, *, ours: bool) -> TemporaryPath:
    """A private file with the simulator, which spares large arrays the copies that a pipe makes."""
    handle, name = tempfile.mkstemp(prefix="sbstats-simulator-")
    file = TemporaryPath.watch(name)
    with ExitStack() as on_failure:
        on_failure.callback(file.remove)
        try:
            with open(handle, "wb") as stream:
                pack(simulator, stream, ours=ours)
        except OSError as error:
            raise InputError(
                f"The simulator cannot be copied to {os.path.dirname(name)} for the workers: "
                f"{error.strerror}. Free some space, or name another folder in the variable TMPDIR."
            ) from error
        on_failure.pop_all()
    return file


def unpack(stream: IO[bytes]) -> tuple[Simulator, list[str]]:
    """The simulator, and a sentence for each way in which it may differ from the sender's."""
    try:
        unpickler = pickle.Unpickler(stream)
        simulator = unpickler.load()
        for variables in iter(unpickler.load, []):
            for module, key, value in variables:
                setattr(module, key, value)
        copied, imported, generators, found, ours = unpickler.load()
    except (Exception, SystemExit) as error:
        raise SimulationError(
            f"A worker could not load the simulator ({type(error).__name__}: {error}). Check "
            "that a new Python process can import its module, or use no workers."
        ) from error
    for module, values, per_process in copied:
        before = vars(module).pop("__imported__")
        vars(module).update(values)
        # None in the study may stand for something that the user's workers start themselves.
        unset = [key for key, value in vars(module).items() if value is None and not ours]
        vars(module).update({key: before[key] for key in [*per_process, *unset] if key in before})
    for module, values in imported:
        if ours:
            vars(module).update(values)
        elif other := [k for k, v in values.items() if v is not None and vars(module).get(k) != v]:
            found.append(
                f"A worker has another value of {name_some(other)} in {module.__name__}: set it "
                "inside the simulator."
            )
    reseed(generators)
    return simulator, found


def shared_generator(at: int) -> Any:
    """The generator behind ``numpy.random.seed``, or ``random.seed``. Each process has its own."""
    draw: Any = (np.random.normal, random.gauss)[at]
    return draw.__self__


def reseed(generators: list[Any]) -> None:
    """Give each generator a stream of its own, as copies would all draw the same noise."""
    for generator in generators:
        with suppress(TypeError):  # A RandomState on other bits, which are listed themselves.
            bits = getattr(generator, "bit_generator", generator)
            if isinstance(bits, np.random.BitGenerator):
                bits.state = type(bits)().state
            else:
                generator.seed()


class _Call:
    """Stands in a pickle for what a call returns in the worker."""

    def __init__(self, function: Any, *arguments: Any) -> None:
        self.call = function, arguments

    def __reduce__(self) -> tuple[Any, ...]:
        return self.call


class _Pickler(cloudpickle.Pickler):
    def __init__(self, stream: IO[bytes], own: dict[str, ModuleType], ours: bool) -> None:
        super().__init__(stream, pickle.HIGHEST_PROTOCOL)
        self.own, self.ours = own, ours
        self._names, self._homes, self._generators = set[str](), set[str](), list[Any]()
        self._imports: set[str] = set()
        """What the code imports inside its functions."""
        self._modules: dict[str, _Call] = {}

    def write(self, simulator: Simulator, own: dict[str, ModuleType], found: list[str]) -> None:
        """Pickle the simulator, what it reaches by name alone, and what to mend on arrival."""
        self.dump(simulator)
        sent, fresh = set[tuple[str, str]](), True
        while fresh:
            inner = {name for name in own if {name, name.split(".")[-1]} & self._imports}
            for name in inner & self.own.keys() if self.ours else ():
                self._module(name)
            new = [pair for pair in self._named_variables() if pair not in sent]
            self.dump([(self._modules[name], key, vars(own[name])[key]) for name, key in new])
            sent, fresh = sent.union(new), bool(new)
        if self._generators and self._names & _REPLAYING:
            self._generators = []
            found.append(
                "Each worker has a copy of the simulator's random generator, so two runs may draw "
                "the same numbers: give the function a seed argument, and make the generator "
                "from that."
            )
        packages = {name.split(".")[0] for name in {*self._homes, *inner} & own.keys()}
        named = {name for name in self._homes if name.split(".")[0] not in _LIBRARIES}
        named |= {name for name in own if name.split(".")[0] in packages}
        imported = [
            (_Call(importlib.import_module, name), _settings(module, is_own=name in own))
            for name in sorted(named - (self._modules.keys() - inner) - being_imported())
            if getattr(module := sys.modules.get(name), "__spec__", None) and module
        ]
        copied = [
            (call, _settings(own[name], is_own=True), per_process_names(own[name]))
            for name, call in self._modules.items()
        ]
        self.dump((copied, imported, self._generators[:], found, self.ours))

    def _named_variables(self) -> Iterator[tuple[str, str]]:
        """The variables that the code may read as attributes. The worker's import has the rest."""
        for name in self._modules:
            module = self.own[name]
            keys = vars(module).keys() & self._names if _is_importable(module) else vars(module)
            yield from ((name, key) for key in keys if not key.startswith("__"))

    def reducer_override(self, obj: Any) -> Any:
        """How to rebuild an object."""
        if isinstance(obj, _GENERATORS):
            for at in (at for at in (0, 1) if obj is shared_generator(at)):
                return shared_generator, (at,)  # Seeding the process's own would miss a copy.
            self._generators.append(obj)
        elif type(obj) in _LOCKS:
            return _LOCKS[type(obj)], ()
        elif isinstance(obj, _CACHED) and obj.__module__ in self.own:
            return _cached, (obj.__wrapped__, obj.cache_parameters())
        elif isinstance(obj, ModuleType):
            self._homes.add(obj.__name__)
            if self.own.get(obj.__name__) is obj:
                return _itself, (self._module(obj.__name__),)
        elif isinstance(obj, FunctionType | type):
            self._homes.add(str(obj.__module__))
            home = obj.__globals__.get("__name__") if isinstance(obj, FunctionType) else None
            if home in self.own:
                self._homes.add(home)
                self._module(home)
        if isinstance(obj, type | ModuleType) and _is_compiled(obj):
            by_name = importlib.import_module, (obj.__name__,)
            return NotImplemented if isinstance(obj, type) else by_name
        reduced = super().reducer_override(obj)
        if isinstance(obj, FunctionType) and reduced is not NotImplemented:
            for code in _nested(obj.__code__):
                self._names.update(code.co_names)
                self._imports |= {s.argval for s in dis.Bytecode(code) if s.opname in _IMPORTS}
        return reduced

    def _module(self, name: str) -> _Call:
        """A module in the worker, whose variables are the globals of its functions there.

        cloudpickle keeps the two apart, so ``model.RATE = x["rate"]`` would not reach them.
        """
        if name not in self._modules:
            module = self.own[name]
            call = _Call(_own_module, name, module.__file__, _is_importable(module), self.ours)
            self._modules[name] = call
            self.globals_ref[id(vars(module))] = _Call(vars, call)
        return self._modules[name]


def _is_importable(module: ModuleType) -> bool:
    return module.__spec__ is not None and module.__name__ not in being_imported()


def _itself(module: ModuleType) -> ModuleType:
    return module


def _own_module(name: str, file: str, importable: bool, ours: bool) -> ModuleType:
    """Import a module for its side effects, if it is here. Its variables are then replaced."""
    module = ModuleType(name)
    module.__file__, module.__package__ = file, name.rpartition(".")[0]
    with suppress(ImportError):
        if importable:
            imported = importlib.import_module(name)
            module = imported if ours else module
            vars(module).update(vars(imported))
    vars(module)["__imported__"] = dict(vars(module))
    return module


def _cached(function: Any, parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)


def _is_compiled(obj: type | ModuleType) -> bool:
    """Whether it is from an extension module, which cannot go by value with its package."""
    module = sys.modules.get(obj.__module__) if isinstance(obj, type) else obj
    return str(getattr(module, "__dict__", {}).get("__file__")).endswith((".so", ".pyd"))


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _settings(module: ModuleType, *, is_own: bool) -> dict[str, Any]:
    """A module's public numbers and texts, which code may read under any name."""
    skipped = per_process_names(module) if is_own else ()
    variables = vars(module).items()
    return {k: v for k, v in variables if k[:1] != "_" and k not in skipped and _is_plain(v)}


def _is_plain(value: Any) -> bool:
    if type(value) in (dict, list, tuple):
        return all(map(_is_plain, value.items() if type(value) is dict else value))
    return value is None or type(value) in (bool, int, float, str)
