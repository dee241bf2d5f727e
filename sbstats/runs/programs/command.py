"""An external program as a source of runs."""

from __future__ import annotations

import json
import os
import re
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Container, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from sbstats.arguments import NUMBER, OPTION, PATH, ArgumentType, checked_with
from sbstats.exceptions import InputError, name_some
from sbstats.factors import Space
from sbstats.runs.programs.printed import parse_output
from sbstats.runs.programs.printed_curves import parse_curve, parse_map
from sbstats.runs.programs.printed_table import number
from sbstats.runs.programs.processes import run_program
from sbstats.runs.tables.table import ROUNDING_LIMIT
from sbstats.spreadsheets.reading import FilePath, read_bytes

_FIELD = re.compile(r"\{([^{}\n]+)\}")
_ALL_INPUTS = "{*}"
_SHOWN_CHARACTERS = 1500
_PARSERS = {None: parse_output, "curve": parse_curve, "map": parse_map}
_ARGUMENTS = ArgumentType(
    lambda args: isinstance(args, Sequence | np.ndarray) and len(args) > 0 and PATH.allows(args[0]),
    "the program and its arguments as a list: ['model', '{rate}']",
)


class ProgramError(RuntimeError):
    """One run of the program failed. The runner turns this into a `SimulationError`."""


class Command:
    """A program that makes one run each time it is started.

    Each run gets a new folder as its working folder. No shell is involved, so names and labels
    reach the program as they are.

    Parameters
    ----------
    args : sequence of str
        The program and its arguments. ``{name}`` stands for a factor's value, ``{name:.3f}`` for
        a formatted one, and ``{seed}`` for the seed. The argument ``{*}`` stands for a
        ``name=value`` argument per factor. An argument that names an existing file is made
        absolute.
    input_file : str, optional
        A file to write in the run's folder: ``.json`` (an object), ``.csv`` (a header and a row),
        or any name if there is a `template`.
    template : path, optional
        A text file whose ``{name}`` fields are filled in. Other braces are left alone. It is
        written as `input_file`, or else under its own name.
    output_file : str, optional
        The file in the run's folder that holds the responses. By default, standard output does.
    output_shape : {None, "curve", "map"}
        With ``"curve"``, the output is a list of numbers, or a table with the time in its first
        column and a curve in each other. With ``"map"``, it is a grid of numbers.
    parse : callable, optional
        Turns the output's text into a number, an array, a Series or a dict. By default the output
        ends in a number, a JSON object, ``name=value`` lines, or is a CSV table whose last row
        counts.
    timeout : float, optional
        Seconds after which the program and its child processes are ended and the run fails.
    stochastic : bool, optional
        Whether the program takes a seed, which JSON, CSV and ``{*}`` then carry as ``seed``. By
        default, whether ``{seed}`` appears.
    workdir : path, optional
        Where to make the runs' folders. By default, in the system's temporary folder.
    keep : {"failed", "all", "none"}
        Which runs' folders to keep.
    env : dict, optional
        Environment variables to add.

    See Also
    --------
    screen : Takes a command in place of a function, as every model does.

    Examples
    --------
    >>> import sys
    >>> import sbstats as sb
    >>> program = "import sys; print(3 * float(sys.argv[1]) + 0.1 * float(sys.argv[2]))"
    >>> command = sb.Command([sys.executable, "-c", program, "{rate}", "{size}"])
    >>> factors = {"rate": (0, 1, "+"), "size": (0, 1, "+")}
    >>> sb.SequentialBifurcation(command, factors, threshold=1).fit().important
    ['rate']
    """

    @checked_with(args=_ARGUMENTS, timeout=NUMBER, output_shape=OPTION)
    def __init__(
        self,
        args: Sequence[FilePath],
        *,
        input_file: str | None = None,
        template: FilePath | None = None,
        output_file: str | None = None,
        output_shape: Literal["curve", "map"] | None = None,
        parse: Callable[[str], Any] | None = None,
        timeout: float | None = None,
        stochastic: bool | None = None,
        workdir: FilePath | None = None,
        keep: Literal["failed", "all", "none"] = "failed",
        env: Mapping[str, str] | None = None,
    ) -> None:
        if isinstance(args, str):
            raise InputError("Give the program and its arguments as a list: ['model', '{rate}'].")
        if timeout is not None and not (isinstance(timeout, int | float) and timeout > 0):
            raise InputError(f"timeout is {timeout!r}. Give a positive number of seconds.")
        if keep not in ("failed", "all", "none"):
            raise InputError(f"keep is {keep!r}. Give 'failed', 'all' or 'none'.")
        if output_shape not in _PARSERS:
            raise InputError(f"output_shape is {output_shape!r}. Give 'curve' or 'map'.")
        if output_shape and parse:
            raise InputError("output_shape and parse both say how to read the output. Give one.")
        self._template = None
        if template is not None:
            self._template = read_bytes(Path(template)).decode("utf-8", "surrogateescape")
            input_file = input_file or Path(template).name
        elif input_file is not None and Path(input_file).suffix.lower() not in (".json", ".csv"):
            raise InputError(
                f"input_file is {input_file!r}. Name it .json or .csv, or give template=."
            )
        for name in filter(None, (input_file, output_file)):
            if Path(name).is_absolute() or ".." in Path(name).parts:
                raise InputError(
                    f"{name!r} is outside the run's own folder, so runs would share it. "
                    "Give a plain file name."
                )
        self._env = dict(env or {})
        program = shutil.which(args[0], path=self._env.get("PATH"))
        if program is None:
            raise InputError(
                f"The program {str(args[0])!r} was not found or is not executable. Give its "
                "path, or put its interpreter first, as in ['python', 'model.py']."
            )
        self._args = [os.path.abspath(program)] + [
            os.path.abspath(arg)
            if os.path.isfile(arg) and arg not in (input_file, output_file)
            else arg
            for arg in map(str, args[1:])
        ]
        self._input_file, self._output_file = input_file, output_file
        self._parse = parse or _PARSERS[output_shape]
        self._timeout, self._keep = timeout, keep
        self._workdir = None if workdir is None else Path(workdir).absolute()
        self.stochastic = bool(self._formats(["seed"])) if stochastic is None else stochastic

    def __repr__(self) -> str:
        return f"Command({self._args!r})"

    def _formats(self, names: Container[str]) -> dict[str, list[str]]:
        """The formats of the fields that stand for these names; a plain field has an empty one."""
        specs: dict[str, list[str]] = {}
        for field in _FIELD.findall("\n".join([*self._args[1:], self._template or ""])):
            name, spec = _split(field, names)
            if name in names:
                specs.setdefault(name, []).append(spec)
        return specs

    def _check(self, space: Space) -> None:
        """Refuse factors that would never reach the program, and so look unimportant."""
        if _ALL_INPUTS in self._args or (self._input_file and self._template is None):
            return
        names = space.columns.names[space.unit_of >= 0].tolist()
        specs = self._formats({*space.columns.names, "seed"})
        lost = [name for name in [*names, *["seed"] * self.stochastic] if name not in specs]
        if lost:
            raise InputError(
                f"The program would never see {name_some(lost)}. Add {{{lost[0]}}} to its "
                "arguments or template, add the argument '{*}', or give input_file='inputs.json'."
            )
        _check_formats(space, specs)

    def __call__(self, x: pd.Series | Mapping[str, Any], seed: int | None = None) -> Any:
        """Make one run.

        Parameters
        ----------
        x : Series or dict
            The factors' values by name.
        seed : int, optional
            The seed of a stochastic program.

        Returns
        -------
        float, array, Series or dict
            The response, or the responses by name.
        """
        inputs = {str(k): v.item() if isinstance(v, np.generic) else v for k, v in x.items()}
        if seed is not None:
            inputs["seed"] = int(seed)
        if self._workdir is not None:
            self._workdir.mkdir(parents=True, exist_ok=True)
        folder = Path(tempfile.mkdtemp(prefix="sbstats-run-", dir=self._workdir))
        keep = self._keep == "all"
        try:
            self._write_inputs(folder, inputs)
            self._run(folder, inputs)
            return self._read_outputs(folder)
        except ProgramError as error:
            keep = self._keep != "none"
            stderr = (folder / "stderr.txt").read_text(errors="replace").strip()
            raise ProgramError(
                f"{Path(self._args[0]).name} {error}."
                + (f" Its folder is kept at {folder}." if keep else "")
                + (f" Its standard error ends:\n{stderr[-_SHOWN_CHARACTERS:]}" if stderr else "")
            ) from None
        finally:
            if not keep:
                shutil.rmtree(folder, ignore_errors=True)

    def _write_inputs(self, folder: Path, inputs: dict[str, Any]) -> None:
        if self._input_file is None:
            return
        path = folder / self._input_file
        if self._template is not None:
            content = _fill(self._template, inputs)
        elif path.suffix.lower() == ".json":
            content = json.dumps(inputs)
        else:
            content = pd.DataFrame([inputs]).to_csv(index=False, lineterminator="\n")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode("utf-8", "surrogateescape"))

    def _run(self, folder: Path, inputs: dict[str, Any]) -> None:
        args = self._args[:1]
        for arg in self._args[1:]:
            pairs = (f"{name}={value}" for name, value in inputs.items())
            args.extend(pairs if arg == _ALL_INPUTS else [_fill(arg, inputs)])
        with open(folder / "stdout.txt", "wb") as out, open(folder / "stderr.txt", "wb") as err:
            try:
                code = run_program(
                    args,
                    self._timeout,
                    cwd=folder,
                    env={**os.environ, **self._env},
                    stdin=subprocess.DEVNULL,
                    stdout=out,
                    stderr=err,
                )
            except subprocess.TimeoutExpired:
                raise ProgramError(f"was ended by the timeout of {self._timeout:g} s") from None
        if code:
            raise ProgramError(
                f"exited with code {code}" if code > 0 else f"died of signal {-code}"
            )

    def _read_outputs(self, folder: Path) -> Any:
        path = folder / (self._output_file or "stdout.txt")
        if not path.is_file():
            raise ProgramError(f"did not write {self._output_file!r} in its working folder")
        content = path.read_text("utf-8-sig", errors="replace")
        try:
            return self._parse(content)
        except ValueError as error:
            raise ProgramError(
                f"gave output that ends {content[-200:]!r}, which could not be read: {error}"
            ) from None


def _check_formats(space: Space, specs: Mapping[str, Sequence[str]]) -> None:
    """Refuse a factor whose bounds none of its formats shows to within rounding."""
    columns = space.columns
    bounds = space.typed(np.array([columns.low, columns.high])).T.tolist()
    for name, (low, high), unit in zip(columns.names, bounds, space.unit_of, strict=True):
        if unit < 0 or "" in specs[name]:
            continue
        try:
            shown = [(format(low, spec), format(high, spec)) for spec in specs[name]]
        except (TypeError, ValueError) as error:
            raise InputError(f"The format for {name!r} does not fit: {error}. Change it.") from None
        if not any(_is_faithful(texts, low, high) for texts in shown):
            raise InputError(
                f"The program would get the bounds of {name!r}, {low} and {high}, as "
                f"{shown[0][0].strip()} and {shown[0][1].strip()}. Give the format more digits."
            )


def _is_faithful(texts: tuple[str, str], low: Any, high: Any) -> bool:
    first, second = map(number, texts)
    if first is None or second is None or not isinstance(low, float):
        return texts[0] != texts[1]
    return max(abs(first - low), abs(second - high)) <= ROUNDING_LIMIT / 2 * abs(high - low)


def _split(field: str, names: Container[str]) -> tuple[str, str]:
    """A field's name and format. A name may itself hold a colon."""
    name, _, spec = (field, "", "") if field in names else field.rpartition(":")
    return name, spec


def _fill(template: str, inputs: Mapping[str, Any]) -> str:
    def value(field: re.Match[str]) -> str:
        name, spec = _split(field[1], inputs)
        return format(inputs[name], spec) if name in inputs else field[0]

    return _FIELD.sub(value, template)
