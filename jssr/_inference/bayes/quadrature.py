"""Deterministic integration of a posterior of up to four parameters.

The trapezoidal rule runs on a grid that is centred on the mode, whitened by the curvature there and
stretched outward. The grid is widened until its edge has no mass, and refined until the last two
agree; their difference is the error estimate.
"""

from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from jssr._estimation.optimum import Optimum
from jssr._estimation.searches import values_at
from jssr._estimation.status import Status, succeeded
from jssr._inference.bayes.belief import Belief
from jssr._inference.bayes.losses import Mean, Moment
from jssr._inference.bayes.quantiles import interval_from, smooth_quantiles
from jssr._inference.bayes.target import Target, whitening
from jssr._model.evaluate import linked_at
from jssr._model.functional import Functional
from jssr._numerics.arrays import Array, take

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


def _tail_share(weights: np.ndarray, values: np.ndarray) -> Array:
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


class Quadrature(Belief):
    def __init__(self, target: Target, mode: Optimum) -> None:
        self.target, self.centre, self.factor = target, mode.u, whitening(mode)
        self.size = mode.u.shape[1]
        self.rows: Array = np.flatnonzero(succeeded(mode.status))
        self.disagreement = np.full(len(mode.u), np.nan)
        self.fine: dict[int, Cloud] = {}
        self.coarse: dict[int, Cloud] = {}
        self._logits: dict[tuple[Functional, bool], dict[int, np.ndarray]] = {}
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
        problems = self.target.problems()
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

    def _each(self, functional: Functional, fine: bool) -> Iterator[tuple[int, Cloud, np.ndarray]]:
        """Each row, its cloud and the logit of R at the nodes."""
        clouds = self.fine if fine else self.coarse
        if (functional, fine) not in self._logits:
            found = self._logits[functional, fine] = {}
            sizes = [len(clouds[row].z) for row in self.rows]
            for slab in _slabs(sizes):
                rows = self.rows[slab]
                u = np.concatenate([self._points(row, clouds[row].z) for row in rows])
                # A node's share of the answer is its weight, so light ones need little accuracy.
                slack = 1e-9 / np.concatenate(
                    [clouds[row].weights * len(clouds[row].z) for row in rows]
                )
                limits = take(self.target.limits, np.repeat(rows, sizes[slab]))
                logits = linked_at(self.target.space, functional, u, limits, slack=slack).value
                found.update(
                    zip(rows.tolist(), np.split(logits, np.cumsum(sizes[slab])[:-1]), strict=True)
                )
        for row, logits in self._logits[functional, fine].items():
            cloud, known = clouds[row], ~np.isnan(logits)
            if cloud.weights[~known].sum() < 1e-9:
                yield (
                    row,
                    cloud._replace(weights=cloud.weights[known] / cloud.weights[known].sum()),
                    logits[known],
                )

    def _by_row(
        self,
        functional: Functional,
        summary: Callable[[Cloud, np.ndarray], object],
        fine: bool = True,
        width: int = 1,
    ) -> np.ndarray:
        found = np.full((len(self.status), width), np.nan)
        for row, cloud, logits in self._each(functional, fine):
            found[row] = summary(cloud, logits)
        return found.T

    def mean(self, functional: Functional, moment: Moment, fine: bool = True) -> Mean:
        def scaled_mean(cloud: Cloud, logits: np.ndarray) -> tuple[float, float]:
            logs = moment.log(logits)
            return logs.max(), cloud.weights @ np.exp(logs - logs.max())

        return Mean(*self._by_row(functional, scaled_mean, fine, 2))

    def rests_on_tail(self, functional: Functional, moment: Moment) -> np.ndarray:
        def share(cloud: Cloud, logits: np.ndarray) -> float:
            logs = moment.log(logits)
            return _tail_share(cloud.weights, np.exp(logs - logs.max()))

        return self._by_row(functional, share)[0] > _MOST_FROM_TAIL

    def params_rest_on_tail(self) -> np.ndarray:
        found = np.zeros(self.centre.shape, bool)
        for row, cloud in self.fine.items():
            sizes = np.abs(self.target.natural(self._points(row, cloud.z), [row]))
            found[row] = _tail_share(cloud.weights, sizes) > _MOST_FROM_TAIL
        return found

    def error(self, functional: Functional, moment: Moment) -> np.ndarray:
        return np.abs(
            self.estimate(functional, moment) - moment.invert(self.mean(functional, moment, False))
        )

    def bounds(self, functional: Functional, p: np.ndarray, shortest: bool) -> np.ndarray:
        def interval(cloud: Cloud, logits: np.ndarray) -> np.ndarray:
            return interval_from(
                smooth_quantiles(logits, cloud.weights, cloud.grid.spacing), p, shortest
            )

        return self._by_row(functional, interval, width=len(p))

    def params(self) -> np.ndarray:
        means = np.full_like(self.centre, np.nan)
        for row, cloud in self.fine.items():
            means[row] = cloud.weights @ self.target.natural(self._points(row, cloud.z), [row])
        return means
