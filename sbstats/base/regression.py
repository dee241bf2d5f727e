"""The residuals and fitted values of results that hold a statsmodels regression."""

from __future__ import annotations

from typing import Any

import pandas as pd

from sbstats.base.by_response import number_or_series


class Regression:
    """`fittedvalues`, `resid` and `df_resid`, as in statsmodels, for results that have ``ols``."""

    responses: list[str]

    def _each(self, name: str) -> dict[str, Any]:
        """An attribute of each response's fit. There is none until the runs are made."""
        fits = self.ols  # type: ignore[attr-defined]
        fits = fits if isinstance(fits, dict) else {self.responses[0]: fits}
        return {response: getattr(fit, name) for response, fit in fits.items() if fit is not None}

    def _by_run(self, name: str) -> pd.Series | pd.DataFrame:
        frame = pd.DataFrame(self._each(name), columns=self.responses, dtype=float)
        return frame if len(self.responses) > 1 else frame[self.responses[0]]

    @property
    def fittedvalues(self) -> pd.Series | pd.DataFrame:
        """The value of `ols` at each run in the fit; a column for each of several responses."""
        return self._by_run("fittedvalues")

    @property
    def resid(self) -> pd.Series | pd.DataFrame:
        """The response in each run of the fit, less `fittedvalues`."""
        return self._by_run("resid")

    @property
    def df_resid(self) -> int | pd.Series:
        """The runs in the fit, less its terms; a Series if there are several responses."""
        values = self._each("df_resid")
        return number_or_series(pd.Series(values, name="df_resid").astype(int)) if values else 0
