"""The `Factors` class."""

from __future__ import annotations

import html
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, Literal, TypeAlias, Union

import numpy as np
import pandas as pd

from sbstats.arguments import NAMES, checked, checked_with
from sbstats.exceptions import FactorError
from sbstats.factors import changes, readers, sources
from sbstats.factors.around import records_around
from sbstats.factors.columns import check_count
from sbstats.factors.constraints.inequalities import ConstraintLike
from sbstats.factors.export import file_rows, to_frame
from sbstats.factors.raw_table import RawTable
from sbstats.factors.readers import samples
from sbstats.factors.space import Space
from sbstats.spreadsheets.reading import FilePath
from sbstats.spreadsheets.writing import write_table

FactorsLike: TypeAlias = Union["Factors", pd.DataFrame, Mapping[Any, Any], Iterable[Any], FilePath]


class Factors:
    """The inputs of a simulation, with their bounds and, where known, their signs.

    Parameters
    ----------
    data : DataFrame, list of records, dict or path
        A table with a row per factor, in the order in which to search them;
        ``{name: (low, high)}`` or ``{name: (low, high, sign)}``; ``{name: distribution}``;
        ``{name: {column: value}}``; a SALib problem; or a file for `read`. The columns are:

        ``name``, ``low``, ``high``
            Two labels make a categorical factor. ``low`` may exceed ``high``; if they are equal
            the factor is a constant.
        ``levels``, ``distribution``
            In place of bounds: a list, or text such as ``clay|loam|sand``; a SciPy distribution,
            or text such as ``norm(45, 10)``. No run leaves the bounds; see `tail`.
        ``nominal``
            The value at which the factor is held or fixed; by default its centre or median.
        ``sign``, ``sign_<response>``
            ``+`` or ``-``: the way the response moves from ``low`` to ``high``. Blank is unknown.
        ``type``, ``scale``
            ``continuous``, ``integer`` or ``categorical``; ``linear`` or ``log``.
        ``group``, ``report_as``, ``mixture``
            Factors with one label move together; vary independently and are judged as one set;
            or are shares that add up to 1.
        ``belief``
            The experts' view: ``important``, ``unknown``, ``unimportant``, or a guessed effect.
        ``array_size``
            The factor is an array of this many values, which are judged as one.
        ``applies_when``
            A condition such as ``roof == 'tiled'``. Elsewhere the factor has its nominal value.
        ``constraint``, ``correlation``
            Text such as ``wilt < cap``; rank correlations such as ``rain=0.8; wind=-0.3``.
    constraints : list of str or callable, optional
        What every run must meet, besides any constraints that `data` holds. Text is a linear
        inequality, such as ``"wilt < cap"`` or ``"0 <= 2*a - b <= 10"``, with backquotes around a
        name that could be misread. A function takes a point, as the simulator does, and returns
        True if it is allowed.
    correlation : DataFrame or path, optional
        Rank correlations among some of the factors, with their names as index and columns. They
        replace any that `data` holds. The factors are drawn through a Gaussian copula.
    tail : float, optional
        The probability that is cut off each end of a distribution where no bound is given. It is
        0.025 by default, and a smaller one, such as 0.001, widens the bounds.

    Raises
    ------
    FactorError
        If a cell cannot be used, or the constraints or the correlations cannot be met.

    Warns
    -----
    ReadingWarning
        If a key is unknown, or a column such as ``nominal`` seems to mean something else.

    See Also
    --------
    Factors.around : Make bounds from default values.
    Factors.from_sample : Take the joint distribution of a sample.
    Factors.read : Read factors from a file.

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
    notes: tuple[str, ...] = ()
    """How the file was read, if the factors came from one: what was recognised and left out."""

    def __init__(
        self,
        data: FactorsLike,
        constraints: ConstraintLike | Iterable[ConstraintLike] | None = None,
        *,
        correlation: pd.DataFrame | FilePath | None = None,
        tail: float | None = None,
    ) -> None:
        if isinstance(data, str | os.PathLike):
            data = Factors.read(data)
        if isinstance(data, Factors):
            self.notes, data = data.notes, data.space
        self.space = sources.space_of(data, constraints, correlation, tail)

    @classmethod
    def around(
        cls,
        values: Mapping[str, Any] | pd.Series | pd.DataFrame,
        percent: float | Mapping[str, float] | None = None,
        *,
        factor: float | Mapping[str, float] | None = None,
        constraints: ConstraintLike | Iterable[ConstraintLike] | None = None,
    ) -> Factors:
        """Make factors whose bounds lie around default values.

        Parameters
        ----------
        values : dict, Series or DataFrame
            The default value of each factor, which becomes its ``nominal`` value. A label, a
            boolean or 0 is held constant. A DataFrame has a ``nominal`` column and any others that
            `Factors` takes; a row with its own bounds, levels or distribution keeps them.
        percent : float or dict, optional
            The bounds are this many percent below and above the default: one number, or one for
            each name. It is 10 if `factor` is not given.
        factor : float or dict, optional
            The bounds are the default divided and multiplied by this number, on a log scale. If
            one of `percent` and `factor` is a dict, the other serves the names that it lacks.
        constraints : list of str or callable, optional
            As for `Factors`.

        Returns
        -------
        Factors

        See Also
        --------
        Factors : Give the bounds yourself.

        Examples
        --------
        >>> import sbstats as sb
        >>> sb.Factors.around({"rate": 5.0, "drift": -2.0}, percent=20).to_frame()
            name  low  high sign  nominal
        0   rate  4.0   6.0           5.0
        1  drift -2.4  -1.6          -2.0
        """
        table = sources.from_object(records_around(values, percent, factor))
        return cls._of(sources.amended(readers.spell_out(table).check(), constraints))

    @classmethod
    @checked
    def read(
        cls,
        path: FilePath,
        *,
        encoding: str | None = None,
        decimal: Literal[".", ","] | None = None,
        columns: Mapping[str, str | int | None] | None = None,
        sheet: str | None = None,
        percent: float | Mapping[str, float] | None = None,
        factor: float | Mapping[str, float] | None = None,
    ) -> Factors:
        """Read factors from a CSV, TSV or xlsx file, or a parameter file of SALib, PEtab or PEST.

        Parameters
        ----------
        path : path
            The file. Its delimiter, header row and encoding are detected.
        encoding : str, optional
            The code page of a text file that is neither UTF-8 nor marked.
        decimal : {".", ","}, optional
            The decimal mark, for a file that leaves a number such as ``1,234`` in doubt.
        columns : dict, optional
            Which column is which, where the headers do not say. Each key is a column of
            `Factors`. Its value is the file's header, the column's number counted from 1, or
            None to use no such column: ``{"name": "Par", "low": 3, "high": 4, "type": None}``.
        sheet : str, optional
            The worksheet of an xlsx file. By default it is the active one, or else the first
            that holds a factor table.
        percent, factor : float or dict, optional
            For a file of default values: how far each factor varies around its default, as in
            `around`. A row with its own bounds, levels or distribution keeps them.

        Returns
        -------
        Factors
            Their `notes` say how the file was read.

        Warns
        -----
        ReadingWarning
            If a row or column that could matter was left out, or could mean something else.

        See Also
        --------
        write : Save factors to a file.
        from_salib : Take a SALib problem that is already in Python.
        """
        if decimal not in (None, ".", ","):
            raise FactorError(f"decimal is {decimal!r}. Give '.' or ','.")
        widths = None if percent is None and factor is None else (percent, factor)
        return cls._of(*readers.from_file(path, encoding, decimal, columns, sheet, widths))

    @classmethod
    def from_salib(cls, problem: Mapping[str, Any]) -> Factors:
        """Make factors from a SALib problem.

        Parameters
        ----------
        problem : dict
            ``names`` and ``bounds``, and optionally ``groups``, ``dists`` and ``correlation``. The
            groups become ``report_as``. With a distribution, the bounds hold its numbers, as SALib
            has them. ``correlation`` is a matrix of rank correlations, in the order of the names.

        Returns
        -------
        Factors
            With unknown signs.

        See Also
        --------
        read : Also opens SALib's parameter files.
        """
        if not isinstance(problem, Mapping) or not {"names", "bounds"} <= set(problem):
            raise FactorError("A SALib problem is a dict with the keys 'names' and 'bounds'.")
        return cls(problem)

    @classmethod
    @checked
    def from_sample(
        cls,
        sample: pd.DataFrame | FilePath,
        *,
        encoding: str | None = None,
        decimal: Literal[".", ","] | None = None,
    ) -> Factors:
        """Make factors with the joint distribution of a sample, such as a calibration's posterior.

        Parameters
        ----------
        sample : DataFrame or path
            A column for each factor and a row for each draw. A column of numbers keeps its range
            and its distribution. Text, or a few numbers that repeat, become levels.
        encoding, decimal : str, optional
            As for `read`.

        Returns
        -------
        Factors
            With the rank correlations of the sample, but for those that chance could explain.
            A warning tells of a dependence that they cannot describe.

        See Also
        --------
        Factors : Takes a matrix of rank correlations.
        """
        if isinstance(sample, str | os.PathLike):
            sample = samples.read_frame(sample, encoding=encoding, decimal=decimal)
        records, correlation, notes = samples.describe(sample)
        columns = sources.from_object(records).check()
        return cls._of(sources.amended(columns, None, correlation), notes)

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

        See Also
        --------
        around : Makes bounds from default values.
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
        return cls._of(Space(RawTable(data).check()))

    @classmethod
    def _of(cls, space: Space, notes: Iterable[str] = ()) -> Factors:
        factors = cls.__new__(cls)
        factors.space, factors.notes = space, tuple(notes)
        return factors

    @checked_with(names=NAMES)
    def fix(self, names: str | Iterable[str]) -> Factors:
        """The same factors, with ``low`` and ``high`` at the nominal value for some of them.

        Parameters
        ----------
        names : str or list of str
            The factors, arrays or groups to fix. They lose their distributions and correlations.

        Returns
        -------
        Factors
            If only one share of a mixture would be left to vary, all its shares still do.

        See Also
        --------
        write : Saves them to a file.
        """
        columns, notes = changes.fixed(self.space, names)
        return self._of(Space(columns), notes)

    @property
    def names(self) -> list[str]:
        """The factors' names, in order."""
        return self.space.columns.owners.unique().tolist()

    def to_frame(self) -> pd.DataFrame:
        """The factors as a DataFrame that `Factors` accepts.

        Returns
        -------
        DataFrame
            ``name``, ``low``, ``high`` and ``sign``, and the other columns that are in use.

        See Also
        --------
        write : Saves the same table to a file.
        """
        return to_frame(self.space)

    @checked
    def write(self, path: FilePath) -> None:
        """Save the factors to a file that `read` opens.

        Parameters
        ----------
        path : path
            Its ending, ``.csv``, ``.tsv`` or ``.xlsx``, sets the format. Signs are written as 1
            and -1, which a spreadsheet cannot take for formulas.

        Raises
        ------
        FactorError
            If the factors hold what a file cannot: a constraint function, or a distribution that
            is not one of SciPy's families.

        See Also
        --------
        read : Opens the file.
        """
        write_table(path, file_rows(self.space))

    def __len__(self) -> int:
        return len(self.space.columns.owners.unique())

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __contains__(self, name: object) -> bool:
        return name in self.space.columns.owners

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Factors) and self.to_frame().equals(other.to_frame())

    def __hash__(self) -> int:
        return hash(tuple(self.names))

    def __repr__(self) -> str:
        table = self.to_frame().to_string(max_rows=10, index=False, max_colwidth=60)
        return "\n".join([f"Factors ({len(self):,})", table, *self.notes])

    def _repr_html_(self) -> str:
        table = self.to_frame().to_html(max_rows=10, index=False, show_dimensions=True)
        return "".join([table, *(f"<p>{html.escape(note)}</p>" for note in self.notes)])
