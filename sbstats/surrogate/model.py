"""The surrogate of one response, which may be a number or a curve."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sbstats.surrogate import tuning
from sbstats.surrogate.basis import Array, Basis
from sbstats.surrogate.inference import Noise
from sbstats.surrogate.prior import ladder
from sbstats.surrogate.process import Process

_COMPONENTS = 6  # The most processes for a curve. The last stands for all its finer components.
_CHUNK = 2000  # The points that are predicted at once.


def standardise(y: Array) -> tuple[Array, float, Array]:
    """Each column's mean, the root mean square about those means, and the runs in such units."""
    peak = float(np.abs(y).max()) or 1.0  # Squares of the raw values may overflow.
    centred = y / peak - (y / peak).mean(axis=0)
    spread = float(np.sqrt(np.mean(centred**2))) * bool(np.ptp(y / peak, axis=0).max() > 1e-14)
    return (y / peak).mean(axis=0) * peak, spread * peak, centred / (spread or np.inf)


@dataclass(frozen=True)
class Surrogate:
    """A response as ``centre + spread * sum of process * loading``.

    A number has one process. A curve has one for each of its principal components, and a constant
    response has none. Variances are in units of ``spread**2``, and for a curve they are means over
    its entries.
    """

    basis: Basis
    centre: Array
    spread: float
    processes: list[Process]
    loadings: Array

    @classmethod
    def fit(
        cls,
        basis: Basis,
        points: Array,
        y: Array,
        resolution: float = 0.01,
        *,
        random: bool = True,
        complete: bool = False,
        seeds: Array | None = None,
        evidence: Callable[[Array, Array, float, float], Array] | None = None,
    ) -> Surrogate:
        """Fit runs of any origin.

        Parameters
        ----------
        basis : Basis
            The terms of the factors.
        points, y : ndarray
            A row per run: its coded point, and the response, with a column per entry.
        resolution : float
            The least share of the variance that is of interest.
        random : bool
            Whether the output may be random.
        complete : bool
            Whether the runs hold every point that there is, so that there can be no misfit.
        seeds : ndarray, optional
            The runs' seeds, if some share one.
        evidence : callable, optional
            Takes a standardised response, the levels of variance, its resolution and the most
            noise, and gives each slot's likelihood of each level from other tests.
        """
        centre, spread, z = standardise(y)
        processes, loadings = [], []
        for score in _components(z, resolution):
            loadings.append(score @ z / len(z))
            own = float(np.clip(resolution / np.mean(loadings[-1] ** 2), 1e-10, 1e4))
            levels = ladder(own, len(basis.slots))
            most = 2.0 if random else tuning.JITTER * min(own, 1)
            noise = Noise(most, 0 if complete else tuning.MISFIT, seeds)
            other = np.ones((len(basis.slots), len(levels)))
            if evidence is not None:
                other = evidence(score, levels, own, noise.most)
            processes.append(Process.fit(basis, points, score, levels, own, other, noise))
        return cls(basis, centre, spread, processes, np.reshape(loadings, (-1, y.shape[1])))

    @property
    def shares(self) -> Array:
        """Each process's share of the variance of the runs."""
        shares = np.mean(self.loadings**2, axis=1)
        shares[-1:] += (1 - shares.sum()) * (len(shares) == _COMPONENTS)
        return shares

    @property
    def noise(self) -> float:
        """The variance of the noise."""
        return float(self.shares @ [process.noise.sum() for process in self.processes])

    @property
    def own_noise(self) -> float:
        """The part of it that no common seed removes."""
        return float(self.shares @ [process.noise[0] for process in self.processes])

    @property
    def unexplained(self) -> float:
        """The mean square error of left-out runs, with their noise."""
        return float(self.shares @ [np.mean(process.residuals**2) for process in self.processes])

    def mean(self, points: Array) -> Array:
        """The posterior mean in the response's units, with a column per entry."""
        return self.centre + self.spread * self._each(Process.mean, points) @ self.loadings

    def standard_error(self, points: Array) -> Array:
        """The posterior standard deviation of the response without its noise, laid out likewise."""
        return self.spread * np.sqrt(self._each(Process.variance, points) @ self.loadings**2)

    def _each(self, statistic: Callable[[Process, Array], Array], points: Array) -> Array:
        values = np.empty((len(points), len(self.processes)))
        for at, process in enumerate(self.processes):
            for start in range(0, len(points), _CHUNK):
                rows = slice(start, start + _CHUNK)
                values[rows, at] = statistic(process, points[rows])
        return values


def _components(z: Array, resolution: float) -> Array:
    """The scores of the principal components that could matter, a row each, with variance 1."""
    scores, sizes, _ = np.linalg.svd(z, full_matrices=False)
    left = np.cumsum(sizes[::-1] ** 2)[::-1] / z.size
    count = np.count_nonzero(left > min(resolution, 0.01) / 100)
    scores = scores[:, :count] * sizes[:count]
    scores *= np.sign(scores[np.abs(scores).argmax(axis=0), np.arange(count)])
    if count > _COMPONENTS:
        finer = scores[:, _COMPONENTS - 1 :].sum(axis=1)
        scores = np.column_stack([scores[:, : _COMPONENTS - 1], finer])
    return (scores / scores.std(axis=0)).T
