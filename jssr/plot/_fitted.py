"""The distributions of a fit, each with what a plot needs of its sample."""

from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from jssr._api.results import DistributionFit, Fit
from jssr._errors import InputError, one_of
from jssr._families.base import Distribution
from jssr._families.fixed import as_given, is_fixed
from jssr._inference.empirical import Steps, empirical_cdf
from jssr._runtime.arrays import take
from jssr._samples.rows import Rows
from jssr.plot._common import COLOURS, POINTS, evaluated, mark_fixed, thinned

AnyFit = Fit | DistributionFit


class Estimate(NamedTuple):
    """A model-free estimate of the distribution of the units that outlive ``entry``."""

    steps: Steps
    entry: float = -np.inf
    #: The fitted probability below that, of which the data say nothing.
    floor: float = 0.0

    def lifted(self, p: np.ndarray) -> np.ndarray:
        """Its probabilities as those of the whole distribution."""
        return self.floor + (1 - self.floor) * p

    def plotting_points(self) -> tuple[np.ndarray, np.ndarray]:
        """The values to draw on a probability plot, and their plotting positions."""
        # A position of 1, to within the estimate's own error, has no finite quantile.
        indices = np.flatnonzero(self.steps.positions < 1 - 1e-6)
        indices = indices[thinned(len(indices))]
        return self.steps.x[indices], self.lifted(self.steps.positions[indices])

    @property
    def name(self) -> str:
        return f"data, joined to the fit at {self.entry:.4g}" if self.floor else "data"


#: Turnbull's estimate of a long sample is slow, and several plots need it.
_STEPS: WeakKeyDictionary[Rows, Steps] = WeakKeyDictionary()


class FittedSample(NamedTuple):
    """One distribution of a fit, with its sample."""

    label: str
    dist: Distribution
    rows: Rows
    colour: str
    #: Its place among the fit's distributions.
    place: int

    def estimate(self) -> Estimate:
        if not self.rows.sizes[0]:
            return Estimate(Steps(*np.zeros((3, 0))))
        try:
            own = self.rows.kind._empirical(take(self.rows.terms, 0))
            least, entry = float(self.dist.support[0]), -np.inf if own is None else float(own.given)
            if self.rows not in _STEPS:
                _STEPS[self.rows] = empirical_cdf(self.rows, max(least, entry))
        except InputError as error:
            raise InputError(f"{self.label}: {error}") from None
        steps, terms = _STEPS[self.rows], self.rows.terms
        if terms.entries.any():
            for end in steps.x[(steps.cdf >= 1) & (steps.x < terms.x[terms.seen].max())][:1]:
                raise InputError(
                    f"{self.label}: with delayed entry, no unit was at risk just after {end:g}, so "
                    "the data have no empirical distribution function beyond that."
                )
        if entry <= least:
            return Estimate(steps)
        return Estimate(steps, entry, float(evaluated(self.dist.cdf, np.array([entry]))[0]))

    def censored(self, tail: str) -> np.ndarray:
        """The ordered values that units are known only to lie ``"above"``, or ``"below"``."""
        found = []
        for block in self.rows.blocks or [self.rows]:
            terms = block.terms
            # Elsewhere a tail's weight at a failure stands for its rank, or for broken records.
            units = block.kind._life_test | (terms.density == 0)
            found.append(terms.x[units & (terms.weight(tail) > 0)])
        return np.unique(np.concatenate(found))

    @property
    def values(self) -> np.ndarray:
        """Every value and every end of an interval that was recorded."""
        terms = self.rows.terms
        return np.concatenate([x[terms.seen] for x in (terms.x, terms.upper) if x is not None])

    def span(self, tail: float) -> np.ndarray:
        """Points that cover the data and all but two tails of the distribution, within reason."""
        (low, high), seen = evaluated(self.dist.ppf, np.array([tail, 1 - tail])), self.values
        if len(seen) and np.ptp(seen):
            margin = np.ptp(seen) / 2
            low, high = (
                np.clip(low, seen.min() - margin, seen.min()),
                np.clip(high, seen.max(), seen.max() + margin),
            )
        return np.linspace(low, high, POINTS)


def _sides(fit: AnyFit) -> list[FittedSample]:
    if not isinstance(fit, Fit | DistributionFit):
        raise InputError(
            f"This plot takes the result of fit or fit_distribution, not a {type(fit).__name__}."
        )
    each = enumerate(zip(fit._fits.space.labels, fit._dists(), fit._fits.data, strict=True))
    return [FittedSample(*parts, COLOURS[n % len(COLOURS)], n) for n, parts in each]


def fitted_samples(fit: AnyFit, sample: str | None) -> list[FittedSample]:
    """The one with this label, or else all that are not fixed numbers."""
    each = _sides(fit)
    if sample is not None:
        one_of("sample", sample, [one.label for one in each])
    found = [one for one in each if sample in (None, one.label) and not is_fixed(one.dist)]
    if not found:
        raise InputError(f"{sample} is a fixed number, so it has no sample to plot.")
    return found


def fixed_sides(fit: AnyFit) -> list[FittedSample]:
    return [one for one in _sides(fit) if is_fixed(one.dist)]


def mark_fixed_sides(ax: Any, fit: AnyFit, unit: str | None) -> None:
    for one in fixed_sides(fit):
        mark_fixed(ax, one.label, float(as_given(one.dist)), one.colour, unit)
