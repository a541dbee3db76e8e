"""Lindley's approximation of a posterior mean.

Let ``L`` be the log-likelihood, ``rho`` the log prior, and ``sigma`` the inverse of the matrix
``-L_ij``. Subscripts are partial derivatives at the maximum likelihood estimate, and repeated ones
are summed. Then, with an error of order 1 / n**2,

    E[g] = g + (g_ij / 2 + g_i rho_j) sigma_ij + L_ijk sigma_ij sigma_kl g_l / 2.

In the expansion about the posterior mode, ``L`` is the log posterior and ``rho`` is 0. Collecting
the terms in the gradient of ``g`` gives the form that is computed here:

    E[g] = g + g_ij sigma_ij / 2 + g_l shift_l,
    shift_l = rho_j sigma_lj + L_ijk sigma_ij sigma_kl / 2.

``shift`` does not depend on ``g``, so one set of third derivatives serves every target and loss.

The result depends on the parameterisation, though not on a linear change of it. To expand in the
parameters, the variables are ``v = (theta - theta_hat) / (d theta / d u)``, in which ``sigma`` is
the inverse Hessian that the search in ``u`` has already found. To expand in the unconstrained
coordinates, as ``tierney_kadane`` does, they are ``v = u - u_hat``.

Source: Lindley (1980), "Approximate Bayesian methods".
"""

from typing import Any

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


def lindley_kernel(
    objective: NegativeLogPosterior,
    at_mode: bool,
    shared: Any,
    u: DeviceArray,
    sigma: DeviceArray,
    row: Any,
) -> DeviceArray:
    """``shift`` for one row, about the point ``u``; NaN if the prior is zero there."""
    transform, u_hat = objective.transform(shared, row), list(u)
    theta_hat = transform.natural(u_hat)
    dtheta_du = [jnp.exp(log) for log in transform.log_jacobians(u_hat)]

    def theta(v: Scalars) -> list[DeviceArray]:
        if objective.in_coordinates:
            return transform.natural([centre + t for centre, t in zip(u_hat, v, strict=True)])
        return [centre + d * t for centre, d, t in zip(theta_hat, dtheta_du, v, strict=True)]

    def log_prior(v: Scalars) -> DeviceArray:
        return objective.log_prior(shared, row, transform.coordinates(theta(v)), theta(v))

    def log_density(v: Scalars) -> DeviceArray:
        log_likelihood = -Misfit(objective.layout).of(transform.bind(theta(v)), row.data)
        return log_likelihood + log_prior(v) if at_mode else log_likelihood

    origin = list(jnp.zeros_like(u))
    l_ijk = third_order(log_density, origin)
    rho_j = jnp.zeros_like(u) if at_mode else jacobian(log_prior, origin)
    prior_term = jnp.einsum("j,lj->l", rho_j, sigma)
    skewness_term = jnp.einsum("ijk,ij,kl->l", l_ijk, sigma, sigma) / 2
    return jnp.where(jnp.isfinite(log_prior(origin)), prior_term + skewness_term, jnp.nan)


class LindleyExpansion(Approximation):
    """The expansion about each row's regular maximum; NaN for a row that has none.

    Args:
        density: The posterior density.
        centre: The maximum of the likelihood, or with ``at_mode`` that of the posterior.
        at_mode: Whether ``L`` includes the log prior.
        in_coordinates: Expand in the unconstrained coordinates, not in the parameters.
    """

    def __init__(
        self, density: LogPosterior, centre: Optimum, at_mode: bool, in_coordinates: bool = False
    ) -> None:
        self.density, self.u, self._in_coordinates = density, centre.u, in_coordinates
        regular = centre.status == Status.CONVERGED
        self.sigma = np.where(regular[:, None, None], centre.inverse, np.nan)
        self.shift = self._shift(at_mode)
        undefined = regular & np.isnan(self.shift).any(1)
        self.status = np.where(undefined, Status.UNDEFINED, centre.status)
        self._transform = density.space.transform(density.limits)
        #: ``theta'' / theta'`` for each parameter, as a function of its coordinate.
        self._nonlinearity = np.stack(self._transform.log_jacobian_derivatives(self.u.T), 1)
        self._linked: Memo[Functional, Linked] = Memo()

    def _shift(self, at_mode: bool) -> np.ndarray:
        """Derivatives across independent parts vanish, so each part is expanded by itself."""
        shift = np.zeros_like(self.u)
        for part in self.density.parts():
            problems = self.density.of_part(part).problems(self._in_coordinates)
            objective, shared, rows, width = problems
            block = part.positions
            u, sigma = self.u[:, block], self.sigma[:, block][:, :, block]
            shift[:, block] = map_rows(
                lindley_kernel, (objective, at_mode), shared, u, sigma, rows, width=width
            )
        return shift

    def _at_centre(self, target: Functional) -> Linked:
        """The linked target, with its gradient and Hessian in ``v``."""
        if target not in self._linked:
            u = np.where((self.status == Status.CONVERGED)[:, None], self.u, np.nan)
            linked = linked_at(self.density.space, target, u, self.density.limits, order=2)
            if not self._in_coordinates:
                # By the chain rule, the Hessian in u has this further term on its diagonal.
                diagonal = (linked.gradient * self._nonlinearity)[:, :, None] * np.eye(u.shape[1])
                linked = linked._replace(hessian=linked.hessian - diagonal)
            self._linked[target] = linked
        return self._linked[target]

    def mean(self, target: Functional, integrand: Integrand, variant: int = 0) -> Mean:
        # g is a function of the linked target y, and the index n runs over the rows.
        y, y_i, y_ij = self._at_centre(target)
        log_scale, g, g_y, g_yy = derivatives(integrand, y)
        g_i = np.einsum("n,ni->ni", g_y, y_i)
        g_ij = np.einsum("n,nij->nij", g_y, y_ij) + np.einsum("n,ni,nj->nij", g_yy, y_i, y_i)
        variance_term = np.einsum("nij,nij->n", g_ij, self.sigma) / 2
        shift_term = np.einsum("ni,ni->n", g_i, self.shift)
        return Mean(log_scale, g + variance_term + shift_term)

    def typical(self, target: Functional) -> np.ndarray:
        return np.asarray(self._at_centre(target).value)

    def params(self) -> np.ndarray:
        """The expansion of each ``g = theta_i``, which is linear in ``v`` unless ``v`` is ``u``."""
        offset = self.shift
        if self._in_coordinates:
            offset = offset + self._nonlinearity * np.einsum("nii->ni", self.sigma) / 2
        return self.density.natural(self.u) + self._transform.jacobians(self.u) * offset
