"""Deterministic integration of a posterior of up to four parameters.

The trapezoidal rule runs on a grid that is centred on the mode, whitened by the curvature there and
stretched outward. The grid is widened until its edge has no mass, and refined until the last two
agree; their difference is the error estimate.
"""

from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from jssr._estimation.search.optimum import Optimum
from jssr._estimation.search.searches import values_at
from jssr._estimation.status import Status, succeeded
from jssr._inference.bayes.approximation import Approximation
from jssr._inference.bayes.integrands import Integrand, Mean
from jssr._inference.bayes.log_posterior import LogPosterior, whitening
from jssr._inference.bayes.quantiles import Quantiles, smooth_quantiles
from jssr._model.evaluate import linked_at
from jssr._model.functional import Functional
from jssr._runtime.arrays import take
from jssr._runtime.lazy import Memo

MOST_PARAMETERS = 4
#: A larger disagreement between the last two grids, in posterior standard deviations, is reported.
ACCEPTABLE = 1e-3
#: By the number of parameters: the agreement sought. The finer grid's own error is far smaller.
_TOLERANCE = {1: 1e-7, 2: 1e-6, 3: 3e-5, 4: 3e-4}
_STRETCH = 3.0
_FIRST_SPACING, _REFINEMENT = 0.7, 0.75
_FIRST_REACH, _WIDENING, _LAST_REACH = 5.6, 1.4, 17.0
#: Nodes lighter than this, relative to the average, may give only so much of a mean.
_TAIL, _MOST_FROM_TAIL = 1e-4, 0.02
_MOST_NODES = 3_000_000
_SLAB_NODES = 1_000_000


class Grid(NamedTuple):
    spacing: float
    reach: float

    @property
    def side(self) -> int:
        return 2 * round(self.reach / self.spacing) + 1


@lru_cache(maxsize=4)
def _nodes(grid: Grid, size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Whitened points, the logs of their volumes, and which lie on the grid's edge."""
    t = grid.spacing * (np.arange(grid.side) - grid.side // 2) / _STRETCH
    index = np.indices((grid.side,) * size, np.int16).reshape(size, -1).T
    edge = np.any((index == 0) | (index == grid.side - 1), 1)
    return (_STRETCH * np.sinh(t))[index], np.log(grid.spacing * np.cosh(t))[index].sum(1), edge


class Cloud(NamedTuple):
    """One row's nodes that carry any weight."""

    grid: Grid
    z: np.ndarray
    weights: np.ndarray
    signature: np.ndarray  # the log of the total, and the first two moments of z
    edge_mass: float


def _tail_share(weights: np.ndarray, values: np.ndarray) -> np.ndarray:
    """How much of the mean of positive values comes from the lightest nodes."""
    light = weights < _TAIL / len(weights)
    return weights[light] @ values[light] / (weights @ values)


def _slabs(sizes: list[int]) -> Iterator[slice]:
    """Consecutive groups of rows whose nodes fit in memory together."""
    first, total = 0, 0
    for n, size in enumerate(sizes, 1):
        total += size
        if total >= _SLAB_NODES or n == len(sizes):
            yield slice(first, n)
            first, total = n, 0


class Quadrature(Approximation):
    is_distribution = True

    def __init__(self, density: LogPosterior, mode: Optimum) -> None:
        self.density, self.centre, self.factor = density, mode.u, whitening(mode)
        self.size = mode.u.shape[1]
        self.rows: np.ndarray = np.flatnonzero(succeeded(mode.status))
        self.disagreement = np.full(len(mode.u), np.nan)
        self.fine: dict[int, Cloud] = {}
        self.coarse: dict[int, Cloud] = {}
        self._linked: Memo[tuple[Functional, bool], dict[int, np.ndarray]] = Memo()
        pending = dict.fromkeys(self.rows.tolist(), Grid(_FIRST_SPACING, _FIRST_REACH))
        while pending:
            grid = min(pending.values(), key=lambda grid: (-grid.spacing, grid.reach))
            rows = [row for row, own in pending.items() if own == grid]
            for row, cloud in zip(rows, self._clouds(grid, np.array(rows)), strict=True):
                del pending[row]
                if following := self._take(row, cloud):
                    pending[row] = following
        settled = np.where(self.disagreement <= ACCEPTABLE, Status.CONVERGED, Status.SUSPECT)
        self.status = np.where(succeeded(mode.status), settled, mode.status)

    def _take(self, row: int, cloud: Cloud) -> Grid | None:
        """Keep a row's newest cloud, and choose its next grid if it needs one."""
        grid, tolerance = cloud.grid, _TOLERANCE[self.size]
        wider = grid._replace(reach=grid.reach + _WIDENING)
        if (
            cloud.edge_mass > tolerance / 30
            and wider.reach < _LAST_REACH
            and wider.side**self.size < _MOST_NODES / 3
        ):
            return wider
        self.coarse[row], self.fine[row] = self.fine.get(row, cloud), cloud
        gap = (
            np.abs(cloud.signature - self.coarse[row].signature).max()
            if self.coarse[row] is not cloud
            else np.inf
        )
        self.disagreement[row] = gap + cloud.edge_mass
        finer = grid._replace(spacing=grid.spacing * _REFINEMENT)
        return (
            finer
            if gap > tolerance and finer.side**self.size <= _MOST_NODES and finer.spacing > 0.02
            else None
        )

    def _points(self, row: int, z: np.ndarray) -> np.ndarray:
        return self.centre[row] + z @ self.factor[row].T

    def _clouds(self, grid: Grid, rows: np.ndarray) -> Iterator[Cloud]:
        z, log_volumes, edge = _nodes(grid, self.size)
        problems = self.density.problems()
        for slab in _slabs([len(z)] * len(rows)):
            u = np.concatenate([self._points(row, z) for row in rows[slab]])
            values = values_at(problems, u, np.repeat(rows[slab], len(z))).reshape(-1, len(z))
            for logs in np.where(np.isfinite(values), log_volumes - values, -np.inf):
                weights = np.exp(logs - logs.max())
                log_total = logs.max() + np.log(weights.sum())
                weights /= weights.sum()
                kept = weights > 1e-3 * _TOLERANCE[self.size] / len(z)
                own, share = z[kept], weights[kept] / weights[kept].sum()
                mean = share @ own
                variance = share @ (own - mean) ** 2
                signature = np.array([log_total, *np.arcsinh(mean), *np.log(variance + 1e-300) / 2])
                yield Cloud(grid, own, share, signature, weights[edge].sum())

    def _each(self, target: Functional, fine: bool) -> Iterator[tuple[int, Cloud, np.ndarray]]:
        """Each row, its cloud and the linked target at the nodes."""
        clouds = self.fine if fine else self.coarse
        if (target, fine) not in self._linked:
            found = self._linked[target, fine] = {}
            sizes = [len(clouds[row].z) for row in self.rows]
            for slab in _slabs(sizes):
                rows = self.rows[slab]
                u = np.concatenate([self._points(row, clouds[row].z) for row in rows])
                # A node's share of the answer is its weight, so light ones need little accuracy.
                slack = 1e-9 / np.concatenate(
                    [clouds[row].weights * len(clouds[row].z) for row in rows]
                )
                limits = take(self.density.limits, np.repeat(rows, sizes[slab]))
                linked = linked_at(self.density.space, target, u, limits, slack=slack).value
                found.update(
                    zip(rows.tolist(), np.split(linked, np.cumsum(sizes[slab])[:-1]), strict=True)
                )
        for row, linked in self._linked[target, fine].items():
            cloud, known = clouds[row], ~np.isnan(linked)
            if cloud.weights[~known].sum() < 1e-9:
                yield (
                    row,
                    cloud._replace(weights=cloud.weights[known] / cloud.weights[known].sum()),
                    linked[known],
                )

    def _scaled(
        self, target: Functional, integrand: Integrand, fine: bool
    ) -> Iterator[tuple[int, np.ndarray, float, np.ndarray]]:
        """Each row, its weights, a log scale, and the integrand at the nodes over that scale."""
        each = list(self._each(target, fine))
        for slab in _slabs([len(linked) for _, _, linked in each]):
            found, first = integrand.at(np.concatenate([own for _, _, own in each[slab]])), 0
            for row, cloud, linked in each[slab]:
                logs, factors = (part[first : first + len(linked)] for part in found)
                top, first = max(logs.max(), -1e300), first + len(linked)
                yield row, cloud.weights, top, np.exp(logs - top) * factors

    def mean(self, target: Functional, integrand: Integrand, variant: int = 0) -> Mean:
        found = np.full((2, len(self.status)), np.nan)
        for row, weights, top, values in self._scaled(target, integrand, not variant):
            found[:, row] = top, weights @ values
        return Mean(*found)

    def rests_on_tail(self, target: Functional, integrand: Integrand) -> np.ndarray:
        found = np.zeros(len(self.status), bool)
        for row, weights, _, values in self._scaled(target, integrand, True):
            found[row] = _tail_share(weights, np.abs(values)) > _MOST_FROM_TAIL
        return found

    def params_rest_on_tail(self) -> np.ndarray:
        found = np.zeros(self.centre.shape, bool)
        for row, cloud in self.fine.items():
            sizes = np.abs(self.density.natural(self._points(row, cloud.z), [row]))
            found[row] = _tail_share(cloud.weights, sizes) > _MOST_FROM_TAIL
        return found

    def error(self, estimate: Callable[[int], np.ndarray]) -> np.ndarray:
        return np.abs(estimate(0) - estimate(1))

    def quantiles(self, target: Functional, variant: int = 0) -> Iterator[tuple[int, Quantiles]]:
        for row, cloud, linked in self._each(target, not variant):
            yield row, smooth_quantiles(linked, cloud.weights, cloud.grid.spacing)

    def suspicion(self, row: int) -> str:
        return (
            "The quadrature did not settle: its two finest grids differ by "
            f"{self.disagreement[row]:.1g} posterior standard deviations. See numerical_error(), "
            'or use method="nuts".'
        )

    def params(self) -> np.ndarray:
        means = np.full_like(self.centre, np.nan)
        for row, cloud in self.fine.items():
            means[row] = cloud.weights @ self.density.natural(self._points(row, cloud.z), [row])
        return means
