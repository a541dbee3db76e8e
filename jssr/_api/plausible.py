"""The combinations of plausible families, and the most extreme value of anything among them."""

import itertools
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from jssr._api.fitting import fit
from jssr._api.reliability import failure_probability, reliability
from jssr._api.results import DistributionFit
from jssr._errors import FitError, JssrWarning
from jssr._families.base import Distribution
from jssr._inference.bounds import Interval, expit, normal_bounds, tail_probabilities
from jssr._inference.intervals import INTERVALS
from jssr._model.model import Model
from jssr._model.systems import System
from jssr._model.targets import Target
from jssr._numerics.batching import in_this_context, workers
from jssr._numerics.compiling import for_brief_use

if TYPE_CHECKING:
    import pandas as pd

#: Each pair of families is compiled anew, so beyond this many not all are tried.
_MOST_PAIRS = 12
#: A method other than the delta method is applied to so many of the most extreme pairs by that one.
_SHORTLIST = 3
#: The step of a central difference, in standard errors.
_STEP = 0.01

#: A family's name for each side.
Pair = tuple[str, ...]


def explore(
    names: Sequence[Sequence[str]], values_of: Callable[[Sequence[Pair]], Sequence[Sequence[float]]]
) -> dict[Pair, Sequence[float]]:
    """The values of every pair, or of enough pairs to find the least and the greatest of each.

    Each side's families come best first. If there are many, each is tried with the other side's
    best, and then the most extreme of the two sides are tried together.
    """
    every = list(itertools.product(*names))
    best, few = every[0], len(every) <= _MOST_PAIRS
    tried = [pair for pair in every if few or sum(map(str.__ne__, pair, best)) <= 1]
    found = dict(zip(tried, values_of(tried), strict=True))

    def extreme(side: int, column: int, sign: int) -> str:
        own = [found[(*best[:side], name, *best[side + 1 :])][column] for name in names[side]]
        return names[side][int(np.nan_to_num(sign * np.array(own), nan=-np.inf).argmax())]

    choices = itertools.product(range(len(found[best])), (-1, 1))
    corners = (tuple(extreme(n, *choice) for n in range(len(names))) for choice in choices)
    more = [pair for pair in dict.fromkeys(corners) if pair not in found]
    return found | dict(zip(more, values_of(more), strict=True))


@dataclass(frozen=True)
class Candidate:
    """A family as it was given, with its fit; or a known distribution or number, with none."""

    given: Any
    fitted: DistributionFit | None = None

    def probes(self) -> np.ndarray:
        """Steps in the coordinates, one a row, along the axes of the estimate's covariance."""
        if self.fitted is None:
            return np.empty((0, 0))
        variances, axes = np.linalg.eigh(self.fitted._analysis.covariance[0])
        return np.asarray(_STEP * (axes * np.sqrt(np.maximum(variances, 0.0))).T)

    def at(self, steps: np.ndarray | None = None) -> Distribution | float:
        """The fitted distribution, or an array of them at steps from it."""
        if self.fitted is None or steps is None:
            return self.given if self.fitted is None else self.fitted.distribution
        fits = self.fitted._fits
        transform = fits.space.transform(fits.limits)
        return transform.bind(transform.natural((fits.optimum.u + steps).T, np))[0]


@dataclass(frozen=True)
class Plausible:
    """For each side, its sample or ``None``, and its candidates by name, the best first."""

    samples: Mapping[str, Any]
    candidates: Mapping[str, Mapping[str, Candidate]]

    def _own(self, pair: Pair) -> list[Candidate]:
        return [own[name] for own, name in zip(self.candidates.values(), pair, strict=True)]

    def _explore(self, values: Callable[[Pair], Any], count: int) -> dict[Pair, Sequence[float]]:
        def guarded(pair: Pair) -> Any:
            try:
                with for_brief_use():
                    return values(pair)
            except FitError as error:
                return error

        def values_of(pairs: Sequence[Pair]) -> list[Any]:
            with ThreadPoolExecutor(workers()) as pool:
                found = list(pool.map(in_this_context(guarded), pairs))
            for pair, own in zip(pairs, found, strict=True):
                if isinstance(own, FitError):
                    message = f"{' with '.join(pair)} is left out. {own}"
                    warnings.warn(message, JssrWarning, stacklevel=6)
            return [[math.nan] * count if isinstance(own, FitError) else own for own in found]

        return explore([list(own) for own in self.candidates.values()], values_of)

    def estimates(self, system: Target) -> "pd.DataFrame":
        """A table of R and 1 - R by pair. It is empty for one sample."""
        import pandas as pd

        def values(pair: Pair) -> tuple[float, float]:
            first, second = self._own(pair)
            sides = first.at(), second.at(), system
            return reliability(*sides), failure_probability(*sides)

        found = self._explore(values, 2) if len(self.candidates) == 2 else {}
        columns = ["strength", "stress", "reliability", "failure_probability"]
        return pd.DataFrame([(*pair, *own) for pair, own in found.items()], columns=columns)

    def _delta(self, pair: Pair, system: System, p: np.ndarray, failure: bool) -> np.ndarray:
        """The logit interval. Differences of R reuse the code that gave R, and compile nothing."""
        first, second = candidates = self._own(pair)
        probes = [own.probes() for own in candidates]
        steps = np.zeros((sum(map(len, probes)),) * 2)
        split = len(probes[0])
        steps[:split, :split], steps[split:, split:] = probes
        steps = np.concatenate([steps, -steps, steps[:1] * 0])
        sides = first.at(steps[:, :split]), second.at(steps[:, split:]), system
        with np.errstate(all="ignore"):
            logits = np.log(reliability(*sides)) - np.log(failure_probability(*sides))
            stderr = np.linalg.norm(np.subtract(*logits[:-1].reshape(2, -1))) / (2 * _STEP)
        if not stderr > 0:
            raise FitError("The delta method gives it no variance.")
        return expit(normal_bounds(-logits[-1] if failure else logits[-1], stderr, p))

    def _interval(self, pair: Pair, target: Target, options: Mapping[str, Any]) -> Interval:
        candidates = self._own(pair)
        if len(candidates) == 1:
            assert candidates[0].fitted is not None
            return candidates[0].fitted.interval(target, **options)
        model = Model(*(own.given for own in candidates))
        with for_brief_use():
            refitted = fit(model, **self.samples)
        return refitted.interval(target, **options)

    def interval(self, target: Target, options: Mapping[str, Any]) -> Interval:
        """The lowest lower bound and the highest upper one, by the options of ``Fit.interval``."""
        p = tail_probabilities(options["level"], options["side"])
        span = {name: options[name] for name in ("level", "side", "failure")}

        def rough(pair: Pair) -> Sequence[float]:
            if isinstance(target, System) and len(pair) == 2:
                return list(self._delta(pair, target, p, options["failure"]))
            return self._interval(pair, target, span)

        found = {
            pair: Interval(*map(float, own))._noting(method="logit")
            for pair, own in self._explore(rough, 2).items()
            if not np.isnan(own).any()
        }
        if not found:
            raise FitError("No plausible family gives an interval.")
        ends = [(0, 1), (1, -1)]

        def outermost(end: int, sign: int) -> list[Pair]:
            """Pairs with one bound differ in a side that the target ignores, and count once."""
            distinct = {sign * found[pair][end]: pair for pair in reversed(found)}
            return [distinct[bound] for bound in sorted(distinct)]

        if options["method"] is not INTERVALS["logit"]:
            wanted = (outermost(*own)[:_SHORTLIST] for own in ends if 0 < p[own[0]] < 1)
            shortlist = dict.fromkeys(itertools.chain(*wanted))
            found = {pair: self._interval(pair, target, options) for pair in shortlist}
        pairs = [outermost(*own)[0] for own in ends]
        setting = [pair if 0 < q < 1 else None for pair, q in zip(pairs, p, strict=True)]
        methods = dict.fromkeys(found[pair].method for pair in setting if pair is not None)
        bounds = Interval(found[pairs[0]].lower, found[pairs[1]].upper)
        return bounds._noting("families", families=tuple(setting), method=" and ".join(methods))
