"""Posterior means by the trapezoidal rule on a product grid, for up to four parameters.

With ``p`` the unnormalised posterior density of the unconstrained coordinates,

    E[g] = sum(w g(u)) / sum(w),    u = mode + C z,    z_i = 3 sinh(t_i / 3),
    w = p(u) prod(h cosh(t_i / 3)),

where ``C C'`` is the covariance of the normal approximation and each ``t_i`` runs over multiples of
the spacing ``h``. The nodes are thus evenly spaced near the mode and spread out in the tails. For a
smooth density that vanishes at the edge of the grid, the error falls exponentially in ``1 / h``.

Each row's grid is widened until its edge has negligible mass, and refined until two successive
grids agree. Their difference is the error estimate.

Source, for the rate of convergence: Trefethen and Weideman (2014), "The exponentially convergent
trapezoidal rule".
"""

from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from jssr._estimation.search.optimum import Optimum
from jssr._estimation.search.searches import values_at
from jssr._estimation.status import Status, succeeded
from jssr._inference.bayes.approximation import Approximation
from jssr._inference.bayes.integrands import LOWEST_LOG, Integrand, Mean
from jssr._inference.bayes.log_posterior import LogPosterior, covariance_factor
from jssr._inference.bayes.quantiles import Quantiles, smooth_quantiles
from jssr._model.evaluate import linked_at
from jssr._model.functional import Functional
from jssr._runtime.arrays import take
from jssr._runtime.lazy import Memo

#: The number of nodes is exponential in the number of parameters.
MOST_PARAMETERS = 4
#: The agreement sought between two grids, in posterior standard deviations, by the number of
#: parameters. It is looser where refining costs more; the finer grid's error is far smaller.
_TOLERANCE = {1: 1e-7, 2: 1e-6, 3: 3e-5, 4: 3e-4}
#: A row whose last two grids differ by more than this has the status "suspect".
_ACCEPTABLE = 1e-3
#: Shares of the tolerance: the mass that the edge may have, and the most that is discarded with
#: the lightest nodes, which saves evaluating the target there.
_EDGE_SHARE, _DISCARDED_SHARE = 1 / 30, 1e-3
#: The 3 of the formula: the nodes begin to spread out at about so many standard deviations.
_LINEAR_RANGE = 3.0
#: The spacing in ``t``: the first, the factor of each refinement, and its lower limit.
_FIRST_SPACING, _REFINEMENT, _LEAST_SPACING = 0.7, 0.75, 0.02
#: The greatest ``t``: the first, the step of each widening, and its upper limit. The first grid
#: ends 9.5 standard deviations from the mode, and the widest about 400.
_FIRST_HALF_WIDTH, _WIDENING, _MOST_HALF_WIDTH = 5.6, 1.4, 17.0
#: Limits on time and memory: the nodes of one grid, and those that are evaluated together.
_MOST_NODES, _NODES_AT_ONCE = 3_000_000, 1_000_000
#: The far tail is the nodes with less than the first of these times the average weight. A mean is
#: unreliable if they give more than the second as their share of it.
_TAIL_WEIGHT, _MOST_FROM_TAIL = 1e-4, 0.02
#: The error allowed in the target at a node of average weight.
_TARGET_ERROR = 1e-9
#: Nodes at which the target is NaN are ignored if their total weight is less than this.
_NEGLIGIBLE_MASS = 1e-9


class _ProductGrid(NamedTuple):
    """The values of ``t``, which are the same along every axis."""

    spacing: float
    half_width: float

    @property
    def per_axis(self) -> int:
        return 2 * round(self.half_width / self.spacing) + 1


@lru_cache(maxsize=4)
def _nodes_of(grid: _ProductGrid, dimension: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The nodes ``z``, the logs of their cells' volumes, and which lie on the grid's edge."""
    angle = grid.spacing * (np.arange(grid.per_axis) - grid.per_axis // 2) / _LINEAR_RANGE
    z, log_widths = _LINEAR_RANGE * np.sinh(angle), np.log(grid.spacing * np.cosh(angle))
    index = np.indices((grid.per_axis,) * dimension, np.int16).reshape(dimension, -1).T
    on_edge = np.any((index == 0) | (index == grid.per_axis - 1), 1)
    return z[index], log_widths[index].sum(1), on_edge


class _DiscretePosterior(NamedTuple):
    """One row's posterior on one grid, without the nodes of negligible weight."""

    grid: _ProductGrid
    z: np.ndarray
    #: They sum to 1.
    weights: np.ndarray
    #: What two grids must agree on: the log of the normalising constant, the inverse sinh of each
    #: mean of ``z``, and the log of each standard deviation.
    moments: np.ndarray
    edge_mass: float


def _tail_dominates(weights: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Whether too much of the mean of positive values comes from the lightest nodes."""
    in_tail = weights < _TAIL_WEIGHT / len(weights)
    return weights[in_tail] @ values[in_tail] / (weights @ values) > _MOST_FROM_TAIL


def _groups(node_counts: list[int]) -> Iterator[slice]:
    """Consecutive groups of rows whose nodes fit in memory together."""
    first, total = 0, 0
    for end, count in enumerate(node_counts, 1):
        total += count
        if total >= _NODES_AT_ONCE or end == len(node_counts):
            yield slice(first, end)
            first, total = end, 0


class Quadrature(Approximation):
    """Each row's posterior on its last grid, ``fine``, and on the one before, ``coarse``."""

    is_distribution = True

    def __init__(self, density: LogPosterior, mode: Optimum) -> None:
        self.density, self.centre, self.factor = density, mode.u, covariance_factor(mode)
        self.dimension = mode.u.shape[1]
        self.rows: np.ndarray = np.flatnonzero(succeeded(mode.status))
        self.disagreement = np.full(len(mode.u), np.nan)
        self.fine: dict[int, _DiscretePosterior] = {}
        self.coarse: dict[int, _DiscretePosterior] = {}
        self._linked: Memo[tuple[Functional, int], dict[int, np.ndarray]] = Memo()
        pending = dict.fromkeys(self.rows.tolist(), _ProductGrid(_FIRST_SPACING, _FIRST_HALF_WIDTH))
        while pending:
            # The coarsest and narrowest goes first, so that all rows that need a grid share it.
            grid = min(pending.values(), key=lambda grid: (-grid.spacing, grid.half_width))
            rows = [row for row, wanted in pending.items() if wanted == grid]
            for row, posterior in zip(rows, self._discretise(grid, np.array(rows)), strict=True):
                del pending[row]
                if next_grid := self._wider(posterior) or self._record_and_refine(row, posterior):
                    pending[row] = next_grid
        verdict = np.where(self.disagreement <= _ACCEPTABLE, Status.CONVERGED, Status.SUSPECT)
        self.status = np.where(succeeded(mode.status), verdict, mode.status)

    def _coordinates(self, row: int, z: np.ndarray) -> np.ndarray:
        return self.centre[row] + z @ self.factor[row].T

    def _discretise(self, grid: _ProductGrid, rows: np.ndarray) -> Iterator[_DiscretePosterior]:
        """The posterior of each of the rows on one grid."""
        nodes, log_volumes, on_edge = _nodes_of(grid, self.dimension)
        problems, count = self.density.problems(), len(nodes)
        for group in _groups([count] * len(rows)):
            u = np.concatenate([self._coordinates(row, nodes) for row in rows[group]])
            log_p = -values_at(problems, u, np.repeat(rows[group], count)).reshape(-1, count)
            for log_masses in np.where(np.isfinite(log_p), log_volumes + log_p, -np.inf):
                masses = np.exp(log_masses - log_masses.max())
                log_total = log_masses.max() + np.log(masses.sum())
                masses /= masses.sum()
                matters = masses > _DISCARDED_SHARE * _TOLERANCE[self.dimension] / count
                z, weights = nodes[matters], masses[matters] / masses[matters].sum()
                mean = weights @ z
                log_sd = np.log(weights @ (z - mean) ** 2 + 1e-300) / 2  # finite for a lone node
                moments = np.array([log_total, *np.arcsinh(mean), *log_sd])
                yield _DiscretePosterior(grid, z, weights, moments, masses[on_edge].sum())

    def _wider(self, posterior: _DiscretePosterior) -> _ProductGrid | None:
        """A wider grid, if the edge has mass and the limits leave room to refine it afterwards."""
        wider = posterior.grid._replace(half_width=posterior.grid.half_width + _WIDENING)
        needed = posterior.edge_mass > _EDGE_SHARE * _TOLERANCE[self.dimension]
        affordable = wider.per_axis**self.dimension < _MOST_NODES / 3
        return wider if needed and affordable and wider.half_width < _MOST_HALF_WIDTH else None

    def _record_and_refine(self, row: int, posterior: _DiscretePosterior) -> _ProductGrid | None:
        """Keep a row's newest result, and give a finer grid if it differs from the last."""
        previous = self.fine.get(row)
        self.coarse[row], self.fine[row] = previous or posterior, posterior
        change = np.abs(posterior.moments - previous.moments).max() if previous else np.inf
        self.disagreement[row] = change + posterior.edge_mass
        finer = posterior.grid._replace(spacing=posterior.grid.spacing * _REFINEMENT)
        needed = change > _TOLERANCE[self.dimension]
        affordable = finer.per_axis**self.dimension <= _MOST_NODES
        return finer if needed and affordable and finer.spacing > _LEAST_SPACING else None

    def _evaluate(
        self, target: Functional, posteriors: dict[int, _DiscretePosterior]
    ) -> Iterator[tuple[int, np.ndarray]]:
        """Each row, with the linked target at its nodes."""
        counts = [len(posteriors[row].z) for row in self.rows]
        for group in _groups(counts):
            rows = self.rows[group].tolist()
            u = np.concatenate([self._coordinates(row, posteriors[row].z) for row in rows])
            # An error at a node is multiplied by its weight, so light nodes need little accuracy.
            relative_weights = [posteriors[row].weights * len(posteriors[row].z) for row in rows]
            slack = _TARGET_ERROR / np.concatenate(relative_weights)
            limits = take(self.density.limits, np.repeat(rows, counts[group]))
            linked = linked_at(self.density.space, target, u, limits, slack=slack).value
            yield from zip(rows, np.split(linked, np.cumsum(counts[group])[:-1]), strict=True)

    def _target_at_nodes(
        self, target: Functional, variant: int
    ) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """Each row in which the target is defined, with the nodes' weights and linked values."""
        posteriors = self.coarse if variant else self.fine
        if (target, variant) not in self._linked:
            self._linked[target, variant] = dict(self._evaluate(target, posteriors))
        for row, linked in self._linked[target, variant].items():
            weights, defined = posteriors[row].weights, ~np.isnan(linked)
            if weights[~defined].sum() < _NEGLIGIBLE_MASS:
                yield row, weights[defined] / weights[defined].sum(), linked[defined]

    def _integrand_at_nodes(
        self, target: Functional, integrand: Integrand, variant: int = 0
    ) -> Iterator[tuple[int, np.ndarray, float, np.ndarray]]:
        """Each row, with the nodes' weights, a log scale, and the values ``g / exp(log scale)``."""
        by_row = list(self._target_at_nodes(target, variant))
        for group in _groups([len(linked) for _, _, linked in by_row]):
            g, first = integrand.at(np.concatenate([linked for _, _, linked in by_row[group]])), 0
            for row, weights, _ in by_row[group]:
                logs, factors = (array[first : first + len(weights)] for array in g)
                first += len(weights)
                log_scale = max(logs.max(), LOWEST_LOG)
                yield row, weights, log_scale, np.exp(logs - log_scale) * factors

    def _parameters_at_nodes(self, row: int) -> np.ndarray:
        return self.density.natural(self._coordinates(row, self.fine[row].z), [row])

    def mean(self, target: Functional, integrand: Integrand, variant: int = 0) -> Mean:
        log_scales, factors = np.full((2, len(self.status)), np.nan)
        for row, weights, log_scale, values in self._integrand_at_nodes(target, integrand, variant):
            log_scales[row], factors[row] = log_scale, weights @ values
        return Mean(log_scales, factors)

    def params(self) -> np.ndarray:
        means = np.full_like(self.centre, np.nan)
        for row, posterior in self.fine.items():
            means[row] = posterior.weights @ self._parameters_at_nodes(row)
        return means

    def quantiles(self, target: Functional, variant: int = 0) -> Iterator[tuple[int, Quantiles]]:
        posteriors = self.coarse if variant else self.fine
        for row, weights, linked in self._target_at_nodes(target, variant):
            yield row, smooth_quantiles(linked, weights, posteriors[row].grid.spacing)

    def error(self, estimate: Callable[[int], np.ndarray]) -> np.ndarray:
        return np.abs(estimate(0) - estimate(1))

    def rests_on_tail(self, target: Functional, integrand: Integrand) -> np.ndarray:
        unreliable = np.zeros(len(self.status), bool)
        for row, weights, _, values in self._integrand_at_nodes(target, integrand):
            unreliable[row] = _tail_dominates(weights, np.abs(values))
        return unreliable

    def params_rest_on_tail(self) -> np.ndarray:
        unreliable = np.zeros(self.centre.shape, bool)
        for row, posterior in self.fine.items():
            magnitudes = np.abs(self._parameters_at_nodes(row))
            unreliable[row] = _tail_dominates(posterior.weights, magnitudes)
        return unreliable

    def warning(self, row: int) -> str:
        return (
            "The quadrature did not converge: its two finest grids differ by "
            f"{self.disagreement[row]:.1g} posterior standard deviations. See numerical_error(), "
            'or use method="nuts".'
        )
