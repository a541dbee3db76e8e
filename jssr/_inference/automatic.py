"""``"auto"``: for each data set, the cheapest interval method that holds its level."""

import copy
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from jssr._inference.interval_method import Bounds, IntervalMethod, Outcome, Question
from jssr._inference.likelihood.calibration import Calibrated
from jssr._inference.likelihood.profile import ProfileLikelihood, RStar
from jssr._inference.pivots import Pivot
from jssr._inference.target_estimate import TargetEstimate

#: Failures for each free parameter of a side, from which the delta method holds its level, and from
#: which the profile likelihood does. Their errors fall as the square root.
_VERY_MANY, _MANY = 5000, 250

Rule = Callable[[TargetEstimate], np.ndarray]


def _stationary(estimate: TargetEstimate) -> np.ndarray:
    """The target's range over the likelihood region holds its level even at a peak or a trough."""
    return estimate._nonlinearity.stationary & ~estimate._analysis.at_the_data


def _very_large(estimate: TargetEstimate) -> np.ndarray:
    many = estimate._analysis.failures_per_parameter >= _VERY_MANY
    return many & estimate._analysis.interior & _large(estimate)


def _large(estimate: TargetEstimate) -> np.ndarray:
    irregular = estimate._analysis.at_the_data | estimate._sure_by_threshold
    return (estimate._analysis.failures_per_parameter >= _MANY) & ~irregular


def _regular(estimate: TargetEstimate) -> np.ndarray:
    """A third parameter usually brings a ridge, which a fit can lie on and yet look well placed."""
    few = max(map(len, estimate._fits.space.layout.slots)) <= 2
    return estimate._analysis.interior & (few | _large(estimate))


def _any(estimate: TargetEstimate) -> np.ndarray:
    return np.ones(len(estimate.linked), bool)


class Choice(NamedTuple):
    method: IntervalMethod
    holds: Rule  # the data sets for which it holds its level


class Automatic(IntervalMethod):
    """Each data set is passed down a list of methods until one holds for it and gives an answer."""

    name, likelihood_only, cost = "auto", True, 100.0
    remedy = (
        "No method is known to hold its level here: the sample is small or irregular, and its "
        'experiment could not be run again. Give the sample its design, or use "profile".'
    )
    _needs = frozenset({"root"})

    def __init__(self, delta: IntervalMethod) -> None:
        self._choices = [
            Choice(ProfileLikelihood(), _stationary),
            Choice(delta, _very_large),
            Choice(RStar(), _regular),
            Choice(ProfileLikelihood(), _large),
            Choice(Pivot(), Pivot().exact_rows),
            Choice(Calibrated(), _any),
        ]

    def _replacing(self, method: IntervalMethod) -> "Automatic":
        """A copy with another method in place of the one of its name."""
        other = copy.copy(self)
        other._choices = [
            own._replace(method=method) if own.method.name == method.name else own
            for own in self._choices
        ]
        return other

    def _exact_first(self) -> "Automatic":
        """A copy for a value that is to agree with the tables, which others would only approach."""
        other = copy.copy(self)
        other._choices = sorted(self._choices, key=lambda own: not isinstance(own.method, Pivot))
        return other

    def bounds(self, estimate: TargetEstimate, p: np.ndarray) -> np.ndarray:
        return self._outcome(estimate, Bounds(p)).values

    def _outcome(self, estimate: TargetEstimate, question: Question) -> Outcome:
        count, todo = len(estimate.linked), ~np.isnan(estimate.linked)
        answers = len(question.p) if isinstance(question, Bounds) else 1
        values, failed = np.full((answers, count), np.nan), np.full(count, np.nan)
        methods = [self, *(own.method for own in self._choices)]
        chosen = np.zeros(count, int)
        for number, (method, holds) in enumerate(self._choices, 1):
            for own, part in _served(method, holds, estimate, np.flatnonzero(todo)):
                values[:, own], failed[own], _ = method._outcome(part, question)
                chosen[own], todo[own] = number, np.isnan(values[:, own]).any(0)
        return Outcome(values, failed, [(methods[n], chosen == n) for n in np.unique(chosen)])


def _served(
    method: IntervalMethod, holds: Rule, estimate: TargetEstimate, rows: np.ndarray
) -> Iterator[tuple[np.ndarray, TargetEstimate]]:
    """Those of some rows that a method serves. One that it refuses does not bar its neighbours."""
    if len(rows) and not method._applies(estimate._only(rows)):
        # Only censored samples of one batch differ in what they allow.
        alike = len(rows) == 1 or all(own.terms.above is None for own in estimate._fits.data)
        rows = rows[[not alike and method._applies(estimate._only(own)) for own in rows[:, None]]]
    if len(rows):
        with np.errstate(all="ignore"):
            rows = rows[holds(estimate._only(rows))]
    if len(rows):
        yield rows, estimate._only(rows)
