"""Lindley's approximation of a posterior mean.

With ``L`` the log-likelihood, ``rho`` the log prior and ``sigma`` the inverse of ``-L_ij``, all at
the maximum likelihood estimate,

    E[g] = g + (g_ij / 2 + g_i rho_j) sigma_ij + L_ijk sigma_ij sigma_kl g_l / 2.

At the posterior mode, ``L`` stands for the log posterior and the term in ``rho`` is absent. The
expansion is in the parameters themselves, each rescaled by a constant, which it is invariant to.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jssr._estimation.objective import Misfit
from jssr._estimation.optimum import Optimum
from jssr._estimation.status import Status
from jssr._inference.bayes.belief import Belief
from jssr._inference.bayes.losses import Mean, Moment
from jssr._inference.bayes.target import NegativeLogPosterior, Target
from jssr._model.evaluate import Linked, linked_at
from jssr._model.functional import Functional
from jssr._numerics.arrays import Array
from jssr._numerics.batching import map_rows
from jssr._numerics.derivatives import Scalars, jacobian, third_order


class Expansion(NamedTuple):
    """The posterior's mean offset and covariance, to the order of Lindley's approximation."""

    shift: Array
    sigma: Array


def lindley_kernel(
    objective: NegativeLogPosterior, at_mode: bool, shared: Any, u: Array, sigma: Array, row: Any
) -> Array:
    """The part of the expansion that multiplies the gradient of ``g``."""
    chart, centre = objective.chart(shared, row), list(u)
    theta, slopes = chart.natural(centre), [jnp.exp(s) for s in chart.log_slopes(centre)]

    def parameters(v: Scalars) -> list[Array]:
        if objective.jacobian:  # an expansion in the unconstrained coordinates
            return chart.natural([c + t for c, t in zip(centre, v, strict=True)])
        return [c + slope * t for c, slope, t in zip(theta, slopes, v, strict=True)]

    def log_prior(v: Scalars) -> Array:
        return objective.log_prior(shared, row, chart.coordinates(parameters(v)), parameters(v))

    def log_density(v: Scalars) -> Array:
        log_likelihood = -Misfit(objective.layout).of(chart.bind(parameters(v)), row[0])
        return log_likelihood + log_prior(v) if at_mode else log_likelihood

    origin = list(jnp.zeros_like(u))
    third = third_order(log_density, origin)
    rho = jnp.zeros_like(u) if at_mode else jacobian(log_prior, origin)
    shift = jnp.einsum("j,ij->i", rho, sigma) + jnp.einsum("ijk,ij,kl->l", third, sigma, sigma) / 2
    return jnp.where(jnp.isfinite(log_prior(origin)), shift, jnp.nan)


def expand(
    target: Target, centre: Optimum, at_mode: bool, in_coordinates: bool = False
) -> Expansion:
    """The expansion about each regular maximum; NaN for the other rows."""
    regular = centre.status == Status.CONVERGED
    sigma, shift = np.where(regular[:, None, None], centre.inverse, np.nan), np.zeros_like(centre.u)
    for block, sides, positions in target.space.blocks():
        if positions:
            objective, shared, rows, width = target.part(
                block, sides, positions, slice(None)
            ).problems(in_coordinates)
            own = centre.u[:, positions], sigma[:, positions][:, :, positions]
            shift[:, positions] = map_rows(
                lindley_kernel, (objective, at_mode), shared, *own, rows, width=width
            )
    return Expansion(shift, sigma)


class Lindley(Belief):
    def __init__(self, target: Target, centre: Optimum, at_mode: bool) -> None:
        self.target, self.u = target, centre.u
        self.shift, self.sigma = expand(target, centre, at_mode)
        lost = (centre.status == Status.CONVERGED) & np.isnan(self.shift).any(1)
        self.status = np.where(lost, Status.UNDEFINED, centre.status)
        self._logits: dict[Functional, Linked] = {}

    def _logit(self, functional: Functional) -> Linked:
        """The logit of R, with its derivatives in the rescaled parameters."""
        if functional not in self._logits:
            target = self.target
            u = np.where((self.status == Status.CONVERGED)[:, None], self.u, np.nan)
            value, gradient, hessian = linked_at(
                target.space, functional, u, target.limits, order=2
            )
            bends = np.stack(target.space.chart(target.limits).bends(self.u.T), 1)
            self._logits[functional] = Linked(
                value, gradient, hessian - (gradient * bends)[:, :, None] * np.eye(u.shape[1])
            )
        return self._logits[functional]

    def mean(self, functional: Functional, moment: Moment) -> Mean:
        logit = self._logit(functional)
        with np.errstate(invalid="ignore"):
            first, second = moment.log_derivatives(logit.value)
            # The derivatives of g, divided by g.
            g_i = np.einsum("n,ni->ni", first, logit.gradient)
            g_ij = np.einsum("n,nij->nij", first, logit.hessian)
            g_ij += np.einsum("n,ni,nj->nij", second + first**2, logit.gradient, logit.gradient)
            factor = (
                1
                + np.einsum("nij,nij->n", g_ij, self.sigma) / 2
                + np.einsum("ni,ni->n", g_i, self.shift)
            )
            return Mean(moment.log(logit.value), factor)

    def params(self) -> np.ndarray:
        slopes = self.target.space.chart(self.target.limits).slopes(self.u)
        return self.target.natural(self.u) + slopes * self.shift
