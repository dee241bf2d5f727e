"""One table of the types that public arguments may have, and the decorator that applies it.

An argument's name means the same everywhere, so the table goes by name. Ranges, and conflicts
between arguments, are checked by the function that knows why they matter.
"""

from __future__ import annotations

import inspect
import numbers
import os
import reprlib
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from functools import wraps
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from sbstats.exceptions import refusal

F = TypeVar("F", bound=Callable[..., Any])


class ArgumentType(NamedTuple):
    """What an argument may be, and how to ask for that."""

    allows: Callable[[Any], bool]
    wanted: str


def _is_flag(value: Any) -> bool:
    return isinstance(value, numbers.Integral | np.bool_) and value in (0, 1)


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _is_path(value: Any) -> bool:
    return isinstance(value, str | os.PathLike)


def _is_names(value: Any) -> bool:
    if isinstance(value, str | Iterator):  # Looking at a generator would use it up.
        return True
    is_list = isinstance(value, Iterable) and getattr(value, "ndim", 1) == 1
    return is_list and all(isinstance(name, Hashable) for name in value)


def _is_single(value: Any) -> bool:
    return isinstance(value, str | numbers.Real) and not isinstance(value, bool)


def _is_text_by_name(value: Any) -> bool:
    return isinstance(value, Mapping) and all(map(_is_path, [*value, *value.values()]))


FLAG = ArgumentType(_is_flag, "True or False")
NUMBER = ArgumentType(_is_number, "a number")
TEXT = ArgumentType(lambda value: isinstance(value, str), "a string")
PATH = ArgumentType(_is_path, "the path of a file")
NAMES = ArgumentType(_is_names, "a name or a list of names")
OPTION = ArgumentType(_is_single, "one of the options in the documentation")

TYPES: dict[str, ArgumentType] = {
    **dict.fromkeys(["stochastic", "vectorized", "progress", "coded", "regular"], FLAG),
    **dict.fromkeys(["common_random_numbers", "check_signs", "heredity", "share_runs"], FLAG),
    **dict.fromkeys(["noise", "common_noise", "intercept"], NUMBER),
    **dict.fromkeys(["encoding", "decimal"], TEXT),
    **dict.fromkeys(["path", "template", "input_file", "output_file"], PATH),
    **dict.fromkeys(["response", "important", "suspects"], NAMES),
    **dict.fromkeys(["kind", "keep", "resolution", "combination"], OPTION),
    "n_jobs": ArgumentType(_is_number, "an integer of at least 1, or -1 for one per core"),
    "nuisance": ArgumentType(_is_names, "names, or a distribution for each name"),
    "workdir": ArgumentType(_is_path, "the path of a folder"),
    "parse": ArgumentType(callable, "a function that takes the program's output"),
    "env": ArgumentType(_is_text_by_name, "a dict of strings by variable name"),
    "links": ArgumentType(lambda value: isinstance(value, Mapping), "a dict of names"),
}


def check(name: str, value: Any, rule: ArgumentType | None = None) -> Any:
    """The value, if its type is right for an argument of this name. A flag comes back as a bool."""
    rule = rule or TYPES[name]
    if not rule.allows(value):
        raise refusal(name, f"is {reprlib.repr(value)}. Give {rule.wanted}.")
    return bool(value) if rule is FLAG else value


def checked(function: F, /, **own: ArgumentType | None) -> F:
    """Make a function refuse arguments of the wrong type before it does anything.

    `own` adds to `TYPES` for this function; None there leaves an argument to the function. An
    argument may be None if its annotation says so. For a flag that is off by default, None is off.
    """
    parameters, types = inspect.signature(function).parameters, TYPES | own
    rules = {name: rule for name in parameters if (rule := types.get(name))}
    optional = {name for name, p in parameters.items() if "None" in str(p.annotation)}
    in_order = [name for name, p in parameters.items() if p.kind is p.POSITIONAL_OR_KEYWORD]

    def one(name: str, value: Any) -> Any:
        if name not in rules:
            return value
        if value is None and name in optional:
            return None
        if value is None and parameters[name].default is False:
            return False
        return check(name, value, rules[name])

    @wraps(function)
    def call(*args: Any, **kwargs: Any) -> Any:
        named = [*map(one, in_order, args), *args[len(in_order) :]]
        return function(*named, **{name: one(name, value) for name, value in kwargs.items()})

    return cast(F, call)


def checked_with(**own: ArgumentType | None) -> Callable[[F], F]:
    """`checked` as a decorator for a function with types of its own."""
    return lambda function: checked(function, **own)
