"""Whether a fitted family is of exponential type, or of location and scale.

Each property is a condition on the derivatives of ``F`` in the free parameters, so it is found in
any parameterisation and in a user's own family. It is confirmed for each data set: at its fitted
parameters over its observed values, and at parameters around the fit over their quantiles. No trial
value is fixed beforehand, so the unit of the data does not matter.

With ``u`` a free coordinate, and ``y`` a quantile on the axis of the support, the conditions are::

    exponential type      d log(-log S(x)) / du does not depend on x
    location and scale    dy / du = shift + stretch * y, with F held fixed
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jssr._families import derived
from jssr._families.base import Distribution
from jssr._model.layout import Layout, ParameterSpace, Transform
from jssr._model.supports import fixed_support
from jssr._numerics.algebra.rounding import UNIT
from jssr._numerics.interval import Axis
from jssr._numerics.special.elementary import Tails, log_cumulative_hazard_of, tails_of_logit
from jssr._runtime.arrays import Array, DeviceArray
from jssr._runtime.batching import Take, map_rows

#: The logits of the lower quartile, the median and the upper quartile.
QUARTILES = np.array([-math.log(3), 0, math.log(3)])
#: The logits of the quantiles at which a property is tested. Kernels take this many values at a
#: time, so that one compilation serves every sample size.
_LOGITS = np.array([*QUARTILES, -30, -18, -12, -8, -5, -3, 2, 3, 5, 8, 12, 18, 30])
#: Parameters around the fit, in steps that each change the logit of F by about 1. The farthest
#: change a hazard some hundredfold, which is as far as two failures can mislead.
_OFFSETS = np.array([0.0, -8, -4, -2, -1, 1, 2, 4, 8])
#: The relative error to which a property must hold, besides that of the formulas.
_TOLERANCE = 1e-7
#: Derivatives lose more than the formulas do, and log x alone has 30 times the error of x.
_ERROR_MARGIN = 1e3
#: A value at which the formulas are less accurate than this is no evidence either way.
_WORST_TOLERANCE = 1e-3
#: At least this many quantiles at the fit must be accurate, since a constant or a line fits too few
#: points trivially.
_LEAST_EVIDENCE = 5
#: A fitted shift or stretch, or a residual, is taken as error up to this multiple of its estimated
#: error. A larger multiple would accept families that only come close.
_NOISE_MULTIPLE = 3


def axis_of(dist: Distribution) -> Axis:
    """The map of the support onto the real line, for a support that has no free parameter."""
    return Axis(*map(float, fixed_support(dist)))


def log_cumulative_hazard(dist: Distribution, x: Array, lower: bool) -> DeviceArray:
    """``log(-log S)`` inside the support; with ``lower``, ``log(-log F)``."""
    tails = dist._tails(x).refined()
    return log_cumulative_hazard_of(tails.swapped() if lower else tails)


def _tolerance(dist: Distribution, x: Array, tails: Tails, logpdf: Array) -> DeviceArray:
    """The relative error to allow at each value; NaN where the formulas are too inaccurate."""
    smaller = jnp.minimum(*tails)
    error = UNIT * (jnp.abs(x) * jnp.exp(logpdf - smaller) - smaller)
    if (log_tail_error := dist._tail_error(x)) is not None:
        error += jnp.exp(log_tail_error - smaller)
    tolerance = _TOLERANCE + _ERROR_MARGIN * error
    inside = (x > dist.support[0]) & (x < dist.support[1])
    return jnp.where(inside & (tolerance < _WORST_TOLERANCE), tolerance, jnp.nan)


def _at_values(kernel: Any, static: Any, shared: Any, u: np.ndarray, x: np.ndarray) -> Any:
    """A kernel's results for each of ``x[row, value]``, at the coordinates ``u[row]``."""
    (count, size), width = x.shape, len(_LOGITS)
    pieces = np.pad(x, ((0, 0), (0, -size % width)), "edge").reshape(-1, width)
    owners = np.arange(count).repeat(len(pieces) // count)
    results = map_rows(kernel, static, shared, Take(u, owners), pieces, width=width)
    return jax.tree.map(lambda array: array.reshape(count, -1, *array.shape[2:])[:, :size], results)


def _quantiles_kernel(layout: Layout, templates: Any, u: DeviceArray) -> list[DeviceArray]:
    dists = Transform(layout, templates).dists(list(u))
    return [dist.inverse(*tails_of_logit(jnp.asarray(_LOGITS))) for dist in dists]


def quantiles(part: ParameterSpace, u: np.ndarray) -> list[np.ndarray]:
    """For each distribution, ``[row, quantile]``. The quartiles and the median come first."""
    return list(map_rows(_quantiles_kernel, (part.layout,), part.templates, u, width=len(_LOGITS)))


class _Neighbourhoods(NamedTuple):
    """Parameters around each fit. Fits are rounded to a lattice, so that a batch has only a few."""

    u: np.ndarray  # [neighbourhood and offset, coordinate]
    of_row: np.ndarray

    @classmethod
    def around(cls, u: np.ndarray, sensitivity: np.ndarray) -> "_Neighbourhoods":
        """Parameters around the fits ``u``, in steps of about ``1 / sensitivity``.

        ``sensitivity`` is the typical size of the derivative of the logit in each coordinate.
        """
        size, steps = u.shape[1], 2.0 ** -np.round(np.log2(sensitivity))
        cells = np.nan_to_num(np.hstack([np.round(u / steps) * steps, steps]), posinf=0.0)
        # Sorting one number a row is far quicker than sorting rows.
        labels = np.zeros(len(u), int)
        for column in cells.T:
            values, codes = np.unique(column, return_inverse=True)
            _, first, labels = np.unique(labels * len(values) + codes, True, True)
        # Each coordinate takes the offsets in another order, and all begin at the fit.
        offsets = np.stack([np.r_[0.0, np.roll(_OFFSETS[1:], 3 * n)] for n in range(size)], 1)
        points = cells[first, None, :size] + cells[first, None, size:] * offsets
        return cls(points.reshape(-1, size), labels)

    def by_offset(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(-1, len(_OFFSETS))

    def confirm(self, holds: np.ndarray, tolerance: np.ndarray) -> np.ndarray:
        """For each fit, whether a property holds all around it, and could be tested at it."""
        tested = self.by_offset(np.isfinite(tolerance).sum(1))[:, 0] >= _LEAST_EVIDENCE
        return np.asarray((self.by_offset(holds).all(1) & tested)[self.of_row])


def _is_constant(values: np.ndarray, error: np.ndarray) -> np.ndarray:
    """For each row, whether one number is within the error of every value that is not NaN."""
    return ~(np.fmax.reduce(values - error, 1) > np.fmin.reduce(values + error, 1))


def _typical_size(values: np.ndarray) -> np.ndarray:
    """The mean magnitude along the second axis, of the values that are finite."""
    finite = np.isfinite(values)
    return np.asarray(np.sum(np.abs(values), 1, where=finite) / finite.sum(1))


# Exponential type


class HazardValues(NamedTuple):
    """Hazards at ``[row, value]``. For the lower tail, read ``F`` for ``S``."""

    cumulative: Array  # -log S
    log_rate: Array  # log(f / S)
    derivative: Array  # of log(-log S), in the free coordinate
    tolerance: Array


def _hazards_kernel(layout: Layout, shared: Any, u: DeviceArray, x: DeviceArray) -> HazardValues:
    templates, lower = shared
    transform = Transform(layout, templates)

    def tails_at(coordinate: DeviceArray) -> Tails:
        below, above = derived.tails(transform.dists([coordinate])[0], x).refined()
        return Tails(jnp.where(lower, above, below), jnp.where(lower, below, above))

    (dist,), (tails, change) = transform.dists(list(u)), jax.jvp(tails_at, (u[0],), (jnp.ones(()),))
    logpdf = dist._logpdf(x)
    underflows = tails.above > -(derived.TINY**0.5)
    derivative = jnp.where(underflows, jnp.nan, change.above / tails.above)
    log_rate = jnp.where(jnp.isinf(tails.logit()), jnp.nan, logpdf - tails.above)
    return HazardValues(-tails.above, log_rate, derivative, _tolerance(dist, x, tails, logpdf))


def hazards(part: ParameterSpace, lower: bool, u: np.ndarray, x: np.ndarray) -> HazardValues:
    """The hazards at ``x[row, value]`` of a part with one distribution and one free parameter."""
    shared = part.templates, np.bool_(lower)
    return HazardValues(*_at_values(_hazards_kernel, (part.layout,), shared, u, x))


class ExponentialType(NamedTuple):
    """The rows in which ``-log S``, or ``-log F``, is a known function times a free factor.

    The free parameter may be any function of that factor.
    """

    each: list[np.ndarray]  # for each part, a mask of the rows
    common: np.ndarray  # the rows in which all the parts have it, with one function
    observed: list[HazardValues]  # each part's, at its fit


def has_one_parameter(part: ParameterSpace) -> bool:
    """Whether a part is one distribution with one free parameter and a fixed support."""
    return len(part.templates) == part.layout.size == 1 and not any(part.layout.moving)


def _has_free_factor(side: HazardValues) -> np.ndarray:
    return _is_constant(side.derivative, side.tolerance * np.abs(side.derivative))


def _are_proportional(first: HazardValues, second: HazardValues) -> np.ndarray:
    return _is_constant(first.log_rate - second.log_rate, first.tolerance + second.tolerance)


@np.errstate(all="ignore")
def exponential_type(
    parts: Sequence[ParameterSpace], lower: bool, u: np.ndarray, x: np.ndarray
) -> ExponentialType:
    """Test parts with one parameter each, fitted at ``u[row, part]`` to ``x[row, value]``."""

    def at(u: np.ndarray, x: np.ndarray) -> list[HazardValues]:
        return [hazards(part, lower, u[:, n, None], x) for n, part in enumerate(parts)]

    observed = at(u, x)
    sensitivity = np.stack([_typical_size(side.derivative) for side in observed], 1)
    by_part = [_has_free_factor(side) & (sensitivity[:, n] > 0) for n, side in enumerate(observed)]
    around = _Neighbourhoods.around(u, sensitivity)
    points = [quantiles(part, around.u[:, n, None])[0] for n, part in enumerate(parts)]
    nearby = at(around.u, np.hstack(points))
    for confirmed, side in zip(by_part, nearby, strict=True):
        confirmed &= around.confirm(_has_free_factor(side), side.tolerance + side.derivative)
    common = np.all(by_part, 0)
    for at_data, side in zip(observed[1:], nearby[1:], strict=True):
        common &= _are_proportional(observed[0], at_data)
        overlap = nearby[0].tolerance + side.tolerance
        common &= around.confirm(_are_proportional(nearby[0], side), overlap)
    return ExponentialType(by_part, common, observed)


# Location and scale


class LocationScale(NamedTuple):
    """Which of a location and a scale the free parameters are, on the axis of each support.

    That axis is the values themselves on the whole line, and their logs on a half line.
    """

    #: Whether each side has a location of its own, and whether all have one scale that is free.
    has_location: bool
    has_scale: bool
    #: The rows for which that is confirmed.
    confirmed: np.ndarray
    #: Without a location, for each row the point of the axis that stays where it is.
    centre: Array = None


class _Derivatives(NamedTuple):
    """Derivatives in the coordinates at ``[row, value, coordinate]``, and their tolerance."""

    of_logit: Array  # of F at the value
    of_quantile: Array  # of the value on the axis, with F held fixed
    tolerance: Array


def _derivatives_kernel(
    layout: Layout, side: int, templates: Any, u: DeviceArray, x: DeviceArray
) -> _Derivatives:
    transform = Transform(layout, templates)
    dist = transform.dists(list(u))[side]
    axis, tails, logpdf = Axis(*dist.support), dist._tails(x).refined(), dist._logpdf(x)
    of_logit = jax.jacfwd(lambda u: transform.dists(list(u))[side]._tails(x).refined().logit())(u)
    log_steepness = logpdf + axis.log_jacobian(axis.coordinate(x)) - tails.below - tails.above
    of_quantile = -of_logit * jnp.exp(-log_steepness)[:, None]
    return _Derivatives(of_logit, of_quantile, _tolerance(dist, x, tails, logpdf))


class _QuantileLines(NamedTuple):
    """The derivative of a quantile ``y`` in each coordinate, as ``shift + stretch (y - origin)``.

    All are ``[row, coordinate]``.
    """

    origin: np.ndarray
    shift: np.ndarray
    stretch: np.ndarray
    shift_error: np.ndarray
    stretch_error: np.ndarray
    straight: np.ndarray

    @classmethod
    def through(cls, y: np.ndarray, derivatives: _Derivatives) -> "_QuantileLines":
        """Fit the lines by least squares, with each value weighted by its accuracy."""
        y, derivative = y[..., None], derivatives.of_quantile
        derivative = np.where(np.isnan(derivatives.tolerance)[..., None], np.nan, derivative)
        # A derivative that passes through zero still has the error of the median one.
        size = np.sort(np.abs(derivative), 1)
        middle = np.isfinite(size).sum(1, keepdims=True) // 2
        typical = np.take_along_axis(size, np.minimum(middle, size.shape[1] - 1), 1)
        error = derivatives.tolerance[..., None] * (np.abs(derivative) + typical)
        weights = (np.fmin.reduce(error, 1, keepdims=True) / error) ** 2
        weights = np.where(error == 0, 1.0, weights)  # a coordinate of another side

        def mean(values: np.ndarray) -> np.ndarray:
            return np.asarray(np.nansum(weights * values, 1) / np.nansum(weights, 1))[:, None]

        origin, shift, noise = mean(y), mean(derivative), np.sqrt(mean(error**2))
        variance = mean((y - origin) ** 2)
        stretch = mean((y - origin) * (derivative - shift)) / variance
        residuals = derivative - shift - stretch * (y - origin)
        straight = ~np.any(np.abs(residuals) > _NOISE_MULTIPLE * error, 1, keepdims=True)
        shift_error = _NOISE_MULTIPLE * noise
        fields = origin, shift, stretch, shift_error, shift_error / np.sqrt(variance), straight
        return cls(*(field[:, 0] for field in fields))


def _quantile_lines(
    part: ParameterSpace, u: np.ndarray, values: Sequence[np.ndarray]
) -> tuple[list[_QuantileLines], list[_Derivatives]]:
    derivatives = [
        _Derivatives(*_at_values(_derivatives_kernel, (part.layout, side), part.templates, u, x))
        for side, x in enumerate(values)
    ]
    points = (
        axis_of(dist).coordinate(x, np) for dist, x in zip(part.templates, values, strict=True)
    )
    return list(map(_QuantileLines.through, points, derivatives)), derivatives


@np.errstate(all="ignore")
def location_scale(
    part: ParameterSpace, u: np.ndarray, values: Sequence[np.ndarray]
) -> LocationScale | None:
    """Test one distribution, or several that share their scale, fitted at ``u`` to ``values``.

    It is ``None`` if no row is confirmed.
    """
    count, layout = len(part.templates), part.layout
    one_shared = layout.size == count + 1 and all(len(slots) == 2 for slots in layout.slots)
    if any(layout.moving) or not (one_shared or layout.size == count == 1):
        return None
    with_data = [np.hstack(pair) for pair in zip(quantiles(part, u), values, strict=True)]
    at_fit, derivatives = _quantile_lines(part, u, with_data)
    sensitivity = np.fmax.reduce([_typical_size(side.of_logit[:, :3]) for side in derivatives])
    around = _Neighbourhoods.around(u, sensitivity)
    nearby, derivatives = _quantile_lines(part, around.u, quantiles(part, around.u))
    confirmed = np.all(sensitivity > 0, 1)
    for fitted, lines, side in zip(at_fit, nearby, derivatives, strict=True):
        gap = np.abs(lines.stretch - nearby[0].stretch)
        one_scale = ~(gap > lines.stretch_error + nearby[0].stretch_error)
        holds = np.all(lines.straight & one_scale, 1)
        confirmed &= fitted.straight.all(1) & around.confirm(holds, side.tolerance)
    forms = [LocationScale(True, True, confirmed)]
    if not one_shared:
        forms = _one_parameter_forms(at_fit[0], nearby[0], around, confirmed)
    return next((form for form in forms if form.confirmed.any()), None)


def _one_parameter_forms(
    at_fit: _QuantileLines, nearby: _QuantileLines, around: _Neighbourhoods, confirmed: np.ndarray
) -> list[LocationScale]:
    """The rows in which one parameter is a location (no stretch), or a scale (one fixed point)."""
    origin, shift, stretch, shift_error, stretch_error, _ = map(around.by_offset, nearby)
    only_shifts = ~np.any(np.abs(stretch) > stretch_error, 1)
    distance = shift / stretch
    error = (shift_error + np.abs(distance) * stretch_error) / np.abs(stretch)
    one_centre = _is_constant(origin - distance, error) & ~only_shifts
    centre = (at_fit.origin - at_fit.shift / at_fit.stretch)[:, 0]
    return [
        LocationScale(True, False, confirmed & only_shifts[around.of_row]),
        LocationScale(False, True, confirmed & one_centre[around.of_row], centre),
    ]
