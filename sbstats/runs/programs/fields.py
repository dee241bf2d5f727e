"""The ``{name}`` fields of templates and arguments: filling them in, and checking their formats."""

from __future__ import annotations

import difflib
import re
import warnings
from collections.abc import Collection, Container, Iterable, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np

from sbstats.exceptions import InputError, ReadingWarning, name_some
from sbstats.factors import Space
from sbstats.runs.programs.printed_table import number
from sbstats.runs.tables.table import ROUNDING_LIMIT

_LARGEST_SEED = 2**31 - 1
_FIELD = re.compile(r"\{([^{}\n]+)\}")
_WIDTH = re.compile(r"(?:.?[<>=^])?[-+ ]?z?#?0*([1-9]\d*)")


def elements(inputs: Mapping[str, Any]) -> dict[str, Any]:
    """The inputs with each array, given as a list, spread over ``name[0]``, ``name[1]``, ..."""
    spread: dict[str, Any] = {}
    for name, value in inputs.items():
        is_array = isinstance(value, list)
        spread |= {f"{name}[{at}]": v for at, v in enumerate(value)} if is_array else {name: value}
    return spread


def formats(texts: Iterable[str], names: Container[str]) -> dict[str, set[str]]:
    """The formats of the fields that stand for these names; a plain field has an empty one."""
    specs: dict[str, set[str]] = {}
    for field in _FIELD.findall("\n".join(texts)):
        name, spec = _split(field, names)
        if name in names:
            specs.setdefault(name, set()).add(spec)
    return specs


def fill(template: str, inputs: Mapping[str, Any]) -> str:
    """A template with its fields filled in. An array's values are one space apart, or abut."""

    def text(field: re.Match[str]) -> str:
        name, spec = _split(field[1], inputs)
        if name not in inputs:
            return field[0]
        values = inputs[name] if isinstance(inputs[name], list) else [inputs[name]]
        return ("" if _WIDTH.match(spec) else " ").join(_fitted(name, v, spec) for v in values)

    return _FIELD.sub(text, template)


def fill_argument(argument: str, inputs: Mapping[str, Any]) -> list[str]:
    """What an argument becomes. An array that is a whole argument gives one for each value."""

    def texts(field: re.Match[str]) -> list[str]:
        name, spec = _split(field[1], inputs)
        if name not in inputs:
            return [field[0]]
        values = inputs[name] if isinstance(inputs[name], list) else [inputs[name]]
        return [format(value, spec) for value in values]

    whole = _FIELD.fullmatch(argument)
    return texts(whole) if whole else [_FIELD.sub(lambda field: ",".join(texts(field)), argument)]


def _fitted(name: str, value: Any, spec: str) -> str:
    """A value in a format, unless it would push the rest of its line out of its columns."""
    text, width = format(value, spec), _WIDTH.match(spec)
    if width and len(text) > int(width[1]):
        raise InputError(
            f"{name!r} can be {text}, which is too wide for the {width[1]} columns of "
            f"{{{name}:{spec}}}, so the program would misread the line. Give the format fewer "
            "digits or an exponent, or leave out its width if the file has no fixed columns."
        )
    return text


def check(
    space: Space, args: list[str], templates: list[str], gets_all: bool, seeded: bool
) -> None:
    """Refuse a factor with no field, unless the program `gets_all`, or with an unfit one."""
    values = _widest_values(space) | {"seed": [0, _LARGEST_SEED]}
    in_files, specs = formats(templates, values), formats(args + templates, values)
    varied = space.unit_of >= 0
    pairs = zip(space.columns.names[varied], space.columns.owners[varied], strict=True)
    names = [*(name for name, array in pairs if array not in specs), *["seed"] * seeded]
    misspelt = _misspelt(templates, values)
    if not gets_all and (lost := [name for name in names if name not in specs]):
        remedy = (
            f"Put {{{lost[0]}}} in its arguments or in a file, and give that file as a template. "
            "Or pass all factors, with the argument '{*}' or with input_file='inputs.json'."
        )
        raise InputError(f"The program would never see {name_some(lost)}. {misspelt or remedy}")
    if misspelt:
        warnings.warn(misspelt, ReadingWarning, stacklevel=2)
    for name, own in specs.items():
        low, high, *_ = values[name]
        try:
            shown = [(format(low, spec), format(high, spec)) for spec in sorted(own)]
        except (TypeError, ValueError) as error:
            raise InputError(f"The format for {name!r} does not fit: {error}. Change it.") from None
        for spec, value in product(in_files.get(name, ()), values[name]):
            _fitted(name, value, spec)
        if not gets_all:
            check_digits(name, low, high, shown)


def _misspelt(templates: list[str], names: Collection[str]) -> str | None:
    """Words on the first field that is nearly a factor's name. Other braces are the file's own."""
    others = [field for field in _FIELD.findall("\n".join(templates)) if field not in names]
    written = dict.fromkeys(field.rpartition(":")[0] or field for field in others)
    for name in [name for name in written if name not in names and name.isidentifier()][:20]:
        if close := difflib.get_close_matches(name, names, 1, cutoff=0.75):
            return (
                f"A template has {{{name}}}, which is no factor and is left as it is. "
                f"Did you mean {{{close[0]}}}?"
            )
    return None


def _widest_values(space: Space) -> dict[str, list[Any]]:
    """Each factor's bounds, and then the other values that may take the most room to write."""
    columns = space.columns
    low, high = columns.low, columns.high
    ends = np.minimum(low, high), np.maximum(low, high)
    # Without a fixed number of decimals, endless digits and values near zero are the longest.
    near_zero = (np.clip(side * (high - low) / 3e5, *ends) for side in (-1, 1))
    values = space.typed(np.array([low, high, low + (high - low) / np.pi, *near_zero]))
    found = dict(zip(columns.names, values.T.tolist(), strict=True))
    for row, labels in columns.labels.items():
        found[columns.names[row]] += labels
    for array, rows in space.arrays.items():
        found[array] = found[columns.names[rows][0]]  # Its elements share their bounds.
    return found


def check_digits(name: str, low: Any, high: Any, shown: Sequence[tuple[str, str]]) -> None:
    """Refuse a factor whose bounds none of its fields shows to within rounding."""
    if low != high and not any(_is_faithful(texts, low, high) for texts in shown):
        raise InputError(
            f"The program would get the bounds of {name!r}, {low} and {high}, as "
            f"{shown[0][0].strip()} and {shown[0][1].strip()}. Give its field more digits."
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
