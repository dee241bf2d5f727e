"""The model of a PEST case as a program: its templates, its command and its misfit."""

from __future__ import annotations

import os
import re
import warnings
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from sbstats.exceptions import InputError, ReadingWarning, name_some
from sbstats.factors import Space
from sbstats.factors.columns import is_reserved
from sbstats.factors.readers.pest import Case, read_case
from sbstats.runs.programs import fields
from sbstats.runs.programs.command import Command, ProgramError, read_text
from sbstats.runs.programs.instructions import Instructions
from sbstats.runs.programs.places import own_file

_FEW_OBSERVATIONS = 10
_HEADER = re.compile(r"\ufeff?(ptf|pif)[ \t]+(\S)[ \t]*\r?\n", re.IGNORECASE)


class PestCommand(Command):
    """What `Command.from_pest` returns."""

    def __init__(self, path: Path, **options: Any) -> None:
        for name in options.keys() - {"timeout", "workdir", "keep", "env", "failure_values"}:
            raise InputError(f"The control file says how to run the model. Leave out {name}=.")
        case = read_case(path)
        self._path = path
        self._parameters = {row["parnme"]: row for row in case.parameters()}
        super().__init__(self._shell_command(case), folder=path.parent, **options)
        # PEST's users name a program in the case's folder without ./, as Windows allows.
        self._env["PATH"] = self._env.get("PATH", os.environ.get("PATH", "")) + os.pathsep + "."
        self._marks: dict[Path, re.Pattern[str]] = {}
        self._instructions: list[tuple[Path, Instructions]] = []
        for section in ("model input/output", "model input", "model output"):
            for row in case.records(section):
                self._add_file(path.parent / row["pest_file"], own_file(row["model_file"]))
        self._output_files = [name for name, _ in self._instructions]
        self._widths = self._narrowest_spaces()
        self._take_observations(case)
        for name, row in self._parameters.items():
            parent = self._parameters.get(row["partied"], row)
            if row["partrans"] == "tied" and (
                parent["partrans"] == "tied" or not parent["parval1"]
            ):
                raise InputError(
                    f"{path}: {name!r} is tied. Name a parent for it that is not tied, and whose "
                    "parval1 is not 0."
                )

    def __repr__(self) -> str:
        return f"Command.from_pest({str(self._path)!r})"

    def _shell_command(self, case: Case) -> list[str]:
        """PEST hands its command to the shell. No value of a factor is ever a part of it."""
        lines = [line for _, line in case.sections.get("model command line", ())]
        if not lines:
            raise InputError(f"{case.path} has no command. Add the section '* model command line'.")
        # PEST++ runs the commands in turn. In PEST, the others serve only derivatives (dercom).
        if any(row.get("dercom", 1) > 1 for row in self._parameters.values()):
            del lines[1:]
        lines = [re.sub(r"""^(["'])([^"']*)\1$""", r"\2", line) for line in lines]
        return [*(["cmd", "/c"] if os.name == "nt" else ["sh", "-c"]), " && ".join(lines)]

    def _add_file(self, path: Path, model_file: Path) -> None:
        content = read_text(path)
        if not (header := _HEADER.match(content)):
            raise InputError(f"{path} must start with ptf or pif and a mark, as in 'ptf ~'.")
        if header[1].lower() == "pif":
            self._instructions.append((model_file, Instructions(path, content)))
            return
        mark = re.escape(header[2])
        self._templates[model_file] = content[header.end() :]
        self._marks[model_file] = re.compile(f"{mark}([^{mark}\n]*){mark}")
        for number, line in enumerate(content.split("\n")[1:], start=2):
            if line.count(header[2]) % 2:
                raise InputError(f"{path}, line {number}: a {header[2]} has no partner. Add one.")

    def _narrowest_spaces(self) -> dict[str, int]:
        """A parameter is written alike in all its spaces, so the narrowest decides its digits."""
        widths: dict[str, int] = {}
        for place, template in self._templates.items():
            for space in self._marks[place].finditer(template):
                name = space[1].strip().lower()
                widths[name] = min(len(space[0]), widths.get(name, len(space[0])))
        if unknown := [name for name in widths if name not in self._parameters]:
            raise InputError(
                f"The templates have {name_some(unknown)}, which {self._path} lacks. Add it to "
                "the parameter data, or correct its spelling."
            )
        return widths

    def _take_observations(self, case: Case) -> None:
        rows = list(case.records("observation data"))
        self._observed = [row["obsnme"] for row in rows]
        self._measured = np.array([row["obsval"] for row in rows])
        self._weights = np.array([row["weight"] for row in rows])
        # PEST++ takes the observations of such groups as limits, which cost nothing when met.
        groups = [row.get("obgnme", "") for row in rows]
        self._least = [0 if group.startswith(("l_", "less")) else -np.inf for group in groups]
        self._most = [0 if group.startswith(("g_", "greater")) else np.inf for group in groups]
        read = Counter(name for _, file in self._instructions for name in file.names)
        listed = Counter(self._observed)
        if (odd := [n for n in listed | read if (listed[n], read[n]) != (1, 1)]) or not rows:
            raise InputError(
                f"{case.path}: each observation must be listed once, and be read once by an "
                f"instruction file. Correct {name_some(odd) if odd else 'the observation data'}."
            )
        if any(len(line.split()) > 1 for _, line in case.sections.get("observation groups", ())):
            message = "phi uses the weights, and not the files that the observation groups name."
            warnings.warn(f"{case.path}: {message}", ReadingWarning, stacklevel=4)
        self._misfit = "phi"
        while self._misfit in listed or self._misfit in self._parameters:
            self._misfit += "_"  # Phi is a usual name for porosity, too.
        # A table of runs cannot have two columns of one name.
        self._labels = {
            name: f"{name}_obs" if name in self._parameters or is_reserved(name) else name
            for name in self._observed
        }
        by_misfit = len(rows) > _FEW_OBSERVATIONS and self._weights.any()
        self.default_response = (self._misfit,) if by_misfit else tuple(self._labels.values())

    def _written(self, inputs: dict[str, Any]) -> dict[str, float]:
        """What the model gets of each parameter. One that is no factor keeps its initial value."""
        given = {name.lower(): value for name, value in inputs.items()}
        written = {}
        for name, row in self._parameters.items():
            value = given.get(name, row["parval1"])
            if row["partrans"] == "tied":
                parent = self._parameters[row["partied"]]
                value = given.get(row["partied"], parent["parval1"])
                value *= row["parval1"] / parent["parval1"]
            written[name] = value * row.get("scale", 1.0) + row.get("offset", 0.0)
        return written

    def check_factors(self, space: Space) -> None:
        """Refuse factors that no template has, or whose spaces are too narrow."""
        rows = map(self._parameters.__getitem__, self._widths)
        used = {row["partied" if row["partrans"] == "tied" else "parnme"] for row in rows}
        names = space.columns.names
        if lost := [name for name in names[space.unit_of >= 0] if name.lower() not in used]:
            raise InputError(
                f"The model would never see {name_some(lost)}, which is tied or in no template of "
                f"{self._path}. Add it to one, or make it fixed."
            )
        bounds = space.columns.low.tolist(), space.columns.high.tolist()
        low, high = (self._written(dict(zip(names, side, strict=True))) for side in bounds)
        for name, width in self._widths.items():
            shown = _in_space(name, low[name], width), _in_space(name, high[name], width)
            fields.check_digits(name, low[name], high[name], [shown])

    def _input_files(self, inputs: dict[str, Any]) -> dict[Path, str]:
        written = self._written(inputs)
        texts = {name: _in_space(name, written[name], size) for name, size in self._widths.items()}

        def filled(space: re.Match[str]) -> str:
            return texts[space[1].strip().lower()].rjust(len(space[0]))

        return {name: self._marks[name].sub(filled, text) for name, text in self._templates.items()}

    def _arguments(self, inputs: dict[str, Any]) -> list[str]:
        return self._args

    def _read_outputs(self, folder: Path) -> dict[str, float]:
        found: dict[str, float] = {}
        for name, instructions in self._instructions:
            try:
                found |= instructions.read(self._output(folder, name))
            except ValueError as error:
                raise ProgramError(f"wrote {name}, which could not be read: {error}") from None
        residuals = np.array([found[name] for name in self._observed]) - self._measured
        residuals = np.clip(residuals, self._least, self._most)
        misfit = np.sum((self._weights * residuals) ** 2, where=self._weights != 0)
        return {self._misfit: float(misfit)} | {self._labels[n]: found[n] for n in self._observed}


def _in_space(name: str, value: float, width: int) -> str:
    """The most precise text of a number that fits. Without a point, Fortran would imply one."""
    for digits in range(min(width, 15), 0, -1):
        for form in (f"#.{digits}g", f"#.{digits - 1}e"):
            text = re.sub(r"e\+?(-?)0*(?=\d)", r"e\1", format(float(value), form))
            text = text if len(text) <= width else re.sub(r"^(-?)0(?=\.\d)", r"\1", text)
            if len(text) <= width:
                return text
    raise InputError(
        f"{name!r} can be {value:g}, which is too wide for its {width} columns in a template. "
        "Move its marks further apart."
    )
