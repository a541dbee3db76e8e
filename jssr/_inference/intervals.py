"""The delta method, the bootstraps, and the table of all the built-in interval methods."""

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
    """The delta method on the link's scale."""

    name, _linearises = "logit", True
    remedy = (
        'The delta method gives it no variance here. Use "bootstrap-percentile" or jssr.posterior.'
    )

    def bounds(self, estimate: TargetEstimate, p: np.ndarray) -> np.ndarray:
        return estimate.link.inverse(normal_bounds(estimate.linked, estimate.linked_stderr, p))

    def cdf(self, estimate: TargetEstimate, linked: np.ndarray) -> np.ndarray:
        return normal_probability((linked - estimate.linked) / estimate.linked_stderr)


class Transformed(Delta):
    name = "transformed"


class Wald(Delta):
    name = "wald"

    def bounds(self, estimate: TargetEstimate, p: np.ndarray) -> np.ndarray:
        return normal_bounds(estimate.value, estimate.stderr, p)

    def cdf(self, estimate: TargetEstimate, linked: np.ndarray) -> np.ndarray:
        gap = estimate.link.inverse(linked) - estimate.value
        return normal_probability(gap / estimate.stderr)


class BootstrapPercentile(IntervalMethod):
    name, _needs = "bootstrap-percentile", frozenset({"linked"})

    def bounds(self, estimate: TargetEstimate, p: np.ndarray) -> np.ndarray:
        return estimate.link.inverse(bootstrap.quantiles(estimate.resampled(), p[:, None]))


class BootstrapNormal(IntervalMethod):
    """The estimate, give or take a multiple of the resamples' standard deviation."""

    name, _needs = "bootstrap-normal", frozenset({"linked"})

    def bounds(self, estimate: TargetEstimate, p: np.ndarray) -> np.ndarray:
        values = np.ma.masked_invalid(estimate.link.inverse(estimate.resampled()))
        return normal_bounds(estimate.value, values.std(1, ddof=1).filled(np.nan), p)


class BootstrapT(IntervalMethod):
    name, _needs, _allows_for_extremes = "bootstrap-t", frozenset({"linked", "stderr"}), True

    def _pivots(self, estimate: TargetEstimate, resamples: Resamples) -> tuple[np.ndarray, ...]:
        """Where only a threshold is free there is no standard error, and none is needed."""
        bare = estimate._analysis.at_the_data & np.isnan(estimate.linked_stderr)
        errors = resamples.linked - estimate._at_fit.value[:, None]
        pivots = np.where(errors == 0, 0.0, errors / np.where(bare[:, None], 1.0, resamples.stderr))
        return pivots, np.where(bare, 1.0, estimate.linked_stderr)

    def bounds(self, estimate: TargetEstimate, p: np.ndarray) -> np.ndarray:
        pivots, stderr = self._pivots(estimate, estimate._resamples(self._needs))
        linked = estimate.linked - stderr * bootstrap.quantiles(pivots, 1 - p[:, None])
        return estimate.link.inverse(linked)

    def _failed(self, estimate: TargetEstimate, resamples: Resamples) -> np.ndarray:
        return np.isnan(self._pivots(estimate, resamples)[0])


class BiasCorrected(IntervalMethod):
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
    if isinstance(method, IntervalMethod):
        return method
    if isinstance(method, type) and issubclass(method, IntervalMethod):
        raise InputError(
            f"The method is the class {method.__name__}. Call it: {method.__name__}()."
        )
    one_of("interval method", method, INTERVALS)
    return INTERVALS[str(method)]
