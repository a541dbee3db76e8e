"""The posterior of one target for a batch of data sets, which is all that a loss is given."""

from collections.abc import Callable

import numpy as np

from jssr._errors import InputError
from jssr._estimation.status import succeeded
from jssr._inference.bayes.approximation import Approximation
from jssr._inference.bayes.integrands import LOWEST_LOG, Integrand, Mean, log_moment
from jssr._inference.bayes.quantiles import bounds_at, shortest_probabilities
from jssr._model.evaluate import linked_at
from jssr._model.functional import Functional
from jssr._model.links import LINKS, LOGIT, Link
from jssr._runtime.arrays import Array, namespace


def _log_probability_minus_one(logit: Array) -> Array:
    """``log(p) - 1``. The offset keeps a log near 0 from being judged by its relative error."""
    return -namespace(logit).logaddexp(0.0, -logit) - 1


class TargetPosterior:
    """What ``Loss.estimate`` is given. Each method returns an array with a row for each data set.

    A function that is passed to one takes the target's values elementwise, in ``jax.numpy``.
    """

    def __init__(self, approximation: Approximation, target: Functional, variant: int = 0) -> None:
        self._approximation, self._target, self._variant = approximation, target, variant
        #: The functions whose means have been taken, for ``_rests_on_tail``.
        self._integrands: list[Integrand] = []
        #: Known reasons why an estimate is NaN, for the error message.
        self._reasons: list[str] = []

    def _mean(
        self, function: Callable[[Array], Array], in_logs: bool, link: Link | None = None
    ) -> Mean:
        """The posterior mean of ``function``, or with ``in_logs`` of its exponential.

        ``function`` takes the target, or the linked target if ``link`` is the identity.
        """
        self._integrands.append(Integrand(function, link or self._target.link, in_logs))
        with np.errstate(all="ignore"):
            return self._approximation.mean(self._target, self._integrands[-1], self._variant)

    def _moment(self, power: int) -> np.ndarray:
        """``E[target**power]``, through logs if the target is positive."""
        if self._target.link.lower < 0:
            return self.mean(lambda value: value**power)
        log_scale, factor = self._mean(log_moment(power=float(power)), True)
        return np.exp(log_scale) * factor  # an approximate mean may be negative, and is not hidden

    def _mean_log(self) -> np.ndarray:
        """``E[log target]``. A probability's log is taken from its logit, to avoid underflow."""
        if self._target.link == LOGIT:
            return self._mean(_log_probability_minus_one, False, LINKS["identity"]).factor + 1
        return self.mean(lambda value: namespace(value).log(value))

    def mean(self, function: Callable[[Array], Array] | None = None) -> np.ndarray:
        """A posterior mean.

        Args:
            function: The function of the target to average. With none, the target itself.

        Returns:
            ``E[function(target)]``, for each data set.
        """
        return self._moment(1) if function is None else self._mean(function, False).factor

    def log_mean_exp(self, function: Callable[[Array], Array]) -> np.ndarray:
        """The log of a posterior mean, with no overflow.

        Args:
            function: The log of the function of the target to average.

        Returns:
            ``log E[exp(function(target))]``, for each data set.
        """
        log_scale, factor = self._mean(function, True)
        with np.errstate(all="ignore"):
            return log_scale + np.log(factor)

    def quantile(self, p: float) -> np.ndarray:
        """A posterior quantile.

        Args:
            p: Between 0 and 1.

        Returns:
            The value that the target is below with probability ``p``, for each data set.

        Raises:
            InputError: The method approximates only means, as Lindley's does, or ``p`` is not
                allowed.
        """
        if not 0 < p < 1:
            raise InputError(f"A quantile needs a probability between 0 and 1, not {p!r}.")
        return self._bounds(np.array([p]), False)[0]

    def _bounds(self, p: np.ndarray, shortest: bool) -> np.ndarray:
        """The quantiles at ``p``, as ``[bound, row]``.

        With ``shortest``, the ends of the shortest interval of probability ``p[1] - p[0]`` instead.
        """
        link, linked = self._target.link, np.full((len(p), len(self._approximation.status)), np.nan)
        for row, quantiles in self._approximation.quantiles(self._target, self._variant):
            ends = shortest_probabilities(quantiles, p[1] - p[0], link) if shortest else p
            linked[:, row] = bounds_at(quantiles, ends)
        return link.inverse(linked)

    def _variance(self) -> np.ndarray:
        """``E[R**2] - E[R]**2``. Near 1 it is computed from ``1 - R``, to avoid cancellation."""
        mean = self.mean()
        variance = self._moment(2) - mean**2
        if self._target.link == LOGIT and (mean > 0.5).any():
            failure = TargetPosterior(self._approximation, self._target.complement())
            variance = np.where(mean > 0.5, failure._moment(2) - failure.mean() ** 2, variance)
        return variance

    def _rests_on_tail(self) -> np.ndarray:
        """For each row, whether the far tail dominates any mean that has been taken so far."""
        flags = (self._approximation.rests_on_tail(self._target, g) for g in self._integrands)
        with np.errstate(all="ignore"):
            return np.any([np.zeros(len(self._approximation.status), bool), *flags], 0)


class BalancedPosterior(TargetPosterior):
    """The mixture ``weight * (point mass at m) + (1 - weight) * posterior``.

    Here ``m`` is the maximum likelihood estimate. The posterior mean of a balanced loss is the mean
    of the plain loss under this mixture, so every loss has a balanced form.
    """

    def __init__(self, posterior: TargetPosterior, weight: float) -> None:
        # The lists are shared, so that the caller finds this one's means and troubles in its own.
        vars(self).update(vars(posterior))
        self._posterior, self._weight = posterior, weight
        fits = self._approximation.fits
        self._linked_mle = linked_at(fits.space, self._target, fits.optimum.u, fits.limits).value
        if (np.isnan(self._linked_mle) & succeeded(self._approximation.status)).any():
            self._reasons.append(
                "A balanced loss needs the maximum likelihood estimate, and there is none."
            )

    def _mean(
        self, function: Callable[[Array], Array], in_logs: bool, link: Link | None = None
    ) -> Mean:
        plain = self._posterior._mean(function, in_logs, link)
        at_mle = Integrand(function, link or self._target.link, in_logs).at(self._linked_mle)
        log_scale = np.maximum(np.maximum(plain.log_scale, at_mle.log_scale), LOWEST_LOG)
        components = (1 - self._weight, plain), (self._weight, at_mle)
        factor = sum(w * np.exp(g.log_scale - log_scale) * g.factor for w, g in components)
        return Mean(log_scale, factor)

    def _bounds(self, p: np.ndarray, shortest: bool) -> np.ndarray:
        """The mixture's quantile is ``m``, clipped to lie between two of the posterior's."""

        def quantile(point_mass_below: float) -> np.ndarray:
            rescaled = np.clip((p - point_mass_below) / (1 - self._weight), 0, 1)
            return self._posterior._bounds(rescaled, False)

        mle = self._target.link.inverse(self._linked_mle)
        return np.clip(mle, quantile(self._weight), quantile(0.0))
