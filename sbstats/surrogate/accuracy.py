"""A surrogate's predictions with their errors, and its error on runs that it has not seen."""

from __future__ import annotations

import numpy as np

from sbstats.surrogate.basis import Array
from sbstats.surrogate.model import Surrogate
from sbstats.surrogate.process import Process

_ACTS = 0.01  # The share of the variance from which a factor links the runs that share its value.


def widening(fit: Surrogate) -> float:
    """What standard errors are multiplied by, since the same runs chose the kernel's variances.

    ``benchmarks/indices.py coverage`` checks it.
    """
    return 1.3 + 20 / min((len(process.points) for process in fit.processes), default=np.inf)


def predict(fit: Surrogate, points: Array) -> Array:
    """The mean, its standard error and that of one run, each by point and entry."""
    error = widening(fit) * fit.standard_error(points)
    noise = np.array([process.noise.sum() for process in fit.processes]) @ fit.loadings**2
    return np.array([fit.mean(points), error, np.hypot(error, fit.spread * np.sqrt(noise))])


def unseen_error(fit: Surrogate) -> float:
    """The mean square error of `left_out` runs, with their noise, as a share of the variance."""
    return float(fit.shares @ [np.mean(left_out(process) ** 2) for process in fit.processes])


def left_out(process: Process) -> Array:
    """Each run's error when it is left out with all runs that share a value of a large factor.

    A screening makes runs that differ in few factors, and these would predict each other far better
    than a new point can be predicted. A value that is common, as a level is, links no runs.
    """
    basis, parts, count = process.basis, process.parts, len(process.points)
    sizes = np.bincount(basis.unit_of, (parts.variances * parts.share).sum(axis=0))
    linked = np.eye(count, dtype=bool)
    for values in process.points[:, (sizes > _ACTS) & (basis.space.n_values == 0)].T:
        same = values[:, None] == values
        linked |= same & (same.sum(axis=0) <= count / 3)
    precision = process.root.T @ process.root
    return np.array(
        [
            np.linalg.solve(precision[np.ix_(row, row)], process.weights[row])[row[:at].sum()]
            for at, row in enumerate(linked)
        ]
    )
