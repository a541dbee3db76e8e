"""Tierney and Kadane's approximation of a posterior mean: a ratio of two Laplace integrals.

Let ``f`` be the negative log posterior and ``f* = f - log g``, for a positive function ``g``. Then
``E[g]`` is the integral of ``exp(-f*)`` over that of ``exp(-f)``, and Laplace's method gives

    E[g] = sqrt(det H / det H*) exp(min f - min f*),

where ``H`` and ``H*`` are the Hessians at the two minima. The leading errors of the integrals
cancel, which leaves one of order 1 / n**2. Both are taken in the unconstrained coordinates.

The parameters' means, and that of a ``g`` that is not positive, come from Lindley's expansion about
the same mode and in the same coordinates, whose error is of the same order.

Source: Tierney and Kadane (1986), "Accurate approximations for posterior moments and marginal
densities".
"""

import jax
import numpy as np

from jssr._estimation.search import searches
from jssr._estimation.search.optimum import Optimum
from jssr._estimation.status import Status
from jssr._inference.bayes.approximation import Approximation
from jssr._inference.bayes.integrands import Integrand, Mean
from jssr._inference.bayes.lindley import LindleyExpansion
from jssr._inference.bayes.log_posterior import LogPosterior
from jssr._inference.likelihood.penalised import penalised_problems
from jssr._model.evaluate import by_rule, linked_at, linked_by
from jssr._model.functional import Functional
from jssr._numerics.optimisation.newton import Outcome
from jssr._runtime.arrays import DeviceArray, scatter
from jssr._runtime.batching import Take
from jssr._runtime.lazy import cached_property

#: Linked values at which the sign of ``g`` is tested. For R they come within 1e-13 of 0 and 1.
_SIGN_TEST_POINTS = np.arange(-30.0, 31.0, 3.0)


def _minus_log_g(linked: DeviceArray, integrand: Integrand) -> DeviceArray:
    return -integrand.log(linked)


def _is_positive(integrand: Integrand) -> bool:
    """Whether the target is positive, and ``g`` is too at points across the target's range."""
    return bool(np.all(integrand.at(_SIGN_TEST_POINTS).factor > 0)) and integrand.link.lower == 0


class TierneyKadane(Approximation):
    """The approximation about each row's posterior ``mode``, which is the minimum of ``f``."""

    def __init__(self, density: LogPosterior, mode: Optimum) -> None:
        self.density, self.mode, self.status = density, mode, mode.status

    @cached_property
    def _lindley(self) -> LindleyExpansion:
        return LindleyExpansion(self.density, self.mode, at_mode=True, in_coordinates=True)

    def mean(self, target: Functional, integrand: Integrand, variant: int = 0) -> Mean:
        if integrand.in_logs:
            return Mean(self._log_mean(target, integrand))
        if not _is_positive(integrand):
            return self._lindley.mean(target, integrand)
        return Mean(0.0, np.exp(self._log_mean(target, integrand)))

    def _log_mean(self, target: Functional, integrand: Integrand) -> np.ndarray:
        """``log E[g]``; NaN for a row in which ``f`` or ``f*`` has no regular minimum."""
        density, mode, count = self.density, self.mode, len(self.status)
        regular = np.flatnonzero(self.status == Status.CONVERGED)
        if not len(regular):
            return np.full(count, np.nan)
        f = density.problems()
        g = jax.tree.map(lambda value: np.full(count, float(value)), integrand.pinned())

        def with_rule(rule: int, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            """The log mean with the target integrated by one rule, and that rule's error."""
            f_star = penalised_problems(f, _minus_log_g, g, target, rule)
            search = searches.run_newton(f_star, mode.u[rows], rows)
            star = search.best
            _, error = linked_by(rule, density.space, target, 0, star.u, Take(density.limits, rows))
            with np.errstate(all="ignore"):
                log_det = np.linalg.slogdet(mode.hessian[rows])[1]
                # A search gives its Hessian in coordinates that are divided by its units.
                log_det_star = np.linalg.slogdet(star.hessian)[1] - 2 * np.log(search.unit).sum(1)
                log_mean = mode.value[rows] - star.value + (log_det - log_det_star) / 2
            return log_mean, np.where(search.outcome == Outcome.MINIMUM, error, np.inf)

        return scatter(by_rule(with_rule, target.kernel.inner.rules(), regular), regular, count)

    def typical(self, target: Functional) -> np.ndarray:
        density = self.density
        return np.asarray(linked_at(density.space, target, self.mode.u, density.limits).value)

    def params(self) -> np.ndarray:
        return self._lindley.params()
