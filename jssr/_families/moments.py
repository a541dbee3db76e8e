"""The moments of a distribution, with an estimate of their error.

With ``m`` the median, integration by parts gives::

    E (X - m)**k = int_m^inf k (x - m)**(k - 1) S(x) dx - int_-inf^m k (x - m)**(k - 1) F(x) dx

A tail is monotone, so even a narrow and distant component shows in it as a step, which an adaptive
rule cannot miss. Beyond the last accurate quantile, at a distance ``d`` from ``m``, the tail is
extrapolated as a power law with the tail index ``xi = S / (d f)``. The moment exists if
``k xi < 1``, and the rest of its integral is then ``d**k S k xi / (1 - k xi)``.

For a built-in family, ``moments`` uses the quicker ``E X**k = int_0^1 Q(p)**k dp``, with ``Q`` the
quantile function.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient

from jssr._families import derived
from jssr._families.formulas.tables import tabulated
from jssr._families.parametric import for_each_member
from jssr._numerics.interval import LOG_RANGE, is_infinite
from jssr._numerics.quadrature import LEGENDRE, adaptive_rule
from jssr._numerics.special.elementary import LOG_ZERO, scaled_log, tails_of_logit
from jssr._runtime.arrays import Array, differentiate_only

#: The logits of the quantiles at which the panels begin, on each side of the median. The integral
#: stops at the last that the formulas give accurately, which for a plain cdf may be 18.
_LOGITS = np.array([2.0, 8.0, 13.0, 18.0, 40.0, 150.0, 600.0])
#: The largest relative error of a tail that is used, and of a moment that is given.
_TOLERANCE = 1e-6
#: A moment exists if ``k xi < 1``. The margin allows for the error of the tail index ``xi``.
_MAX_ORDER_TIMES_INDEX = 1 - 1e-5
#: The most bisections of panels. A singular end of the support, or a narrow component, takes about
#: 35 of them.
_SPLITS, _COMPOSITE_SPLITS = 80, 200
#: A node whose term is below the integral by this much, in logs, is left out, derivatives and all.
_LOG_NEGLIGIBLE = 60


class MomentValues(NamedTuple):
    values: Array  # infinite where one tail diverges, and NaN where both do so with opposite signs
    is_doubtful: Array  # whether the estimated relative error exceeds the tolerance


class _Sides(NamedTuple):
    """The parts of a distribution below its median (row 0) and above it (row 1)."""

    knots: Array  # distances from the median, of which the last ends the integral
    remainders: Array  # the integrals beyond that, for each order; infinite if they diverge
    errors: Array  # of the remainders


def _ends(dist: Any, width: Array) -> tuple[Array, Array]:
    """A column of the ends of the support, and one that says which are finite.

    An infinite end is replaced by any break point beyond which the tail is exactly 0.
    """
    is_finite = np.array([[not is_infinite(end)] for end in dist.support])
    ends = jnp.where(is_finite, jnp.array(dist.support)[:, None], 0.0)
    if not len(breaks := dist._breaks()):
        return ends, is_finite
    constant, outward = stop_gradient(dist), np.array([[-1.0], [1.0]])
    x = stop_gradient(breaks)[None] + outward * _TOLERANCE * width
    is_empty = jnp.where(outward < 0, *derived.tails(constant, x)) == -jnp.inf
    if (log_error := derived.tail_error(constant, x)) is not None:
        is_empty &= log_error == -jnp.inf
    innermost = outward * jnp.where(is_empty, outward * breaks[None], jnp.inf).min(1, keepdims=True)
    is_replaced = ~is_finite & is_empty.any(1, keepdims=True)
    return jnp.where(is_replaced, innermost, ends), is_finite | is_replaced


def _sides(dist: Any, median: Array, width: Array, x: Array, orders: np.ndarray) -> _Sides:
    """The knots and the extrapolated tails, from the quantiles ``x`` on each side of the median.

    Distances are in units of ``width``. A side that ends at a finite value has no remainder.
    """
    constant, is_lower = stop_gradient(dist), np.array([[True], [False]])
    finite_ends, is_finite = _ends(dist, width)
    distance_to_end = jnp.abs(finite_ends - median) / width
    distances = jnp.abs(x - median) / width
    log_tails = jnp.where(is_lower, *derived.tails(constant, x))
    is_usable = (jnp.abs(log_tails + _LOGITS[None]) < 1) & (distances < math.exp(LOG_RANGE / 2))
    if (log_error := derived.tail_error(constant, x)) is not None:
        is_usable &= log_error < log_tails + math.log(_TOLERANCE)
    first_unusable = jnp.where(is_usable, len(_LOGITS), np.arange(len(_LOGITS))[None]).min(1)
    last_two = jnp.maximum(first_unusable, 2)[:, None] + np.array([[-2, -1]])
    outer_x = jnp.where(is_finite, median, jnp.take_along_axis(x, last_two, 1))
    log_tails = jnp.where(is_lower, *derived.tails(dist, outer_x))
    log_distances = jnp.log(jnp.where(is_finite, width, jnp.abs(outer_x - median)))
    # The tail index at the last two quantiles. Its change between them measures the error.
    indices = jnp.where(is_finite, 0.0, jnp.exp(log_tails - dist._logpdf(outer_x) - log_distances))
    previous, index, log_distance = indices[:, :1], indices[:, 1:], log_distances[:, 1:]
    exists = orders * index < _MAX_ORDER_TIMES_INDEX
    factor = orders * index / jnp.where(exists, 1 - orders * index, 1.0)
    remainders = factor * jnp.exp(log_tails[:, 1:] + orders * (log_distance - jnp.log(width)))
    errors = jnp.where(is_finite, 0.0, remainders * jnp.abs(previous / index - 1) * (1 + factor))
    # If the index is still falling, as a lognormal's is, the moment may exist after all.
    is_index_falling = index < previous - 1e-3
    errors = jnp.where(exists, errors, jnp.where(is_index_falling, jnp.inf, 0.0))
    last = jnp.where(is_finite, distance_to_end, jnp.exp(log_distance) / width)
    knots = jnp.concatenate([jnp.fmin(distances, stop_gradient(last)), last], 1)
    return _Sides(knots, jnp.where(exists, remainders, jnp.inf), stop_gradient(errors))


def integrated_moments(
    dist: Any, count: int, centre: Array = 0.0, scale: Array = 1.0
) -> MomentValues:
    """The first ``count`` moments of ``(X - centre) / scale``, for scalar parameters."""
    dist = tabulated(dist)
    constant, orders = stop_gradient(dist), np.arange(1.0, count + 1)
    logits = np.concatenate([[0.0], -_LOGITS, _LOGITS])
    x = constant._inverse_near(tails_of_logit(jnp.asarray(logits)), tolerance=0.1)
    median, quantiles = x[0], x[1:].reshape(2, -1)
    width = quantiles[1, 0] - quantiles[0, 0]
    sides = _sides(dist, median, width, quantiles, orders[None])
    signed_knots = jnp.arcsinh(np.array([[-1.0], [1.0]]) * sides.knots)
    ends = signed_knots[:, -1]
    breaks = jnp.nan_to_num((constant._breaks() - median) / width)
    knots = jnp.concatenate([signed_knots.ravel(), jnp.zeros(1), jnp.arcsinh(breaks)])
    knots = stop_gradient(jnp.sort(jnp.clip(knots, *ends)))

    def log_factors(t: Array) -> Array:
        """The log of ``k |sinh t|**(k - 1) cosh t``, where ``x = median + width sinh t``."""
        log_distances = scaled_log(jnp.abs(jnp.sinh(jnp.where(t == 0, derived.TINY, t))))
        return (
            np.log(orders)[:, None]
            + (orders - 1)[:, None] * log_distances[None]
            + jnp.log(jnp.cosh(t))[None]
        )

    def log_tail(dist: Any, t: Array, x: Array) -> Array:
        logs = jnp.where(t < 0, *derived.tails(dist, x))
        return jnp.where(logs > LOG_ZERO, logs, LOG_ZERO)

    def log_integrands(t: Array) -> Array:
        return log_factors(t) + log_tail(constant, t, median + width * jnp.sinh(t))[None]

    splits = (_COMPOSITE_SPLITS if dist._is_composite else _SPLITS) + len(breaks)
    panels, log_sizes, error = adaptive_rule(
        log_integrands, knots, splits, jnp.full(count, LOG_ZERO), LEGENDRE
    )
    t, log_weights = (array.ravel() for array in LEGENDRE.on(*panels))
    log_terms = log_integrands(t) + log_weights[None]
    is_needed = (log_terms > log_sizes[:, None] - _LOG_NEGLIGIBLE).any(0)
    errors = sides.errors.sum(0)
    if (log_errors := derived.tail_error(constant, median + width * jnp.sinh(t))) is not None:
        errors += jnp.exp(log_factors(t) + (log_errors + log_weights)[None]).sum(1)

    # The sum over the chosen nodes, which can be differentiated. These ratios are 1, but their
    # derivatives move the nodes with an end of the support that depends on the parameters.
    lower, upper = ends / stop_gradient(ends)
    stretch = jnp.where(t < 0, lower, upper)
    t = differentiate_only(is_needed, t * jnp.nan_to_num(stretch, nan=1.0))
    masked_dist, x = derived.differentiable_at(is_needed, dist, median + width * jnp.sinh(t))
    logs = log_factors(t) + (log_tail(masked_dist, t, x) + log_weights + jnp.log(stretch))[None]
    signs = jnp.sign(t)[None] ** np.arange(1, count + 1)[:, None]
    about_median = jnp.sum(signs * jnp.exp(jnp.where(is_needed[None], logs, -jnp.inf)), 1)
    remainders = np.array([[-1.0], [1.0]]) ** orders[None] * sides.remainders
    diverges = jnp.isinf(remainders)
    about_median += jnp.where(diverges, 0.0, remainders).sum(0)

    # From the median to the centre, by the binomial theorem.
    shift, unit, median_moments = (median - centre) / scale, width / scale, [1.0, *about_median]
    values = [
        sum(math.comb(k, j) * median_moments[j] * unit**j * shift ** (k - j) for j in range(k + 1))
        for k in range(1, count + 1)
    ]
    is_doubtful = ~(error + errors / jnp.exp(log_sizes) < _TOLERANCE)
    is_doubtful &= ~(diverges.any(0) & jnp.isfinite(sides.errors.sum(0)))
    return MomentValues(
        jnp.stack(values) + jnp.where(diverges, remainders, 0.0).sum(0), is_doubtful
    )


@jax.jit
def mean_and_doubt(dist: Any) -> tuple[Array, Array]:
    """The mean, and whether it is too inaccurate to give, in the shape of the parameters."""

    def of_member(member: Any) -> tuple[Array, Array]:
        (mean,), (is_doubtful,) = integrated_moments(member, 1)
        return mean, is_doubtful & member._legal()

    return for_each_member(of_member, dist)


#: A trapezoidal rule in the logit of the probability, whose nodes thin out toward the tails.
_SPACING = 0.11
_GRID = _SPACING * np.arange(-140, 141)
_NODES = 2 * np.sinh(_GRID)
_LOG_WEIGHTS = (
    np.log(2 * _SPACING * np.cosh(_GRID)) - np.abs(_NODES) - 2 * np.log1p(np.exp(-np.abs(_NODES)))
)
#: Beyond this logit the quantiles are extrapolated as a power law, since they might overflow.
_MAX_LOGIT = 200.0


def _moments_of_quantiles(dist: Any, count: int, centre: Array, scale: Array) -> MomentValues:
    """A quicker rule for a built-in family, whose quantile function is smooth and accurate."""
    is_near, is_beyond = np.abs(_NODES) < _MAX_LOGIT, _NODES > _MAX_LOGIT
    logits, orders = _NODES[is_near], np.arange(1, count + 1)[:, None]
    z = (dist.inverse(*tails_of_logit(logits)) - centre) / scale
    parts = [np.exp(_LOG_WEIGHTS[is_near])[None] * jnp.stack([z**k for k in range(1, count + 1)])]
    for side, (last, previous) in enumerate(((z[0], z[1]), (z[-1], z[-2]))):
        if is_infinite(dist.support[side]):
            log_size = scaled_log(jnp.abs(last))
            index = (log_size - scaled_log(jnp.abs(previous))) / (logits[-1] - logits[-2])
            exists = orders * index < _MAX_ORDER_TIMES_INDEX
            growth = jnp.where(exists, index, 0.0) * (_NODES[is_beyond] - logits[-1])[None]
            terms = jnp.exp(orders * (log_size + growth) + _LOG_WEIGHTS[is_beyond][None])
            terms = jnp.sign(last) ** orders * jnp.where(exists, terms, jnp.inf)
            parts = [*parts, terms] if side else [terms[:, ::-1], *parts]
    terms = jnp.concatenate(parts, 1)
    # The relative difference from the rule with every second node. Halving the spacing about
    # squares the error of a trapezoidal rule, so the square of this estimates the error.
    signs = (-1.0) ** np.arange(terms.shape[1])[None]
    difference = jnp.sum(terms * signs, 1) / jnp.abs(terms).sum(1)
    return MomentValues(terms.sum(1), difference**2 > _TOLERANCE)


def moments(dist: Any, count: int, centre: Array = 0.0, scale: Array = 1.0) -> Array:
    """The first ``count`` moments of ``(X - centre) / scale``; NaN for one that is inaccurate."""
    rule = integrated_moments if dist._versions() else _moments_of_quantiles
    values, is_doubtful = rule(dist, count, centre, scale)
    return jnp.where(is_doubtful, jnp.nan, values)
