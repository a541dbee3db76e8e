"""The distributions of a fit, each with what a plot needs of its sample."""

from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from jssr._api.results import DistributionFit, Fit
from jssr._errors import InputError, one_of
from jssr._families.base import Distribution
from jssr._families.fixed import as_number_if_fixed, is_fixed
from jssr._inference.empirical import Steps, empirical_cdf
from jssr._runtime.arrays import take
from jssr._samples.rows import Rows
from jssr.plot._common import COLOURS, POINTS, evaluated, mark_fixed, thinned

AnyFit = Fit | DistributionFit


class Estimate(NamedTuple):
    """A model-free estimate of the distribution of the units that outlive ``entry``."""

    steps: Steps
    entry: float = -np.inf
    #: The fitted probability below ``entry``, of which the data say nothing.
    mass_before_entry: float = 0.0

    def unconditional(self, p: np.ndarray) -> np.ndarray:
        """``P(X <= x)``, from ``p = P(X <= x | X > entry)``."""
        return self.mass_before_entry + (1 - self.mass_before_entry) * p

    def plotting_points(self) -> tuple[np.ndarray, np.ndarray]:
        """The values to draw on a probability plot, and their plotting positions."""
        # A position of 1, to within the estimate's own error, has no finite quantile.
        indices = np.flatnonzero(self.steps.positions < 1 - 1e-6)
        indices = indices[thinned(len(indices))]
        return self.steps.x[indices], self.unconditional(self.steps.positions[indices])

    @property
    def name(self) -> str:
        return f"data, joined to the fit at {self.entry:.4g}" if self.mass_before_entry else "data"


#: Turnbull's estimate of a long sample is slow, and several plots need it.
_STEPS: WeakKeyDictionary[Rows, Steps] = WeakKeyDictionary()


class FittedSample(NamedTuple):
    """One distribution of a fit, with its sample."""

    label: str
    dist: Distribution
    rows: Rows
    colour: str
    #: Its index among the fit's distributions.
    place: int

    def estimate(self) -> Estimate:
        """The sample's empirical distribution function. Raises ``InputError`` if it has none."""
        if not self.rows.sizes[0]:
            return Estimate(Steps(*np.zeros((3, 0))))
        try:
            empirical = self.rows.kind.empirical(take(self.rows.terms, 0))
            lower_end = float(self.dist.support[0])
            entry = -np.inf if empirical is None else float(empirical.given)
            if self.rows not in _STEPS:
                _STEPS[self.rows] = empirical_cdf(self.rows, max(lower_end, entry))
        except InputError as error:
            raise InputError(f"{self.label}: {error}") from None
        steps, terms = _STEPS[self.rows], self.rows.terms
        if terms.entries.any():
            for end in steps.x[(steps.cdf >= 1) & (steps.x < terms.x[terms.seen].max())][:1]:
                raise InputError(
                    f"{self.label}: with delayed entry, no unit was at risk just after {end:g}, so "
                    "the data have no empirical distribution function beyond that."
                )
        if entry <= lower_end:
            return Estimate(steps)
        return Estimate(steps, entry, float(evaluated(self.dist.cdf, np.array([entry]))[0]))

    def censored(self, tail: str) -> np.ndarray:
        """The sorted values at which units are censored, with ``tail`` "above" or "below"."""
        values = []
        for block in self.rows.blocks or [self.rows]:
            terms = block.terms
            # Outside a life test, a tail's weight at an observed value comes from its rank or from
            # its being a record, and not from censored units.
            is_censoring = block.kind.life_test | (terms.density == 0)
            values.append(terms.x[is_censoring & (terms.weight(tail) > 0)])
        return np.unique(np.concatenate(values))

    @property
    def values(self) -> np.ndarray:
        """Every value and every end of an interval that was recorded."""
        terms = self.rows.terms
        return np.concatenate([x[terms.seen] for x in (terms.x, terms.upper) if x is not None])

    def span(self, tail: float) -> np.ndarray:
        """A grid over the data, and over the distribution but for a probability ``tail`` each side.

        It extends beyond the data by at most half their range.
        """
        (low, high), values = evaluated(self.dist.ppf, np.array([tail, 1 - tail])), self.values
        if len(values) and np.ptp(values):
            margin = np.ptp(values) / 2
            low, high = (
                np.clip(low, values.min() - margin, values.min()),
                np.clip(high, values.max(), values.max() + margin),
            )
        return np.linspace(low, high, POINTS)


def _sides(fit: AnyFit) -> list[FittedSample]:
    if not isinstance(fit, Fit | DistributionFit):
        raise InputError(
            f"This plot takes the result of fit or fit_distribution, not a {type(fit).__name__}."
        )
    sides = enumerate(zip(fit._fits.space.labels, fit._dists(), fit._fits.data, strict=True))
    return [FittedSample(*parts, COLOURS[n % len(COLOURS)], n) for n, parts in sides]


def fitted_samples(fit: AnyFit, sample: str | None) -> list[FittedSample]:
    """The sample with this label, or for ``None`` all that are not fixed numbers."""
    sides = _sides(fit)
    if sample is not None:
        one_of("sample", sample, [side.label for side in sides])
    chosen = [side for side in sides if sample in (None, side.label) and not is_fixed(side.dist)]
    if not chosen:
        raise InputError(f"{sample} is a fixed number, so it has no sample to plot.")
    return chosen


def fixed_sides(fit: AnyFit) -> list[FittedSample]:
    return [side for side in _sides(fit) if is_fixed(side.dist)]


def mark_fixed_sides(ax: Any, fit: AnyFit, unit: str | None) -> None:
    for side in fixed_sides(fit):
        mark_fixed(ax, side.label, float(as_number_if_fixed(side.dist)), side.colour, unit)
