"""Confidence intervals for any target: the base class, and the methods that are built in."""

from abc import ABC, abstractmethod

import numpy as np

from jssr._errors import InputError, one_of
from jssr._inference import bootstrap, profile
from jssr._inference.bootstrap import MOST_FAILED, Resamples
from jssr._inference.bounds import normal_bounds, normal_score
from jssr._inference.target_estimate import TargetEstimate
from jssr._naming import Named


class IntervalMethod(Named, ABC):
    """A way to put confidence bounds on a target. A subclass defines ``bounds``, in NumPy.

    Attributes:
        likelihood_only: Whether it needs a fit by maximum likelihood.
        cost: Its work, very roughly, in fits, without any resamples. It sizes a study's chunks.
        remedy: What an error says when it gives no interval.
    """

    likelihood_only: bool = False
    cost: float = 0.0
    remedy: str = 'This method gives no bounds here. Use "logit" or "bootstrap-percentile".'
    #: The fields of ``Resamples`` that it is known to need, so that one pass serves all methods.
    _needs: frozenset[str] = frozenset()
    #: Whether it allows for a threshold that is estimated by the least or the greatest value.
    _allows_for_extremes = False

    @property
    def name(self) -> str:
        """Its label in tables."""
        return repr(self).removesuffix("()")

    @abstractmethod
    def bounds(self, estimate: TargetEstimate, p: np.ndarray) -> np.ndarray:
        """Confidence bounds for every data set of a batch; a single fit is a batch of one.

        Args:
            estimate: The estimates, their standard errors and, on request, their resamples.
            p: Probabilities between 0 and 1. The target lies below a bound with confidence ``p``.

        Returns:
            An array ``[probability, data set]`` on the target's own scale; NaN for no bound.
        """

    def check(self, estimate: TargetEstimate) -> None:
        """Override it to refuse a model or a kind of sample.

        Args:
            estimate: What ``bounds`` would be given.

        Raises:
            InputError: The method does not apply.
        """
        return

    def _failed(self, estimate: TargetEstimate, resamples: Resamples) -> np.ndarray:
        """``[data set, resample]``: those that it cannot use."""
        return np.isnan(resamples.linked)


class Delta(IntervalMethod):
    """The delta method on the link's scale."""

    name = "logit"
    remedy = (
        'The delta method gives it no variance here. Use "bootstrap-percentile" or jssr.posterior.'
    )

    def bounds(self, estimate: TargetEstimate, p: np.ndarray) -> np.ndarray:
        return estimate.link.inverse(normal_bounds(estimate.linked, estimate.linked_stderr, p))


class Transformed(Delta):
    name = "transformed"


class Wald(Delta):
    name = "wald"

    def bounds(self, estimate: TargetEstimate, p: np.ndarray) -> np.ndarray:
        return normal_bounds(estimate.value, estimate.stderr, p)


class ProfileLikelihood(IntervalMethod):
    name, likelihood_only, cost = "profile", True, 30.0
    remedy = (
        'The likelihood could not be maximised for some value near a bound. Use "logit" or "bca".'
    )
    _modified = False

    def bounds(self, estimate: TargetEstimate, p: np.ndarray) -> np.ndarray:
        curve = profile.Profile(
            estimate._fits, estimate._functional, estimate._at_fit, self._modified
        )
        return estimate.link.inverse(curve.linked_at(normal_score(p)))


class RStar(ProfileLikelihood):
    name, _modified = "rstar", True
    remedy = (
        "r* does not hold here: the maximum for some value near a bound is not regular, or the "
        'maximum itself is on a boundary. Use "logit".'
    )

    def check(self, estimate: TargetEstimate) -> None:
        profile.check_regular(estimate._fits.space, estimate._fits.data)


class BootstrapPercentile(IntervalMethod):
    name, _needs = "bootstrap-percentile", frozenset({"linked"})

    def bounds(self, estimate: TargetEstimate, p: np.ndarray) -> np.ndarray:
        return estimate.link.inverse(bootstrap.quantiles(estimate.resampled(), p[:, None]))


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


class BCa(IntervalMethod):
    name, _needs = "bca", frozenset({"linked", "linear"})

    def bounds(self, estimate: TargetEstimate, p: np.ndarray) -> np.ndarray:
        resamples = estimate._resamples(self._needs)
        adjusted = bootstrap.bca_probabilities(resamples, estimate._at_fit.value, p)
        return estimate.link.inverse(bootstrap.quantiles(resamples.linked, adjusted))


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
        BCa(),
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


def check_applies(method: IntervalMethod, estimate: TargetEstimate) -> None:
    if method.likelihood_only and not estimate._by_likelihood:
        raise InputError(
            f'The {method.name} interval needs a fit by method="mle". For this estimator use '
            '"logit" or "bca".'
        )
    method.check(estimate)


def bounds_by(
    method: IntervalMethod, estimate: TargetEstimate, p: np.ndarray
) -> tuple[np.ndarray, np.ndarray | None]:
    """Bounds ``[probability, row]``, and each row's count of failed resamples if there were any.

    At a probability of 0 or 1 the bound is that end of the target's range.
    """
    check_applies(method, estimate)
    inner, view = (p > 0) & (p < 1), estimate._watched()
    with np.errstate(all="ignore"):
        found = np.asarray(method.bounds(view, p[inner]), float)
        failed = None if view._used is None else method._failed(view, view._used).sum(1)
    if found.shape != (shape := (int(inner.sum()), len(estimate.linked))):
        raise InputError(
            f"{method.name}: bounds must return an array [probability, data set] of shape {shape}, "
            f"not {found.shape}."
        )
    bounds = np.empty((len(p), shape[1]))
    bounds[inner], bounds[p <= 0], bounds[p >= 1] = found, estimate.link.lower, estimate.link.upper
    lacking = np.isnan(estimate._at_fit.value)
    if not inner.all():
        lacking |= np.isnan(found).any(0)
    if failed is not None:
        lacking |= failed > MOST_FAILED * estimate._plan.resamples
    bounds[:, lacking] = np.nan
    return bounds, failed
