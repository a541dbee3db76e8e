"""The approximation of Tierney and Kadane: a ratio of two Laplace integrals.

    E[g] = sqrt(det H / det H*) exp(f - f*),

where ``f`` is the least value of the negative log posterior, ``f*`` that of ``f - log g``, and
``H`` and ``H*`` are their Hessians. Both are taken in the unconstrained coordinates. The
parameters, and a ``g`` that is not positive, get Lindley's expansion about the same mode instead,
which is of the same order.
"""

from typing import Any

import jax
import numpy as np

from jssr._estimation.search import searches
from jssr._estimation.search.optimum import Optimum
from jssr._estimation.status import Status
from jssr._inference.bayes.approximation import Approximation
from jssr._inference.bayes.integrands import Integrand, Mean
from jssr._inference.bayes.lindley import LindleyExpansion
from jssr._inference.bayes.log_posterior import LogPosterior
from jssr._inference.likelihood.penalised import tilted_problems
from jssr._model.evaluate import by_rule, linked_at, linked_by
from jssr._model.functional import Functional
from jssr._numerics.optimisation.newton import Outcome
from jssr._runtime.arrays import DeviceArray, scatter
from jssr._runtime.batching import Take
from jssr._runtime.lazy import cached_property


def _negative_log(linked: DeviceArray, integrand: Integrand) -> DeviceArray:
    return -integrand.log(linked)


def _is_positive(integrand: Integrand) -> bool:
    """Over the whole range of the target."""
    return (
        bool(np.all(integrand.at(np.arange(-30.0, 31.0, 3.0)).factor > 0))
        and integrand.link.lower == 0
    )


class TierneyKadane(Approximation):
    def __init__(self, density: LogPosterior, mode: Optimum) -> None:
        self.density, self.mode, self.status = density, mode, mode.status

    @cached_property
    def _expansion(self) -> LindleyExpansion:
        return LindleyExpansion(self.density, self.mode, at_mode=True, in_coordinates=True)

    def mean(self, target: Functional, integrand: Integrand, variant: int = 0) -> Mean:
        if integrand.in_logs:
            return Mean(self._log_mean(target, integrand))
        if not _is_positive(integrand):
            return self._expansion.mean(target, integrand)
        return Mean(0.0, np.exp(self._log_mean(target, integrand)))

    def _log_mean(self, functional: Functional, integrand: Integrand) -> np.ndarray:
        density, mode, count = self.density, self.mode, len(self.status)
        regular = np.flatnonzero(self.status == Status.CONVERGED)
        if not len(regular):
            return np.full(count, np.nan)
        base = density.problems()
        settings = jax.tree.map(lambda value: np.full(count, float(value)), integrand.pinned())

        def run(rule: int, rows: np.ndarray) -> Any:
            found = searches.run_newton(
                tilted_problems(base, _negative_log, settings, functional, rule),
                mode.u[rows],
                rows,
            )
            error = linked_by(
                rule, density.space, functional, 0, found.best.u, Take(density.limits, rows)
            )[1]
            with np.errstate(all="ignore"):
                size = np.linalg.slogdet(found.best.hessian)[1] - 2 * np.log(found.unit).sum(1)
                log_mean = (
                    mode.value[rows]
                    - found.best.value
                    + (np.linalg.slogdet(mode.hessian[rows])[1] - size) / 2
                )
            return log_mean, np.where(found.outcome == Outcome.MINIMUM, error, np.inf)

        return scatter(by_rule(run, functional.kernel.inner.rules(), regular), regular, count)

    def typical(self, target: Functional) -> np.ndarray:
        density = self.density
        return np.asarray(linked_at(density.space, target, self.mode.u, density.limits).value)

    def params(self) -> np.ndarray:
        return self._expansion.params()
