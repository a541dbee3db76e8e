"""A sample reduced to two rounded percentiles, which is all that its starting values depend on.

Samples with the same outline get the same starts, so a batch searches once for each outline
rather than once for each row. No row learns anything from another.
"""

from typing import NamedTuple

import numpy as np

from jssr._families.derived import TINY
from jssr._numerics.interval import Axis, is_infinite
from jssr._runtime.arrays import Array, namespace
from jssr._runtime.control import assign
from jssr._samples.terms import Terms

#: Whatever the distribution, about a fifth of it lies beyond this many standard deviations from
#: the mean on each side: 21% of a normal, and 18% and 21% of a Gumbel.
_DEVIATIONS, _BEYOND = 0.8, 0.2
#: The rounding of the logs of the spread and the share, and that of the centre, in spreads. Coarser
#: steps let more rows share one search, but leave each start farther from its optimum.
_LOG_STEP, _CENTRE_STEP = 0.35, 0.6
#: A spread below this share of the centre is rounding error.
_TIED = 1e-14


class Outline(NamedTuple):
    """Where the failures lie, on the axis that maps the support to the whole line."""

    centre: Array
    spread: Array
    share: Array  # of failures, among them and the units that are censored beyond the centre

    def values(self, axis: Axis) -> Array:
        """A low and a high value, on the last axis."""
        xp, offset = namespace(self), _DEVIATIONS * self.spread
        return axis.point(xp.stack([self.centre - offset, self.centre + offset], -1), xp)

    def probabilities(self) -> Array:
        """What the distribution function should be at those values."""
        return namespace(self).stack([_BEYOND * self.share, (1 - _BEYOND) * self.share], -1)


def _moments(t: Array, weights: Array) -> tuple[Array, Array]:
    """The weighted mean and standard deviation of each row."""
    xp = namespace(t)
    total = weights.sum(1)
    mean = xp.einsum("ij,ij->i", weights, t) / total
    deviations = t - mean[:, None]
    return mean, xp.sqrt(xp.einsum("ij,ij,ij->i", weights, deviations, deviations) / total)


def _rounded(positive: Array) -> Array:
    """Round positive numbers to a grid that is even in their logs."""
    xp = namespace(positive)
    return xp.exp(_LOG_STEP * xp.round(xp.log(positive) / _LOG_STEP))


def _is_interior(x: Array, axis: Axis) -> Array:
    """False for a value on an end of the support, which would be an outlier on the axis."""
    inside: Array = True
    for end, inward in ((axis.lower, 1), (axis.upper, -1)):
        if not is_infinite(end):
            inside = inside & (inward * (x - end) > 2 * (namespace(end).spacing(abs(end)) + TINY))
    return inside


@np.errstate(all="ignore")
def outline(terms: Terms, axis: Axis) -> Outline:
    """The outline of each row of a batch. An empty row has a share of zero."""
    xp = namespace(terms)
    x = terms.x if terms.upper is None else (terms.x + terms.upper) / 2
    inside = _is_interior(x, axis)
    t = xp.where(inside, axis.coordinate(x, xp), 0.0)
    failures, survivors = terms.density, terms.above
    if terms.between is not None:
        failures = failures + terms.between
    if terms.below is not None:  # left-censored units, or those ranked below a value
        ranked = xp.where(terms.density != 0, terms.below, 0.0)
        failures = failures + terms.below - ranked
        survivors = -ranked if survivors is None else survivors - ranked
    centre, spread = _moments(t, failures * inside)
    share = xp.ones_like(centre)
    if survivors is not None:
        beyond = xp.maximum(xp.sum(xp.where(t >= centre[:, None], survivors, 0.0), 1), 0.0)
        count = xp.maximum(failures.sum(1), 1.0)
        share = count / (count + beyond)
        # There may be no two distinct failures.
        has_no_spread = ~(spread > _TIED * xp.abs(centre))
        moments_of_all = _moments(t, 1.0 * terms.present * inside)
        centre = xp.where(has_no_spread, moments_of_all[0], centre)
        spread = xp.where(has_no_spread, moments_of_all[1], spread)
    empty = ~xp.isfinite(centre)
    centre, share = xp.where(empty, 0.0, centre), xp.where(empty, 0.0, share)
    default_spread = xp.where(axis.is_whole_line & (centre != 0), xp.abs(centre), 1.0)
    spread = _rounded(xp.where(spread > _TIED * xp.abs(centre), spread, default_spread))
    step = _CENTRE_STEP * spread
    return Outline(step * xp.round(centre / step), spread, _rounded(share))


def first_alike(columns: list[Array]) -> Array:
    """For each row, the first one that equals it in every column."""
    xp, indices = namespace(columns), np.arange(len(columns[0]))
    order, changes = xp.lexsort(columns), indices == 0
    for column in columns:
        changes = changes | (column[order] != column[xp.roll(order, 1)])
    firsts = order[xp.maximum.accumulate(xp.where(changes, indices, 0))]
    return assign(xp.empty_like(order), order, firsts)
