"""Whether a family is of exponential type or of location and scale, found by trying its formulas.

Each property is tested at the quantiles of many values of the free parameters, wherever the
formulas are accurate, so it is found in any parameterisation and in a user's own family.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jssr._families import derived
from jssr._families.base import Distribution
from jssr._model.layout import Layout, ParameterSpace, Transform
from jssr._model.supports import fixed_support
from jssr._numerics.arrays import Array, DeviceArray
from jssr._numerics.batching import Take, map_rows
from jssr._numerics.interval import Axis
from jssr._numerics.special import Tails, log_hazard_of, tails_of_logit

#: Of the quartiles and the median, which come first, and of other quantiles.
_LOGITS = np.array([-math.log(3), 0, math.log(3), -12, -9, -7, -5, -3, -2, 0.5, 2, 3, 5, 7, 9, 12])
QUARTILES = _LOGITS[:3]
_COORDINATES = 0.8 * np.sinh(np.linspace(-3.9, 3.9, 32))
#: A quantile is used if its probability comes back so closely. A property must hold less closely.
_SOUND, _TOLERANCE = 1e-10, 1e-7


class _Probes(NamedTuple):
    u: np.ndarray
    x: np.ndarray  # [probe, quantile]; NaN where it is not accurate
    slopes: np.ndarray  # [probe, tail, quantile]: of log(-log S) and log(-log F), in u[0]


def log_hazard(dist: Distribution, x: Array, lower: bool) -> DeviceArray:
    """``log(-log S)`` inside the support; with ``lower``, ``log(-log F)``."""
    tails = dist._tails(x).refined()
    return log_hazard_of(tails.swapped() if lower else tails)


def _probe_kernel(layout: Layout, side: int, templates: Any, u: DeviceArray) -> tuple[Array, Array]:
    transform = Transform(layout, templates)
    dist = transform.dists(list(u))[side]
    x = dist.inverse(*tails_of_logit(jnp.asarray(_LOGITS)))
    # The compiler cancels a log against an exp, so even a quantile that overflows may come back.
    inside = (x > dist.support[0]) & (x < dist.support[1])
    sound = inside & (jnp.abs(dist._tails(x).logit() - _LOGITS) < _SOUND)

    def both(first: DeviceArray) -> DeviceArray:
        own = transform.dists([first])[side]
        return jnp.stack([log_hazard(own, x, lower) for lower in (False, True)])

    slopes = jax.jvp(both, (u[0],), (jnp.ones(()),))[1] if layout.size == 1 else jnp.zeros((2, 1))
    return jnp.where(sound, x, jnp.nan), slopes


def _probes(part: ParameterSpace, side: int = 0) -> _Probes:
    place, column = np.arange(len(_COORDINATES))[:, None], np.arange(part.layout.size)[None]
    u = _COORDINATES[(place * (6 * column + 1) + 5 * column) % len(_COORDINATES)]
    static = part.layout, side
    return _Probes(u, *map_rows(_probe_kernel, static, part.templates, u, width=len(_LOGITS)))


def _agree(values: np.ndarray, axis: int | None, scale: Array = 1.0) -> bool:
    """Whether the values that are not NaN are all the same along an axis."""
    spread = np.fmax.reduce(values, axis) - np.fmin.reduce(values, axis)
    return not np.any(spread > _TOLERANCE * scale)


class ExponentialType(NamedTuple):
    """``-log S``, or with ``lower`` ``-log F``, is a known function times the free parameter.

    The parameter may be any monotone function of that factor.
    """

    lower: bool


def exponential_type(part: ParameterSpace) -> ExponentialType | None:
    """For an independent part of a model."""
    if len(part.templates) != 1 or part.layout.size != 1 or any(part.layout.moving):
        return None
    probes = _probes(part)
    for lower in (False, True):
        slopes = np.where(np.isnan(probes.x), np.nan, probes.slopes[:, int(lower)])
        monotone = not (np.any(slopes > 0) and np.any(slopes < 0))
        tested = np.sum(np.sum(np.abs(slopes) > 0, 1) > len(_LOGITS) // 2) >= 3
        if tested and monotone and _agree(slopes, 1, np.fmax.reduce(np.abs(slopes), 1)):
            return ExponentialType(lower)
    return None


def _hazards_kernel(
    layout: Layout, lower: bool, templates: Any, u: DeviceArray, x: DeviceArray
) -> tuple[DeviceArray, DeviceArray]:
    (dist,) = Transform(layout, templates).dists(list(u))
    tails: Tails = derived.tails(dist, x).refined()
    own = tails.below if lower else tails.above
    return -own, derived.logpdf(dist, x) - own


def hazards(part: ParameterSpace, lower: bool, u: Any, x: Any, width: int) -> tuple[Array, Array]:
    """``-log S`` and ``log(f / S)`` at rows of any values; with ``lower``, the same of ``F``."""
    return map_rows(_hazards_kernel, (part.layout, lower), part.templates, u, x, width=width)


def have_proportional_hazards(first: ParameterSpace, second: ParameterSpace, lower: bool) -> bool:
    """Whether two parts of one exponential type have one function, where their supports overlap."""
    ours, theirs = _probes(first), _probes(second)
    own, other = np.indices((len(ours.u), len(theirs.u))).reshape(2, -1)
    x = Take(ours.x, own)
    rates = hazards(first, lower, Take(ours.u, own), x, len(_LOGITS))[1]
    totals, others = hazards(second, lower, Take(theirs.u, other), x, len(_LOGITS))
    with np.errstate(invalid="ignore"):
        ratios = np.where((totals > 1e-6) & (totals < 15), rates - others, np.nan)
    return bool(np.isfinite(ratios).sum(1).max() >= 5) and _agree(ratios, 1)


class LocationScale(NamedTuple):
    """The free parameters move and stretch each side's values, on the axis of its support.

    That axis is the values themselves on the whole line, and their logs on a half line.
    """

    #: Whether each side has a location of its own, and whether all have one scale that is free.
    has_location: bool
    has_scale: bool
    #: Without a location, the point of the axis that stays where it is.
    centre: float = 0.0


def axis_of(dist: Distribution) -> Axis:
    """For a distribution whose support does not move."""
    return Axis(*map(float, fixed_support(dist)))


def _medians_and_spreads(part: ParameterSpace, side: int) -> tuple[np.ndarray, np.ndarray] | None:
    """At each probe, if the side's standardised quantiles are the same at all."""
    y = axis_of(part.templates[side]).coordinate(_probes(part, side).x, np)
    median, spread = y[:, 1], y[:, 2] - y[:, 0]
    standard = (y - median[:, None]) / spread[:, None]
    tested = np.sum(np.isfinite(standard).sum(1) > len(_LOGITS) // 2) >= 3
    same = _agree(np.arcsinh(standard), 0)
    return (np.where(np.isnan(spread), np.nan, median), spread) if tested and same else None


@np.errstate(all="ignore")
def location_scale(part: ParameterSpace) -> LocationScale | None:
    """For an independent part of a model: one distribution, or several that share their scale."""
    count, layout = len(part.templates), part.layout
    one_shared = layout.size == count + 1 and all(len(own) == 2 for own in layout.slots)
    if any(layout.moving) or not (one_shared or layout.size == count == 1):
        return None
    sides = [found for side in range(count) if (found := _medians_and_spreads(part, side))]
    if len(sides) < count:
        return None
    (median, spread), *others = sides
    if _agree(np.log(spread), None):
        return LocationScale(True, False) if layout.size == 1 else None
    if layout.size > 1:
        ratios = [np.log(own / spread) for _, own in others]
        in_step = all(np.isfinite(own).sum() >= 3 and _agree(own, None) for own in ratios)
        return LocationScale(True, True) if in_step else None
    least, most = np.nanargmin(spread), np.nanargmax(spread)
    centres = median - spread * (median[most] - median[least]) / (spread[most] - spread[least])
    if np.any(np.abs(centres - centres[least]) > _TOLERANCE * spread):
        return None
    return LocationScale(False, True, float(centres[least]))
