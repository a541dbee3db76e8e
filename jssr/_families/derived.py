"""Everything that follows from a family's formulas: values anywhere, and quantiles."""

import contextlib
import threading
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, Protocol

import jax
import jax.numpy as jnp
import numpy as np

from jssr._numerics.interval import Axis, is_infinite
from jssr._numerics.quadrature import PANEL_TOLERANCE
from jssr._numerics.roots import EXACT, invert_increasing
from jssr._numerics.special.elementary import LOG_ZERO, Tails, log1mexp, logaddexp, scaled_log
from jssr._runtime.arrays import Array, DeviceArray, differentiate_only, select

#: The smallest offset from a lower end at zero that formulas are asked about.
TINY = 1e-300
LOST_TAIL = "State that tail in logs too, as logcdf or logsf, with expm1, log1p or jssr.special."
#: A tail with a greater relative error than this is not given.
_NOISE = 1e-3


class Hooks(Protocol):
    """What the numerical code asks of a distribution, whose class is built on that code."""

    @property
    def params(self) -> dict[str, Any]: ...

    @property
    def support(self) -> tuple[Array, Array]: ...

    @property
    def _shape(self) -> tuple[int, ...]: ...

    def inverse(self, logcdf: Array, logsf: Array) -> Array: ...

    def _tails(self, x: Array) -> Tails: ...

    def _logpdf(self, x: Array) -> DeviceArray: ...

    def _tail_error(self, x: Array) -> Array: ...

    def _end_logpdf(self) -> DeviceArray: ...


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
    shape = np.broadcast_shapes(np.shape(x), dist._shape)
    return jnp.broadcast_to(jnp.asarray(x, float), shape)


def differentiable_at(live: Array, dist: Any, x: Any) -> tuple[Any, Any]:
    """A distribution and values whose results are usable, and differentiated, only where ``live``.

    The parameters are usually broadcast for that. A tabulated family would then work out a table
    for each value, so its other values are replaced by a live one instead.
    """
    if not dist._is_tabulated:
        return differentiate_only(live, (dist, x))
    shape = dist._shape
    live, x, _ = jnp.broadcast_arrays(live, x, jnp.zeros(shape))
    padded = (1,) * (live.ndim - len(shape)) + shape
    axes = tuple(axis for axis, size in enumerate(padded) if size == 1)
    stand_in = jnp.max(jax.lax.stop_gradient(x), axes, keepdims=True, where=live, initial=-jnp.inf)
    is_used = live.any(axes, keepdims=True).reshape(shape)
    return differentiate_only(is_used, dist), jnp.where(live, x, stand_in)


def tails(dist: Hooks, x: Array) -> Tails:
    """``log F`` and ``log S`` at any ``x``."""
    if _is_inside(dist, x):
        return dist._tails(x)
    lower, upper = dist.support
    inside = jnp.logical_not((x <= lower) | (x >= upper))
    live, at = differentiable_at(inside, dist, x)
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
    return (own < -_NOISE) & (error > own + np.log(_NOISE)) & (error > -700)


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
    live, at = differentiable_at(inside, dist, x)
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
    live, middle = differentiable_at(close, dist, (a + b) / 2)
    value = jnp.where(close, live._logpdf(middle), larger + log1mexp(jnp.where(close, -1.0, ratio)))
    if per_length:
        return value - scaled_log(jnp.where(close, 1.0, b - a))
    return value + scaled_log(jnp.where(close, b - a, 1.0))


def tails_within(inner: Tails, below: Array, above: Array, inside: Array) -> Tails:
    """Unconditional tails from those ``inner`` to an interval, given the three log masses."""
    return Tails(
        logaddexp(below, inner.below + inside), logaddexp(above, inner.above + inside)
    ).refined()


def log_missed_mass(dist: Hooks, edges: Array, log_counted: Array) -> Array:
    """How far a rule's probability between consecutive ``edges`` is from what the tails give.

    It shows a narrow peak of the density that falls between the nodes.
    """
    at = jax.tree.map(lambda log: jnp.fmax(log, LOG_ZERO), tails(dist, edges))
    is_low = at.below[1:] < at.above[:-1]
    larger = jnp.where(is_low, at.below[1:], at.above[:-1])
    expected = -jnp.expm1(jnp.where(is_low, at.below[:-1], at.above[1:]) - larger)
    noise, error = PANEL_TOLERANCE * (1 - larger), tail_error(dist, edges)
    if error is not None:
        noise += 2 * jnp.exp(jnp.maximum(error[1:], error[:-1]) - larger)
    missed = jnp.abs(expected - jnp.exp(log_counted - larger)) - noise
    return jnp.where(missed > 0, larger + jnp.log(jnp.minimum(missed, 1.0)), LOG_ZERO)


#: Takes a distribution, logits, values near the quantiles or ``None``, and a tolerance.
Search = Callable[[Any, Array, Array, float], Array]


def _search_the_tails(dist: Hooks, logit: Array, near: Array, tolerance: float) -> Array:
    axis = Axis(*dist.support)
    return invert_increasing(lambda x: dist._tails(x).logit(), logit, axis, near, tolerance)


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _solve(search: Search, tolerance: float, dist: Hooks, logit: Array, near: Array) -> Array:
    return search(dist, logit, near, tolerance)


@_solve.defjvp
def _solve_jvp(
    search: Search,
    tolerance: float,
    primals: tuple[Hooks, Array, Array],
    tangents: tuple[Hooks, Array, Array],
) -> tuple[Array, Array]:
    dist, (d_dist, d_logit, _) = primals[0], tangents
    x = _solve(search, tolerance, *primals)
    at, change = jax.jvp(lambda d: d._tails(x), (dist,), (d_dist,))
    return x, (d_logit - change.logit()) * jnp.exp(at.below + at.above - dist._logpdf(x))


def tails_of(p: Array) -> Tails:
    """``log p`` and ``log(1 - p)``."""
    return Tails(jnp.log(p), jnp.log1p(-p))


def complementary(log: Array) -> tuple[Array, Array]:
    """``1 - p`` and ``p``, from ``log p``."""
    return -jnp.expm1(log), jnp.exp(log)


def solve_quantile(
    dist: Hooks,
    target: Tails,
    near: Array = None,
    tolerance: float = EXACT,
    search: Search = _search_the_tails,
) -> Array:
    """The quantile by root finding, with derivatives from the implicit function theorem."""
    logit = broadcast(dist, target.logit())
    return _solve(search, tolerance, jax.tree.map(jnp.asarray, dist), logit, near)


def quantile(dist: Hooks, target: Tails) -> Array:
    """The quantile for any probability, the ends included; NaN for one outside [0, 1]."""
    lower, upper = dist.support
    inside = jnp.isfinite(target.logit())
    x = dist.inverse(*select(inside, target, Tails(*np.log([0.5, 0.5]))))
    end = jnp.where(target.below == -jnp.inf, lower, upper)
    return jnp.where(inside, x, jnp.where(jnp.isnan(target.logit()), jnp.nan, end))
