"""Least squares for several responses at once, with the error of each run when it is left out."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

Array = NDArray[np.float64]

FULL_LEVERAGE = 1 - 1e-8  # Above this, the other runs cannot predict a run, to rounding error.


class LeastSquares:
    """The regression of every response on the same terms.

    `x` and `y` have a row for each run, and the runs must determine every coefficient.

    Attributes
    ----------
    coefficients : ndarray
        A row for each term.
    root : ndarray
        The inverse of X'X is ``root @ root.T``.
    orthonormal : ndarray
        Orthonormal columns that span the terms.
    """

    def __init__(self, x: Array, y: Array) -> None:
        self.x, self.y = x, y
        self.orthonormal, r = np.linalg.qr(x)
        self.root = linalg.solve_triangular(r, np.eye(len(r)))
        along = self.orthonormal.T @ y
        self.coefficients = linalg.solve_triangular(r, along)
        self.residuals = y - self.orthonormal @ along
        self.df_resid = len(x) - x.shape[1]
        self._measure_errors()

    @staticmethod
    def with_intercept(x: Array, y: Array) -> LeastSquares:
        """The regression of one response on a constant and the columns of `x`."""
        return LeastSquares(np.column_stack([np.ones(len(y)), x]), y[:, None])

    def take_as_exact(self, responses: NDArray[np.bool_]) -> None:
        """Set the residuals of the flagged responses to zero, since they are rounding error."""
        self.residuals[:, responses] = 0
        self._measure_errors()

    def _measure_errors(self) -> None:
        """Set what follows from the residuals.

        `scale` is the residual variance. `left_out_errors` are those of predicting each run from
        the others, and NaN for a run without which the coefficients are not determined.
        """
        leverage = np.einsum("np,np->n", self.orthonormal, self.orthonormal)
        room = np.where(leverage < FULL_LEVERAGE, 1 - leverage, np.nan)
        self.left_out_errors = self.residuals / room[:, None]
        self.scale = (self.residuals**2).sum(axis=0) / (self.df_resid or np.nan)
