"""A model's folder, of which every run gets a copy of its own."""

from __future__ import annotations

import hashlib
import os
import re
import shutil
import tempfile
import uuid
import weakref
from collections.abc import Container, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from sbstats.exceptions import InputError
from sbstats.runs.tables.growth import MARK_COLUMN
from sbstats.spreadsheets.reading import FilePath

_LARGE_BYTES = 1_000_000


class ModelFolder:
    """The files that a folder holds when the study starts.

    A link would let a program write through to the user's file, so a run gets copies. The copy
    of a large file is handed on to a later run if it is unchanged. Between runs it waits in a
    store, from which a rename takes it, so that no two runs hold it at once, in any process.
    """

    def __init__(self, path: FilePath, workdir: Path | None) -> None:
        self.path = Path(os.path.abspath(path))
        if not self.path.is_dir():
            raise InputError(f"{path} is not a folder. Give the folder of the model's files.")
        self.files: set[Path] = set()
        self._folders: list[Path] = []
        for parent, folders, files in os.walk(self.path, followlinks=True):
            here = Path(parent)
            folders[:] = [name for name in folders if _is_of_model(here / name, workdir)]
            self._folders += [(here / name).relative_to(self.path) for name in folders]
            files = [name for name in files if not _is_log(here / name)]
            self.files |= {(here / name).relative_to(self.path) for name in files}
        self._store = Path(workdir or tempfile.gettempdir(), f"sbstats-files-{uuid.uuid4().hex}")
        if any(_is_large(self.path / name) for name in self.files):
            self._open_store()

    def place_of(self, path: FilePath) -> Path | None:
        """The place in the folder of a path from the working folder; None if it is outside."""
        for form in (os.path.abspath, os.path.realpath):
            with suppress(ValueError):
                return Path(form(path)).relative_to(form(self.path))
        return None

    @contextmanager
    def copied_to(self, run: Path, but: Container[Path]) -> Iterator[None]:
        """Give a run's folder the files, but for some that the run must write itself."""
        for name in self._folders:
            (run / name).mkdir()
        lent = {}
        for name in self.files:
            if name not in but and (self.path / name).is_file():
                if _is_large(self.path / name):
                    lent[name] = self._lend(self.path / name, run / name)
                else:
                    shutil.copy2(self.path / name, run / name)
        try:
            yield
        finally:
            for name, (spare, state) in lent.items():
                with suppress(OSError):
                    if _state(run / name) == state:
                        (run / name).rename(spare)
                        (run / name).symlink_to(self.path / name)  # For a folder that is kept.

    def _open_store(self) -> None:
        """Make the store, unless this computer sees it already. Its maker removes it."""
        with suppress(FileExistsError):
            self._store.mkdir(mode=0o700, parents=True)
            weakref.finalize(self, shutil.rmtree, self._store, ignore_errors=True)

    def _lend(self, original: Path, target: Path) -> tuple[Path, tuple[int, ...]]:
        """Put a copy of a large file in place. Returns where it goes back, and its state."""
        self._open_store()
        version = "{0.st_mtime_ns}-{0.st_size}".format(original.stat())
        shelf = self._store / hashlib.sha256(os.fsencode(original)).hexdigest()
        shelf.mkdir(exist_ok=True)
        for spare in shelf.iterdir():
            with suppress(FileNotFoundError):  # Another run was quicker.
                if spare.stem == version:
                    spare.rename(target)
                    break
                spare.unlink()
        else:
            shutil.copy2(original, target)
        return shelf / f"{version}.{uuid.uuid4().hex}", _state(target)


def _is_of_model(folder: Path, workdir: Path | None) -> bool:
    """Whether a subfolder is not a history, a Python, the study's own, or a link that loops."""
    is_tool = folder.name == ".git" or os.path.exists(folder / "pyvenv.cfg")
    is_ours = folder == workdir or re.fullmatch(r"sbstats-.*|(sbstats|.*\.\w+)\.jobs", folder.name)
    return not (is_tool or is_ours or folder.parent.resolve().is_relative_to(folder.resolve()))


def _is_log(path: Path) -> bool:
    """Whether a file is the log of a study, which grows with every run and is of no use to it."""
    if path.suffix.lower() not in (".csv", ".tsv") or not path.is_file():
        return False
    with open(path, "rb") as file:
        return MARK_COLUMN.encode() in file.readline(10 * _LARGE_BYTES)


def _is_large(path: Path) -> bool:
    return path.is_file() and path.stat().st_size > _LARGE_BYTES


def _state(path: Path) -> tuple[int, ...]:
    status = path.lstat()
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
