"""A factor's probability distribution, from a SciPy object or from text."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from sbstats.factors.picklable import Kept
from sbstats.spreadsheets import cells

DEFAULT_TAIL = 0.025
"""The probability that is cut off each end of a distribution where no bound is given."""
QUANTILES = "quantiles"
"""The family that is uniform between given quantiles. It takes probabilities, then their values."""

_SCIPY_NAMES = {
    "normal": "norm",
    "gaussian": "norm",
    "lognormal": "lognorm",
    "triangular": "triang",
    "exponential": "expon",
    "binomial": "binom",
    "unif": "uniform",
    "logunif": "loguniform",
    "reciprocal": "loguniform",
}
# For these, everyone reads two bare numbers as location and scale. For the rest, people differ
# from SciPy, whose uniform(2, 5) ends at 7 and whose gamma(2, 3) starts at 3.
_LOCATION_SCALE = ("norm", "laplace", "logistic", "cauchy", "gumbel_r", "gumbel_l")
_CALL = re.compile(r"(?:scipy\.)?(?:stats\.)?([\w-]+)\s*(?:\((.*)\))?")
_EXAMPLE = "such as norm(45, 10) or lognorm(s=0.5, scale=2)"


@dataclass(frozen=True)
class Distribution:
    """One of SciPy's families with its parameters, `QUANTILES`, or an object of the user's."""

    family: str | Kept
    parameters: tuple[float, ...] = ()

    @property
    def law(self) -> Any:
        """The object whose ``cdf`` and ``ppf`` take `parameters` after their first argument."""
        if self.family == QUANTILES:
            return _Quantiles
        return self.family.value if isinstance(self.family, Kept) else _scipy(self.family)

    @property
    def discrete(self) -> bool:
        """Whether it gives separate values, which must be whole numbers."""
        if isinstance(self.family, Kept) and hasattr(self.law, "icdf") and hasattr(self.law, "pmf"):
            return bool(self.law.pmf(self.ppf(0.5)) > 0)  # SciPy's random variables all have a pmf.
        return isinstance(getattr(self.law, "dist", self.law), scipy.stats.rv_discrete)

    @property
    def has_fractions(self) -> bool:
        """Whether it is discrete and yet, being shifted or listed, has values between integers."""
        if not self.discrete:
            return False
        listed = getattr(getattr(self.law, "dist", self.law), "xk", np.zeros(1))
        values = listed - listed[0] + self.ppf(0.5)
        return bool((np.mod(values[np.isfinite(values)], 1) > 0).any())

    def cdf(self, x: Any, *parameters: Any) -> np.ndarray:
        """The probability up to `x`. Arrays of parameters serve a whole family at once."""
        if isinstance(self.family, Kept) and self.discrete:
            x = np.floor(x)  # SciPy's random variables interpolate between whole numbers.
        return np.asarray(self.law.cdf(x, *(parameters or self.parameters)), dtype=float)

    def ppf(self, q: Any, *parameters: Any) -> np.ndarray:
        """The inverse of `cdf`."""
        inverse = getattr(self.law, "ppf", None) or self.law.icdf
        return np.asarray(inverse(q, *(parameters or self.parameters)), dtype=float)

    def cell(self) -> str | Kept:
        """What stands for it in a table: text that `read_distribution` reads, if there is any."""
        if isinstance(self.family, Kept):
            return self.family
        numbers = [cells.text(p) if abs(p) < 1e15 else repr(p) for p in self.parameters]
        if self.family == QUANTILES:
            numbers = [f"{p}={value}" for p, value in np.reshape(numbers, (2, -1)).T]
        elif self.family not in _LOCATION_SCALE:
            pairs = zip(_parameter_names(self.law), numbers, strict=True)
            numbers = [f"{a}={b}" for a, b in pairs if (a, b) not in (("loc", "0"), ("scale", "1"))]
        return f"{self.family}({', '.join(numbers)})"


class _Quantiles:
    """The functions of `QUANTILES`. `Families` gives each of its factors a call of its own."""

    @staticmethod
    def cdf(x: Any, *parameters: Any) -> np.ndarray:
        probabilities, values = np.reshape(parameters, (2, -1))
        return np.where(x <= values[0], 0, np.interp(x, values, probabilities))

    @staticmethod
    def ppf(q: Any, *parameters: Any) -> np.ndarray:
        probabilities, values = np.reshape(parameters, (2, -1))
        return np.asarray(np.interp(q, probabilities, values))


def is_distribution(value: Any) -> bool:
    """Whether an object has the functions of a distribution."""
    return hasattr(value, "cdf") and (hasattr(value, "ppf") or hasattr(value, "icdf"))


def bare_family(cell: Any) -> str | None:
    """SciPy's name for a cell that names a family and gives no numbers."""
    call = _CALL.fullmatch(cells.fold(cell)) if isinstance(cell, str) else None
    return _family(call[1]) if call and call[2] is None else None


def read_distribution(cell: Any) -> Distribution:
    """The distribution in a cell. A ValueError says what is wrong with it."""
    if isinstance(cell, str):
        return _from_text(cells.text(cell))
    if isinstance(cell, Distribution):
        return cell
    if isinstance(cell, Kept):
        return Distribution(cell)
    if not is_distribution(cell):
        raise ValueError(f"{cell!r} is not a distribution. Give one of SciPy's, {_EXAMPLE}")
    name = getattr(getattr(cell, "dist", cell), "name", None)
    if hasattr(cell, "dist") and type(_scipy(name)) is type(cell.dist):
        return _bind(_family(str(name)), list(cell.args), dict(cell.kwds))
    if cell is _scipy(name):
        raise ValueError(f"{name} needs its numbers. Give a frozen distribution, {_EXAMPLE}")
    return Distribution(Kept(cell))


def _scipy(name: Any) -> Any:
    found = vars(scipy.stats).get(name)
    return found if isinstance(found, scipy.stats.rv_continuous | scipy.stats.rv_discrete) else None


def _family(name: str) -> str:
    name = name.replace("-", "")
    return _SCIPY_NAMES.get(name, name)


def _parameter_names(law: Any) -> list[str]:
    shapes = (law.shapes or "").replace(",", " ").split()
    return [*shapes, "loc"] if hasattr(law, "pmf") else [*shapes, "loc", "scale"]


def _from_text(text: str) -> Distribution:
    call = _CALL.fullmatch(cells.fold(text))
    family = _family(call[1]) if call else None
    if call and family == QUANTILES:
        return _from_quantiles(call[2] or "")
    if call is None or family is None or _scipy(family) is None:
        raise ValueError(f"{text!r} is not a distribution. Write SciPy's name for it, {_EXAMPLE}")
    names = _parameter_names(_scipy(family))
    if call[2] is None:
        raise ValueError(f"{text!r} needs its numbers. Write {_template(family)}")
    spelling = {name.lower(): name for name in names}
    if family == "norm":
        spelling |= {"mean": "loc", "mu": "loc", "sd": "scale", "std": "scale", "sigma": "scale"}
    bare: list[float] = []
    named: dict[str, float] = {}
    semicolons = ";" in call[2]  # Where the decimal mark is a comma: norm(0,5; 0,1).
    for part in call[2].split(";" if semicolons else ",") if call[2].strip() else []:
        key, _, digits = part.rpartition("=")
        value = cells.number(digits, "," if semicolons and "," in digits else ".")
        key = spelling.get(key.strip(), key.strip())
        if value is None or key in named or (named and not key):
            raise ValueError(f"{part.strip()!r} cannot be read. Write {_template(family)}")
        if key:
            named[key] = value
        else:
            bare.append(value)
    clear = family in _LOCATION_SCALE or (family == "uniform" and bare[:1] == [0])
    if len(bare) > names.index("loc") and not clear:
        raise ValueError(
            f"the numbers in {text!r} can be read in more than one way. Name them as SciPy does: "
            f"{_template(family)}"
            + (". Or give low and high, and no distribution" if family == "uniform" else "")
        )
    return _bind(family, bare, named)


def _from_quantiles(text: str) -> Distribution:
    pairs = [part.partition("=")[::2] for part in text.split(",")]
    numbers = np.array([list(map(cells.number, pair)) for pair in pairs], dtype=float).T
    if not (np.diff(numbers) >= 0).all() or numbers[0, [0, -1]].tolist() != [0, 1]:
        raise ValueError(
            "quantiles takes probabilities that rise from 0 to 1, each with its value, as in "
            "quantiles(0=1, 0.5=2, 1=10)"
        )
    return Distribution(QUANTILES, tuple(numbers.ravel().tolist()))


def _template(family: str) -> str:
    return f"{family}({', '.join(f'{name}=...' for name in _parameter_names(_scipy(family)))})"


def _bind(family: str, bare: list[Any], named: dict[str, Any]) -> Distribution:
    names = _parameter_names(_scipy(family))
    given = {"loc": 0.0, "scale": 1.0, **dict(zip(names, bare, strict=False)), **named}
    fits = len(bare) <= len(names) and set(named) <= set(names[len(bare) :])
    numbers = [cells.number(np.asarray(given.get(name))[()]) for name in names]
    if not fits or any(number is None or math.isnan(number) for number in numbers):
        raise ValueError(f"{family} takes one number for each of these: {_template(family)}")
    return Distribution(family, tuple(number for number in numbers if number is not None))


class Families:
    """The distributions of some columns, evaluated with one call to SciPy for each family."""

    def __init__(self, distributions: dict[int, Distribution], width: int) -> None:
        self.family_of = np.full(width, -1)
        self._examples: list[Distribution] = []
        most = max((len(each.parameters) for each in distributions.values()), default=0)
        self._parameters = np.zeros((most, width))
        known: dict[Any, int] = {}
        for column, each in distributions.items():
            key: Any = each.family if isinstance(each.family, str) else id(each.family)
            key = column if key == QUANTILES else key
            self.family_of[column] = known.setdefault(key, len(known))
            if len(known) > len(self._examples):
                self._examples.append(each)
            self._parameters[: len(each.parameters), column] = each.parameters

    def evaluate(self, function: str, x: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """``cdf`` or ``ppf`` of `x`, whose last axis has an entry for each of `columns`."""
        found = np.empty(x.shape)
        families = self.family_of[columns]
        for family in np.unique(families).tolist():
            example, at = self._examples[family], families == family
            parameters = self._parameters[: len(example.parameters), columns[at]]
            with np.errstate(all="ignore"):
                found[..., at] = getattr(example, function)(x[..., at], *parameters)
        return found
