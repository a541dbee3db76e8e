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

from jssr._estimation.criteria.objective import Misfit
from jssr._estimation.search.optimum import Optimum
from jssr._estimation.status import Status
from jssr._inference.bayes.approximation import Approximation
from jssr._inference.bayes.integrands import Integrand, Mean, derivatives
from jssr._inference.bayes.log_posterior import LogPosterior, NegativeLogPosterior
from jssr._model.evaluate import Linked, linked_at
from jssr._model.functional import Functional
from jssr._numerics.derivatives import Scalars, jacobian, third_order
from jssr._runtime.arrays import DeviceArray
from jssr._runtime.batching import map_rows
from jssr._runtime.lazy import Memo


class Expansion(NamedTuple):
    """The posterior's mean offset and covariance, to the order of Lindley's approximation."""

    shift: np.ndarray
    sigma: np.ndarray


def lindley_kernel(
    objective: NegativeLogPosterior,
    at_mode: bool,
    shared: Any,
    u: DeviceArray,
    sigma: DeviceArray,
    row: Any,
) -> DeviceArray:
    """The part of the expansion that multiplies the gradient of ``g``."""
    transform, centre = objective.transform(shared, row), list(u)
    theta, slopes = transform.natural(centre), [jnp.exp(s) for s in transform.log_slopes(centre)]

    def parameters(v: Scalars) -> list[DeviceArray]:
        if objective.jacobian:  # an expansion in the unconstrained coordinates
            return transform.natural([c + t for c, t in zip(centre, v, strict=True)])
        return [c + slope * t for c, slope, t in zip(theta, slopes, v, strict=True)]

    def log_prior(v: Scalars) -> DeviceArray:
        return objective.log_prior(shared, row, transform.coordinates(parameters(v)), parameters(v))

    def log_density(v: Scalars) -> DeviceArray:
        log_likelihood = -Misfit(objective.layout).of(transform.bind(parameters(v)), row.data)
        return log_likelihood + log_prior(v) if at_mode else log_likelihood

    origin = list(jnp.zeros_like(u))
    third = third_order(log_density, origin)
    rho = jnp.zeros_like(u) if at_mode else jacobian(log_prior, origin)
    shift = jnp.einsum("j,ij->i", rho, sigma) + jnp.einsum("ijk,ij,kl->l", third, sigma, sigma) / 2
    return jnp.where(jnp.isfinite(log_prior(origin)), shift, jnp.nan)


def expand(
    density: LogPosterior, centre: Optimum, at_mode: bool, in_coordinates: bool = False
) -> Expansion:
    """The expansion about each regular maximum; NaN for the other rows."""
    regular = centre.status == Status.CONVERGED
    sigma, shift = np.where(regular[:, None, None], centre.inverse, np.nan), np.zeros_like(centre.u)
    for submodel, sides, positions in density.factored.parts():
        if positions:
            objective, shared, rows, width = density.part(
                submodel, sides, positions, slice(None)
            ).problems(in_coordinates)
            own = centre.u[:, positions], sigma[:, positions][:, :, positions]
            shift[:, positions] = map_rows(
                lindley_kernel, (objective, at_mode), shared, *own, rows, width=width
            )
    return Expansion(shift, sigma)


class LindleyExpansion(Approximation):
    def __init__(
        self, density: LogPosterior, centre: Optimum, at_mode: bool, in_coordinates: bool = False
    ) -> None:
        self.density, self.u = density, centre.u
        self.shift, self.sigma = expand(density, centre, at_mode, in_coordinates)
        lost = (centre.status == Status.CONVERGED) & np.isnan(self.shift).any(1)
        self.status = np.where(lost, Status.UNDEFINED, centre.status)
        self._transform = density.space.transform(density.limits)
        self._bends = np.stack(self._transform.bends(self.u.T), 1)
        self._in_coordinates = in_coordinates
        self._linked: Memo[Functional, Linked] = Memo()

    def _at_centre(self, target: Functional) -> Linked:
        """The linked target, with its derivatives in the variables of the expansion."""
        if target not in self._linked:
            u = np.where((self.status == Status.CONVERGED)[:, None], self.u, np.nan)
            found = linked_at(self.density.space, target, u, self.density.limits, order=2)
            if not self._in_coordinates:
                bent = (found.gradient * self._bends)[:, :, None] * np.eye(u.shape[1])
                found = found._replace(hessian=found.hessian - bent)
            self._linked[target] = found
        return self._linked[target]

    def mean(self, target: Functional, integrand: Integrand, variant: int = 0) -> Mean:
        value, gradient, hessian = self._at_centre(target)
        log_scale, g, first, second = derivatives(integrand, value)
        g_i = np.einsum("n,ni->ni", first, gradient)
        g_ij = np.einsum("n,nij->nij", first, hessian)
        g_ij += np.einsum("n,ni,nj->nij", second, gradient, gradient)
        return Mean(
            log_scale,
            g
            + np.einsum("nij,nij->n", g_ij, self.sigma) / 2
            + np.einsum("ni,ni->n", g_i, self.shift),
        )

    def typical(self, target: Functional) -> np.ndarray:
        return np.asarray(self._at_centre(target).value)

    def params(self) -> np.ndarray:
        curve = self._in_coordinates * self._bends * np.einsum("nii->ni", self.sigma) / 2
        return self.density.natural(self.u) + self._transform.slopes(self.u) * (self.shift + curve)
