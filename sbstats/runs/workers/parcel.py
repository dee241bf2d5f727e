"""Packing a simulator for a worker, with the module variables that it reads, and unpacking it."""

from __future__ import annotations

import io
import os
import pickle
import tempfile
from pathlib import Path

from sbstats.exceptions import InputError, SimulationError
from sbstats.runs.programs.guard import TemporaryPath
from sbstats.runs.sources.simulator import Simulator
from sbstats.runs.workers.modules import ModuleReader

_NUMBER_BYTES = 8


def pack(simulator: Simulator) -> TemporaryPath:
    """A private file with the simulator and the state of its modules, as they are now.

    Arrays go to a file and back without the copies that a pipe takes. The file holds the
    simulator, the state, and last the position of the state. The caller removes it.
    """
    handle, name = tempfile.mkstemp(prefix="sbstats-simulator-")
    file = TemporaryPath.watch(name)
    try:
        with open(handle, "wb") as stream:
            state = ModuleReader().dump(simulator, stream)
            position = stream.tell()
            pickle.dump(state, stream, pickle.HIGHEST_PROTOCOL)
            stream.write(position.to_bytes(_NUMBER_BYTES))
    except BaseException as error:
        file.remove()
        if isinstance(error, OSError) and error.errno:
            raise InputError(
                f"The simulator cannot be copied to {Path(name).parent} for the workers: "
                f"{error.strerror}. Free some space, or name another folder in the variable TMPDIR."
            ) from error
        if isinstance(error, Exception):
            raise InputError(
                f"The simulator cannot be sent to worker processes ({error}). Open files and "
                "connections inside the function, or pass executor=ThreadPoolExecutor(n)."
            ) from error
        raise
    return file


def unpack(parcel: bytes | str, *, adopt: bool) -> tuple[Simulator, list[str]]:
    """The simulator, and how this process's modules still differ from the sender's.

    `parcel` is the packed file's path or content. With `adopt`, the modules' variables are first
    given the sender's values.
    """
    try:
        with io.BytesIO(parcel) if isinstance(parcel, bytes) else open(parcel, "rb") as stream:
            stream.seek(-_NUMBER_BYTES, os.SEEK_END)
            stream.seek(int.from_bytes(stream.read()))
            state = pickle.load(stream)
            differences = state.compare(adopt=adopt)
            stream.seek(0)
            unpickler = pickle.Unpickler(stream)
            return unpickler.load(), differences + state.link(unpickler, adopt=adopt)
    except (Exception, SystemExit) as error:
        raise SimulationError(
            f"A worker could not load the simulator ({type(error).__name__}: {error}). Check "
            "that a new Python process can import its module, or use no workers."
        ) from error
