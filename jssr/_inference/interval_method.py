"""The base class of interval methods, and how one is applied to a batch.

``answer`` puts a question, either ``Bounds`` or ``PValue``, to a method about a ``TargetEstimate``.
It checks that the method applies, calls it, and gives NaN to any data set whose fit failed or too
many of whose resamples did.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from jssr._errors import InputError
from jssr._inference.bootstrap import MOST_FAILED, Resamples
from jssr._inference.bounds import normal_probability
from jssr._inference.target_estimate import TargetEstimate
from jssr._naming import Named

#: The normal scores of the probabilities at which ``cdf`` asks for bounds.
_SCORES = np.linspace(-8.0, 8.0, 801)


class IntervalResult(NamedTuple):
    """What a method gives a batch."""

    values: np.ndarray  # ``[probability, row]`` of bounds, or ``[1, row]`` of p-values
    failed: np.ndarray  # each row's number of unusable resamples; NaN if none was drawn
    served: list[tuple["IntervalMethod", np.ndarray]]  # each method used, with a mask of its rows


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
    #: ``"root"`` is no field: it says that the method draws resamples of its own.
    _needs: frozenset[str] = frozenset()
    #: Whether it allows for a threshold that is estimated by the least or the greatest value.
    _allows_for_extremes = False
    #: Whether it allows for the error of a threshold that is estimated to lie beyond the load, and
    #: so makes the estimate of a probability exactly 0 or 1.
    _allows_for_threshold_beyond_load = False
    #: Whether it rests on the target being nearly linear in the parameters, as far as its bounds.
    _linearises = False
    #: Whether it is valid only if the target has a gradient that is not zero near the estimate.
    _needs_gradient = False
    #: With a larger share of failed resamples than this, a row gets no interval.
    _most_failed = MOST_FAILED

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

    def cdf(self, estimate: TargetEstimate, linked: np.ndarray) -> np.ndarray:
        """The inverse of ``bounds``, which gives a test its p-value.

        By default it is interpolated among 801 bounds. Override it if there is a quicker way.

        Args:
            estimate: What ``bounds`` is given.
            linked: For each data set, a value of the target on its link's scale.

        Returns:
            For each data set, the probability ``p`` whose bound is that value.
        """
        bounds = np.asarray(self.bounds(estimate, normal_probability(_SCORES)), float)
        grid = estimate.link(np.clip(bounds, estimate.link.lower, estimate.link.upper))
        under = np.sum(grid <= linked[None], 0)
        first, rows = np.clip(under - 1, 0, len(_SCORES) - 2), np.arange(len(linked))
        low, high = grid[first, rows], grid[first + 1, rows]
        share = np.clip(np.nan_to_num((linked - low) / (high - low), nan=1.0), 0.0, 1.0)
        scores = _SCORES[first] + share * (_SCORES[1] - _SCORES[0])
        return np.where(np.isnan(grid).any(0), np.nan, normal_probability(scores))

    def _p_value(self, estimate: TargetEstimate, linked: np.ndarray, greater: bool) -> np.ndarray:
        """Against a ``greater`` target or a lesser one. From B resamples, at least 1 / (B + 1)."""
        below = self.cdf(estimate, linked)
        p = below if greater else 1 - below
        return p if estimate._used is None else np.maximum(p, 1 / (estimate._plan.resamples + 1))

    def _failed(self, estimate: TargetEstimate, resamples: Resamples) -> np.ndarray:
        """``[data set, resample]``: the resamples that it cannot use."""
        return np.isnan(resamples.linked)

    def _check(self, estimate: TargetEstimate) -> None:
        if self.likelihood_only and not estimate._by_likelihood:
            raise InputError(
                f'The {self.name} interval needs a fit by method="mle". For this estimator use '
                '"logit" or "bca".'
            )
        self.check(estimate)

    def _applies(self, estimate: TargetEstimate) -> bool:
        try:
            self._check(estimate)
        except InputError:
            return False
        return True

    def _outcome(self, estimate: TargetEstimate, question: "Question") -> IntervalResult:
        view, count = estimate._view(), len(estimate._at_fit.value)
        with np.errstate(all="ignore"):
            values = question.put_to(self, view)
            failed = np.full(count, np.nan)
            if view._used is not None:
                failed = self._failed(view, view._used).sum(1).astype(float)
        unanswered = np.isnan(estimate._at_fit.value)
        unanswered |= failed > self._most_failed * estimate._plan.resamples
        return IntervalResult(
            np.where(unanswered[None], np.nan, values), failed, [(self, np.ones(count, bool))]
        )


class Bounds(NamedTuple):
    """Bounds at some probabilities. At 0 or 1 the bound is that end of the target's range."""

    p: np.ndarray

    def put_to(self, method: IntervalMethod, estimate: TargetEstimate) -> np.ndarray:
        p, link = self.p, estimate.link
        inner = (p > 0) & (p < 1)
        computed = np.asarray(method.bounds(estimate, p[inner]), float)
        if computed.shape != (shape := (int(inner.sum()), len(estimate.linked))):
            raise InputError(
                f"{method.name}: bounds must return an array [probability, data set] of shape "
                f"{shape}, not {computed.shape}."
            )
        bounds = np.empty((len(p), shape[1]))
        bounds[inner], bounds[p <= 0], bounds[p >= 1] = computed, link.lower, link.upper
        return bounds if inner.all() else np.where(np.isnan(computed).any(0)[None], np.nan, bounds)


class PValue(NamedTuple):
    """The p-value of a value on the link's scale, against a greater target or a lesser one."""

    linked: float
    greater: bool

    def put_to(self, method: IntervalMethod, estimate: TargetEstimate) -> np.ndarray:
        linked = np.full(len(estimate.linked), self.linked)
        return method._p_value(estimate, linked, self.greater)[None]


Question = Bounds | PValue


def answer(method: IntervalMethod, estimate: TargetEstimate, question: Question) -> IntervalResult:
    """The method's bounds or p-values. It raises ``InputError`` if the method does not apply."""
    method._check(estimate)
    return method._outcome(estimate, question)
