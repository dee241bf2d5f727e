"""Calling a user's function, so that whatever it does comes back as an outcome."""

from __future__ import annotations

import functools
import inspect
import re
import traceback
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from sbstats.exceptions import InputError
from sbstats.runs.curves import Output
from sbstats.runs.programs.command import Command
from sbstats.runs.sources.return_values import BadReturnError, outputs_in

# What pandas and NumPy say when a Series or a DataFrame is used as if it were a matrix.
_MATRIX_ERRORS = re.compile(
    r"slice\(None, None, None\)|\(Ellipsis, |key of type tuple|[Tt]oo many indices|No axis named 1"
    r"|axis 1 is out of bounds|tuple index out of range|`axis` must be fewer"
    r"|invalid index to scalar|'(numpy\.)?float(64)?' object is not subscriptable"
    r"|not enough values to unpack \(expected 2, got 1\)"
)
_MATRIX_HINT = (
    "If the function is written for a NumPy matrix with a row per run, pass "
    "lambda X: model(X.to_numpy(copy=True)) and vectorized=True"
)
_VECTOR_HINT = (
    "x is a Series, indexed by the factors' names. If the function is written for a NumPy array, "
    "pass lambda x: model(x.to_numpy(copy=True))"
)


@dataclass
class Outcome:
    """What one run gave: named numbers and curves, or the reason that it failed.

    A failure `ends_study` if neither another try nor another run in its place would mend it.
    """

    outputs: dict[str, Output] = field(default_factory=dict)
    error: str | None = None
    cause: BaseException | None = None
    ends_study: bool = False

    def __getstate__(self) -> dict[str, Any]:
        # A user's exception may not survive pickling, and its traceback never does.
        cause = self.cause and RuntimeError("".join(traceback.format_exception(self.cause)))
        return {**self.__dict__, "cause": cause}


class Simulator:
    """A function source. Calling it never raises: a failure comes back as an `Outcome`."""

    raises: tuple[str, ...] = ()
    """The floating-point errors that the user has told ``numpy.seterr`` to raise."""

    def __init__(self, function: Callable[..., Any], vectorized: bool) -> None:
        self.function = function
        self.vectorized = vectorized
        self._seed_by_position = False
        if isinstance(function, Command):
            if vectorized:
                raise InputError("A Command makes one run at a time. Leave out vectorized=True.")
            self.takes_seed = function.stochastic
        else:
            self.takes_seed = self._inspect()

    def _inspect(self) -> bool:
        """Check that the function can be called as it will be, and see if it takes a seed."""
        try:
            signature = inspect.signature(self.function)
        except (TypeError, ValueError):
            return False
        seed = signature.parameters.get("seed")
        if isinstance(self.function, functools.partial) and "seed" in self.function.keywords:
            seed = None
        self._seed_by_position = seed is not None and seed.kind is seed.POSITIONAL_ONLY
        try:
            self._apply(signature.bind, None, None if seed is None else 0)
        except TypeError:
            raise InputError(
                f"The simulator takes {signature}, but it is called as simulate(x) or "
                "simulate(x, seed), where x is a Series of the factors. For a function with an "
                "argument per factor, pass lambda x: model(**x)."
            ) from None
        return seed is not None

    def _apply(self, function: Callable[..., Any], x: Any, seed: Any) -> Any:
        if seed is None:
            return function(x)
        return function(x, seed) if self._seed_by_position else function(x, seed=seed)

    def __call__(self, x: pd.Series | pd.DataFrame, seed: Any) -> list[Outcome]:
        """Make one run, or a run for each row of a DataFrame."""
        rows, factors = (x.index, x.columns) if self.vectorized else (None, x.index)
        count = 1 if rows is None else len(rows)
        try:
            with np.errstate(**dict.fromkeys(self.raises, "raise")):  # type: ignore[arg-type]
                returned = self._apply(self.function, x, seed)
        except (Exception, SystemExit) as error:
            message = f"{type(error).__name__}: {error}"
            if hint := self._hint(error):
                message = f"{message.rstrip('.')}. {hint}"
            return [Outcome(error=message, cause=error)] * count
        try:
            return [Outcome(outputs) for outputs in outputs_in(returned, rows, factors)]
        except BadReturnError as error:
            return [Outcome(error=str(error))] * count

    def _hint(self, error: BaseException) -> str | None:
        """How to call a function that seems to expect a NumPy array."""
        if isinstance(self.function, Command):
            return None
        if _MATRIX_ERRORS.search(str(error)):
            return _MATRIX_HINT
        frames = traceback.extract_tb(error.__traceback__)
        by_position = isinstance(error, KeyError) and str(error).isdigit()
        if by_position and "pandas" in frames[-1].filename:
            return _MATRIX_HINT if self.vectorized else _VECTOR_HINT
        return None
