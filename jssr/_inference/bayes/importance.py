"""Importance sampling of a posterior, on quasi-Monte Carlo points.

The proposal ``q`` is a multivariate t about the mode, ``u = centre + C z``, where ``C C'`` is the
covariance of the normal approximation. With ``p`` the unnormalised posterior density,

    E[g] = sum(w g(u)) / sum(w),    w = p(u) / q(u).

The points ``z`` come from Sobol's sequence. Each row rotates them at random, so that the errors of
a study's replicates are independent. A row with uneven weights gets a new proposal, with the
weighted mean and covariance of its points, and is suspect if they stay uneven.

Each block of consecutive points is a Sobol net itself, and gives an estimate. Their spread gives
the standard error, which it tends to overstate, since each block fills the gaps of the others.

Sources: Geweke (1989), "Bayesian inference in econometric models using Monte Carlo integration";
Oh and Berger (1992), "Adaptive importance sampling in Monte Carlo integration".
"""

from collections.abc import Iterator, Sequence
from functools import cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jssr._estimation.criteria.objective import Objective
from jssr._estimation.search.optimum import Optimum
from jssr._estimation.search.searches import values_at
from jssr._estimation.status import Status, succeeded
from jssr._inference.bayes.draws import Draws
from jssr._inference.bayes.log_posterior import LogPosterior, covariance_factor
from jssr._inference.bayes.pareto import WORST_PARETO_K, pareto_k
from jssr._inference.bayes.priors import peaks
from jssr._inference.bayes.quantiles import Quantiles, smooth_quantiles
from jssr._model.functional import Functional
from jssr._runtime.arrays import DeviceArray, take
from jssr._runtime.batching import Take, map_rows

#: With so many points the ends of a 95% interval are about as accurate as by NUTS's 4,000 draws.
#: Both numbers are powers of 2, as a Sobol net needs.
_POINTS, _BLOCKS = 1024, 16
#: Few enough that the proposal's tails are heavier than those of most posteriors.
_DEGREES_OF_FREEDOM = 5
#: A row's proposal is adapted while its effective sample size is below the first, and the row is
#: suspect if it stays below the second, which is what NUTS's four chains must reach.
_GOOD_ESS, _LEAST_ESS = _POINTS // 2, 400
#: A posterior that a t can fit at all is fitted in two or three rounds.
_MOST_ADAPTATIONS = 4
#: The old proposal counts as so many effective points in the new one, which keeps it from
#: collapsing onto a few heavy points.
_OLD_PROPOSAL_ESS = 10
#: Quantiles ignore detail that is finer than so many posterior standard deviations. For a smooth
#: target that is noise, and removing it takes a third off the shortest interval's error.
_SMOOTHING = 0.8
#: Where one mode is all there is, no point outweighs the heaviest of the sample by this factor.
_FAR_HEAVIER = 5.0
#: A point with less than this share of the average weight is dropped. Such points lie far out,
#: where the target is costly to evaluate or has no value.
_NEGLIGIBLE_WEIGHT = 1e-7
#: The points that are vectorised together, which bounds the memory of a row.
_POINTS_AT_ONCE = 64


class _Proposal(NamedTuple):
    centre: np.ndarray  # [row, coordinate]
    factor: np.ndarray  # [row, i, j]: C, with the row's rotation

    def points(self, z: np.ndarray) -> np.ndarray:
        return self.centre[:, None] + z @ self.factor.mT


@cache
def _standard_points(dimension: int) -> tuple[np.ndarray, np.ndarray]:
    """Points of the standard multivariate t, and its log density there but for a constant.

    The first of Sobol's coordinates gives the distance from 0, and the others the direction.
    """
    from scipy import special
    from scipy.stats import qmc

    uniform = qmc.Sobol(dimension + 1, scramble=False).random(_POINTS) + 0.5 / _POINTS
    df, normal = _DEGREES_OF_FREEDOM, special.ndtri(uniform[:, 1:])
    squared_radius = dimension * special.fdtri(dimension, df, uniform[:, 0])
    z = normal * np.sqrt(squared_radius / np.sum(normal**2, 1))[:, None]
    return z, _log_t_density(squared_radius, dimension)


def _rotations(generators: Sequence[np.random.Generator], dimension: int) -> np.ndarray:
    """A uniformly distributed orthogonal matrix from each generator."""
    q, r = np.linalg.qr([rng.normal(size=(dimension, dimension)) for rng in generators])
    return q * np.sign(np.diagonal(r, axis1=1, axis2=2))[:, None]


def log_density_kernel(
    objective: Objective, shared: Any, proposal: _Proposal, row: Any
) -> DeviceArray:
    """One row's log posterior at all the points of its proposal."""
    objective_shared, z = shared
    minus_log_density = objective.build(objective_shared, row)
    u = proposal.centre[None] + z @ proposal.factor.T
    return -jax.lax.map(
        lambda point: jnp.asarray(minus_log_density(list(point))), u, batch_size=_POINTS_AT_ONCE
    )


def _effective_size(weights: np.ndarray) -> np.ndarray:
    """Kish's, for each row of weights that sum to 1."""
    return 1 / np.sum(weights**2, 1)


def _matched(proposal: _Proposal, z: np.ndarray, weights: np.ndarray) -> _Proposal:
    """The proposal whose centre and scale matrix are the weighted moments of the points."""
    ess = _effective_size(weights)
    share = (ess / (ess + _OLD_PROPOSAL_ESS))[:, None, None]
    mean = np.einsum("rn,ni->ri", weights, z)
    offsets = z[None] - mean[:, None]
    covariance = (weights[..., None] * offsets).mT @ offsets
    covariance = share * covariance + (1 - share) * np.eye(z.shape[1])
    centre = proposal.centre + np.einsum("rij,rj->ri", proposal.factor, mean)
    return _Proposal(centre, proposal.factor @ np.linalg.cholesky(covariance))


def _quantiles(values: np.ndarray, weights: np.ndarray, variant: int) -> Quantiles:
    """Smoothed quantiles, kept within one standard error of the empirical ones.

    That bounds the bias of smoothing in a far tail, and at a step in the target's density. The
    variance of the empirical ``F(x)`` is ``sum(w**2 ([X <= x] - F)**2)``.
    """
    order = np.argsort(values)
    values, weights = values[order], weights[order]
    cdf, squares = np.cumsum(weights) - weights / 2, np.cumsum(weights**2) - weights**2 / 2
    error = np.sqrt((1 - cdf) ** 2 * squares + cdf**2 * (squares[-1] - squares))
    lowest, highest = (
        partial(np.interp, xp=np.maximum.accumulate(cdf + shift), fp=values)
        for shift in (error, -error)
    )
    if variant:
        return highest if variant > 0 else lowest
    if np.any(values[1:] == values[:-1]):  # a value has mass, so there is no density to smooth
        return partial(np.interp, xp=cdf, fp=values)
    smooth = smooth_quantiles(values, weights, _SMOOTHING)
    return lambda p: np.clip(smooth(p), lowest(p), highest(p))


def _log_t_density(squared_radius: np.ndarray, dimension: int) -> np.ndarray:
    """That of the standard multivariate t, but for a constant."""
    return -(_DEGREES_OF_FREEDOM + dimension) / 2 * np.log1p(squared_radius / _DEGREES_OF_FREEDOM)


def _misses_a_peak(
    density: LogPosterior, proposal: _Proposal, rows: np.ndarray, log_largest: np.ndarray
) -> np.ndarray:
    """For each of ``rows``, whether a point at a prior's peak would far outweigh all its points.

    A narrow prior with heavy tails that conflicts with the data gives a second mode, which can lie
    between the points. The other coordinates are put at their conditional means.
    """
    centre, factor = proposal.centre[rows], proposal.factor[rows]
    axes, covariance = (
        density.space.transform(take(density.limits, rows)).axes(),
        factor @ factor.mT,
    )
    misses = np.zeros(len(rows), bool)
    for n, (prior, span) in enumerate(
        zip(density.priors, density.space.layout.ranges, strict=True)
    ):
        for value in (*peaks(prior, span), *np.ravel(getattr(prior, "loc", ()))):
            with np.errstate(all="ignore"):
                offset = axes[n].coordinate(np.full(len(rows), value), np) - centre[:, n]
                u = centre + covariance[:, n] * (offset / covariance[:, n, n])[:, None]
                log_q = _log_t_density(offset**2 / covariance[:, n, n], len(axes))
                log_weight = -values_at(density.problems(), u, rows) - log_q
            misses |= np.isfinite(log_weight) & (log_weight > log_largest + np.log(_FAR_HEAVIER))
    return misses


class ImportanceSample(Draws):
    """Each row's weighted points, as ``[row, block, point]``, with their diagnostics."""

    def __init__(
        self, density: LogPosterior, mode: Optimum, generators: Sequence[np.random.Generator]
    ) -> None:
        self.density, (count, dimension) = density, mode.u.shape
        z = _standard_points(dimension)[0]
        factor = covariance_factor(mode) @ _rotations(generators, dimension)
        proposal, weights = _Proposal(mode.u.copy(), factor), np.full((count, _POINTS), np.nan)
        self.ess, self.pareto_k, log_largest = np.full((3, count), np.nan)
        rows = np.flatnonzero(succeeded(mode.status))
        for adaptations in range(_MOST_ADAPTATIONS + 1):
            if adaptations:
                old = _Proposal(proposal.centre[rows], proposal.factor[rows])
                proposal.centre[rows], proposal.factor[rows] = _matched(old, z, weights[rows])
            if not len(rows):
                break
            weights[rows], log_largest[rows] = self._weights(proposal, rows)
            self.ess[rows] = _effective_size(weights[rows])
            self.pareto_k[rows] = pareto_k(weights[rows])
            rows = rows[(self.ess[rows] < _GOOD_ESS) | (self.pareto_k[rows] > WORST_PARETO_K)]
        self.misses_a_peak = np.zeros(count, bool)
        if len(rows := np.flatnonzero(np.isfinite(log_largest))):
            self.misses_a_peak[rows] = _misses_a_peak(density, proposal, rows, log_largest[rows])
        is_sound = (
            (self.ess >= _LEAST_ESS) & (self.pareto_k <= WORST_PARETO_K) & ~self.misses_a_peak
        )
        verdict = np.where(is_sound, Status.CONVERGED, Status.SUSPECT)
        super().__init__(
            density,
            np.where(succeeded(mode.status), verdict, mode.status),
            proposal.points(z).reshape(count, _BLOCKS, -1, dimension),
            weights.reshape(count, _BLOCKS, -1),
        )

    def _weights(self, proposal: _Proposal, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The normalised weights of some rows, and the log of the largest before normalising."""
        z, log_q = _standard_points(proposal.centre.shape[1])
        objective, shared, data, width = self.density.problems()
        inputs = Take(proposal, rows), Take(data, rows)
        log_p = map_rows(
            log_density_kernel, (objective,), (shared, z), *inputs, width=width * _POINTS
        )
        log_weights = np.where(np.isfinite(log_p), log_p - log_q, -np.inf)
        with np.errstate(invalid="ignore"):
            weights = np.exp(log_weights - log_weights.max(1, keepdims=True))
            weights[weights < _NEGLIGIBLE_WEIGHT * weights.mean(1, keepdims=True)] = 0.0
            return weights / weights.sum(1, keepdims=True), log_weights.max(1)

    def _target_errors(self) -> np.ndarray:
        """An error at a point is multiplied by its weight, so light points need little accuracy."""
        with np.errstate(divide="ignore"):
            return super()._target_errors() / np.minimum(self.weights.ravel() * _POINTS, 1.0)

    def _standard_error(self, weights: np.ndarray, values: np.ndarray) -> np.ndarray:
        centred = values - np.sum(weights * values, (1, 2), keepdims=True)
        return np.sum(weights * centred, 2).std(1, ddof=1) * np.sqrt(_BLOCKS)

    def quantiles(self, target: Functional, variant: int = 0) -> Iterator[tuple[int, Quantiles]]:
        for row, (linked, weights) in enumerate(
            zip(self.linked(target), self.weights, strict=True)
        ):
            values = linked[weights > 0]
            if len(values) and not np.isnan(values).any():
                yield row, _quantiles(values, weights[weights > 0], variant)

    @np.errstate(all="ignore")
    def params_rest_on_tail(self) -> np.ndarray:
        columns = np.where(self.weights > 0, np.moveaxis(self.draws, -1, 0), 0.0)
        return np.stack([self._few_dominate(column) for column in columns], 1)

    def warning(self, row: int) -> str:
        if self.misses_a_peak[row]:
            return (
                "The posterior has a second mode at the peak of a prior, which importance sampling "
                "does not cover. The prior may conflict with the data: widen it."
            )
        return (
            f"Importance sampling does not suit this posterior. Its {_POINTS:,} points are worth "
            f"{self.ess[row]:.0f} independent draws, where {_LEAST_ESS} are needed, and the Pareto "
            f"k of their weights is {self.pareto_k[row]:.2f}, where at most {WORST_PARETO_K} is "
            'safe. Use method="nuts" or "quadrature".'
        )
