"""The expectation of any function, as an integral that JAX can differentiate.

It is ``E[h(X)] = integral of h(x) f(x) dx``, by the adaptive rule and in the coordinates that
``integration/integral.py`` uses for R.
"""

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
from jssr._families.formulas.tables import tabulated
from jssr._families.wrappers import Truncated, measured_from
from jssr._model.integration.integral import COMPOSITE_SPLITS, break_coordinates, offset_range
from jssr._model.targets import check_no_copula_is_ignored
from jssr._numerics.interval import LOG_RANGE, Axis, Coordinate, greatest, is_infinite, least
from jssr._numerics.quadrature import LEGENDRE, Panels, adaptive_rule
from jssr._numerics.special.elementary import LOG_ZERO
from jssr._runtime.arrays import Array, DeviceArray, is_traced
from jssr._runtime.settings import default_settings, require_x64
from jssr._runtime.user_code.errors import explained
from jssr._runtime.user_code.programs import SCALAR

#: The logits of the quantiles at which the first panels end. They reach far out, since a function
#: that grows may still have weight there.
_KNOTS = np.array([-300.0, -32.0, -6.0, 0.0, 6.0, 32.0, 300.0])
#: Enough to follow a jump of the function to 1e-9, besides the density.
_SPLITS = 48
#: The largest estimated relative error at which a result is given, as for R.
_TOLERANCE = 1e-6


class _Span(NamedTuple):
    """The range of integration, measured from its lower end, so that nodes move with that."""

    origin: Array
    coordinate: Coordinate
    dist: Distribution  # of the offset from the origin

    def without_derivatives(self) -> "_Span":
        """A copy that is constant under differentiation. An infinite end stays a Python float."""
        ends = (end if is_infinite(end) else stop_gradient(end) for end in self.coordinate.axis)
        fixed = stop_gradient(self)
        return fixed._replace(coordinate=fixed.coordinate._replace(axis=Axis(*ends)))

    def log_density(self, t: DeviceArray) -> DeviceArray:
        logs = self.dist._logpdf(self.coordinate.point(t)) + self.coordinate.log_jacobian(t)
        return jnp.where(logs > LOG_ZERO, logs, LOG_ZERO)

    def breaks(self, median: Array) -> DeviceArray:
        return break_coordinates(self.coordinate, self.dist._breaks(), median)


def _panels(
    span: _Span, function: Callable[[DeviceArray], DeviceArray], t: DeviceArray, breaks: Array
) -> tuple[Panels, DeviceArray]:
    """Panels and their relative error, from those that end at ``t`` and at ``breaks``."""

    def values_at(t: DeviceArray) -> DeviceArray:
        return jax.vmap(function)(span.origin + span.coordinate.point(t))

    at_knots, ends = jnp.abs(values_at(t)), slice(None, None, len(t) - 1)

    def log_parts(t: DeviceArray) -> DeviceArray:
        """The density, after two positive integrands whose difference is the function's."""
        values = values_at(t)
        size = 1.5 * jnp.hypot(values, at_knots[len(_KNOTS) // 2] / 2)
        parts = jnp.stack([size + values, size - values, jnp.ones_like(t)])
        logs = jnp.log(parts) + span.log_density(t)[None]
        return jnp.where(jnp.isfinite(logs), jnp.maximum(logs, LOG_ZERO), LOG_ZERO)

    def log_missed(halves: Panels, log_values: Array) -> Array:
        """What a narrow component of the distribution, between the nodes, could add."""
        edges = jnp.append(halves.left, halves.right[-1])
        sizes = jnp.nan_to_num(jnp.abs(values_at(edges)))
        size = jnp.log(jnp.maximum(sizes[:-1], sizes[1:]))
        missed = derived.log_missed_mass(span.dist, span.coordinate.point(edges), log_values[2])
        return jnp.stack([missed + size, missed + size, missed])

    is_composite = span.dist._is_composite
    panels, totals, error = adaptive_rule(
        log_parts,
        jnp.sort(jnp.concatenate([t, breaks])),
        _SPLITS + COMPOSITE_SPLITS * is_composite + len(breaks),
        jnp.full(3, LOG_ZERO),
        LEGENDRE,
        log_missed if is_composite else None,
    )
    # What lies beyond the knots is negligible, unless the expectation does not exist.
    outer = derived.tails(span.dist, jnp.array(span.coordinate.axis))
    inner = derived.tails(span.dist, span.coordinate.point(t[ends]))
    for end, value in enumerate(at_knots[ends]):
        mass = jnp.exp(inner[end][end]) - jnp.exp(outer[end][end])
        error += jnp.where(mass > 0, jnp.exp(jnp.log(mass * value) - totals[:2].max()), 0.0)
    return panels, error


def _integral(dist: Distribution, function: Any, lower: Array, upper: Array) -> DeviceArray:
    """``function`` is a closed jaxpr. Nodes are held fixed under differentiation."""

    def bound_to(consts: Any) -> Callable[[DeviceArray], DeviceArray]:
        return lambda x: jax.core.eval_jaxpr(function.jaxpr, consts, x)[0]

    if isinstance(dist, Fixed):
        inside = (lower < dist.value) & (dist.value <= upper)
        return jnp.where(inside, bound_to(function.consts)(jnp.asarray(dist.value, float)), 0.0)
    dist = tabulated(dist)
    start, end = greatest(dist.support[0], lower), least(dist.support[1], upper)
    origin, axis, empty = offset_range(start, end)
    span = _Span(origin, Coordinate(axis), measured_from(origin, dist, dist.support[0] >= lower))
    within = (fixed := span.without_derivatives()).dist
    if not (is_infinite(lower) and is_infinite(upper)):
        limits = (None if is_infinite(end) else end for end in fixed.coordinate.axis)
        within = Truncated._unchecked(within, *limits)
    knots = within.inverse(-np.logaddexp(0, -_KNOTS), -np.logaddexp(0, _KNOTS))
    span = span._replace(coordinate=Coordinate(axis, knots[3], knots[4] - knots[2]))
    fixed = span.without_derivatives()
    t, breaks = fixed.coordinate.clipped(knots), fixed.breaks(knots[3])
    panels, error = _panels(fixed, bound_to(stop_gradient(function.consts)), t, breaks)
    panels = panels.with_moved_knots(breaks, span.breaks(knots[3]))
    nodes, log_weights = (array.ravel() for array in LEGENDRE.on(*panels))
    live = fixed.log_density(nodes) + log_weights > -LOG_RANGE
    nodes = jnp.where(live, nodes, t[3])
    weights = jnp.exp(jnp.where(live, span.log_density(nodes) + log_weights, -jnp.inf))
    values = jax.vmap(bound_to(function.consts))(origin + span.coordinate.point(nodes))
    sound = (error <= _TOLERANCE) & dist._legal() & stop_gradient(dist)._is_sound()
    return jnp.where(empty, 0.0, jnp.sum(weights * values) * jnp.where(sound, 1.0, jnp.nan))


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

    with explained(), default_settings():
        value = jax.jit(lambda: _integral(dist, jax.make_jaxpr(scalar)(SCALAR), lower, upper))()
    if not is_traced(value) and not np.isfinite(value):
        raise FitError(
            f"The expectation under {dist!r} could not be computed. It may not exist, or the "
            "function may be NaN on part of the support or jump there; give lower= and upper=."
        )
    return value
