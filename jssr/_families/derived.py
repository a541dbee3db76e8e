"""What follows from a family's hooks: values at any ``x``, interval probabilities and quantiles.

The hooks need be valid only inside the support. The functions here supply the values outside it,
and keep a NaN from there out of the derivatives. A quantile with no formula is the root of
``logit F(x) = logit p``, differentiated by the implicit function theorem.
"""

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

#: The nearest to zero that a formula is evaluated. It is a little above the smallest double.
TINY = 1e-300
#: A tail with a greater relative error than this is given as NaN.
_MAX_RELATIVE_ERROR = 1e-3
#: A probability with a lower log than this is about to underflow, and counts as zero.
_LOG_UNDERFLOW = -700
#: Below this ``log S``, the difference ``log f - log S`` has lost four digits to cancellation.
_FAR_LOG_TAIL = -1e4
#: If the log tails at the ends of an interval are closer than this, their difference would cancel,
#: while the density is so nearly constant that the midpoint rule is accurate.
_NARROW_INTERVAL = 1e-5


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
    """The distribution, and the arrays of values, that a kernel has declared to be valid."""

    dist: Hooks | None = None
    inside: Sequence[Array] = ()


_checked = _Checked()


@contextlib.contextmanager
def without_checks(dist: Hooks, inside: Sequence[Array]) -> Iterator[None]:
    """Skip the checks on ``dist``, whose parameters are legal and whose support has ``inside``."""
    previous = _checked.dist, _checked.inside
    _checked.dist, _checked.inside = dist, inside
    try:
        yield
    finally:
        _checked.dist, _checked.inside = previous


def is_checked(dist: Hooks) -> bool:
    return dist is _checked.dist


def _is_inside(dist: Hooks, x: Array) -> bool:
    return is_checked(dist) and any(x is values for values in _checked.inside)


def broadcast(dist: Hooks, x: Array) -> Array:
    """``x`` in the shape that it has together with the parameters."""
    shape = np.broadcast_shapes(np.shape(x), dist._shape)
    return jnp.broadcast_to(jnp.asarray(x, float), shape)


def differentiable_at(is_needed: Array, dist: Any, x: Any) -> tuple[Any, Any]:
    """``dist`` and ``x``, to be evaluated where ``is_needed`` and discarded elsewhere.

    JAX differentiates both branches of a ``where``, so a NaN in a discarded value would spoil the
    gradient. Usually the parameters are broadcast, and their derivatives masked. A tabulated family
    would then compute a table for each value, so its unneeded values are replaced by a needed one.
    """
    if not dist._is_tabulated:
        return differentiate_only(is_needed, (dist, x))
    shape = dist._shape
    is_needed, x, _ = jnp.broadcast_arrays(is_needed, x, jnp.zeros(shape))
    padded = (1,) * (is_needed.ndim - len(shape)) + shape
    axes = tuple(axis for axis, size in enumerate(padded) if size == 1)
    substitute = jnp.max(
        jax.lax.stop_gradient(x), axes, keepdims=True, where=is_needed, initial=-jnp.inf
    )
    is_used = is_needed.any(axes, keepdims=True).reshape(shape)
    return differentiate_only(is_used, dist), jnp.where(is_needed, x, substitute)


def tails(dist: Hooks, x: Array) -> Tails:
    """``log F`` and ``log S`` at any ``x``."""
    if _is_inside(dist, x):
        return dist._tails(x)
    lower, upper = dist.support
    inside = jnp.logical_not((x <= lower) | (x >= upper))
    masked_dist, masked_x = differentiable_at(inside, dist, x)
    outside = Tails(jnp.where(x <= lower, -jnp.inf, 0.0), jnp.where(x <= lower, 0.0, -jnp.inf))
    return select(inside, masked_dist._tails(masked_x), outside)


def tails_for_exp(dist: Hooks, x: Array) -> Tails:
    """``tails``, for a caller that takes their ``exp``.

    A kernel does not need the last digits of a probability near 1, so it skips the refinement.
    """
    return tails(dist, x) if is_checked(dist) else tails(dist, x).refined()


def tail_error(dist: Hooks, x: Array) -> Array:
    """``_tail_error`` at any ``x``."""
    error, (lower, upper) = dist._tail_error(x), dist.support
    if error is None:
        return None
    return jnp.where((x > lower) & (x < upper) & ~jnp.isnan(error), error, -jnp.inf)


def is_imprecise_tail(upper: bool, dist: Hooks, x: Array, _: Array = None) -> Array:
    """Where rounding has spoiled ``S`` if ``upper``, else ``F``; ``None`` if it never does."""
    error = tail_error(dist, x)
    if error is None:
        return None
    log_tail, log_other = tails(dist, x).swapped() if upper else tails(dist, x)
    # A NaN beside a complement of 1 is the log of a tail that was rounded to below zero.
    log_tail = jnp.where(jnp.isnan(log_tail) & (log_other > -1e-9), -jnp.inf, log_tail)
    return (
        (log_tail < -_MAX_RELATIVE_ERROR)
        & (error > log_tail + np.log(_MAX_RELATIVE_ERROR))
        & (error > _LOG_UNDERFLOW)
    )


def is_imprecise_quantile(dist: Hooks, p: Array, x: Array) -> Array:
    """Where rounding has spoiled the tail at the quantile ``x``; ``None`` if it never does."""
    error = tail_error(dist, x)
    if error is None:
        return None
    smaller_tail = jnp.minimum(p, 1 - p)
    return (smaller_tail > 0) & (error > jnp.log(_MAX_RELATIVE_ERROR * smaller_tail))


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
    masked_dist, masked_x = differentiable_at(inside, dist, x)
    value = masked_dist._logpdf(masked_x)
    # Where a tail underflows, a NaN comes from a form such as inf - inf, and the density is 0.
    log_tails = jax.lax.stop_gradient(dist)._tails(jax.lax.stop_gradient(x))
    underflows = jnp.minimum(*log_tails) < _LOG_UNDERFLOW
    return jnp.where(inside & ~(jnp.isnan(value) & underflows), value, outside)


def hazard(dist: Hooks, x: Array) -> Array:
    """``f / S``. Far into the upper tail, where those logs would cancel, ``-d log S / dx``."""
    x = broadcast(dist, x)
    logsf, derivative = jax.jvp(lambda x: tails(dist, x).above, (x,), (jnp.ones_like(x),))
    ratio = jnp.exp(logpdf(dist, x) - logsf)
    return jnp.where((logsf < _FAR_LOG_TAIL) & (x < dist.support[1]), -derivative, ratio)


def log_mass(
    dist: Hooks, a: Array, b: Array, at_a: Tails, at_b: Tails, per_length: bool = False
) -> Array:
    """``log P(a < X <= b)``, given the tails at both ends, however close the ends are.

    It is ``F(b) - F(a)`` or ``S(a) - S(b)``, whichever has the smaller terms. With ``per_length``
    the probability is divided by ``b - a``, which at ``a == b`` gives the density.
    """
    use_cdf = at_b.below < at_a.above
    log_larger = jnp.where(use_cdf, at_b.below, at_a.above)
    log_ratio = jnp.where(use_cdf, at_a.below, at_b.above) - log_larger
    is_narrow = log_ratio > -_NARROW_INTERVAL
    masked_dist, middle = differentiable_at(is_narrow, dist, (a + b) / 2)
    value = jnp.where(
        is_narrow,
        masked_dist._logpdf(middle),
        log_larger + log1mexp(jnp.where(is_narrow, -1.0, log_ratio)),
    )
    if per_length:
        return value - scaled_log(jnp.where(is_narrow, 1.0, b - a))
    return value + scaled_log(jnp.where(is_narrow, b - a, 1.0))


def tails_within(inner: Tails, below: Array, above: Array, inside: Array) -> Tails:
    """The tails of ``X``, from its ``inner`` tails given that it lies in an interval.

    ``below``, ``above`` and ``inside`` are the log probabilities of the three parts of the line.
    """
    return Tails(
        logaddexp(below, inner.below + inside), logaddexp(above, inner.above + inside)
    ).refined()


def log_missed_mass(dist: Hooks, edges: Array, log_counted: Array) -> Array:
    """The log of the probability that a quadrature rule misses between consecutive ``edges``.

    The rule's own ``log_counted`` is compared with the difference of the tails, allowing for the
    error of both. This reveals a narrow peak of the density that falls between the nodes.
    """
    at_edges = jax.tree.map(lambda log: jnp.fmax(log, LOG_ZERO), tails(dist, edges))
    use_cdf = at_edges.below[1:] < at_edges.above[:-1]
    log_larger = jnp.where(use_cdf, at_edges.below[1:], at_edges.above[:-1])
    expected = -jnp.expm1(jnp.where(use_cdf, at_edges.below[:-1], at_edges.above[1:]) - log_larger)
    allowance, error = PANEL_TOLERANCE * (1 - log_larger), tail_error(dist, edges)
    if error is not None:
        allowance += 2 * jnp.exp(jnp.maximum(error[1:], error[:-1]) - log_larger)
    missed = jnp.abs(expected - jnp.exp(log_counted - log_larger)) - allowance
    return jnp.where(missed > 0, log_larger + jnp.log(jnp.minimum(missed, 1.0)), LOG_ZERO)


#: A root search for quantiles. It takes a distribution, the logits of the probabilities, starting
#: values or ``None``, and a tolerance.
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
    """``dx = (d logit p - d logit F) F S / f``, where ``F`` changes through its parameters."""
    dist, (d_dist, d_logit, _) = primals[0], tangents
    x = _solve(search, tolerance, *primals)
    at_root, d_tails = jax.jvp(lambda d: d._tails(x), (dist,), (d_dist,))
    return x, (d_logit - d_tails.logit()) * jnp.exp(at_root.below + at_root.above - dist._logpdf(x))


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
