"""Where a run finds its program, its templates and the files that its arguments name."""

from __future__ import annotations

import os
import shutil
from collections.abc import Container, Mapping, Sequence
from pathlib import Path

from sbstats.exceptions import InputError, refusal
from sbstats.runs.programs.folder import ModelFolder
from sbstats.spreadsheets.reading import FilePath


def own_file(name: FilePath) -> Path:
    """The name of a file that a run reads or writes, if it is inside the run's folder."""
    if Path(name).is_absolute() or ".." in Path(name).parts:
        raise InputError(
            f"{str(name)!r} is outside the run's own folder, so runs would share it. "
            "Give a plain file name."
        )
    return Path(name)


def of_templates(
    paths: Sequence[FilePath], name: str | None, folder: ModelFolder | None
) -> dict[Path, Path]:
    """Each template, by the place in the run's folder at which it is written."""
    if name and len(paths) > 1:
        raise refusal("input_file", "names one template, and there are several. Leave it out.")
    places: dict[Path, Path] = {}
    for given in map(Path, paths):
        path = folder.path / given if folder and given in folder.files else given
        if path.is_dir():
            raise InputError(
                f"The template {path} is a folder. Give it as folder=, and the files in it "
                "that have fields as template=."
            )
        place = own_file(name or (folder and folder.place_of(path)) or path.name)
        if places.setdefault(place, path) != path:
            raise InputError(
                f"The templates {places[place]} and {path} would both be written as {place}. "
                "Give folder=, so that each keeps its place in it."
            )
    return places


def of_program(name: str, search_path: str | None, folder: ModelFolder | None) -> str:
    """The program's absolute path, or its place in the run's folder if that has a copy."""
    in_folder = shutil.which(folder.path / name) if folder else None
    program = shutil.which(name, path=search_path) or in_folder
    if program is None:
        raise InputError(
            f"The program {name!r} was not found or is not executable. Give its "
            "path, or put its interpreter first, as in ['python', 'model.py']."
        )
    place = folder and folder.place_of(program)
    return str(place) if folder and place in folder.files else os.path.abspath(program)


def of_argument(
    arg: str, written: Container[Path], templates: Mapping[Path, Path], folder: ModelFolder | None
) -> str:
    """An argument as the run needs it: a file is its own copy, or else has an absolute path."""
    if Path(arg) in written or (folder and Path(arg) in folder.files):
        return arg
    is_file = os.path.isfile(arg)
    for place, template in templates.items():
        if is_file and template.samefile(arg):
            return str(place)
    if folder and (is_file or os.path.isabs(arg)) and (inside := folder.place_of(arg)):
        return str(inside)
    return os.path.abspath(arg) if is_file else arg
