"""Everything that follows from a family's formulas: values anywhere, quantiles and moments."""

import contextlib
import threading
from collections.abc import Iterator, Sequence
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from jssr._families.hooks import Hooks
from jssr._numerics.arrays import Array, differentiate_only, select
from jssr._numerics.interval import Axis, is_infinite
from jssr._numerics.roots import EXACT, invert_increasing
from jssr._numerics.special import Tails, log1mexp, logaddexp, scaled_log, tails_of_logit

#: The smallest offset from a lower end at zero that formulas are asked about.
TINY = 1e-300
LOST_TAIL = "State that tail in logs too, as logcdf or logsf, with expm1, log1p or jssr.special."
#: A tail with a greater relative error than this is not given.
_NOISE = 1e-3


class _Checked(threading.local):
    dist: Hooks | None = None
    inside: Sequence[Array] = ()


_checked = _Checked()


@contextlib.contextmanager
def in_a_kernel(dist: Hooks, inside: Sequence[Array]) -> Iterator[None]:
    """Drop ``dist``'s guards: its parameters are legal, and its support holds ``inside``."""
    before = _checked.dist, _checked.inside
    _checked.dist, _checked.inside = dist, inside
    try:
        yield
    finally:
        _checked.dist, _checked.inside = before


def is_checked(dist: Hooks) -> bool:
    return dist is _checked.dist


def _is_inside(dist: Hooks, x: Array) -> bool:
    return is_checked(dist) and any(x is values for values in _checked.inside)


def broadcast(dist: Hooks, x: Array) -> Array:
    """``x`` in the shape that it has together with the parameters."""
    shape = np.broadcast_shapes(np.shape(x), *map(np.shape, jax.tree.leaves(dist)))
    return jnp.broadcast_to(jnp.asarray(x, float), shape)


def tails(dist: Hooks, x: Array) -> Tails:
    """``log F`` and ``log S`` at any ``x``."""
    if _is_inside(dist, x):
        return dist._tails(x)
    lower, upper = dist.support
    inside = jnp.logical_not((x <= lower) | (x >= upper))
    live, at = differentiate_only(inside, (dist, x))
    outside = Tails(jnp.where(x <= lower, -jnp.inf, 0.0), jnp.where(x <= lower, 0.0, -jnp.inf))
    return select(inside, live._tails(at), outside)


def tails_for_exp(dist: Hooks, x: Array) -> Tails:
    """For a probability. A search needs no last digit of one near 1, so it skips the refinement."""
    return tails(dist, x) if is_checked(dist) else tails(dist, x).refined()


def tail_error(dist: Hooks, x: Array) -> Array:
    """``_tail_error`` at any ``x``."""
    error, (lower, upper) = dist._tail_error(x), dist.support
    if error is None:
        return None
    return jnp.where((x > lower) & (x < upper) & ~jnp.isnan(error), error, -jnp.inf)


def lost_tail(upper: bool, dist: Hooks, x: Array, _: Array = None) -> Array:
    """Where the formula gives only noise for one tail; ``None`` if it never does."""
    error = tail_error(dist, x)
    if error is None:
        return None
    own, other = tails(dist, x).swapped() if upper else tails(dist, x)
    own = jnp.where(jnp.isnan(own) & (other > -1e-9), -jnp.inf, own)  # it was rounded below zero
    return (own < other) & (error > own + np.log(_NOISE)) & (error > -700)


def lost_quantile(dist: Hooks, p: Array, x: Array) -> Array:
    error = tail_error(dist, x)
    if error is None:
        return None
    small = jnp.minimum(p, 1 - p)
    return (small > 0) & (error > jnp.log(_NOISE * small))


def logpdf(dist: Hooks, x: Array) -> Array:
    """The log density at any ``x``; at a finite end of the support, its limit."""
    if _is_inside(dist, x):
        return dist._logpdf(x)
    lower, upper = dist.support
    inside = ~((x < lower) | (x > upper) | jnp.isinf(x))
    outside = jnp.full(jnp.shape(inside), -jnp.inf)
    if not is_infinite(lower):
        limit = jax.lax.stop_gradient(dist)._end_logpdf()
        diverges = (x == lower) & jnp.isinf(limit)
        outside = jnp.where(diverges, limit, outside)
        inside &= ~diverges
        x = jnp.where(x == lower, x + TINY, x)
    live, at = differentiate_only(inside, (dist, x))
    value = live._logpdf(at)
    vanished = jnp.minimum(*jax.lax.stop_gradient(dist)._tails(jax.lax.stop_gradient(x))) < -700
    return jnp.where(inside & ~(jnp.isnan(value) & vanished), value, outside)


def hazard(dist: Hooks, x: Array) -> Array:
    """``f / S``; far out, where the two logs would cancel, the slope of ``-log S``."""
    x = broadcast(dist, x)
    above, slope = jax.jvp(lambda x: tails(dist, x).above, (x,), (jnp.ones_like(x),))
    ratio = jnp.exp(logpdf(dist, x) - above)
    return jnp.where((above < -1e4) & (x < dist.support[1]), -slope, ratio)


def log_mass(
    dist: Hooks, a: Array, b: Array, at_a: Tails, at_b: Tails, per_length: bool = False
) -> Array:
    """``log P(a < X <= b)``, given the tails at both ends, however close the ends are.

    With ``per_length`` the probability is divided by ``b - a``, which at ``a == b`` is the density.
    """
    low = at_b.below < at_a.above
    larger = jnp.where(low, at_b.below, at_a.above)
    ratio = jnp.where(low, at_a.below, at_b.above) - larger
    close = ratio > -1e-5  # the difference would cancel, and the midpoint rule is exact enough
    live, middle = differentiate_only(close, (dist, (a + b) / 2))
    value = jnp.where(close, live._logpdf(middle), larger + log1mexp(jnp.where(close, -1.0, ratio)))
    if per_length:
        return value - scaled_log(jnp.where(close, 1.0, b - a))
    return value + scaled_log(jnp.where(close, b - a, 1.0))


def tails_within(inner: Tails, below: Array, above: Array, inside: Array) -> Tails:
    """Unconditional tails from those ``inner`` to an interval, given the three log masses."""
    return Tails(
        logaddexp(below, inner.below + inside), logaddexp(above, inner.above + inside)
    ).refined()


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _solve(tolerance: float, dist: Hooks, logit: Array, near: Array) -> Array:
    axis = Axis(*dist.support)
    return invert_increasing(lambda x: dist._tails(x).logit(), logit, axis, near, tolerance)


@_solve.defjvp
def _solve_jvp(
    tolerance: float, primals: tuple[Hooks, Array, Array], tangents: tuple[Hooks, Array, Array]
) -> tuple[Array, Array]:
    dist, (d_dist, d_logit, _) = primals[0], tangents
    x = _solve(tolerance, *primals)
    at, change = jax.jvp(lambda d: d._tails(x), (dist,), (d_dist,))
    return x, (d_logit - change.logit()) * jnp.exp(at.below + at.above - dist._logpdf(x))


def complementary(log: Array) -> tuple[Array, Array]:
    """``1 - p`` and ``p``, from ``log p``."""
    return -jnp.expm1(log), jnp.exp(log)


def solve_quantile(
    dist: Hooks, target: Tails, near: Array = None, tolerance: float = EXACT
) -> Array:
    """The quantile by root finding, with derivatives from the implicit function theorem."""
    return _solve(tolerance, jax.tree.map(jnp.asarray, dist), broadcast(dist, target.logit()), near)


def quantile(dist: Hooks, target: Tails) -> Array:
    """The quantile for any probability, the ends included; NaN for one outside [0, 1]."""
    lower, upper = dist.support
    inside = jnp.isfinite(target.logit())
    x = dist.inverse(*select(inside, target, Tails(*np.log([0.5, 0.5]))))
    end = jnp.where(target.below == -jnp.inf, lower, upper)
    return jnp.where(inside, x, jnp.where(jnp.isnan(target.logit()), jnp.nan, end))


_SPACING = 0.11
_GRID = _SPACING * np.arange(-140, 141)
_LOGITS = 2 * np.sinh(_GRID)
_LOG_WEIGHTS = (
    np.log(2 * _SPACING * np.cosh(_GRID)) - np.abs(_LOGITS) - 2 * np.log1p(np.exp(-np.abs(_LOGITS)))
)
_NEAR = np.abs(_LOGITS) < 200


def moments(dist: Hooks, count: int, centre: Array = 0.0, scale: Array = 1.0) -> Array:
    """The first ``count`` moments of ``(X - centre) / scale``; infinite where one diverges.

    The quantile function is integrated over the logit of the probability. Beyond logits of 200 it
    is continued as a power law, which decides whether the moment exists and keeps it accurate when
    it barely does.
    """
    logits = _LOGITS[_NEAR]
    z = (dist.inverse(*tails_of_logit(logits)) - centre) / scale
    beyond = _LOGITS > 200
    distance = _LOGITS[beyond] - logits[-1]
    orders = range(1, count + 1)
    totals = [jnp.sum(np.exp(_LOG_WEIGHTS[_NEAR]) * z**order) for order in orders]
    for end, last, previous in zip(dist.support, (z[0], z[-1]), (z[1], z[-2]), strict=True):
        if not is_infinite(end):
            continue
        log_size = scaled_log(jnp.abs(last))
        rate = (log_size - scaled_log(jnp.abs(previous))) / (logits[-1] - logits[-2])
        for order in orders:
            exists = order * rate < 1 - 1e-5
            logs = order * (log_size + jnp.where(exists, rate, 0.0) * distance)
            tail = jnp.where(exists, jnp.sum(jnp.exp(logs + _LOG_WEIGHTS[beyond])), jnp.inf)
            totals[order - 1] += jnp.sign(last) ** order * tail
    return jnp.stack(totals)
