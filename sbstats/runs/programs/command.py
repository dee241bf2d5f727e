"""An external program as a source of runs."""

from __future__ import annotations

import json
import os
import re
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from sbstats.arguments import NUMBER, OPTION, PATH, TYPES, ArgumentType, checked_with
from sbstats.exceptions import InputError, refusal
from sbstats.factors import Space
from sbstats.runs.programs import fields, places
from sbstats.runs.programs.folder import ModelFolder
from sbstats.runs.programs.printed import (
    compile_patterns,
    parse_curve,
    parse_map,
    parse_output,
    pick,
)
from sbstats.runs.programs.processes import Programs
from sbstats.runs.sources.failure_values import as_failure_values
from sbstats.spreadsheets.reading import FilePath, read_bytes

_ALL_INPUTS = "{*}"
_SHOWN_CHARACTERS = 1500
_STREAMS = (Path("stderr.txt"), Path("stdout.txt"))
_PARSERS = {None: parse_output, "curve": parse_curve, "map": parse_map}
_MISSING_FILE = re.compile(
    r"no such file|not found|not exist|(not|n't|unable to|failed to|error) (be )?(open|find)", re.I
)
_ARGUMENTS = ArgumentType(
    lambda args: isinstance(args, Sequence | np.ndarray) and len(args) > 0 and PATH.allows(args[0]),
    "the program and its arguments as a list: ['model', '{rate}']",
)
_TEMPLATES = ArgumentType(
    lambda paths: (
        PATH.allows(paths) or (isinstance(paths, Sequence) and all(map(PATH.allows, paths)))
    ),
    "the path of a file, or a list of them",
)


class ProgramError(RuntimeError):
    """One run of the program failed. The runner turns this into a `SimulationError`."""


class Command:
    r"""A program that makes one run each time it is started.

    Each run gets a new folder as its working folder. No shell is involved, so names and labels
    reach the program as they are.

    Parameters
    ----------
    args : sequence of str
        The program and its arguments. ``{name}`` stands for a factor's value, ``{name:.3f}`` for
        a formatted one, and ``{seed}`` for the seed. The argument ``{*}`` stands for a
        ``name=value`` argument per factor. An argument that names an existing file is made
        absolute, unless the run has its own copy of the file.
    folder : path, optional
        A folder whose files every run gets. It is never changed.
    input_file : str, optional
        A file to write in the run's folder: ``.json`` (an object), ``.csv`` (a header and a row),
        or any name if there is one `template`.
    template : path or list of paths, optional
        Text files whose ``{name}`` fields are filled in. Other braces are left alone. One that is
        inside `folder` is written at its own place, and another under its own name.
    output_file : str, optional
        The file in the run's folder that holds the responses. By default, standard output does.
    output_shape : {None, "curve", "map"}
        With ``"curve"``, the output is a list of numbers, or a table with the time in its first
        column and a curve in each other. With ``"map"``, it is a grid of numbers.
    pattern : dict or str, optional
        A regular expression for each response, with one group around its number, as in
        ``{"peak": r"Peak flow\s+(\S+)"}``. The last match counts, or all if it is a curve.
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
    failure_values : float or list of float, optional
        Codes such as -9999 that the program gives in place of a result.

    See Also
    --------
    screen : Takes a command in place of a function, as every model does.
    from_pest : The program of a PEST case.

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

    default_response: tuple[str, ...] | None = None

    @checked_with(
        args=_ARGUMENTS,
        folder=TYPES["workdir"],
        template=_TEMPLATES,
        timeout=NUMBER,
        output_shape=OPTION,
    )
    def __init__(
        self,
        args: Sequence[FilePath],
        *,
        folder: FilePath | None = None,
        input_file: str | None = None,
        template: FilePath | Sequence[FilePath] | None = None,
        output_file: str | None = None,
        output_shape: Literal["curve", "map"] | None = None,
        pattern: str | Mapping[str, str] | None = None,
        parse: Callable[[str], Any] | None = None,
        timeout: float | None = None,
        stochastic: bool | None = None,
        workdir: FilePath | None = None,
        keep: Literal["failed", "all", "none"] = "failed",
        env: Mapping[str, str] | None = None,
        failure_values: float | Sequence[float] | None = None,
    ) -> None:
        if isinstance(args, str):
            raise InputError("Give the program and its arguments as a list: ['model', '{rate}'].")
        if timeout is not None and not (isinstance(timeout, int | float) and timeout > 0):
            raise refusal("timeout", f"is {timeout!r}. Give a positive number of seconds.")
        if keep not in ("failed", "all", "none"):
            raise refusal("keep", f"is {keep!r}. Give 'failed', 'all' or 'none'.")
        if output_shape not in _PARSERS:
            raise refusal("output_shape", f"is {output_shape!r}. Give 'curve' or 'map'.")
        if parse and (output_shape or pattern is not None):
            other = "output_shape" if output_shape else "pattern"
            raise InputError(f"{other} and parse both say how to read the output. Give one.")
        self._parse = parse or _PARSERS[output_shape]
        if pattern is not None:
            if output_shape == "map":
                raise refusal("pattern", "picks numbers or curves. Leave it out to read a map.")
            self._parse = partial(pick, compile_patterns(pattern), output_shape == "curve")
        self.failure_values = as_failure_values(failure_values)
        self._timeout, self._keep, self._env = timeout, keep, dict(env or {})
        self._workdir = None if workdir is None else Path(os.path.abspath(workdir))
        self._folder = None if folder is None else ModelFolder(folder, self._workdir)
        paths = [template] if isinstance(template, str | os.PathLike) else list(template or ())
        templates = places.of_templates(paths, input_file, self._folder)
        self._templates = {place: read_text(path) for place, path in templates.items()}
        self._values_file = None if paths or input_file is None else places.own_file(input_file)
        if self._values_file and self._values_file.suffix.lower() not in (".json", ".csv"):
            raise refusal(
                "input_file", f"is {input_file!r}. Name it .json or .csv, or give template=."
            )
        self._output_files = [places.own_file(output_file or "stdout.txt")]
        written = self._written_by_run()
        self._args = [
            places.of_program(os.fspath(args[0]), self._env.get("PATH"), self._folder),
            *(places.of_argument(str(arg), written, templates, self._folder) for arg in args[1:]),
        ]
        has_seed = bool(fields.formats([*self._args[1:], *self._templates.values()], ["seed"]))
        self.stochastic = has_seed if stochastic is None else stochastic

    @staticmethod
    def from_pest(path: FilePath, **options: Any) -> Command:
        """The program of a PEST or PEST++ case, with its templates and instruction files.

        Every run gets the files of the control file's folder. It returns each observation, and
        ``phi``, the sum of the squares of the weighted residuals. By default a study judges the
        factors by each observation if there are ten or fewer, and otherwise by ``phi``.

        Parameters
        ----------
        path : path
            The control file.
        **options
            ``timeout``, ``workdir``, ``keep``, ``env`` and ``failure_values``, as for `Command`.

        Returns
        -------
        Command
            It takes the parameters before their scale and offset, and sets the tied ones itself.

        See Also
        --------
        Factors.read : The factors of the same control file.
        """
        from sbstats.runs.programs.pest import PestCommand

        return PestCommand(Path(path), **options)

    def __repr__(self) -> str:
        return f"Command({self._args!r})"

    def _written_by_run(self) -> set[Path]:
        """What is never copied. An old output must not pass for that of a run that failed."""
        return {*self._templates, *filter(None, [self._values_file]), *self._output_files}

    def check_factors(self, space: Space) -> None:
        """Refuse factors that would reach the program garbled, or never and so look unimportant."""
        gets_all = _ALL_INPUTS in self._args or self._values_file is not None
        fields.check(space, self._args[1:], [*self._templates.values()], gets_all, self.stochastic)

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
        inputs = {
            str(k): v.tolist() if isinstance(v, np.generic | np.ndarray) else v
            for k, v in x.items()
        }
        if seed is not None:
            inputs["seed"] = int(seed)
        if self._workdir is not None:
            self._workdir.mkdir(parents=True, exist_ok=True)
        folder = Path(tempfile.mkdtemp(prefix="sbstats-run-", dir=self._workdir))
        keep = self._keep == "all"
        try:
            model, written = self._folder, self._written_by_run().union(_STREAMS)
            with model.copied_to(folder, but=written) if model else nullcontext():
                for name, content in self._input_files(inputs).items():
                    (folder / name).parent.mkdir(parents=True, exist_ok=True)
                    (folder / name).write_bytes(content.encode("utf-8", "surrogateescape"))
                    if model and name in model.files:  # A script stays executable.
                        shutil.copymode(model.path / name, folder / name)
                self._run(folder, self._arguments(inputs))
                return self._read_outputs(folder)
        except ProgramError as error:
            keep = self._keep != "none"
            kept = f" Its folder is kept at {folder}." if keep else ""
            raise ProgramError(
                f"{Path(self._args[0]).name} {error}.{kept}{self._complaints(folder)}"
            ) from None
        finally:
            if not keep:
                shutil.rmtree(folder, ignore_errors=True)

    def _input_files(self, inputs: dict[str, Any]) -> dict[Path, str]:
        """The text of each file that carries a run's inputs."""
        single = fields.elements(inputs)
        if self._values_file is None:
            return {name: fields.fill(t, inputs | single) for name, t in self._templates.items()}
        if self._values_file.suffix.lower() == ".json":
            return {self._values_file: json.dumps(inputs)}
        return {self._values_file: pd.DataFrame([single]).to_csv(index=False, lineterminator="\n")}

    def _arguments(self, inputs: dict[str, Any]) -> list[str]:
        single, args = fields.elements(inputs), self._args[:1]
        known = inputs | single
        for arg in self._args[1:]:
            pairs = (f"{name}={value}" for name, value in single.items())
            args.extend(pairs if arg == _ALL_INPUTS else fields.fill_argument(arg, known))
        return args

    def _run(self, folder: Path, args: list[str]) -> None:
        with open(folder / "stdout.txt", "wb") as out, open(folder / "stderr.txt", "wb") as err:
            try:
                code = Programs.present().run(
                    [str(folder / args[0]), *args[1:]],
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
        content = self._output(folder, self._output_files[0])
        try:
            return self._parse(content)
        except ValueError as error:
            raise ProgramError(
                f"gave output that ends {content[-200:]!r}, which could not be read: {error}"
            ) from None

    def _output(self, folder: Path, name: Path) -> str:
        if not (folder / name).is_file():
            raise ProgramError(f"did not write {str(name)!r} in its working folder")
        return (folder / name).read_text("utf-8-sig", errors="replace")

    def _complaints(self, folder: Path) -> str:
        """What a failed program said, and how to give it a file that it misses."""
        names = [name for name in (*_STREAMS, *self._output_files) if (folder / name).is_file()]
        said = [(folder / name).read_text(errors="replace").strip() for name in names]
        lines = (line for text in said for line in text[-20 * _SHOWN_CHARACTERS :].splitlines())
        told = ""
        if missing := next(filter(_MISSING_FILE.search, lines), None):
            told = f" It seems to miss a file: {missing.strip()[:200]!r}. " + (
                f"A run gets only the files inside {self._folder.path}. Put it there."
                if self._folder
                else "Each run starts in an empty folder. Put the model's files in one folder, "
                "and give that as folder=."
            )
        if said and said[0]:
            told += f" Its standard error ends:\n{said[0][-_SHOWN_CHARACTERS:]}"
        return told


def read_text(path: Path) -> str:
    """A file's text, in a form that is written back byte for byte."""
    return read_bytes(path).decode("utf-8", "surrogateescape")
