"""The descriptions of the parameters that every model has."""

from __future__ import annotations

import inspect
from typing import TypeVar

C = TypeVar("C", bound=type)

_SOURCE = """\
source : callable, Command, DataFrame or path
    ``simulate(x)`` or ``simulate(x, seed)``, a program, or a table of the runs made so far."""

_COMMON = """\
response : str or list of str, optional
    The responses to study. By default, those that the thresholds or signs name, or else all.
stochastic : bool, optional
    Whether the output is random. By default, whether there are seeds, or the settings ask for
    replications or for a test of noisy output.
vectorized : bool
    Call the function with a DataFrame of runs.
transform : {None, "log"}
    With ``"log"``, analyse the natural log of each response. Effects and thresholds are then
    on that scale, where 0.1 is a change of about 10%. The runs keep the raw values.
seed : int
    Fixes the simulator's seeds, and all that the method draws at random."""


def common_parameters(model: C) -> C:
    """Fill in the lines ``%(source)s`` and ``%(common)s`` of a model's docstring."""
    text = inspect.getdoc(model) or ""
    model.__doc__ = text.replace("%(source)s", _SOURCE).replace("%(common)s", _COMMON)
    return model
