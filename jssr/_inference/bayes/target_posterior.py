"""The posterior of one target for a batch of data sets: all that a loss is given."""

from collections.abc import Callable

import numpy as np

from jssr._errors import InputError
from jssr._inference.bayes.approximation import Approximation
from jssr._inference.bayes.integrands import Integrand, Mean, log_moment
from jssr._inference.bayes.quantiles import interval_from
from jssr._model.functional import Functional
from jssr._model.links import LINKS, LOGIT, Link
from jssr._runtime.arrays import Array, namespace


def _log_of_probability_less_one(logit: Array) -> Array:
    """Less one, so that a log near 0 is not judged by its relative error."""
    return -namespace(logit).logaddexp(0.0, -logit) - 1


class TargetPosterior:
    """What ``Loss.estimate`` is given. Each method returns an array with a row for each data set.

    A function that is passed to one takes the target's values elementwise, in ``jax.numpy``.
    """

    def __init__(self, approximation: Approximation, target: Functional, variant: int = 0) -> None:
        self._approximation, self._target, self._variant = approximation, target, variant
        self._integrands: list[Integrand] = []
        #: Why a loss could give no estimate, where it knows.
        self._troubles: list[str] = []

    def _mean(
        self, function: Callable[[Array], Array], in_logs: bool, link: Link | None = None
    ) -> Mean:
        """``function`` takes the target; with the identity for ``link``, the linked target."""
        self._integrands.append(Integrand(function, link or self._target.link, in_logs))
        with np.errstate(all="ignore"):
            return self._approximation.mean(self._target, self._integrands[-1], self._variant)

    def _moment(self, power: int) -> np.ndarray:
        if self._target.link.lower < 0:
            return self.mean(lambda value: value**power)
        log_scale, factor = self._mean(log_moment(power=float(power)), True)
        return np.exp(log_scale) * factor  # an approximate mean may be negative, and is not hidden

    def _mean_log(self) -> np.ndarray:
        """That of a probability is taken from its logit, which does not underflow."""
        if self._target.link == LOGIT:
            return self._mean(_log_of_probability_less_one, False, LINKS["identity"]).factor + 1
        return self.mean(lambda value: namespace(value).log(value))

    def mean(self, function: Callable[[Array], Array] | None = None) -> np.ndarray:
        """A posterior mean.

        Args:
            function: Of the target. With none, the target itself.

        Returns:
            ``E[function(target)]``, for each data set.
        """
        return self._moment(1) if function is None else self._mean(function, False).factor

    def log_mean_exp(self, function: Callable[[Array], Array]) -> np.ndarray:
        """The log of a posterior mean, with no overflow.

        Args:
            function: Of the target: the log of what is averaged.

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
        """``[bound, row]``; with ``shortest``, the shortest interval of the same probability."""
        link, found = self._target.link, np.full((len(p), len(self._approximation.status)), np.nan)
        for row, quantiles in self._approximation.quantiles(self._target, self._variant):
            found[:, row] = interval_from(quantiles, p, link if shortest else None)
        return link.inverse(found)

    def _variance(self) -> np.ndarray:
        """Of a probability, from the smaller of it and its complement, which loses fewer digits."""
        mean = self.mean()
        variance = self._moment(2) - mean**2
        if self._target.link == LOGIT and (mean > 0.5).any():
            other = TargetPosterior(self._approximation, self._target.complement())
            variance = np.where(mean > 0.5, other._moment(2) - other.mean() ** 2, variance)
        return variance

    def _rests_on_tail(self) -> np.ndarray:
        """Rows in which any mean that has been taken does."""
        each = (self._approximation.rests_on_tail(self._target, g) for g in self._integrands)
        with np.errstate(all="ignore"):
            return np.any([np.zeros(len(self._approximation.status), bool), *each], 0)
