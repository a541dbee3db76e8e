"""Estimates for every pair of plausible families, and the outermost of their confidence bounds.

A pair's bound at the normal score ``z`` is the delta method's, ``estimate + z stderr`` on the
link's scale. Where that is unsafe it is the profile likelihood's: the extreme of the target over
the parameters whose deviance is at most ``z**2`` (Meeker and Escobar, 1995).

Profile bounds are first screened on a fixed set of points in each region. Only a pair that might
then be the outermost has its bound refined by a search.
"""

import itertools
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jssr._api.candidates import SCREENING, SEARCHING, Candidate, Pair, PairTarget, pair_target
from jssr._api.cautions import warn_of_extrapolation
from jssr._api.fitting import fit
from jssr._api.inputs import by_label, space_of
from jssr._api.targeted import AT_THE_DATA
from jssr._errors import ApproximationWarning, FitError, JssrWarning
from jssr._inference.bounds import (
    Interval,
    delta_stderr,
    expit,
    normal_bounds,
    normal_score,
    tail_probabilities,
)
from jssr._inference.extrapolation import Evidence
from jssr._inference.intervals import Delta, Wald
from jssr._inference.likelihood.region import best_points, central_differences, extreme_point
from jssr._inference.likelihood.stationary import REACH
from jssr._model.links import CERTAIN, LOGIT
from jssr._model.model import Model
from jssr._model.systems import System
from jssr._model.targets import Quantile, Target
from jssr._runtime.arrays import take
from jssr._runtime.compiling import for_brief_use
from jssr._samples.inputs import as_rows

if TYPE_CHECKING:
    import pandas as pd

#: A table of more pairs than this shows only some of them, to stay readable.
_MOST_SHOWN = 12
#: A method that is compiled for each pair is applied to at least this many, the most extreme first.
#: Each further pair costs a compilation, and lowers the risk of missing the outermost.
_SHORTLIST = 3
#: The step of a central difference, in standard errors. It trades the error from the target's
#: curvature against that from its integration.
_DIFFERENCE_STEP = 0.01
#: The share by which a search is assumed able to lengthen a screened bound's distance from the
#: estimate. A larger one refines more pairs, and is less likely to miss the outermost.
_SEARCH_MARGIN = 0.3
_FIRST_ROW = np.zeros(1, int)
#: The points, half a standard error apart, at which the target must rise along its gradient.
_MONOTONE_POINTS = 13
#: Stands in for an infinite bound, so that the difference of two is not NaN.
_HUGE = 1e300
_UNTESTED_TAILS = (
    "That is by the best-ranked families. The ranking judges them only where there are data, so "
    "all of them may be wrong there."
)


class _Bound(NamedTuple):
    """One pair's bound, on the scale of its link."""

    linked: float
    method: str
    #: For a bound that is only screened: the row of each side's best point, from which a search
    #: would start, and how much further out that search might take the bound.
    start: Sequence[int] | None = None
    margin: float = 0.0


def _names(pair: Pair) -> tuple[str, ...]:
    return tuple(side.name for side in pair)


def _warn_left_out(target: PairTarget, pair: Pair) -> None:
    message = f"{' with '.join(_names(pair))} is left out. {target.functional(pair).trouble}"
    warnings.warn(message, JssrWarning, stacklevel=5)


def _value_at(target: PairTarget, pair: Pair, u: Sequence[np.ndarray]) -> float:
    """The target on its link's scale, at one point of each side's coordinates."""
    return float(target.accurate(pair, u, [_FIRST_ROW] * len(pair))[0])


def _deviance(score: float) -> float:
    """The deviance at a bound, ``score**2``.

    It is rounded so that a one-sided bound uses exactly the same points as the matching end of a
    two-sided interval.
    """
    return round(score**2, 10)


def _delta_bounds(target: PairTarget, pair: Pair, p: np.ndarray) -> list[_Bound] | None:
    """The delta method's bound at each probability.

    The gradient is by central differences, which need no kernel to be compiled for the pair. It is
    taken along the principal axes, in standard errors, so the covariance is the identity.

    ``None`` where the method is unsafe: near a boundary, where the standard error is zero or not
    finite, or where the target is not monotone near the estimate.
    """
    if any(side.near_boundary for side in pair):
        return None
    centres, axes = [side.estimate for side in pair], [side.axes for side in pair]
    steps = [_DIFFERENCE_STEP * side for side in axes]
    centre, differences = central_differences(partial(target.accurate, pair), centres, steps)
    gradient = differences / _DIFFERENCE_STEP
    (stderr,) = delta_stderr(gradient[None], np.eye(len(gradient))[None])
    if not 0 < stderr < CERTAIN:
        return None
    if not isinstance(target.target, System | Quantile):
        distances = np.linspace(-REACH, REACH, _MONOTONE_POINTS)[:, None]
        direction = np.split(gradient / stderr, [len(axes[0])])
        line = [u + distances * (d @ a) for u, d, a in zip(centres, direction, axes, strict=False)]
        values = target.rough(pair, SCREENING, line, [np.arange(len(distances))] * len(pair))
        if np.any(values[1:] < values[:-1]):
            return None
    return [_Bound(float(linked), "logit") for linked in normal_bounds(centre, stderr, p)]


def _screened_bounds(target: PairTarget, pair: Pair, scores: Sequence[float]) -> list[_Bound]:
    """Profile bounds from the regions' fixed points alone. The scores differ only in sign."""
    limit, rough = _deviance(scores[0]), partial(target.rough, pair, SCREENING)
    sides = [side.points(limit) for side in pair]
    best, bounds = best_points(rough, sides, limit), []
    for score in scores:
        start = best[1 if score > 0 else -1]
        rows = [np.array([0, row]) for row in start]
        centre, linked = np.clip(rough([side.u for side in sides], rows), -_HUGE, _HUGE)
        margin = np.nan_to_num(_SEARCH_MARGIN * abs(linked - centre), nan=np.inf)
        bounds.append(_Bound(linked, "profile", start, margin))
    return bounds


def _refined(target: PairTarget, pair: Pair, score: float, bound: _Bound) -> _Bound:
    """A screened bound, carried to the edge of the region and computed accurately."""
    if bound.start is None:
        return bound
    limit, regions = _deviance(score), [side.region for side in pair]
    starts = [
        take(side.points(limit), np.array([row]))
        for side, row in zip(pair, bound.start, strict=True)
    ]
    rough = partial(target.rough, pair, SEARCHING)
    extreme = extreme_point(rough, regions, starts, 1 if score > 0 else -1, limit)
    if np.isnan(linked := _value_at(target, pair, extreme)):
        _warn_left_out(target, pair)
    return _Bound(linked, "profile")


class _IntervalEnd:
    """Every pair's bound at one end. ``outward`` is -1 for the lower end, and 1 for the upper."""

    def __init__(
        self, target: PairTarget, outward: int, score: float, bounds: dict[Pair, _Bound]
    ) -> None:
        self.target, self.outward, self.score, self.bounds = target, outward, score, bounds

    def extent(self, pair: Pair, margin: float = 0.0) -> float:
        """How far out a pair's bound lies, on a scale that is the same for all families.

        That is the target's own scale, or the logit for a probability, which may round to 1.
        """
        link, linked = self.target.functional(pair).link, self.bounds[pair].linked
        linked = np.float64(linked + self.outward * margin)
        extent = self.outward * float(linked if link == LOGIT else link.inverse(linked))
        return -np.inf if np.isnan(extent) else extent

    def outermost(self) -> Pair:
        """The pair that sets the bound. Screened bounds are refined only while they might."""
        while True:
            pair = max(self.bounds, key=lambda pair: self.extent(pair, self.bounds[pair].margin))
            if self.bounds[pair].start is None:
                return pair
            self.bounds[pair] = _refined(self.target, pair, self.score, self.bounds[pair])

    def value(self, pair: Pair) -> float:
        """A pair's bound on the target's own scale."""
        link = self.target.functional(pair).link
        return float(link.inverse(np.float64(self.bounds[pair].linked)))


@dataclass(frozen=True)
class Plausible:
    """Each side's sample, if it has one, and each side's candidates, the best first."""

    samples: Mapping[str, Any]
    sides: Sequence[Sequence[Candidate]]

    def _check_extrapolation(self, evaluator: PairTarget) -> None:
        """Warn of a target's tails, as a fit of the best pair would."""
        target, best = evaluator.target, tuple(side[0] for side in self.sides)
        fits = [side.fitted._fits for side in best if side.fitted is not None]
        if len(best) == 1:
            space, samples = fits[0].space, fits[0].samples
        else:
            model = Model(*(side.family for side in best))
            data = by_label(model, self.samples.get("strength"), self.samples.get("stress"))
            space, samples = space_of(model), as_rows(data, False)

        def logit(probability: Target) -> float:
            estimates = [side.estimate for side in best]
            if probability is target:
                return (-1 if evaluator.failure else 1) * _value_at(evaluator, best, estimates)
            alone = pair_target(probability, False, [[side] for side in best])
            return _value_at(alone, best, estimates)

        def parameters() -> np.ndarray:
            return np.concatenate([side.natural()[0] for side in fits])

        evidence = Evidence(space, samples, logit, parameters)
        with for_brief_use():
            functional = evaluator.functional(best)
            warn_of_extrapolation(self, evidence, target, functional, 4, _UNTESTED_TAILS)

    def estimates(self, system: Target) -> "pd.DataFrame":
        """A table of R and 1 - R by pair. It is empty for one sample.

        Of many pairs it has each family with the other side's best, and the two extremes of all.
        """
        import pandas as pd

        columns = ["strength", "stress", "reliability", "failure_probability"]
        if len(self.sides) < 2:
            return pd.DataFrame([], columns=columns)
        pairs = list(itertools.product(*self.sides))
        with for_brief_use():
            target = pair_target(system, False, self.sides)
            logits = {p: _value_at(target, p, [side.estimate for side in p]) for p in pairs}
        self._check_extrapolation(target)
        computed = [pair for pair in pairs if not np.isnan(logits[pair])]
        for pair in (pair for pair in pairs if np.isnan(logits[pair])):
            _warn_left_out(target, pair)
        if len(pairs) > _MOST_SHOWN:
            ordered = sorted(computed, key=logits.__getitem__)
            with_a_best = [pair for pair in pairs if set(pair) & set(pairs[0])]
            pairs = list(dict.fromkeys([*with_a_best, *ordered[:1], *ordered[-1:]]))
        rows = [(*_names(pair), expit(logits[pair]), expit(-logits[pair])) for pair in pairs]
        return pd.DataFrame(rows, columns=columns)

    def _pairs_for(self, target: Target) -> list[Pair]:
        """Every pair, but only the best family of a side that the target is known to ignore."""
        if isinstance(target, Quantile) and len(self.sides) == 2:
            strengths, stresses = self.sides
            if target.side == "strength":
                return list(itertools.product(strengths, stresses[:1]))
            return list(itertools.product(strengths[:1], stresses))
        return list(itertools.product(*self.sides))

    def _ends(self, target: Target, failure: bool, p: np.ndarray) -> dict[int, _IntervalEnd]:
        """For each end that is asked for, every pair's bound by the delta method or the profile."""
        asked = [end for end in (0, 1) if 0 < p[end] < 1]
        scores = [float(score) for score in normal_score(p[asked])]
        evaluator = pair_target(target, failure, self.sides)

        def bounds_of(pair: Pair) -> list[_Bound]:
            by_delta_method = _delta_bounds(evaluator, pair, p[asked])
            return by_delta_method or _screened_bounds(evaluator, pair, scores)

        pairs = self._pairs_for(target)
        bounds = dict(zip(pairs, evaluator.map_pairs(bounds_of, pairs), strict=True))
        for pair in (pair for pair in pairs if np.isnan([b.linked for b in bounds[pair]]).any()):
            _warn_left_out(evaluator, pair)
        return {
            end: _IntervalEnd(
                evaluator, 2 * end - 1, scores[n], {pair: bounds[pair][n] for pair in pairs}
            )
            for n, end in enumerate(asked)
        }

    def _interval(self, pair: Pair, target: Target, options: Mapping[str, Any]) -> Interval:
        """One pair's interval, from an ordinary fit of its two families."""
        if len(pair) == 1:
            assert pair[0].fitted is not None
            return pair[0].fitted.interval(target, **options)
        with for_brief_use():
            refitted = fit(Model(*(side.family for side in pair)), **self.samples)
        return refitted.interval(target, **options)

    def _by_method(
        self, end: _IntervalEnd, options: Mapping[str, Any], intervals: dict[Pair, Interval]
    ) -> tuple[Pair, float, str]:
        """The outermost bound by a method that is compiled for each pair; ``intervals`` keeps them.

        Pairs are taken in the order of their first bounds, until the next one could not be the
        outermost even if the method moved it outward as far as it has moved any other.
        """
        # Pairs with one bound differ in a side that the target ignores, and count once.
        distinct = {end.extent(pair): pair for pair in reversed(end.bounds)}
        results: dict[Pair, tuple[float, str]] = {}
        furthest, shift = -np.inf, 0.0
        for extent, pair in sorted(distinct.items(), reverse=True):
            if results and extent == -np.inf:
                break
            if len(results) >= _SHORTLIST and not extent + shift > furthest:
                break
            if isinstance(options["method"], Delta) and end.bounds[pair].method == "profile":
                with for_brief_use():
                    end.bounds[pair] = _refined(end.target, pair, end.score, end.bounds[pair])
                results[pair] = end.value(pair), "profile"
            else:
                if pair not in intervals:
                    intervals[pair] = self._interval(pair, end.target.target, options)
                results[pair] = intervals[pair][end.outward > 0], intervals[pair].method
            value = np.float64(results[pair][0])
            if end.target.functional(pair).link == LOGIT:
                value = LOGIT(np.clip(value, np.finfo(float).tiny, np.nextafter(1.0, 0.0)))
            furthest = np.fmax(furthest, end.outward * value)
            shift = np.fmax(shift, float(end.outward * value) - extent)
        pair = max(results, key=lambda pair: np.fmax(end.outward * results[pair][0], -np.inf))
        return pair, *results[pair]

    def _warn_of_thresholds(self) -> None:
        names = dict.fromkeys(
            side.name
            for side in itertools.chain(*self.sides)
            if side.fitted is not None and side.fitted._analysis.threshold_at_extreme[0]
        )
        if names:
            message = f"The interval for {' and '.join(names)} covers too seldom. {AT_THE_DATA}"
            warnings.warn(message, ApproximationWarning, stacklevel=4)

    def interval(self, target: Target, options: Mapping[str, Any]) -> Interval:
        """The lowest lower bound and the highest upper one, by the options of ``Fit.interval``."""
        method, p = options["method"], tail_probabilities(options["level"], options["side"])
        with for_brief_use():
            ends = self._ends(target, options["failure"], p)
            outermost = {number: end.outermost() for number, end in ends.items()}
        self._check_extrapolation(next(iter(ends.values())).target)
        intervals: dict[Pair, Interval] = {}
        bounds, families, methods = [np.nan, np.nan], list[Any]([None, None]), []
        for number, end in ends.items():
            pair = outermost[number]
            bounds[number], name = end.value(pair), end.bounds[pair].method
            if np.isnan(bounds[number]):
                raise FitError("No plausible family gives an interval.")
            if not isinstance(method, Delta) or isinstance(method, Wald):
                pair, bounds[number], name = self._by_method(end, options, intervals)
            families[number] = _names(pair)
            methods.append(method.name if name == "logit" and isinstance(method, Delta) else name)
            if len(ends) == 1:
                link = end.target.functional(pair).link
                bounds[1 - number] = (link.upper, link.lower)[number]
        if not method._allows_for_extremes and method.name != "auto":
            self._warn_of_thresholds()
        attributes = {"families": tuple(families), "method": " and ".join(dict.fromkeys(methods))}
        return Interval(*bounds)._noting("families", **attributes)
