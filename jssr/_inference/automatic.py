"""``"auto"``: for each data set, the cheapest interval method that keeps its nominal coverage.

``Automatic`` lists the methods in order, each with a condition on the data set and its fit.
"""

import copy
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from jssr._inference.interval_method import Bounds, IntervalMethod, IntervalResult, Question
from jssr._inference.likelihood.calibration import Calibrated
from jssr._inference.likelihood.profile import ProfileLikelihood, RStar
from jssr._inference.pivots import Pivot
from jssr._inference.target_estimate import TargetEstimate

#: The failures for each free parameter of a side with which the delta method keeps its coverage,
#: and with which the profile likelihood does. Their errors fall as 1 / sqrt(failures).
_VERY_MANY, _MANY = 5000, 250

#: Says for each data set whether a method keeps its coverage there.
Condition = Callable[[TargetEstimate], np.ndarray]


def _irregular_target(estimate: TargetEstimate) -> np.ndarray:
    """The profile interval keeps its coverage even at a peak, a corner or a flat part."""
    return estimate._nonlinearity.irregular & ~estimate._analysis.threshold_at_extreme


def _very_large(estimate: TargetEstimate) -> np.ndarray:
    many = estimate._analysis.failures_per_parameter >= _VERY_MANY
    return many & estimate._analysis.interior & _large(estimate)


def _large(estimate: TargetEstimate) -> np.ndarray:
    irregular = estimate._analysis.threshold_at_extreme | estimate._certain_by_threshold
    return (estimate._analysis.failures_per_parameter >= _MANY) & ~irregular


def _regular(estimate: TargetEstimate) -> np.ndarray:
    """Away from any boundary, with a large sample or at most two parameters a side.

    A third parameter usually brings a ridge, on which a fit can lie and yet look well determined.
    """
    few = max(map(len, estimate._fits.space.layout.slots)) <= 2
    return estimate._analysis.interior & (few | _large(estimate))


def _any(estimate: TargetEstimate) -> np.ndarray:
    return np.ones(len(estimate.linked), bool)


class MethodChoice(NamedTuple):
    method: IntervalMethod
    condition: Condition


class Automatic(IntervalMethod):
    """Each data set gets the first method whose condition it meets and which gives an answer."""

    name, likelihood_only, cost = "auto", True, 100.0
    remedy = (
        "No method is known to hold its level here: the sample is small or irregular, and its "
        'experiment could not be run again. Give the sample its design, or use "profile".'
    )
    _needs, _allows_for_threshold_beyond_load = frozenset({"root"}), True

    def __init__(self, delta: IntervalMethod) -> None:
        self._choices = [
            MethodChoice(ProfileLikelihood(), _irregular_target),
            MethodChoice(delta, _very_large),
            MethodChoice(RStar(), _regular),
            MethodChoice(ProfileLikelihood(), _large),
            MethodChoice(Pivot(), Pivot().exact_rows),
            MethodChoice(Calibrated(), _any),
        ]

    def _replacing(self, method: IntervalMethod) -> "Automatic":
        """A copy with another method in place of the one of its name."""
        other = copy.copy(self)
        other._choices = [
            choice._replace(method=method) if choice.method.name == method.name else choice
            for choice in self._choices
        ]
        return other

    def _exact_first(self) -> "Automatic":
        """A copy that prefers an exact pivot, so that a basis value agrees with the tables."""
        other = copy.copy(self)
        other._choices = sorted(
            self._choices, key=lambda choice: not isinstance(choice.method, Pivot)
        )
        return other

    def bounds(self, estimate: TargetEstimate, p: np.ndarray) -> np.ndarray:
        return self._outcome(estimate, Bounds(p)).values

    def _outcome(self, estimate: TargetEstimate, question: Question) -> IntervalResult:
        count, todo = len(estimate.linked), ~np.isnan(estimate.linked)
        answers = len(question.p) if isinstance(question, Bounds) else 1
        values, failed = np.full((answers, count), np.nan), np.full(count, np.nan)
        methods = [self, *(choice.method for choice in self._choices)]
        chosen = np.zeros(count, int)
        for number, (method, condition) in enumerate(self._choices, 1):
            for rows, subset in _served(method, condition, estimate, np.flatnonzero(todo)):
                values[:, rows], failed[rows], _ = method._outcome(subset, question)
                chosen[rows], todo[rows] = number, np.isnan(values[:, rows]).any(0)
        return IntervalResult(
            values, failed, [(methods[n], chosen == n) for n in np.unique(chosen)]
        )


def _served(
    method: IntervalMethod, condition: Condition, estimate: TargetEstimate, rows: np.ndarray
) -> Iterator[tuple[np.ndarray, TargetEstimate]]:
    """Those of ``rows`` to which the method applies and which meet its condition, if any do."""
    if len(rows) and not method._applies(estimate._only(rows)):
        # One row that it refuses must not bar the rest. Only censored rows can differ in that.
        alike = len(rows) == 1 or all(side.terms.above is None for side in estimate._fits.data)
        rows = rows[[not alike and method._applies(estimate._only(row)) for row in rows[:, None]]]
    if len(rows):
        with np.errstate(all="ignore"):
            rows = rows[condition(estimate._only(rows))]
    if len(rows):
        yield rows, estimate._only(rows)
