"""The `Factors` class."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, Literal, TypeAlias, Union

import numpy as np
import pandas as pd

from sbstats.exceptions import FactorError
from sbstats.factors import sources
from sbstats.factors.columns import RawTable, check_count
from sbstats.factors.space import Space
from sbstats.spreadsheets.reading import FilePath
from sbstats.spreadsheets.writing import frame_rows, write_table

FactorsLike: TypeAlias = Union["Factors", pd.DataFrame, Mapping[Any, Any], Iterable[Any], FilePath]


class Factors:
    """The inputs of a simulation, with their bounds and, where known, their signs.

    Parameters
    ----------
    data : DataFrame, list of records, dict or path
        A table with a row per factor, in the order in which to search them;
        ``{name: (low, high)}`` or ``{name: (low, high, sign)}``; a SALib problem; or a file for
        `read`. The columns are:

        ``name``, ``low``, ``high``
            Required. Two labels or booleans make a categorical factor. ``low`` may exceed
            ``high``; if they are equal the factor is a constant.
        ``sign``, ``sign_<response>``
            ``+`` or ``-`` (or 1, -1): the way the response moves as the factor goes from
            ``low`` to ``high``. Blank means unknown. A blank ``sign_<response>`` falls back on
            ``sign``.
        ``type``
            ``continuous``, ``integer`` or ``categorical``.
        ``scale``
            ``linear`` or ``log``.
        ``group``
            Factors with the same label go from ``low`` to ``high`` together and are screened as
            one. Results give each of them the joint effect.
        ``belief``
            The experts' view: ``important``, ``unknown`` or ``unimportant``.

    Raises
    ------
    FactorError
        If a cell cannot be used. The message names its row and column.

    Examples
    --------
    >>> import sbstats as sb
    >>> factors = sb.Factors({"rate": (2, 4, "+"), "rule": ("FIFO", "LIFO")})
    >>> factors.to_frame()
       name   low  high sign         type
    0  rate   2.0   4.0    +   continuous
    1  rule  FIFO  LIFO       categorical
    """

    space: Space

    def __init__(self, data: FactorsLike) -> None:
        if isinstance(data, Factors):
            self.space = data.space
        elif isinstance(data, str | os.PathLike):
            self.space = Factors.read(data).space
        else:
            self.space = Space(sources.from_object(data).check())

    @classmethod
    def read(
        cls,
        path: FilePath,
        *,
        encoding: str | None = None,
        decimal: Literal[".", ","] | None = None,
    ) -> Factors:
        """Read factors from a CSV, TSV or xlsx file, or from a SALib parameter file.

        Parameters
        ----------
        path : path
            The file. Its delimiter, header row and encoding are detected.
        encoding : str, optional
            The code page of a text file that is neither UTF-8 nor marked.
        decimal : {".", ","}, optional
            The decimal mark, for a file that leaves a number such as ``1,234`` in doubt.

        Returns
        -------
        Factors
        """
        if decimal not in (None, ".", ","):
            raise FactorError(f"decimal is {decimal!r}. Give '.' or ','.")
        return cls._of(sources.from_file(path, encoding, decimal))

    @classmethod
    def from_salib(cls, problem: Mapping[str, Any]) -> Factors:
        """Make factors from a SALib problem.

        Parameters
        ----------
        problem : dict
            ``names`` and ``bounds``, and optionally ``groups`` and ``dists`` (``unif`` or
            ``logunif``).

        Returns
        -------
        Factors
            With unknown signs.
        """
        return cls._of(sources.from_salib(problem))

    @classmethod
    def coded(cls, n: int, sign: str | int | Sequence[Any] | np.ndarray | None = None) -> Factors:
        """Make the factors ``x1`` to ``xn``, each on [-1, 1].

        Parameters
        ----------
        n : int
            The number of factors.
        sign : str, int or sequence, optional
            One sign for all factors, or a sign for each.

        Returns
        -------
        Factors
        """
        if isinstance(n, bool) or not isinstance(n, int | np.integer):
            raise FactorError(f"n is {n!r}. Give the number of factors as an integer.")
        check_count(n)
        names = np.array([f"x{i}" for i in range(1, n + 1)], dtype=object)
        data = {"name": names, "low": np.full(n, -1.0), "high": np.full(n, 1.0)}
        if sign is not None:
            data["sign"] = np.full(n, sign, dtype=object) if np.ndim(sign) == 0 else np.array(sign)
            if data["sign"].shape != (n,):
                raise FactorError(f"There are {len(data['sign'])} signs for {n} factors. Give {n}.")
        return cls._of(RawTable(data))

    @classmethod
    def _of(cls, table: RawTable) -> Factors:
        factors = cls.__new__(cls)
        factors.space = Space(table.check())
        return factors

    @property
    def names(self) -> list[str]:
        """The factors' names, in order."""
        return self.space.columns.names.tolist()

    def to_frame(self) -> pd.DataFrame:
        """The factors as a DataFrame that `Factors` accepts.

        Returns
        -------
        DataFrame
            ``name``, ``low``, ``high`` and ``sign``, and the other columns that are in use.
        """
        columns = self.space.columns
        table: dict[str, Any] = {"name": columns.names}
        for side in ("low", "high"):
            table[side] = self.space.typed(getattr(columns, side))
        unknown = np.zeros(len(self), dtype=int)
        for response, signs in {None: unknown, **columns.signs}.items():
            name = "sign" if response is None else f"sign_{response}"
            table[name] = np.array(["", "+", "-"], dtype=object)[signs]
        if columns.labels or columns.integer.any():
            table["type"] = np.where(columns.integer, "integer", "continuous").astype(object)
            table["type"][list(columns.labels)] = "categorical"
        if columns.log.any():
            table["scale"] = np.where(columns.log, "log", "linear")
        for name, values in (("group", columns.group), ("belief", columns.belief)):
            if values is not None and (values != "").any():
                table[name] = values
        return pd.DataFrame(table, copy=True)

    def write(self, path: FilePath) -> None:
        """Save the factors to a file that `read` opens.

        Parameters
        ----------
        path : path
            Its ending, ``.csv``, ``.tsv`` or ``.xlsx``, sets the format. Signs are written as 1
            and -1, which a spreadsheet cannot take for formulas.
        """
        frame = self.to_frame()
        for column in frame.columns[frame.columns.str.startswith("sign")]:
            signs = [{"+": 1, "-": -1}.get(sign) for sign in frame[column]]
            frame[column] = np.array(signs, dtype=object)
        write_table(path, frame_rows(frame))

    def __len__(self) -> int:
        return len(self.space.unit_of)

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __contains__(self, name: object) -> bool:
        return name in self.space.columns.names

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Factors) and self.to_frame().equals(other.to_frame())

    def __hash__(self) -> int:
        return hash(tuple(self.names))

    def __repr__(self) -> str:
        return f"Factors ({len(self):,})\n{self.to_frame().to_string(max_rows=10, index=False)}"

    def _repr_html_(self) -> str:
        return str(self.to_frame().to_html(max_rows=10, index=False, show_dimensions=True))
