"""What every posterior says of a target: its Bayes estimate, variance and credible intervals."""

import warnings
from typing import Any

import numpy as np

from jssr._api.cautions import warn_of_extrapolation
from jssr._api.posterior_parameters import USE_EXACT_METHOD, PosteriorParameters, status_message
from jssr._errors import ApproximationWarning, FitError, one_of
from jssr._estimation.status import Status
from jssr._inference.bayes.losses import Loss, as_loss, bayes_estimates
from jssr._inference.bayes.target_posterior import TargetPosterior
from jssr._inference.bounds import Interval, tail_probabilities
from jssr._inference.extrapolation import Evidence
from jssr._model.functional import Functional
from jssr._model.systems import as_target
from jssr._model.targets import Target

#: A weighted mean that is out of range by no more than this is clipped, as a rounding error.
_ROUNDING = 1e-12


class PosteriorTargets(PosteriorParameters):
    """The base class of ``Posterior`` and ``Posteriors``."""

    def _of(self, target: Target | None, complement: bool = False) -> TargetPosterior:
        """The posterior distribution of a target, or with ``complement`` of 1 minus it."""
        functional = self._approximation.density.space.functional(as_target(target))
        functional = functional.complement() if complement else functional
        if not self._batched and self._approximation.status[0] != Status.BOUNDARY:
            self._check_extrapolation(as_target(target), functional)
        return TargetPosterior(self._approximation, functional)

    def _check_extrapolation(self, target: Target, functional: Functional) -> None:
        """Warn if a single posterior's probability rests on tails beyond the data."""
        approximation, space = self._approximation, self._approximation.density.space

        def logit(probability: Target) -> float:
            if probability is target:  # its values over the posterior are needed anyway
                return float(approximation.typical(functional)[0] * functional.kernel.sign)
            return float(approximation.typical(space.functional(probability))[0])

        evidence = Evidence(space, self._samples, logit, lambda: approximation.params()[0])
        warn_of_extrapolation(self, evidence, target, functional, 4)

    def _checked(
        self,
        values: np.ndarray,
        posterior: TargetPosterior,
        what: str,
        span: tuple[float, float] | None = None,
    ) -> np.ndarray:
        """Return ``values[..., row]``, raising or warning if any is NaN or out of range.

        The range is ``span``, or by default the target's.
        """
        status, target = self._approximation.status, posterior._target
        lower, upper = span or (target.link.lower, target.link.upper)
        if status[0] == Status.BOUNDARY and not self._batched:
            raise FitError(status_message(self.method, self._samples, self._inference, 0))
        exact = self._approximation.is_distribution
        missing = np.isnan(np.atleast_2d(values)).any(0) & np.isin(
            status, (Status.CONVERGED, Status.SUSPECT)
        )
        reason = f"The approximation {self.method!r} breaks down for {what}. {USE_EXACT_METHOD}"
        if exact:
            reason = f"{target.trouble} Or the loss is not defined for all of its values."
        reason = posterior._reasons[0] if posterior._reasons else reason
        if missing.any() and not self._batched:
            raise FitError(reason)
        if missing.any():
            message = f"{missing.sum()} of {len(status)} rows give NaN. {reason}"
            warnings.warn(message, ApproximationWarning, stacklevel=3)
        if exact:  # a sum of weights may round past an end
            inside = np.clip(values, lower, upper)
            return np.where(np.isclose(inside, values, rtol=0, atol=_ROUNDING), inside, values)
        if (outside := (values < lower) | (values > upper)).any():
            where = (
                f"in {outside.sum()} of {len(status)} rows"
                if self._batched
                else f"at {values[0]:.6g}"
            )
            warnings.warn(
                f"The approximation {self.method!r} puts {what} outside [{lower:g}, {upper:g}], "
                f"{where}; it is not clipped. {USE_EXACT_METHOD}",
                ApproximationWarning,
                stacklevel=3,
            )
        return values

    def _estimate(self, posterior: TargetPosterior, loss: Loss | None) -> Any:
        what = posterior._target.name
        values = self._checked(bayes_estimates(as_loss(loss), posterior), posterior, what)
        self._warn_of_tail(posterior._rests_on_tail(), f"The estimate of {what}", 4)
        return self._out(values)

    def estimate(self, target: Target | None = None, *, loss: Loss | None = None) -> Any:
        """The Bayes estimate of a target.

        Args:
            target: A system or any other target. With none, R for one component.
            loss: With none, the estimate is the posterior mean.

        Returns:
            A float; for a batch, an array with NaN where there is no estimate.

        Raises:
            InputError: The target does not suit the model, or the loss the method.
            FitError: A single posterior gives no estimate, as when an approximation breaks down.
        """
        return self._estimate(self._of(target), loss)

    def reliability(self, system: Target | None = None, *, loss: Loss | None = None) -> Any:
        """The Bayes estimate of R.

        Args:
            system: A system or another target. With none, R for one component.
            loss: With none, the estimate is the posterior mean.

        Returns:
            A float; for a batch, an array with NaN where there is no value.

        Raises:
            InputError: The target does not suit the model, or the loss the method.
            FitError: A single posterior gives no estimate, as when an approximation breaks down.

        Warns:
            ExtrapolationWarning: A single posterior's R rests on tails far beyond the data.
        """
        return self._estimate(self._of(system), loss)

    def failure_probability(self, system: Target | None = None, *, loss: Loss | None = None) -> Any:
        """The Bayes estimate of 1 - R, with the loss applied to 1 - R.

        Args:
            system: A system, or another target that is a probability. With none, one component.
            loss: With none, the estimate is the posterior mean.

        Returns:
            A float; for a batch, an array with NaN where there is no value.

        Raises:
            InputError: The target does not suit the model, or the loss the method.
            FitError: A single posterior gives no estimate, as when an approximation breaks down.
        """
        return self._estimate(self._of(system, complement=True), loss)

    def variance(self, system: Target | None = None) -> Any:
        """The posterior variance of R, or of any other target.

        Args:
            system: A system or another target. With none, R for one component.

        Returns:
            A float; for a batch, an array with NaN where there is no value.

        Raises:
            InputError: The target does not suit the model.
            FitError: A single posterior gives no variance, as when an approximation breaks down.
        """
        posterior = self._of(system)
        link, variance = posterior._target.link, posterior._variance()
        variance = np.maximum(variance, 0) if self._approximation.is_distribution else variance
        # The greatest variance of a variable in the target's range (Popoviciu's inequality).
        span = 0.0, (link.upper - link.lower) ** 2 / 4
        return self._out(self._checked(variance, posterior, "the variance", span))

    def numerical_error(self, system: Target | None = None, *, loss: Loss | None = None) -> Any:
        """The numerical error of a Bayes estimate.

        Args:
            system: A system or another target. With none, R for one component.
            loss: With none, the error is that of the posterior mean.

        Returns:
            For draws, the Monte Carlo standard error. For quadrature, the difference from a coarser
            grid, which usually overstates the error.

        Raises:
            InputError: The method is an approximation of means, which cannot tell its error.
        """
        target, approximation = self._of(system)._target, self._approximation
        return self._out(
            approximation.error(
                lambda n: bayes_estimates(as_loss(loss), TargetPosterior(approximation, target, n))
            )
        )

    def interval(
        self,
        system: Target | None = None,
        *,
        method: str = "equal-tailed",
        level: float = 0.95,
        side: str = "two-sided",
        failure: bool = False,
    ) -> Interval:
        """A credible interval for R, or for any other target.

        Args:
            system: A system or another target. With none, R for one component.
            method: ``"equal-tailed"``, or ``"hdi"`` for the shortest interval.
            level: Its posterior probability.
            side: ``"two-sided"``; or ``"lower"`` or ``"upper"`` for that bound alone.
            failure: Give the interval for 1 - R instead.

        Returns:
            The two bounds: floats, or for a batch arrays with NaN where there is no interval.

        Raises:
            InputError: The posterior is an approximation of means, which has no quantiles.
            FitError: The target cannot be computed over a single posterior.
        """
        one_of("interval method", method, ("equal-tailed", "hdi"))
        p, posterior = tail_probabilities(level, side), self._of(system, failure)
        tail = (1 - level) / (2 if side == "two-sided" else 1)
        if tail < self._approximation.least_tail:
            warnings.warn(
                f"The draws are too few to place a bound with a tail probability of {tail:.2g}. "
                'Lower the level, or use method="quadrature", or "nuts" with more draws.',
                ApproximationWarning,
                stacklevel=2,
            )
        bounds = posterior._bounds(p, method == "hdi" and side == "two-sided")
        return Interval(*map(self._out, self._checked(bounds, posterior, "the interval")))

    def reliability_draws(self, system: Target | None = None) -> np.ndarray:
        """R, or any other target, at each of NUTS's draws.

        Args:
            system: A system or another target. With none, R for one component.

        Returns:
            An array ``[chain, draw]``; for a batch, ``[data set, chain, draw]``.

        Raises:
            InputError: The method was not ``"nuts"``.
        """
        target = self._of(system)._target
        return self._out(target.link.inverse(self._chains.linked(target)))

    def _has_r(self, system: Target | None) -> bool:
        """Whether there is an R to report: a system is named, or the model is one pair."""
        return system is not None or len(self._samples) == 2
