"""The delta method, the bootstrap intervals, and the table of all the built-in methods.

Below, ``psi_hat`` is the estimate on the link's scale, ``se`` its standard error and ``z_p`` the
normal quantile, and a star marks a resample. Each formula is for the bound that exceeds the target
with confidence ``p``. For the bootstraps, see Efron and Tibshirani (1993, An Introduction to the
Bootstrap).
"""

import numpy as np

from jssr._errors import InputError, one_of
from jssr._inference import bootstrap
from jssr._inference.automatic import Automatic
from jssr._inference.bootstrap import Resamples
from jssr._inference.bounds import normal_bounds, normal_probability
from jssr._inference.interval_method import IntervalMethod as IntervalMethod
from jssr._inference.likelihood.calibration import Calibrated
from jssr._inference.likelihood.profile import ProfileLikelihood, RStar
from jssr._inference.pivots import Pivot
from jssr._inference.target_estimate import TargetEstimate
from jssr._runtime.arrays import Array


class Delta(IntervalMethod):
    """The delta method on the link's scale: ``psi_hat + z_p se``."""

    name, _linearises, _needs_gradient = "logit", True, True
    remedy = (
        'The delta method gives it no variance here. Use "bootstrap-percentile" or jssr.posterior.'
    )

    def bounds(self, estimate: TargetEstimate, p: np.ndarray) -> np.ndarray:
        return estimate.link.inverse(normal_bounds(estimate.linked, estimate.linked_stderr, p))

    def cdf(self, estimate: TargetEstimate, linked: np.ndarray) -> np.ndarray:
        return normal_probability((linked - estimate.linked) / estimate.linked_stderr)


class Transformed(Delta):
    """The same, by a name that also suits a target whose link is not the logit."""

    name = "transformed"


class Wald(Delta):
    """The delta method on the target's own scale. Its bounds may leave the target's range."""

    name = "wald"

    def bounds(self, estimate: TargetEstimate, p: np.ndarray) -> np.ndarray:
        return normal_bounds(estimate.value, estimate.stderr, p)

    def cdf(self, estimate: TargetEstimate, linked: np.ndarray) -> np.ndarray:
        gap = estimate.link.inverse(linked) - estimate.value
        return normal_probability(gap / estimate.stderr)


class _Bootstrap(IntervalMethod):
    """The bootstrap is inconsistent where the gradient is zero or jumps, as the delta method is.

    At a peak, for one, every resample's estimate lies below the true value.
    """

    _needs_gradient = True


class BootstrapPercentile(_Bootstrap):
    """The quantile ``p`` of ``psi_hat*``."""

    name, _needs = "bootstrap-percentile", frozenset({"linked"})

    def bounds(self, estimate: TargetEstimate, p: np.ndarray) -> np.ndarray:
        return estimate.link.inverse(bootstrap.quantiles(estimate.resampled(), p[:, None]))


class BootstrapNormal(_Bootstrap):
    """The estimate plus ``z_p`` standard deviations of the resamples, on the target's own scale."""

    name, _needs = "bootstrap-normal", frozenset({"linked"})

    def bounds(self, estimate: TargetEstimate, p: np.ndarray) -> np.ndarray:
        values = np.ma.masked_invalid(estimate.link.inverse(estimate.resampled()))
        return normal_bounds(estimate.value, values.std(1, ddof=1).filled(np.nan), p)


class BootstrapT(_Bootstrap):
    """``psi_hat - se t``, with ``t`` the quantile ``1 - p`` of ``(psi_hat* - psi_hat) / se*``."""

    name, _needs, _allows_for_extremes = "bootstrap-t", frozenset({"linked", "stderr"}), True

    def _pivots(self, estimate: TargetEstimate, resamples: Resamples) -> tuple[np.ndarray, ...]:
        """Each resample's ``t``, and each row's ``se``.

        Where only a threshold is free there is no standard error. None is needed, so 1 stands in.
        """
        no_stderr = estimate._analysis.threshold_at_extreme & np.isnan(estimate.linked_stderr)
        errors = resamples.linked - estimate._at_fit.value[:, None]
        stderrs = np.where(no_stderr[:, None], 1.0, resamples.stderr)
        pivots = np.where(errors == 0, 0.0, errors / stderrs)
        return pivots, np.where(no_stderr, 1.0, estimate.linked_stderr)

    def bounds(self, estimate: TargetEstimate, p: np.ndarray) -> np.ndarray:
        pivots, stderr = self._pivots(estimate, estimate._resamples(self._needs))
        linked = estimate.linked - stderr * bootstrap.quantiles(pivots, 1 - p[:, None])
        return estimate.link.inverse(linked)

    def _failed(self, estimate: TargetEstimate, resamples: Resamples) -> np.ndarray:
        return np.isnan(self._pivots(estimate, resamples)[0])


class BiasCorrected(_Bootstrap):
    """A quantile of ``psi_hat*``, at the level that ``corrected_probabilities`` gives for ``p``."""

    name, _needs = "bootstrap-bc", frozenset({"linked"})

    def _acceleration(self, resamples: Resamples) -> Array:
        return 0.0

    def bounds(self, estimate: TargetEstimate, p: np.ndarray) -> np.ndarray:
        resamples = estimate._resamples(self._needs)
        adjusted = bootstrap.corrected_probabilities(
            resamples.linked, estimate._at_fit.value, self._acceleration(resamples), p
        )
        return estimate.link.inverse(bootstrap.quantiles(resamples.linked, adjusted))


class BCa(BiasCorrected):
    """Its acceleration is a sixth of the skewness of the linear approximation to ``psi_hat*``."""

    name, _needs = "bca", frozenset({"linked", "linear"})

    def _acceleration(self, resamples: Resamples) -> Array:
        linear = np.ma.masked_invalid(resamples.linear)
        centred = linear - linear.mean(1, keepdims=True)
        return ((centred**3).mean(1) / (centred**2).mean(1) ** 1.5 / 6).filled(0.0)


AUTO = Automatic(Delta())
EXACT_FIRST = AUTO._exact_first()

INTERVALS: dict[str, IntervalMethod] = {
    method.name: method
    for method in (
        Wald(),
        Delta(),
        Transformed(),
        ProfileLikelihood(),
        RStar(),
        BootstrapPercentile(),
        BootstrapT(),
        BootstrapNormal(),
        BiasCorrected(),
        BCa(),
        Calibrated(),
        Pivot(),
        AUTO,
    )
}


def as_interval_method(method: object) -> IntervalMethod:
    """The method that a user has given, either by its name or as an instance."""
    if isinstance(method, IntervalMethod):
        return method
    if isinstance(method, type) and issubclass(method, IntervalMethod):
        raise InputError(
            f"The method is the class {method.__name__}. Call it: {method.__name__}()."
        )
    one_of("interval method", method, INTERVALS)
    return INTERVALS[str(method)]
