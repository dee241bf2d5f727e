"""Sending a simulator to a worker with cloudpickle, so that the worker has the present model.

The user's own modules go by value, with their variables as they are now. cloudpickle alone would
change some models on the way, and `_Pickler` mends each case.
"""

from __future__ import annotations

import functools
import importlib
import os
import pickle
import pkgutil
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
_CACHED = type(functools.cache(id))
_CODE = (FunctionType, type, ModuleType, _CACHED)
# Their variables are no part of a user's model.
_LIBRARIES = sys.stdlib_module_names | {"__main__", "sbstats", "numpy", "pandas", "cloudpickle"}


def pack(simulator: Simulator, stream: IO[bytes], *, ours: bool, modules: bool = True) -> None:
    """Write the simulator for `unpack`.

    A worker that is `ours` takes the variables into its modules. One that the user started may
    serve others too, so it gets copies of the modules. A thread needs no `modules`.
    """
    own = own_modules() if modules else {}
    with ExitStack() as stack:
        for name in own.keys() - cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(own[name])
            stack.callback(cloudpickle.unregister_pickle_by_value, own[name])
        try:
            try:
                _Pickler(stream, own, ours).write(simulator)
            except (TypeError, ValueError, RuntimeError, AttributeError, pickle.PicklingError):
                stream.seek(0)
                stream.truncate()
                _SparingPickler(stream, own, ours).write(simulator)
        except OSError:
            raise
        except Exception as error:
            raise InputError(
                f"The simulator cannot be sent to worker processes ({error}). Open files and "
                "connections inside the function, or use threads in place of processes, such as "
                "a ThreadPoolExecutor."
            ) from error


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
        unpickler = _ImportingUnpickler(stream)
        simulator = unpickler.load()
        _, settings, ours = unpickler.load()
        kept, generators, found = unpickler.load()
    except (Exception, SystemExit) as error:
        raise SimulationError(
            f"A worker could not load the simulator ({type(error).__name__}: {error}). Check "
            "that a new Python process can import its module, or use no workers."
        ) from error
    for module, names in kept:
        # None in the study may stand for something that the user's workers start themselves.
        imported = vars(module).pop("__imported__")
        unset = [key for key, value in vars(module).items() if value is None and not ours]
        vars(module).update({key: imported[key] for key in [*names, *unset] if key in imported})
    for module, values in settings:
        if ours:
            vars(module).update(values)
        elif other := [key for key in values if vars(module).get(key, values[key]) != values[key]]:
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
        self.own, self.ours, self.found = own, ours, list[str]()
        self._names, self._homes, self._generators = set[str](), set[str](), list[Any]()
        self._modules: dict[str, _Call] = {}

    def write(self, simulator: Simulator) -> None:
        """Pickle the simulator, what it reaches by name alone, and what to mend on arrival."""
        self.dump(simulator)
        # A function may import a module in its body.
        inner = [self.own[name] for name in self._names & self.own.keys()]
        installed = [n for n in self._homes - self.own.keys() if n.split(".")[0] not in _LIBRARIES]
        by_name = [*map(sys.modules.get, installed), *(() if self.ours else inner)]
        settings = [
            (_Call(importlib.import_module, module.__name__), _settings(module))
            for module in by_name
            if getattr(module, "__spec__", None) and module
        ]
        self.dump((inner * self.ours, settings, self.ours))
        if self._generators and self._names & _REPLAYING:
            self._generators = []
            self.found.append(
                "Each worker has a copy of the simulator's random generator, so two runs may draw "
                "the same numbers: give the function a seed argument, and make the generator "
                "from that."
            )
        kept = [(call, per_process_names(self.own[name])) for name, call in self._modules.items()]
        self.dump((kept, self._generators[:], self.found))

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
                state = {key: value for key, value in vars(obj).items() if key[:2] != "__"}
                return _itself, (self._module(obj.__name__),), state
        elif isinstance(obj, FunctionType | type):
            self._homes.add(str(obj.__module__))
            home = obj.__globals__.get("__name__") if isinstance(obj, FunctionType) else None
            if home in self.own:
                self._module(home)
        if isinstance(obj, type | ModuleType) and _is_compiled(obj):
            by_name = importlib.import_module, (obj.__name__,)
            return NotImplemented if isinstance(obj, type) else by_name
        reduced = super().reducer_override(obj)
        if isinstance(obj, FunctionType) and reduced is not NotImplemented:
            self._names.update(_names_in(obj.__code__))
        return reduced

    def _module(self, name: str) -> _Call:
        """A module in the worker, whose variables are the globals of its functions there.

        cloudpickle keeps the two apart, so ``model.RATE = x["rate"]`` would not reach them.
        """
        if name not in self._modules:
            module = self.own[name]
            importable = module.__spec__ is not None and name not in being_imported()
            call = _Call(_own_module, name, module.__file__, importable, self.ours)
            self._modules[name] = call
            self.globals_ref[id(vars(module))] = _Call(vars, call)
        return self._modules[name]


class _SparingPickler(_Pickler):
    """Leaves to the worker's import the variables that cannot be sent, such as a C library."""

    @functools.cached_property
    def _unsendable(self) -> dict[int, str]:
        found = {}
        with open(os.devnull, "wb") as nowhere:
            for name, module in self.own.items():
                for key, value in list(vars(module).items()):
                    try:
                        if key[:2] != "__" and not isinstance(value, _CODE):
                            _Pickler(nowhere, self.own, self.ours).dump(value)
                    except Exception:
                        found[id(value)] = f"{name}:{key}"
        return found

    def persistent_id(self, obj: Any) -> str | None:
        """The address of a variable that cannot be sent."""
        if (address := self._unsendable.get(id(obj))) is not None:
            self.found.append(
                f"{address.replace(':', '.')} cannot be sent to a worker, which uses what the "
                "import gives: if you changed it since, make that change inside the simulator."
            )
        return address


class _ImportingUnpickler(pickle.Unpickler):
    def persistent_load(self, address: str) -> Any:
        """A variable of a module that this process imports."""
        return pkgutil.resolve_name(address)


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


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)


def _settings(module: ModuleType) -> dict[str, Any]:
    """The public numbers and texts of a module that goes by name."""
    return {k: v for k, v in vars(module).items() if not k.startswith("_") and _is_plain(v)}


def _is_plain(value: Any) -> bool:
    if type(value) in (dict, list, tuple):
        return all(map(_is_plain, value.items() if type(value) is dict else value))
    return value is None or type(value) in (bool, int, float, str)
