"""The approximation of Tierney and Kadane: a ratio of two Laplace integrals.

    E[g] = sqrt(det H / det H*) exp(f - f*),

where ``f`` is the least value of the negative log posterior, ``f*`` that of ``f - log g``, and
``H`` and ``H*`` are their Hessians. Both are taken in the unconstrained coordinates.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np

from jssr._estimation import searches
from jssr._estimation.optimum import Optimum
from jssr._estimation.status import Status
from jssr._inference.bayes.belief import Belief
from jssr._inference.bayes.lindley import expand
from jssr._inference.bayes.losses import Mean, Moment
from jssr._inference.bayes.target import Target
from jssr._inference.tilted import tilted_problems
from jssr._model.evaluate import by_rule, linked_by
from jssr._model.functional import Functional
from jssr._numerics.arrays import Array
from jssr._numerics.batching import Take
from jssr._numerics.newton import Outcome


def _negative_log_moment(logit: Array, moment: Moment) -> Array:
    return -moment.log(logit, jnp)


class TierneyKadane(Belief):
    def __init__(self, target: Target, mode: Optimum) -> None:
        self.target, self.mode, self.status = target, mode, mode.status
        self._means: dict[tuple[Functional, Moment], Mean] = {}

    def mean(self, functional: Functional, moment: Moment) -> Mean:
        if (functional, moment) not in self._means:
            self._means[functional, moment] = Mean(self._log_mean(functional, moment))
        return self._means[functional, moment]

    def _log_mean(self, functional: Functional, moment: Moment) -> np.ndarray:
        target, mode = self.target, self.mode
        count = len(mode.u)
        regular = np.flatnonzero(self.status == Status.CONVERGED)
        if not len(regular):
            return np.full(count, np.nan)
        base, settings = (
            target.problems(),
            Moment(*(np.full(count, float(value)) for value in moment)),
        )

        def run(rule: int, rows: np.ndarray) -> Any:
            found = searches.run_newton(
                tilted_problems(base, _negative_log_moment, settings, functional, rule),
                mode.u[rows],
                rows,
            )
            error = linked_by(
                rule, target.space, functional, 0, found.best.u, Take(target.limits, rows)
            )[1]
            with np.errstate(all="ignore"):
                size = np.linalg.slogdet(found.best.hessian)[1] - 2 * np.log(found.unit).sum(1)
                log_mean = (
                    mode.value[rows]
                    - found.best.value
                    + (np.linalg.slogdet(mode.hessian[rows])[1] - size) / 2
                )
            return log_mean, np.where(found.outcome == Outcome.MINIMUM, error, np.inf)

        return by_rule(run, functional.kernel.inner.rules(), regular, count)

    def params(self) -> np.ndarray:
        """By Lindley's expansion about the same mode, which is of the same order."""
        target, u = self.target, self.mode.u
        shift, sigma = expand(target, self.mode, at_mode=True, in_coordinates=True)
        chart = target.space.chart(target.limits)
        slopes, bends = chart.slopes(u), np.stack(chart.bends(u.T), 1)
        return target.natural(u) + slopes * (shift + bends * np.einsum("nii->ni", sigma) / 2)
