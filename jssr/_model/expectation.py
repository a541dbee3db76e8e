"""The expectation of any function, as an integral that JAX can differentiate."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient

from jssr._errors import FitError, InputError
from jssr._families import derived
from jssr._families.base import Distribution
from jssr._families.fixed import Fixed, as_side
from jssr._families.wrappers import Truncated, measured_from
from jssr._model.targets import check_no_copula_is_ignored
from jssr._numerics.arrays import Array, DeviceArray, is_traced
from jssr._numerics.interval import LOG_RANGE, Axis, greatest, is_infinite, least
from jssr._numerics.precision import require_x64
from jssr._numerics.programs import SCALAR
from jssr._numerics.quadrature import adaptive_rule
from jssr._numerics.special import LOG_ZERO
from jssr._numerics.tracing import explained

#: The logits of the first panels' ends. Beyond them a growing function may still have weight.
_KNOTS = np.array([-300.0, -32.0, -6.0, 0.0, 6.0, 32.0, 300.0])
_PANELS = 48
_TOLERANCE = 1e-6


class _Range(NamedTuple):
    """The range of integration, measured from its lower end, so that nodes move with that."""

    origin: Array
    axis: Axis
    dist: Distribution  # of the offset from the origin
    #: On the whole line, the point at ``t`` is ``centre + spread sinh(t)``.
    centre: Array = 0.0
    spread: Array = 1.0

    def points(self, t: DeviceArray) -> tuple[DeviceArray, DeviceArray]:
        """The offset at each coordinate, and the log of its derivative."""
        if self.axis.is_whole_line:
            return self.centre + self.spread * jnp.sinh(t), jnp.log(self.spread * jnp.cosh(t))
        return self.axis.point(t), self.axis.log_slope(t)

    def coordinates(self, y: DeviceArray) -> DeviceArray:
        if self.axis.is_whole_line:
            return jnp.clip(jnp.arcsinh((y - self.centre) / self.spread), -LOG_RANGE, LOG_RANGE)
        top = LOG_RANGE if any(map(is_infinite, self.axis)) else 36.0
        return jnp.clip(self.axis.coordinate(y), -LOG_RANGE, top)

    def held(self) -> "_Range":
        """With no derivatives. An infinite end stays a Python float."""
        axis = Axis(*(end if is_infinite(end) else stop_gradient(end) for end in self.axis))
        return stop_gradient(self)._replace(axis=axis)

    def log_density(self, t: DeviceArray) -> DeviceArray:
        y, log_slope = self.points(t)
        logs = self.dist._logpdf(y) + log_slope
        return jnp.where(logs > LOG_ZERO, logs, LOG_ZERO)


def _rule(
    span: _Range, function: Callable[[DeviceArray], DeviceArray], t: DeviceArray
) -> tuple[DeviceArray, DeviceArray, DeviceArray]:
    """Nodes, log weights and their relative error, from panels that end at ``t``."""

    def values_at(t: DeviceArray) -> DeviceArray:
        return jax.vmap(function)(span.origin + span.points(t)[0])

    at_knots, ends = jnp.abs(values_at(t)), slice(None, None, len(t) - 1)

    def log_parts(t: DeviceArray) -> DeviceArray:
        """Two positive integrands whose difference is the function's, and as smooth as it is."""
        values = values_at(t)
        size = 1.5 * jnp.hypot(values, at_knots[len(_KNOTS) // 2] / 2)
        logs = jnp.log(jnp.stack([size + values, size - values])) + span.log_density(t)[None]
        return jnp.where(jnp.isfinite(logs), jnp.maximum(logs, LOG_ZERO), LOG_ZERO)

    nodes, log_weights, totals, error = adaptive_rule(log_parts, t, _PANELS, jnp.full(2, LOG_ZERO))
    # What lies beyond the knots is negligible, unless the expectation does not exist.
    outer = derived.tails(span.dist, jnp.array(span.axis))
    inner = derived.tails(span.dist, span.points(t[ends])[0])
    for end, value in enumerate(at_knots[ends]):
        mass = jnp.exp(inner[end][end]) - jnp.exp(outer[end][end])
        error += jnp.where(mass > 0, jnp.exp(jnp.log(mass * value) - totals.max()), 0.0)
    return nodes, log_weights, error


def _integral(dist: Distribution, function: Any, lower: Array, upper: Array) -> DeviceArray:
    """``function`` is a closed jaxpr. Nodes are held fixed under differentiation."""

    def bound_to(consts: Any) -> Callable[[DeviceArray], DeviceArray]:
        return lambda x: jax.core.eval_jaxpr(function.jaxpr, consts, x)[0]

    if isinstance(dist, Fixed):
        inside = (lower < dist.value) & (dist.value <= upper)
        return jnp.where(inside, bound_to(function.consts)(jnp.asarray(dist.value, float)), 0.0)
    start, end = greatest(dist.support[0], lower), least(dist.support[1], upper)
    origin, empty = 0.0 if is_infinite(start) else start, end <= start
    reach = end if is_infinite(end) else jnp.where(empty, 1.0, end - origin)
    axis = Axis(start if is_infinite(start) else 0.0, reach)
    span = _Range(origin, axis, measured_from(origin, dist, dist.support[0] >= lower))
    within = (fixed := span.held()).dist
    if not (is_infinite(lower) and is_infinite(upper)):
        within = Truncated._unchecked(within, *(None if is_infinite(e) else e for e in fixed.axis))
    knots = within.inverse(-np.logaddexp(0, -_KNOTS), -np.logaddexp(0, _KNOTS))
    span = span._replace(centre=knots[3], spread=knots[4] - knots[2])
    fixed = span.held()
    t = fixed.coordinates(knots)
    nodes, log_weights, error = _rule(fixed, bound_to(stop_gradient(function.consts)), t)
    live = fixed.log_density(nodes) + log_weights > -LOG_RANGE
    nodes = jnp.where(live, nodes, t[3])
    weights = jnp.exp(jnp.where(live, span.log_density(nodes) + log_weights, -jnp.inf))
    total = jnp.sum(weights * jax.vmap(bound_to(function.consts))(origin + span.points(nodes)[0]))
    sound = (error <= _TOLERANCE) & dist._legal()
    return jnp.where(empty, 0.0, total * jnp.where(sound, 1.0, jnp.nan))


def expectation(
    dist: Distribution | float,
    function: Callable[[Array], Array],
    *,
    lower: Array = -math.inf,
    upper: Array = math.inf,
) -> DeviceArray:
    """The integral of ``function(x) * dist.pdf(x)`` from ``lower`` to ``upper``.

    With no limits it is ``E[function(X)]``. JAX can differentiate it in the parameters, in the
    limits and in whatever ``function`` reads, so it serves inside an ``Estimand``, and may be
    nested. An adaptive rule follows kinks. Give a jump as a limit: no derivative sees one move.

    Args:
        dist: A distribution with one known value for each parameter, or a fixed number.
        function: Takes one value and returns one number, in ``jax.numpy``.
        lower: Where the integral begins, if that is inside the support.
        upper: Where it ends.

    Returns:
        A number whose error is below 1e-6 of ``E[|function(X)|]``, and usually below 1e-10. Under
        a JAX transformation it is NaN where ``FitError`` would be raised.

    Raises:
        InputError: A parameter is free or an array, or ``function`` is not JAX's.
        FitError: The integral does not exist, or cannot be computed that accurately.

    Examples:
        >>> print(round(float(jssr.expectation(jssr.Exponential(3.0), lambda x: x**2)), 6))
        18.0
    """
    require_x64()
    check_no_copula_is_ignored()
    dist = as_side("The first argument", dist)
    dist._require_known()
    dist = dist._pinned()
    if any(np.ndim(leaf) for leaf in (*jax.tree.leaves(dist), lower, upper)):
        raise InputError("expectation takes single numbers as parameters and limits. Use jax.vmap.")

    def scalar(x: DeviceArray) -> DeviceArray:
        value = jnp.asarray(function(x), float)
        if value.shape:
            raise InputError(
                f"expectation needs a function that gives one number, not {value.shape}."
            )
        return value

    with explained(), jax.numpy_rank_promotion("allow"):
        found = jax.jit(lambda: _integral(dist, jax.make_jaxpr(scalar)(SCALAR), lower, upper))()
    if not is_traced(found) and not np.isfinite(found):
        raise FitError(
            f"The expectation under {dist!r} could not be computed. It may not exist, or the "
            "function may be NaN on part of the support or jump there; give lower= and upper=."
        )
    return found
